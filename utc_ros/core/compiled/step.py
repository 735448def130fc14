"""The step of `core/step.py` in loops. Tests hold the two to the same result.

These functions are templates: `build.py` copies them with the constants below set for one
model, so that every loop has a known length and the compiler can vectorise.
"""

from __future__ import annotations

import math
from typing import Any

from ..model import Array
from ..workspace import NOT_DEFINITE, NOT_FINITE, OK, REGULARISATION, ROUNDING
from .linalg import diagonalise, matrix, solve, vector

N = M = P = SIZE = 0  # model states, inputs, outputs; states with the actuators
POINTS = LANES = 0  # 2 M + 1 sigma points; the same, rounded up to fill vector registers
DISCRETE = LAGGED = False
dynamics: Any = None
output: Any = None


def integrate(state: Array, u: Array, p: Array, push: Array, decay: Array, dt: float) -> None:
    """`Predictor.advance`; `push` is the disturbance."""
    x, slope, total, actuators = vector(N), vector(N), vector(N), vector(M)
    for i in range(N):
        x[i], total[i] = state[i], 0.0
    if DISCRETE:
        stage(state, u, p, decay, 1, x, actuators, slope)
        for i in range(N):
            state[i] = slope[i] + dt * push[i]
    else:
        stage(state, u, p, decay, 0, x, actuators, slope)
        for i in range(N):
            total[i], x[i] = slope[i], state[i] + dt / 2 * (slope[i] + push[i])
        stage(state, u, p, decay, 1, x, actuators, slope)
        for i in range(N):
            total[i], x[i] = total[i] + 2 * slope[i], state[i] + dt / 2 * (slope[i] + push[i])
        stage(state, u, p, decay, 1, x, actuators, slope)
        for i in range(N):
            total[i], x[i] = total[i] + 2 * slope[i], state[i] + dt * (slope[i] + push[i])
        stage(state, u, p, decay, 2, x, actuators, slope)
        for i in range(N):
            state[i] += dt / 6 * (total[i] + slope[i]) + dt * push[i]
    for i in range(SIZE - N):
        state[N + i] = u[i] + decay[2, i] * (state[N + i] - u[i])


def stage(
    state: Array, u: Array, p: Array, decay: Array, when: int, x: Array, at: Array, out: Array
) -> None:
    """Evaluate the dynamics at `x`, with the actuators `at` the start, middle or end."""
    for i in range(M):
        at[i] = u[i] + decay[when, i] * (state[N + i] - u[i]) if LAGGED else u[i]
    for i in range(N):
        out[i] = 0.0
    dynamics(x, at, p, out)


def advance(state: Array, u: Array, p: Array, push: Array, decay: Array, dt: float) -> None:
    """Entry point of `integrate`."""
    if len(state) != SIZE or len(u) != M:
        raise ValueError("the state or input has the wrong length")
    integrate(state, u, p, push, decay, dt)


def rollout(
    w: Any, points: Array, p: Array, push: Array, decay: Array, dt: float, outputs: Array
) -> None:
    """`Predictor.rollout`, in scaled outputs. The loop over lanes runs as vector instructions."""
    states, state, u, x, y = matrix(SIZE, LANES), vector(SIZE), vector(M), vector(N), vector(P)
    for i in range(SIZE):
        for lane in range(LANES):
            states[i, lane] = w.x[i]
    for _ in range(int(w.horizon)):
        for lane in range(LANES):
            for i in range(SIZE):
                state[i] = states[i, lane]
            for i in range(M):
                u[i] = points[i, lane]
            integrate(state, u, p, push, decay, dt)
            for i in range(SIZE):
                states[i, lane] = state[i]
    for lane in range(LANES):
        for i in range(N):
            x[i] = states[i, lane]
        for i in range(M):
            u[i] = states[N + i, lane] if LAGGED else points[i, lane]
        for i in range(P):
            y[i] = 0.0
        output(x, u, p, y)
        for i in range(P):
            outputs[i, lane] = y[i] / w.y_scale[i]


