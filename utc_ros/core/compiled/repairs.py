"""`core/repairs.py` in loops. These are templates: see `sizes.py`."""

from __future__ import annotations

import math
from typing import Any

from ..model import Array
from ..workspace import (
    REGULARISATION,
    RIDGE,
)
from .linalg import matrix, solve, vector
from .rows import add_scaled
from .sizes import (
    M,
    P,
)


def sensitivity(root: Array, outputs: Array, h: Array, unit: Array) -> None:
    """`repairs.sensitivity` and `repairs.unit_rows`, both transposed."""
    system = matrix(M, M)
    for j in range(M):
        for i in range(M):
            system[j, i] = root[j, i]
        for i in range(P):
            h[j, i] = (outputs[i, 1 + j] - outputs[i, 1 + M + j]) / 2
    solve(system, h)
    for i in range(P):
        total = 1e-300
        for j in range(M):
            total += h[j, i] ** 2
        for j in range(M):
            unit[j, i] = h[j, i] / math.sqrt(total)


def keep_unseen_part(unit: Array, direction: Array) -> None:
    """`repairs.unseen_part`, in place."""
    gram, seen = matrix(P, P), matrix(P, 1)
    for i in range(P):
        seen[i, 0] = 0.0
        for k in range(M):
            seen[i, 0] += unit[k, i] * direction[k]
        for j in range(P):
            gram[i, j] = REGULARISATION * (i == j)
            for k in range(M):
                gram[i, j] += unit[k, i] * unit[k, j]
    solve(gram, seen)
    for k in range(M):
        for i in range(P):
            direction[k] -= unit[k, i] * seen[i, 0]


def allocation_cost(
    w: Any, unit: Array, gain: Array, error: Array, cost: Array, wanted: Array
) -> None:
    """Write the problem of `repairs.allocate`, with its shift from `repairs.crosstalk`."""
    shift = vector(P)
    for i in range(P):
        shift[i] = 0.0
        for k in range(P):
            for j in range(M):
                shift[i] -= (k != i) * unit[j, i] * gain[k, j] * error[k]
    for i in range(M):
        wanted[i] = 0.0
        for k in range(P):
            wanted[i] += w.priority[k] * unit[i, k] * shift[k]
        for j in range(M):
            cost[i, j] = REGULARISATION * (i == j)
            for k in range(P):
                cost[i, j] += w.priority[k] * unit[i, k] * unit[j, k]


def projection_cost(w: Any, covariance: Array, cost: Array, wanted: Array) -> None:
    """Write the problem of `repairs.project`."""
    system = matrix(M, M)
    for i in range(M):
        wanted[i] = 0.0
        for j in range(M):
            system[i, j], cost[i, j] = covariance[i, j] + RIDGE * w.Q[i, j], i == j
    solve_inputs(system, cost)


def solve_inputs(a: Array, b: Array) -> None:
    """`linalg.solve` for an M by M `a`, and a `b` with M columns or one. Faster for a plan."""
    for k in range(M):
        inverse = 1 / a[k, k]
        for i in range(M):
            if i != k:
                factor = -a[i, k] * inverse
                add_scaled(M, a[i], a[i], factor, a[k])
                if b.shape[1] == M:
                    add_scaled(M, b[i], b[i], factor, b[k])
                else:
                    b[i, 0] += factor * b[k, 0]
    for i in range(M):
        inverse = 1 / a[i, i]
        for j in range(b.shape[1]):
            b[i, j] *= inverse


def least_in_box(cost: Array, wanted: Array, low: Array, high: Array, change: Array) -> None:
    """Minimise change^T (cost change / 2 - wanted) within low..high.

    This is a primal active-set method, so every iterate is feasible.
    """
    goal, held = vector(M), vector(M)
    for i in range(M):
        change[i] = min(max(0.0, low[i]), high[i])
        held[i] = -1.0 if low[i] >= 0 else 1.0 if high[i] <= 0 else 0.0
    for _ in range(6 * M):
        least_of_free(cost, wanted, held, change, goal)
        part, blocked = 1.0, -1
        for i in range(M):
            limited = min(max(goal[i], low[i]), high[i])
            if limited != goal[i] and not held[i]:
                reach = (limited - change[i]) / (goal[i] - change[i])
                if reach < part:
                    part, blocked = reach, i
        if blocked >= 0:
            held[blocked] = 1.0 if goal[blocked] > high[blocked] else -1.0
        for i in range(M):
            change[i] = min(max(change[i] + part * (goal[i] - change[i]), low[i]), high[i])
        if blocked < 0:
            strongest, released = 1e-15, -1
            for i in range(M):
                pull = -held[i] * wanted[i]
                for j in range(M):
                    pull += held[i] * cost[i, j] * change[j]
                if pull > strongest and low[i] < high[i]:
                    strongest, released = pull, i
            if released < 0:
                break
            held[released] = 0.0


def least_of_free(cost: Array, wanted: Array, held: Array, change: Array, goal: Array) -> None:
    """Write the minimum with no limits, but with the `held` inputs as they are in `change`."""
    system, column = matrix(M, M), matrix(M, 1)
    for i in range(M):
        column[i, 0] = change[i] if held[i] else wanted[i]
        for j in range(M):
            system[i, j] = 1.0 * (i == j) if held[i] or held[j] else cost[i, j]
            if held[j] and not held[i]:
                column[i, 0] -= cost[i, j] * change[j]
    solve_inputs(system, column)
    for i in range(M):
        goal[i] = column[i, 0]
