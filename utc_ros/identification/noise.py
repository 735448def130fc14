"""Measures the gyro's noise, and how far the parts of the state estimate disagree."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import detrend

from ..core.model import Array
from ..models.multirotor import GRAVITY
from ..settings.schema import EstimateQuality
from .flight import FINE_S, LEAST_RATE_HZ, Span, pieces
from .intervals import Value, typical
from .logs.record import FlightLog, Refusal, Series, turned

#: An estimate whose position is worse than this, in metres, has no outside help with its attitude,
#: which is then no better than this, in radians.
OUTDOORS, UNAIDED_ATTITUDE = 0.05, 0.015
#: No working estimate strays further than this, in rad, m/s and m, from what it integrates.
MOST_APART = {
    "attitude": (0.15, "gyro"),
    "velocity": (0.7, "accelerometer"),
    "position": (1.0, "velocity"),
}
#: Noise changes with the throttle and the place, by this share at least.
CHANGE = 0.2


def measure_noise(
    logs: Sequence[FlightLog], airborne: Sequence[Span], notes: list[str]
) -> dict[str, Value]:
    """Return the deviations of `EstimateQuality` that the logs show, by name.

    An error that all sensors share does not show, so the estimator's own account and the defaults
    are lower bounds.
    """
    found = {}
    measures = ("gyro", 1, _gyro), ("attitude", 4, _attitude), ("velocity", 2, _velocity)
    for name, seconds, measure in (*measures, ("position", 8, _position)):
        sizes = np.array([measure(*piece) for piece in pieces(logs, airborne, seconds)])
        if np.isfinite(sizes).sum() < 2:
            continue
        size, (most, source) = typical(sizes[np.isfinite(sizes)]), MOST_APART.get(name, (9, ""))
        fault = f"The {name} and the {source} contradict each other."
        if not source or size.value <= most:
            found[name] = size.widened(CHANGE * size.value)
        elif logs[0].stack.settings:  # an autopilot's units are known, so it was lost
            notes.append(f"{fault} Mend the autopilot's estimate before you fly on it.")
        else:
            raise Refusal(f"{fault} Check their units and their axes.")

    position, velocity = np.max([log.stated_noise for log in logs], axis=0).tolist()
    is_outdoors = max(position, found.get("position", (0,))[0]) > OUTDOORS
    known = {"attitude": UNAIDED_ATTITUDE * is_outdoors, "velocity": velocity, "position": position}
    for name, least in known.items():
        least = max(least, getattr(EstimateQuality, f"{name}_noise") * (name in found))
        if least > found.get(name, (0,))[0]:
            found[name] = Value(least, least / 2)
    if "position" not in found:
        notes.append("The log has no position, so estimate.* assumes motion capture.")
    return {f"{name}_noise": size for name, size in found.items()}


def _gyro(log: FlightLog, grid: Array) -> float:
    """What stands above 15 Hz, taken to go on below it. A slow log has only its top half."""
    assert log.rates
    if len(rates := log.rates.between(grid[0], grid[-1]).values) < 6:
        return math.nan
    taper = np.hanning(len(rates))[:, None]
    power = abs(np.fft.rfft(detrend(rates, axis=0) * taper, axis=0)) ** 2 / (taper**2).sum()
    hz = np.fft.rfftfreq(len(rates), 1 / log.rates.rate_hz)
    return math.sqrt(power[hz > min(15, log.rates.rate_hz / 4)].mean())


def _sampled(grid: Array, *wanted: Series | None) -> list[Array]:
    found = [series.at(grid) for series in wanted if series]
    return found if len(found) == len(wanted) and np.isfinite(np.hstack(found)).all() else []


def _is_aliased(sensor: Series | None) -> bool:
    """In a slower log, the vibration does not integrate away."""
    return not sensor or sensor.rate_hz < LEAST_RATE_HZ


def _apart(values: Array, slopes: Array) -> float:
    """How far values stray from the integral of their slopes, a steady bias aside."""
    drift = values - cumulative_trapezoid(slopes, dx=FINE_S, axis=0, initial=0)
    return float(detrend(drift, axis=0).std())


def _position(log: FlightLog, grid: Array) -> float:
    found = _sampled(grid, log.position, log.velocity)
    return _apart(*found) if found else math.nan


def _velocity(log: FlightLog, grid: Array) -> float:
    if _is_aliased(log.force) or not (
        found := _sampled(grid, log.velocity, log.attitude, log.force)
    ):
        return math.nan
    velocity, attitude, force = found
    return _apart(velocity, turned(attitude, force) - [0, 0, GRAVITY])


def _attitude(log: FlightLog, grid: Array) -> float:
    if _is_aliased(log.rates) or not (found := _sampled(grid, log.attitude, log.rates)):
        return math.nan
    q, rates = found
    # Twice the vector part of each quaternion times the inverse of the last: the turn between them.
    new, old = q[1:], q[:-1]
    turns = old[:, 3:] * new[:, :3] - new[:, 3:] * old[:, :3] - np.cross(new[:, :3], old[:, :3])
    return _apart(np.cumsum(np.r_[np.zeros((1, 3)), 2 * turns], axis=0), turned(q, rates))
