"""Fits how far the autopilot's rate loop trails its setpoints, for `command_level: rates`."""

from __future__ import annotations

import numpy as np

from ..core.model import Array
from .flight import FEWEST, Excerpts
from .intervals import Value, groups_of, scatter
from .spectra import HZ, S, Spectrum, plain, rows, tapered

#: The band, in Hz, in which a position loop uses the rate loop.
BAND = (0.5, 2.5)
TRAILS_S = np.geomspace(0.01, 2.0, 267)
#: A PID is not two lags, so a fit in another band would differ by about this share.
MODEL_ERROR = 0.15
#: A fit that leaves more than this share of the rate's power says nothing.
MOST_LEFT = 0.5


def fit_rate_loop(flight: Excerpts, delay_s: float) -> list[Value | None]:
    """Return each axis's `rate_lag_s` beyond the delay, or None where the log cannot tell."""
    asked = plain(flight, flight.rate_setpoints) * np.exp(-S * delay_s)
    rates = plain(flight, flight.rates)
    used = flight.lively.T & (abs(asked).sum(axis=2) > 0)

    def fitted(motor_lag_s: float | None) -> list[Value | None]:
        return [
            _fit_axis(asked[i, rows], rates[i, rows], motor_lag_s) if rows.sum() >= FEWEST else None
            for i, rows in enumerate(used)
        ]

    # `RateLoop` gives every axis the same first lag, which is half of the shortest trail.
    first = [trail.value for trail in fitted(None) if trail]
    return fitted(min(first) / 2) if first else [None] * 3


def _fit_axis(asked: Spectrum, rates: Spectrum, motor_lag_s: float | None) -> Value | None:
    band = (BAND[0] < HZ) & (BAND[1] > HZ)

    def model(trail_s: float) -> Array:
        first = trail_s / 2 if motor_lag_s is None else min(motor_lag_s, trail_s)
        return rows(tapered(asked / ((1 + S * first) * (1 + S * (trail_s - first))))[:, band])

    measured = rows(tapered(rates)[:, band])
    trail_s = float(min(TRAILS_S, key=lambda trail: np.sum((model(trail) - measured) ** 2)))
    left = measured - model(trail_s)
    if left @ left > MOST_LEFT * (measured @ measured):
        return None
    slope = (model(1.01 * trail_s) - model(trail_s)) / (0.01 * trail_s)
    groups = np.repeat(groups_of(len(asked), 3), 2 * band.sum())
    errors = scatter(slope[:, None], left, groups, np.zeros(1))
    return Value(trail_s, float(np.linalg.norm(errors))).widened(MODEL_ERROR * trail_s)
