"""What the rates level needs: the hover throttle, and how far the autopilot's rate loop trails."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..control.estimation import response
from ..control.measured import Form
from ..core.model import Array
from ..models.multirotor import GRAVITY
from ..settings.schema import Autopilot
from .flight import COARSE_S, FEWEST, LEAD, LEAD_S, STEP_S, WINDOW, WINDOW_S, Excerpts, Span
from .intervals import WIDTHS, Value
from .logs.record import FlightLog

#: The band, in rad/s, in which a position loop uses the rate loop.
BAND = (3.0, 16.0)
#: A PID is not the config's two lags, so a fit in another band would differ by about this share.
TWO_LAGS, MODEL_ERROR = Form(1.0, 0.0), 0.15
#: The priors' half widths, as shares: of the default lag, and of a gain that is one by design.
LAG_PRIOR, GAIN_PRIOR = 4.0, 0.1
#: A fit that explains less than this share of the motion says nothing.
LEAST_EXPLAINED = 0.5
#: The throttle is averaged over pieces of this many seconds, and known to this share at best.
PIECE_S, THROTTLE_ERROR = 3.0, 0.03


def hover_throttle(logs: Sequence[FlightLog], airborne: Sequence[Span]) -> Value:
    """Return the throttle that carries the weight. Its interval spans the battery's sag."""
    found = []
    for span in airborne:
        log, edges = logs[span.log], np.arange(span.start, span.end, PIECE_S)
        assert log.outputs and log.force
        for start in edges[edges < span.end - PIECE_S / 2]:
            grid = np.arange(start, min(start + PIECE_S, span.end), COARSE_S)
            throttle = (log.throttle or log.outputs).joined(grid).mean()
            lift = log.force.joined(grid)[:, 2].mean() / GRAVITY
            found.append(throttle / max(lift, 0.1) ** (1 / Autopilot.thrust_exponent))
    low, middle, high = np.percentile(found, [2.5, 50, 97.5]).tolist()
    return Value(middle, max(high - middle, middle - low, THROTTLE_ERROR * middle))


def fit_rate_loop(flight: Excerpts, delay_s: float) -> list[Value | None]:
    """Return each axis's `rate_lag_s` beyond the delay, or None where the log cannot tell."""
    found: list[Value | None] = []
    for i, usual_s in enumerate(Autopilot.rate_lag_s):
        signals = np.array([flight.rate_setpoints[:, i], flight.rates[:, i]])
        windows = (signals[:, at - LEAD : at + WINDOW] for at in flight.starts[flight.lively[:, i]])
        fits = [_fit(each, delay_s, usual_s) for each in windows if np.isfinite(each).all()]
        lags = [fit.lags[0].value for fit in fits if fit.explained[0] > LEAST_EXPLAINED]
        if len(lags) < max(FEWEST, len(fits) / 2):
            found.append(None)
            continue
        lag_s = float(np.median(lags))
        scatter = WIDTHS * np.std(lags) * np.sqrt(WINDOW_S / len(lags))  # the windows overlap
        found.append(Value(lag_s, float(scatter)).widened(MODEL_ERROR * lag_s))
    return found


def _fit(signals: Array, delay_s: float, usual_s: float) -> response.Response:
    logged = STEP_S * np.arange(LEAD + WINDOW)
    edges = np.arange(0, LEAD_S + WINDOW_S + response.STEP_S / 2, response.STEP_S)
    asked, answered = (
        np.diff(np.interp(edges - late_s, logged, values)) / response.STEP_S
        for late_s, values in zip((delay_s, 0.0), signals, strict=True)
    )
    priors = Value(usual_s, LAG_PRIOR * usual_s), Value(1.0, GAIN_PRIOR)
    axis = response.Axis(asked, answered, np.zeros((0, len(asked))), 0.0, [TWO_LAGS], *priors, True)
    return response.fit_response([axis], round(WINDOW_S / response.STEP_S), BAND, Value(0, 0), 0.0)
