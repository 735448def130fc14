"""Measures the gyro's noise, and how far the parts of the state estimate disagree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import detrend
from scipy.special import stdtrit

from ..core.model import Array
from ..models.multirotor import GRAVITY
from ..settings.schema import EstimateQuality
from .flight import Span
from .intervals import Value
from .logs.record import FlightLog, Refusal, Series, turned

STEP_S = 0.02
MOST_PIECES = 60
#: An estimate whose position is worse than this, in metres, has no outside help with its attitude,
#: which is then no better than this, in radians.
OUTDOORS, UNAIDED_ATTITUDE = 0.05, 0.015
#: No working estimate strays further than this from the gyro, in rad, or from the accelerometer,
#: in m/s.
MOST_APART = 0.15, 0.7


def measure_noise(logs: Sequence[FlightLog], airborne: Sequence[Span]) -> dict[str, Value]:
    """Return the deviations of `EstimateQuality` that the logs show, by name.

    An error that all sensors share does not show, so the estimator's own account and the defaults
    are lower bounds.
    """

    def over(seconds: float, measure: Callable[[FlightLog, Array], float]) -> Value | None:
        sizes = np.array([measure(logs[log], grid) for log, grid in _pieces(airborne, seconds)])
        sizes = sizes[np.isfinite(sizes)]
        if len(sizes) < 2:
            return None
        half_width = stdtrit(len(sizes) - 1, 0.975) * sizes.std(ddof=1) / math.sqrt(len(sizes))
        return Value(float(np.median(sizes)), float(1.25 * half_width))  # a median scatters more

    position, velocity, attitude = over(8.0, _position), over(2.0, _velocity), over(4.0, _attitude)
    for found, most, parts in (
        (attitude, MOST_APART[0], "attitude and the gyro"),
        (velocity, MOST_APART[1], "velocity and the accelerometer"),
    ):
        if found and found.value > most:
            raise Refusal(f"The {parts} contradict each other. Check their units and their axes.")
    said_position, said_velocity = np.max([log.stated_noise for log in logs], axis=0).tolist()
    position = _at_least(position, EstimateQuality.position_noise, said_position)
    unaided = UNAIDED_ATTITUDE if position and position.value > OUTDOORS else 0.0
    values = {
        "gyro_noise": over(1.0, _gyro),
        "attitude_noise": _at_least(attitude, EstimateQuality.attitude_noise, unaided),
        "velocity_noise": _at_least(velocity, EstimateQuality.velocity_noise, said_velocity),
        "position_noise": position,
    }
    return {name: value for name, value in values.items() if value}


def _at_least(found: Value | None, default: float, known: float) -> Value | None:
    """Raise a measured deviation to the default, and any to what is `known` by other means."""
    least = max(known, default) if found else known
    if found and found.value >= least:
        return found
    return Value(least, least / 2) if least else None


def _pieces(airborne: Sequence[Span], seconds: float) -> Iterator[tuple[int, Array]]:
    starts = [(s.log, t) for s in airborne for t in np.arange(s.start, s.end - seconds, seconds)]
    for log, start in starts[:: len(starts) // MOST_PIECES + 1]:
        yield log, start + np.arange(0, seconds, STEP_S)


def _gyro(log: FlightLog, grid: Array) -> float:
    """What stands above 15 Hz, taken to go on below it. A slow log has only its top half."""
    assert log.rates
    rates = log.rates.between(grid[0], grid[-1]).values
    taper = np.hanning(len(rates))[:, None]
    power = abs(np.fft.rfft(detrend(rates, axis=0) * taper, axis=0)) ** 2 / (taper**2).sum()
    hz = np.fft.rfftfreq(len(rates), 1 / log.rates.rate_hz)
    return math.sqrt(power[hz > min(15, log.rates.rate_hz / 4)].mean())


def _sampled(grid: Array, *wanted: Series | None) -> list[Array]:
    found = [series.at(grid) for series in wanted if series]
    return found if len(found) == len(wanted) and np.isfinite(np.hstack(found)).all() else []


def _apart(values: Array, slopes: Array) -> float:
    """How far values stray from the integral of their slopes, a steady bias aside."""
    drift = values - cumulative_trapezoid(slopes, dx=STEP_S, axis=0, initial=0)
    return float(detrend(drift, axis=0).std())


def _position(log: FlightLog, grid: Array) -> float:
    found = _sampled(grid, log.position, log.velocity)
    return _apart(*found) if found else math.nan


def _velocity(log: FlightLog, grid: Array) -> float:
    if not (found := _sampled(grid, log.velocity, log.attitude, log.force)):
        return math.nan
    velocity, attitude, force = found
    return _apart(velocity, turned(attitude, force) - [0, 0, GRAVITY])


def _attitude(log: FlightLog, grid: Array) -> float:
    if not (found := _sampled(grid, log.attitude, log.rates)):
        return math.nan
    q, rates = found
    # Twice the vector part of each quaternion times the inverse of the last: the turn between them.
    new, old = q[1:], q[:-1]
    turns = old[:, 3:] * new[:, :3] - new[:, 3:] * old[:, :3] - np.cross(new[:, :3], old[:, :3])
    return _apart(np.cumsum(np.r_[np.zeros((1, 3)), 2 * turns], axis=0), turned(q, rates))
