"""Figures of merit for a recording."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.model import Array
from .recording import Recording

SETTLED = 0.02


@dataclass(frozen=True)
class Metrics:
    """Settling and overshoot count from the last jump of the reference, or else the start.

    Samples whose reference is not known are left out. With none left, the errors are NaN.

    Attributes:
        rms_error: Root mean square of the error's length.
        final_error: The same over the last tenth of the run.
        settling_s: Until the error stays within 2% of its peak; None if it does not.
        overshoot: For each axis, how far the error went past zero after its peak.
        saturation: The part of the samples in flight in which a command was at a limit.
        activity: Root mean square change of a command from one sample to the next.
    """

    rms_error: float
    final_error: float
    settling_s: float | None
    overshoot: tuple[float, ...]
    saturation: float
    activity: float


def rms(rows: Array) -> float:
    """Return the root mean square of the rows' lengths."""
    return float(np.sqrt((rows**2).sum(axis=1).mean())) if len(rows) else 0.0


def saturated(run: Recording) -> Array:
    """Return, for each sample, whether a command was at a limit."""
    at_limit = (run.commands <= run.vehicle.u_min) | (run.commands >= run.vehicle.u_max)
    return np.asarray(at_limit.any(axis=1))


def in_flight(run: Recording) -> Array:
    """Return, for each sample, whether the vehicle was off the ground."""
    return np.ones(len(run.time), bool) if run.grounded is None else np.logical_not(run.grounded)


def measure(run: Recording) -> Metrics:
    """Score a recording."""
    at_limit = saturated(run)[in_flight(run)]
    saturation = float(at_limit.mean()) if len(at_limit) else 0.0
    activity = rms(np.diff(run.commands, axis=0)) / run.commands.shape[1] ** 0.5
    known = ~np.isnan(run.error).any(axis=1)
    if not known.any():
        return Metrics(math.nan, math.nan, None, (math.nan,) * len(run.axes), saturation, activity)
    reference, errors, times = run.reference[known], run.error[known], run.time[known]
    moves = abs(np.diff(reference, axis=0)).max(axis=1)
    jumps = np.flatnonzero(moves > 0.25 * np.ptp(reference, axis=0).max())
    start = jumps[-1] + 1 if len(jumps) else 0
    error, time = errors[start:], times[start:] - times[start]
    size = abs(error).max(axis=1)
    unsettled = np.flatnonzero(size > SETTLED * size.max())
    last = unsettled[-1] + 1 if len(unsettled) else 0
    overshoot = []
    for axis in error.T:
        peak = abs(axis).argmax()
        overshoot.append(float(max(0.0, (-np.sign(axis[peak]) * axis[peak:]).max())))
    return Metrics(
        rms_error=rms(errors),
        final_error=rms(errors[-max(1, len(errors) // 10) :]),
        settling_s=float(time[last]) if last <= 0.95 * len(time) else None,
        overshoot=tuple(overshoot),
        saturation=saturation,
        activity=activity,
    )
