"""The step of `core/step.py` in loops. Tests hold the two to the same result.

These functions are templates: `build.py` copies them with the constants below set for one
model, so that every loop has a known length and the compiler can vectorise.
"""

from __future__ import annotations

import math
from typing import Any

from ..model import Array
from ..workspace import NOT_DEFINITE, NOT_FINITE, OK, REGULARISATION, ROUNDING, WRONG_LENGTH
from .linalg import diagonalise, matrix, multiply, multiply_small, solve, vector

N = M = P = 0  # the model's states, inputs and outputs
SIZE = JOINT = 0  # states with the actuators; inputs with the outputs
POINTS = LANES = 0  # 2 M + 1 sigma points; the same, rounded up to fill vector registers
DISTURBANCE = EFFECTIVENESS = DECAY = PARAMETERS = 0  # where these start in `constants`
SMALL = 0  # M, but no more than `quick_spread` takes
DISCRETE = LAGGED = False
LAYOUT: Any = None  # of the workspace
dynamics: Any = None
output: Any = None


def integrate(state: Array, u: Array, constants: Array, p: Array) -> None:
    """`Predictor.advance`."""
    dt = constants[0]
    x, slope, total, actuators = vector(N), vector(N), vector(N), vector(M)
    for i in range(N):
        x[i], total[i] = state[i], 0.0
    if DISCRETE:
        stage(state, u, constants, p, 1, x, actuators, slope)
        for i in range(N):
            state[i] += (
                constants[EFFECTIVENESS + i] * (slope[i] - x[i]) + dt * constants[DISTURBANCE + i]
            )
    else:
        for k in range(4):  # RK4's stages: at the start, twice in the middle, and at the end
            when = (k + 1) // 2
            weight, reach = 1 / 3 if when == 1 else 1 / 6, 0.5 if k < 2 else 1.0
            stage(state, u, constants, p, when, x, actuators, slope)
            for i in range(N):
                change = (
                    dt * constants[EFFECTIVENESS + i] * slope[i] + dt * constants[DISTURBANCE + i]
                )
                total[i], x[i] = total[i] + weight * change, state[i] + reach * change
        for i in range(N):
            state[i] += total[i]
    for i in range(SIZE - N):
        state[N + i] = u[i] + constants[DECAY + 2 * M + i] * (state[N + i] - u[i])


def stage(
    state: Array, u: Array, constants: Array, p: Array, when: int, x: Array, at: Array, out: Array
) -> None:
    """Evaluate the dynamics at `x`, with the actuators `at` the start, middle or end."""
    for i in range(M):
        decay = constants[DECAY + when * M + i]
        at[i] = u[i] + decay * (state[N + i] - u[i]) if LAGGED else u[i]
    for i in range(N):
        out[i] = 0.0
    dynamics(x, at, p, out)


def advance(state: Array, u: Array, constants: Array) -> None:
    """Entry point of `integrate`."""
    if len(state) != SIZE or len(u) != M:
        raise ValueError("the state or input has the wrong length")
    integrate(state, u, constants, constants[PARAMETERS:])


def rollout(w: Any, start: Array, points: Array, constants: Array, outputs: Array) -> None:
    """`Predictor.rollout`, in scaled outputs. The loop over lanes runs as vector instructions."""
    states, state, u, x, y = matrix(SIZE, LANES), vector(SIZE), vector(M), vector(N), vector(P)
    per_unit, p = vector(P), constants[PARAMETERS:]
    for i in range(SIZE):
        for lane in range(LANES):
            states[i, lane] = start[i]
    for _ in range(int(w.horizon)):
        for lane in range(LANES):
            for i in range(SIZE):
                state[i] = states[i, lane]
            for i in range(M):
                u[i] = points[i, lane]
            integrate(state, u, constants, p)
            for i in range(SIZE):
                states[i, lane] = state[i]
    for i in range(P):
        per_unit[i] = 1 / w.y_scale[i]
    for lane in range(LANES):
        for i in range(N):
            x[i] = states[i, lane]
        for i in range(M):
            u[i] = states[N + i, lane] if LAGGED else points[i, lane]
        for i in range(P):
            y[i] = 0.0
        output(x, u, p, y)
        for i in range(P):
            outputs[i, lane] = y[i] * per_unit[i]


