"""Rebuilds motor outputs that were logged slowly from the demands that the mixer got.

By default both autopilots log their motors at 10 Hz, which hides the lag. The torque and thrust
that they ask of the mixer are logged faster.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from ...core.model import Array
from .record import FlightLog, Mask, Series

#: Rebuilt outputs are dropped where they keep missing the logged ones by more than this.
MOST_MISSED = 0.12
#: The share by which a mixer's gain may be off when the slow outputs have to tell it.
SCALE_ERROR = 0.1
#: A mixer lets yaw use this much beyond full output, and takes it from the thrust.
YAW_HEADROOM = 0.15


def with_fast_outputs(
    log: FlightLog, demands: Series | None, adds_thrust: bool, usual: Array | None = None
) -> FlightLog:
    """Return the log with its outputs rebuilt, if that is faster and agrees with them.

    Args:
        log: With the outputs as they were logged.
        demands: Roll, pitch and yaw torque and thrust, in any unit and of either sign.
        adds_thrust: Whether the mixer raises the thrust to keep a motor above idle.
        usual: How far a unit of each demand should move its row of `Layout.levers`, if known.
    """
    outputs, layout = log.outputs, log.layout
    if not (outputs and demands and layout) or demands.rate_hz < 1.5 * outputs.rate_hz:
        return log
    if outputs.values.shape[1] != len(layout.x):
        return log
    mixer = np.linalg.pinv(layout.levers)
    asked, given = demands.joined(outputs.time), outputs.values @ layout.levers.T
    running = outputs.values.mean(axis=1) > 0.1
    free = running & ((outputs.values > 0.03) & (outputs.values < 0.97)).all(axis=1)
    if free.sum() < 20:
        return log
    scales, error = _slopes(asked, given, free, _around(demands, outputs.time)), SCALE_ERROR
    if usual is not None and np.allclose(scales[:2], usual[:2], rtol=3 * SCALE_ERROR):
        scales, error = usual, 0.0
    offsets = np.median((given - scales * asked)[free], axis=0)
    mixed = _mixed(scales * demands.values + offsets, mixer, adds_thrust)

    # Where the two disagree for a while, something else drove the motors.
    missed = abs(Series(demands.time, mixed).joined(outputs.time) - outputs.values).max(axis=1)
    astray = median_filter(missed, 5) > MOST_MISSED
    if astray[running].mean() > 0.5:
        return log
    kept = np.interp(demands.time, outputs.time, astray, left=1, right=1) == 0
    rebuilt = Series.of(demands.time[kept], mixed[kept])
    note = (
        f"The motors are logged at {outputs.rate_hz:.0f} Hz, so they were rebuilt from the "
        f"mixer's demands at {demands.rate_hz:.0f} Hz."
    )
    return replace(log, outputs=rebuilt, output_error=error, notes=(*log.notes, note))


def _around(demands: Series, time: Array) -> Array:
    """Return the mean of the demands just before and just after each time, but not at it."""
    step = 1 / demands.rate_hz
    return np.mean([demands.joined(time + k * step) for k in (-3, -2, 2, 3)], axis=0)


def _slopes(asked: Array, given: Array, rows: Mask, around: Array) -> Array:
    """Return each column's slope, without the stretches that are far off.

    The two are not sampled at the same moments. Their noise would lower a plain regression's
    slope, but it does not reach the samples around them.
    """
    near = rows
    for _ in range(3):
        probe = around[near] - around[near].mean(axis=0)
        scales = (probe * given[near]).sum(axis=0) / ((probe * asked[near]).sum(axis=0) + 1e-30)
        missed = given - scales * asked
        lasting = median_filter(abs(missed - np.median(missed[near], axis=0)).sum(axis=1), 5)
        near = rows & (lasting <= 4 * np.median(lasting[rows]))
    return scales


def _mixed(demands: Array, mixer: Array, adds_thrust: bool) -> Array:
    """Serve roll and pitch first, then thrust, then yaw."""
    roll, pitch, yaw, thrust = mixer.T
    outputs = demands[:, [0, 1, 3]] @ mixer[:, [0, 1, 3]].T
    outputs = _eased(outputs, thrust, may_add=adds_thrust)
    if not adds_thrust:
        outputs = _eased(_eased(outputs, roll), pitch)
    outputs = _eased(outputs + np.outer(demands[:, 2], yaw), yaw, top=1 + YAW_HEADROOM)
    return _eased(outputs, thrust, may_add=False).clip(0, 1)


def _eased(outputs: Array, along: Array, top: float = 1.0, may_add: bool = True) -> Array:
    """Move each row along a direction until it fits, or is equally far out at both ends."""
    strong = abs(along) > 0.2 * abs(along).max()
    for share in (1.0, 0.5):
        steps = (outputs.clip(0, top) - outputs)[:, strong] / along[strong]
        step = steps.min(axis=1, initial=0) + steps.max(axis=1, initial=0)
        outputs = outputs + np.outer(share * (step if may_add else step.clip(max=0)), along)
    return outputs
