"""What the rates level needs: the hover throttle, and how far the autopilot's rate loop trails."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..control.estimation import response
from ..control.measured import Form
from ..core.model import Array
from ..models.multirotor import GRAVITY
from ..settings.schema import Autopilot
from .check import compare_rates
from .flight import AXES, FEWEST, LEAD, STEP_S, WINDOW, WINDOW_S, Excerpts, Selection, Span, pieces
from .intervals import Value, typical
from .logs.record import FlightLog
from .result import Part

#: The band, in rad/s, in which a position loop uses the rate loop.
BAND = (3.0, 16.0)
#: A PID is not the config's two lags, so a fit in another band would differ by about this share.
TWO_LAGS, MODEL_ERROR = Form(1.0, 0.0), 0.15
#: The priors' half widths, as shares: of the default lag, and of a gain that is one by design.
LAG_PRIOR, GAIN_PRIOR = 4.0, 0.1
#: A window whose fit explains less than this share of the motion says nothing.
LEAST_EXPLAINED = 0.5
#: The throttle is averaged over pieces of this many seconds. One piece tells it to the first share,
#: and any number to the second at best.
PIECE_S, PIECE_ERROR, THROTTLE_ERROR = 3.0, 0.2, 0.03
#: Swinging outputs give another thrust than their mean would, by up to this share of the swing.
SWING_ERROR = 0.3
#: Rate loops trail by 20 to 180 ms, which is this share around the default.
UNKNOWN_LAG = 0.8
NO_RATE_LOOP = (
    "The rate loop's lag is left for calibration to measure in flight. To fit it, log the rate "
    "setpoints while you rock the vehicle sharply in roll and in pitch, about ten times each."
)


def model_autopilot(logs: Sequence[FlightLog], selection: Selection, motors: Part | None) -> Part:
    """Return what `command_level: rates` needs. A model of the motors makes it more exact."""
    flight, delay_s = selection.fitted, 0.0
    throttle = _hover_throttle(logs, selection.airborne)
    if motors and flight:  # ArduPilot scales its throttle for the battery and the air
        scale = flight.throttle.mean() / flight.outputs.mean()
        throttle = Value(float(scale * motors.values["hover_output"].value), throttle.half_width)
        delay_s = motors.values["logged_delay"].value
    lags = _rate_lags(flight, delay_s) if flight else {}
    roll, pitch, yaw = (lags.get(f"{axis}_rate_lag") for axis in AXES)
    parameters: dict[str, Any] = {
        "autopilot.hover_throttle": throttle.value,
        "uncertainty.thrust": Autopilot.thrust_exponent * throttle.share,
        "uncertainty.rate_lag": max(roll.share, pitch.share) if roll and pitch else UNKNOWN_LAG,
    }
    lags_s, apart = Autopilot.rate_lag_s, selection.held_out
    if roll and pitch:
        usual_s = lags_s[2] / lags_s[0] * max(roll.value, pitch.value)
        lags_s = roll.value, pitch.value, yaw.value if yaw else usual_s
        parameters["autopilot.rate_lag_s"] = lags_s
    loop = Autopilot(lags_s, hover_throttle=throttle.value)
    check = compare_rates(logs[apart.log[0]].name, apart, loop)
    notes = [] if roll and pitch else [NO_RATE_LOOP]
    return Part(lags | {"hover_throttle": throttle}, parameters, check, notes)


def _hover_throttle(logs: Sequence[FlightLog], airborne: Sequence[Span]) -> Value:
    """Return the throttle that carries the weight."""
    found, swings, exponent = [], [], Autopilot.thrust_exponent
    for log, grid in pieces(logs, airborne, PIECE_S):
        assert log.throttle and log.force
        lift = log.force.joined(grid)[:, 2].mean() / GRAVITY
        thrust = (log.throttle.joined(grid).clip(min=0) ** exponent).mean()
        found.append((thrust / max(lift, 0.1)) ** (1 / exponent))
        swings.append((log.outputs or log.throttle).joined(grid).std(axis=0).mean())
    throttle = typical(found)
    least = throttle.value * max(THROTTLE_ERROR, PIECE_ERROR / len(found))
    return throttle.widened(max(least, SWING_ERROR * float(np.mean(swings))))


def _rate_lags(flight: Excerpts, delay_s: float) -> dict[str, Value]:
    """Return `rate_lag_s` beyond the delay, by name, for each axis that the log can tell."""
    found = {}
    for i, usual_s in enumerate(Autopilot.rate_lag_s):
        signals = np.array([flight.rate_setpoints[:, i], flight.rates[:, i]])
        windows = (signals[:, at - LEAD : at + WINDOW] for at in flight.starts[flight.lively[:, i]])
        fits = [_fit(each, delay_s, usual_s) for each in windows if np.isfinite(each).all()]
        lags = [fit.lags[0].value for fit in fits if fit.explained[0] > LEAST_EXPLAINED]
        if len(lags) >= max(FEWEST, len(fits) / 2):
            lag = typical(lags, overlap=WINDOW_S)
            found[f"{AXES[i]}_rate_lag"] = lag.widened(MODEL_ERROR * lag.value)
    return found


def _fit(signals: Array, delay_s: float, usual_s: float) -> response.Response:
    logged = STEP_S * np.arange(LEAD + WINDOW)
    edges = np.arange(0, STEP_S * len(logged) + response.STEP_S / 2, response.STEP_S)
    asked, answered = (
        np.diff(np.interp(edges - late_s, logged, values)) / response.STEP_S
        for late_s, values in zip((delay_s, 0.0), signals, strict=True)
    )
    priors = Value(usual_s, LAG_PRIOR * usual_s), Value(1.0, GAIN_PRIOR)
    axis = response.Axis(asked, answered, np.zeros((0, len(asked))), 0.0, [TWO_LAGS], *priors, True)
    return response.fit_response([axis], round(WINDOW_S / response.STEP_S), BAND, Value(0, 0), 0.0)