def spread(w: Any, root: Array) -> bool:
    """Write sqrt(m / (1 - W0)) S into `root`; return False if P is not semi-definite."""
    a, rows, work, values = matrix(M, M), matrix(M, M), matrix(M, M), vector(M)
    # Start from the last eigenvectors, with one Newton step to keep them orthonormal.
    for i in range(M):
        for j in range(M):
            total = 0.0
            for k in range(M):
                total += w.eigenvectors[i, k] * w.eigenvectors[j, k]
            work[i, j] = 1.5 * (i == j) - 0.5 * total
    for i in range(M):
        for j in range(M):
            total = 0.0
            for k in range(M):
                total += work[i, k] * w.eigenvectors[k, j]
            rows[i, j] = total
    for i in range(M):
        for j in range(M):
            total = 0.0
            for k in range(M):
                total += rows[i, k] * w.P[k, j]
            work[i, j] = total
    for i in range(M):
        for j in range(M):
            total = 0.0
            for k in range(M):
                total += work[i, k] * rows[j, k]
            a[i, j] = total
    diagonalise(a, rows)
    largest = 0.0
    for i in range(M):
        largest = max(largest, a[i, i])
    for i in range(M):
        if not -ROUNDING * largest <= a[i, i] < math.inf:
            return False
        values[i] = math.sqrt(min(max(a[i, i], 0.0), w.p_max) * M / (1 - w.w0))
    for i in range(M):
        for j in range(M):
            total = 0.0
            for k in range(M):
                total += rows[k, i] * values[k] * rows[k, j]
            root[i, j], w.eigenvectors[i, j] = total, rows[i, j]
    return True


def sensitivity(root: Array, outputs: Array, h: Array, unit: Array) -> None:
    """`repairs.sensitivity` and `repairs.unit_rows`, both transposed. Destroys `root`."""
    for j in range(M):
        for i in range(P):
            h[j, i] = (outputs[i, 1 + j] - outputs[i, 1 + M + j]) / 2
    solve(root, h)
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


def allocate(unit: Array, shift: Array, priority: Array, low: Array, high: Array, change: Array) -> None:
    """`repairs.allocate`, by a primal active-set method whose every iterate is feasible."""
    cost, system, goal, held = matrix(M, M), matrix(M, M), matrix(M, 1), vector(M)
    wanted = vector(M)
    for i in range(M):
        wanted[i] = 0.0
        for k in range(P):
            wanted[i] += priority[k] * unit[i, k] * shift[k]
        change[i] = min(max(0.0, low[i]), high[i])
        held[i] = -1.0 if low[i] >= 0 else 1.0 if high[i] <= 0 else 0.0
        for j in range(M):
            cost[i, j] = REGULARISATION * (i == j)
            for k in range(P):
                cost[i, j] += priority[k] * unit[i, k] * unit[j, k]
    for _ in range(6 * M):
        for i in range(M):
            goal[i, 0] = change[i] if held[i] else wanted[i]
            for j in range(M):
                system[i, j] = 1.0 * (i == j) if held[i] or held[j] else cost[i, j]
                if held[j] and not held[i]:
                    goal[i, 0] -= cost[i, j] * change[j]
        solve(system, goal)
        part, blocked = 1.0, -1
        for i in range(M):
            limited = min(max(goal[i, 0], low[i]), high[i])
            if limited != goal[i, 0] and not held[i]:
                reach = (limited - change[i]) / (goal[i, 0] - change[i])
                if reach < part:
                    part, blocked = reach, i
        if blocked >= 0:
            held[blocked] = 1.0 if goal[blocked, 0] > high[blocked] else -1.0
        for i in range(M):
            change[i] = min(max(change[i] + part * (goal[i, 0] - change[i]), low[i]), high[i])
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


