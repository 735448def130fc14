"""Figures of merit for a recording."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.model import Array
from .recording import Recording

SETTLED = 0.02


@dataclass(frozen=True)
class Metrics:
    """Settling and overshoot count from the last jump of the reference, or else the start.

    Attributes:
        rms_error: Root mean square of the error's length.
        final_error: The same over the last tenth of the run.
        settling_s: Until the error stays within 2% of its peak; None if it does not.
        overshoot: For each axis, how far the error went past zero after its peak.
        saturation: The part of the samples in which a command was at a limit.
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


def measure(run: Recording) -> Metrics:
    """Score a recording."""
    moves = abs(np.diff(run.reference, axis=0)).max(axis=1)
    jumps = np.flatnonzero(moves > 0.25 * np.ptp(run.reference, axis=0).max())
    start = jumps[-1] + 1 if len(jumps) else 0
    error, time = run.error[start:], run.time[start:] - run.time[start]
    size = abs(error).max(axis=1)
    unsettled = np.flatnonzero(size > SETTLED * size.max())
    last = unsettled[-1] + 1 if len(unsettled) else 0
    overshoot = []
    for axis in error.T:
        peak = abs(axis).argmax()
        overshoot.append(float(max(0.0, (-np.sign(axis[peak]) * axis[peak:]).max())))
    at_limit = (run.commands <= run.vehicle.u_min) | (run.commands >= run.vehicle.u_max)
    return Metrics(
        rms_error=rms(run.error),
        final_error=rms(run.error[-max(1, len(run.error) // 10) :]),
        settling_s=float(time[last]) if last <= 0.95 * len(time) else None,
        overshoot=tuple(overshoot),
        saturation=float(at_limit.any(axis=1).mean()),
        activity=rms(np.diff(run.commands, axis=0)) / run.commands.shape[1] ** 0.5,
    )
