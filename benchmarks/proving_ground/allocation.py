"""From a wanted effort to rotor speeds within their limits, giving up the least important first."""

from __future__ import annotations

import math

import numpy as np

from .vectors import Record, clip, compiled

#: Keeps the spare directions of more than four rotors near the plain solution.
REGULARISER = 1e-6


@compiled
def allocate(estimate: Record, effort: tuple, priority: tuple, command: np.ndarray) -> None:
    """Write the speeds whose effort is nearest, each row weighed by `priority` over authority."""
    count, top = estimate.rotors, estimate.max_speed**2
    low, feasible = estimate.min_speed**2 / top, True
    for i in range(count):  # until the end, `command` holds shares of full thrust
        command[i] = 0.0
        for row in range(4):
            command[i] += estimate.unmixer[i, row] * effort[row] / top
        feasible = feasible and low <= command[i] <= 1
    if not feasible:
        hessian = np.zeros((count, count))
        for i in range(count):
            hessian[i, i] = REGULARISER
            for row in range(4):
                weight = (priority[row] * top / estimate.authority[row]) ** 2
                for j in range(count):
                    hessian[i, j] += weight * estimate.mixer[row, i] * estimate.mixer[row, j]
        nearest_in_box(hessian, command.copy(), low, 1.0, command)
    for i in range(count):
        command[i] = math.sqrt(command[i] * top)


@compiled
def nearest_in_box(
    hessian: np.ndarray, wanted: np.ndarray, low: float, high: float, x: np.ndarray
) -> None:
    """Write the `x` within bounds that is nearest `wanted` in the norm of `hessian`.

    This is a primal active-set method.
    """
    count = len(x)
    held = np.zeros(count, np.bool_)
    for i in range(count):
        x[i] = clip(wanted[i], low, high)
        held[i] = x[i] != wanted[i]
    for _ in range(4 * count):
        step = _newton_step(hessian, _downhill(hessian, wanted, x), held)
        share, blocked = 1.0, -1
        for i in range(count):
            room = (high if step[i] > 0 else low) - x[i]
            if share * abs(step[i]) > abs(room):
                share, blocked = room / step[i], i
        for i in range(count):
            x[i] = clip(x[i] + share * step[i], low, high)
        if blocked >= 0:
            held[blocked] = True
            continue
        downhill, strongest, freed = _downhill(hessian, wanted, x), 1e-10, -1
        for i in range(count):
            inward = downhill[i] if x[i] < (low + high) / 2 else -downhill[i]
            if held[i] and inward > strongest:
                strongest, freed = inward, i
        if freed < 0:
            return
        held[freed] = False


@compiled
def _downhill(hessian: np.ndarray, wanted: np.ndarray, x: np.ndarray) -> np.ndarray:
    slope = np.zeros(len(x))
    for i in range(len(x)):
        for j in range(len(x)):
            slope[i] += hessian[i, j] * (wanted[j] - x[j])
    return slope


@compiled
def _newton_step(hessian: np.ndarray, downhill: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Solve for the entries that are not held, by Gauss-Jordan elimination."""
    matrix, count = hessian.copy(), len(held)
    for pivot in range(count):
        for i in range(count):
            if i != pivot and not held[pivot]:
                factor = matrix[i, pivot] / matrix[pivot, pivot]
                downhill[i] -= factor * downhill[pivot]
                for j in range(count):
                    matrix[i, j] -= factor * matrix[pivot, j]
    for i in range(count):
        downhill[i] = 0.0 if held[i] else downhill[i] / matrix[i, i]
    return downhill