def quick_spread(w: Any, root: Array) -> bool:
    """`spread` by the Newton-Schulz iteration, which needs only products.

    Returns False unless P is small, under its cap and far from singular, as it is in flight.
    """
    largest, least = 0.0, math.inf  # the first bounds P's eigenvalues
    for i in range(M):
        total = 0.0
        for j in range(M):
            total += abs(w.P[i, j])
        largest, least = max(largest, total), min(least, w.P[i, i])
    if M > SMALL or not largest <= min(w.p_max, 50 * least):
        return False
    y, z, turn = matrix(SMALL, SMALL), matrix(SMALL, SMALL), matrix(SMALL, SMALL)
    middle = (largest + least) / 2  # it converges for eigenvalues below three times this
    for i in range(SMALL):
        for j in range(SMALL):
            y[i, j] = turn[i, j] = w.P[i, j] / middle
            z[i, j] = i == j
    for count in range(12):
        off = 0.0
        for i in range(SMALL):
            off += abs(turn[i, i] - 1)
            for j in range(SMALL):
                turn[i, j] = 1.5 * (i == j) - 0.5 * turn[i, j]
        multiply_small(SMALL, y, turn, y)
        multiply_small(SMALL, turn, z, z)
        multiply_small(SMALL, z, y, turn)
        # After one step no eigenvalue of `turn` is above 1, so its diagonal shows the error.
        # Convergence is quadratic, so from there this step has reached rounding.
        if count and off < 1e-7:
            scale = math.sqrt(middle * M / (1 - w.w0))
            for i in range(SMALL):
                for j in range(SMALL):
                    root[i, j] = scale * y[i, j]
            return True
    return False


def spread(w: Any, root: Array) -> bool:
    """Write sqrt(m / (1 - W0)) S into `root`; return False if P is not semi-definite."""
    a, rows, work, values = matrix(M, M), matrix(M, M), matrix(M, M), vector(M)
    # Start from the last eigenvectors, with one Newton step to keep them orthonormal.
    multiply(w.eigenvectors, w.eigenvectors.T, work)
    for i in range(M):
        for j in range(M):
            work[i, j] = 1.5 * (i == j) - 0.5 * work[i, j]
    multiply(work, w.eigenvectors, rows)
    multiply(rows, w.P, work)
    multiply(work, rows.T, a)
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


def allocate(
    unit: Array, shift: Array, priority: Array, low: Array, high: Array, change: Array
) -> None:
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


def step(memory: Array, constants: Array, x: Array, r: Array) -> int:
    """`numpy_step`."""
    if len(x) != SIZE or len(r) != P:
        return WRONG_LENGTH
    w = memory.view(LAYOUT)[0]
    root, points, outputs = matrix(M, M), matrix(M, LANES), matrix(P, LANES)
    offsets = matrix(POINTS, JOINT)
    prior, slid, change, error = vector(M), vector(M), vector(M), vector(P)
    if not (quick_spread(w, root) or spread(w, root)):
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
        offsets[0, i] = 0.0
        for j in range(M):
            offsets[1 + j, i], offsets[1 + M + j, i] = root[i, j], -root[i, j]
        for s in range(LANES):
            point = centre + offsets[s, i] * w.u_scale[i] if s < POINTS else centre
            points[i, s] = min(max(point, w.u_min[i]), w.u_max[i])
        change[i] = 0.0
        if not w.keep_spread:
            for s in range(POINTS):
                offsets[s, i] = (points[i, s] - centre) / w.u_scale[i]
                change[i] += (weight if s else w.w0) * offsets[s, i]
            for s in range(POINTS):
                offsets[s, i] -= change[i]
    rollout(w, x, points, constants, outputs)

    # Update, from the joint covariance of the inputs and then the outputs
    for i in range(P):
        mean = w.w0 * outputs[i, 0]
        for s in range(1, POINTS):
            mean += weight * outputs[i, s]
        for s in range(POINTS):
            offsets[s, M + i] = outputs[i, s] - mean
        error[i] = r[i] / w.y_scale[i] - mean
    joint, p_y, gain, covariance = matrix(JOINT, JOINT), matrix(P, P), matrix(P, M), matrix(M, M)
    for i in range(JOINT):
        for j in range(JOINT):
            joint[i, j] = w.w0 * offsets[0, i] * offsets[0, j]
        for s in range(1, POINTS):
            weighted = weight * offsets[s, i]
            for j in range(JOINT):
                joint[i, j] += weighted * offsets[s, j]
    for i in range(P):
        for j in range(P):
            p_y[i, j] = w.R[i, j] + joint[M + i, M + j]
        for j in range(M):
            gain[i, j] = joint[M + i, j]
    solve(p_y, gain)
    check = 0.0  # stays finite only if all that is added to it is
    for i in range(M):
        for j in range(M):
            total = w.Q[i, j] + joint[i, j]
            for k in range(P):
                total -= gain[k, i] * joint[M + k, j]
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