def step(record: Any, p: Array, push: Array, decay: Array, dt: float) -> int:
    """`numpy_step`."""
    w = record[0]
    root, points, inputs = matrix(M, M), matrix(M, LANES), matrix(POINTS, M)
    outputs, deviations = matrix(P, LANES), matrix(POINTS, P)
    prior, slid, change, error = vector(M), vector(M), vector(M), vector(P)
    if not spread(w, root):
        return NOT_DEFINITE

    # Propagation
    weight = (1 - w.w0) / (2 * M)
    near_limit = False
    for i in range(M):
        prior[i] = centre = w.prior[i] if w.has_prior else w.u[i]
        if w.keep_spread:
            room = 0.0
            for j in range(M):
                room = max(room, abs(root[i, j]) * w.u_scale[i])
            room = min(room, (w.u_max[i] - w.u_min[i]) / 2)
            centre = min(max(centre, w.u_min[i] + room), w.u_max[i] - room)
        slid[i] = (prior[i] - centre) / w.u_scale[i]
        near_limit |= slid[i] != 0
        inputs[0, i] = 0.0
        for j in range(M):
            inputs[1 + j, i], inputs[1 + M + j, i] = root[i, j], -root[i, j]
        for s in range(LANES):
            point = centre + inputs[s, i] * w.u_scale[i] if s < POINTS else centre
            points[i, s] = min(max(point, w.u_min[i]), w.u_max[i])
        change[i] = 0.0
        if not w.keep_spread:
            for s in range(POINTS):
                inputs[s, i] = (points[i, s] - centre) / w.u_scale[i]
                change[i] += (weight if s else w.w0) * inputs[s, i]
            for s in range(POINTS):
                inputs[s, i] -= change[i]
    rollout(w, points, p, push, decay, dt, outputs)

    # Update
    for i in range(P):
        mean = 0.0
        for s in range(POINTS):
            mean += (weight if s else w.w0) * outputs[i, s]
        for s in range(POINTS):
            deviations[s, i] = outputs[i, s] - mean
        error[i] = w.r[i] / w.y_scale[i] - mean
    p_y, p_yu, gain, covariance = matrix(P, P), matrix(P, M), matrix(P, M), matrix(M, M)
    for i in range(P):
        for j in range(P):
            total = 0.0
            for s in range(POINTS):
                total += (weight if s else w.w0) * deviations[s, i] * deviations[s, j]
            p_y[i, j] = w.R[i, j] + total
        for j in range(M):
            total = 0.0
            for s in range(POINTS):
                total += (weight if s else w.w0) * deviations[s, i] * inputs[s, j]
            p_yu[i, j] = gain[i, j] = total
    solve(p_y, gain)
    check = 0.0  # stays finite only if all that is added to it is
    for i in range(M):
        for j in range(M):
            total = w.Q[i, j]
            for s in range(POINTS):
                total += (weight if s else w.w0) * inputs[s, i] * inputs[s, j]
            for k in range(P):
                total -= gain[k, i] * p_yu[k, j]
            covariance[i, j] = total
        check += covariance[i, i]

    h, unit, to_trim = matrix(M, P), matrix(M, P), vector(M)
    has_slope = near_limit or w.trim_pull > 0
    if has_slope:
        sensitivity(root, outputs, h, unit)
        for j in range(M):
            for i in range(P):
                error[i] -= h[j, i] * slid[j]
    if w.trim_pull:
        for i in range(M):
            to_trim[i] = (w.trim[i] - prior[i]) / w.u_scale[i]
        keep_unseen_part(unit, to_trim)
        for i in range(M):
            change[i] += w.trim_pull * to_trim[i]

    # Limits
    u, low, high, below, above = vector(M), vector(M), vector(M), vector(M), vector(M)
    outside = False
    for i in range(M):
        for k in range(P):
            change[i] += gain[k, i] * error[k]
        u[i] = prior[i] + change[i] * w.u_scale[i]
        low[i] = min(max(w.u[i] - w.u_step[i], w.u_min[i]), w.u_max[i])
        high[i] = min(max(w.u[i] + w.u_step[i], w.u_min[i]), w.u_max[i])
        below[i], above[i] = (low[i] - u[i]) / w.u_scale[i], (high[i] - u[i]) / w.u_scale[i]
        outside |= u[i] < low[i] or u[i] > high[i]
    if outside and w.keep_spread:
        if not has_slope:
            sensitivity(root, outputs, h, unit)
        shift = vector(P)
        for i in range(P):
            shift[i] = 0.0
            for k in range(P):
                for j in range(M):
                    shift[i] -= (k != i) * unit[j, i] * gain[k, j] * error[k]
        allocate(unit, shift, w.priority, below, above, change)
        for i in range(M):
            u[i] += change[i] * w.u_scale[i]
    for i in range(M):
        check += u[i]
    if not math.isfinite(check):
        return NOT_FINITE
    for i in range(M):
        w.u[i] = min(max(u[i], low[i]), high[i])
        for j in range(M):
            w.P[i, j] = (covariance[i, j] + covariance[j, i]) / 2
        for k in range(P):
            w.K[i, k] = gain[k, i]
    return OK
