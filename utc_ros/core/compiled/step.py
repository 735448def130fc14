"""The stages of `core/step.py` in loops. Tests hold the two to the same result.

These are templates: see `sizes.py`. Each stage writes its results into its last arguments.
"""

from __future__ import annotations

import math
from typing import Any

from ..model import Array
from ..workspace import KEPT, LEAST_TRUST, NOT_DEFINITE, NOT_FINITE, OK, WRONG_LENGTH
from .linalg import matrix, solve, vector
from .repairs import (
    allocation_cost,
    keep_unseen_part,
    least_in_box,
    projection_cost,
    sensitivity,
    solve_inputs,
)
from .rollout import propagate
from .roots import quick_root, symmetric_root, triangular_root
from .rows import add_product, add_scaled
from .sizes import (
    INPUTS,
    JOINT,
    LANES,
    LAYOUT,
    PLANNED,
    POINTS,
    SIZE,
    TRACKED,
    M,
    P,
)


def step(memory: Array, constants: Array, x: Array, r: Array) -> int:
    """`numpy_step`."""
    if len(x) != SIZE or len(r) != TRACKED:
        return WRONG_LENGTH
    w = memory.view(LAYOUT)[0]
    root, points, outputs = matrix(M, M), matrix(M, LANES), matrix(P, LANES)
    prior, slid, u, error = vector(M), vector(M), vector(M), vector(P)
    covariance, gain, factor = matrix(M, M), matrix(P, M), matrix(M, M)  # both transposed
    if not spread(w, root):
        return NOT_DEFINITE
    place(w, root, points, prior, slid)
    propagate(w, constants, x, points, outputs)
    if PLANNED:
        update_plan(w, points, outputs, r, u, covariance, gain, factor, error)
    else:
        update(w, root, points, prior, slid, outputs, r, u, covariance, gain, error)
    if not (finite(u, covariance) and limit(w, root, outputs, covariance, gain, error, u)):
        return NOT_FINITE
    for i in range(M):
        w.u[i] = u[i]
    for k in range(P):
        add_scaled(M, w.K[k], gain[k], 0.0, gain[k])
    if PLANNED:
        keep_plan(w, covariance, factor, error)
    else:
        for i in range(M):
            for j in range(M):
                w.P[i, j] = (covariance[i, j] + covariance[j, i]) / 2
    return OK


def spread(w: Any, root: Array) -> bool:
    """Write an offset into each row of `root`; return False if P has lost definiteness."""
    if PLANNED:
        return triangular_root(w, root)
    return quick_root(w, root) or symmetric_root(w, root)


def place(w: Any, root: Array, points: Array, prior: Array, slid: Array) -> None:
    """Put the points round the prior, and within the limits. Spare lanes repeat the centre."""
    for i in range(M):
        low, high, scale = w.u_min[i], w.u_max[i], w.u_scale[i]
        prior[i] = centre = w.prior[i] if w.has_prior else w.u[i]
        if w.keep_spread:
            room = 0.0
            for j in range(M):
                room = max(room, abs(root[j, i]) * scale)
            room = min(room, (high - low) / 2)
            centre = min(max(centre, low + room), high - room)
        slid[i] = (prior[i] - centre) / scale
        for lane in range(LANES):
            points[i, lane] = min(max(centre, low), high)
        for j in range(M):
            points[i, 1 + j] = min(max(centre + root[j, i] * scale, low), high)
            points[i, 1 + M + j] = min(max(centre - root[j, i] * scale, low), high)


def update(
    w: Any,
    root: Array,
    points: Array,
    prior: Array,
    slid: Array,
    outputs: Array,
    r: Array,
    u: Array,
    covariance: Array,
    gain: Array,
    error: Array,
) -> None:
    """The paper's update, with the repairs for a slid centre and for spare inputs."""
    offsets, change = matrix(POINTS, JOINT), vector(M)
    about_means(w, root, points, prior, outputs, r, offsets, change, error)
    gain_and_covariance(w, offsets, gain, covariance)
    near_limit = False
    for i in range(M):
        near_limit |= slid[i] != 0
    if near_limit or w.trim_pull > 0:
        h, unit, to_trim = matrix(M, P), matrix(M, P), vector(M)
        sensitivity(root, outputs, h, unit)
        for j in range(M):
            to_trim[j] = (w.trim[j] - prior[j]) / w.u_scale[j]
            for i in range(P):
                error[i] -= h[j, i] * slid[j]
        if w.trim_pull:
            keep_unseen_part(unit, to_trim)
            for i in range(M):
                change[i] += w.trim_pull * to_trim[i]
    for i in range(M):
        for k in range(P):
            change[i] += gain[k, i] * error[k]
        u[i] = prior[i] + change[i] * w.u_scale[i]


def about_means(
    w: Any,
    root: Array,
    points: Array,
    prior: Array,
    outputs: Array,
    r: Array,
    offsets: Array,
    change: Array,
    error: Array,
) -> None:
    """Write each point's inputs and outputs less their means, the inputs' mean, and r - y."""
    weight = (1 - w.w0) / (2 * M)
    for i in range(M):
        change[i] = offsets[0, i] = 0.0
        for j in range(M):
            offsets[1 + j, i], offsets[1 + M + j, i] = root[j, i], -root[j, i]
        if not w.keep_spread:
            for s in range(POINTS):
                offsets[s, i] = (points[i, s] - prior[i]) / w.u_scale[i]
                change[i] += (weight if s else w.w0) * offsets[s, i]
            for s in range(POINTS):
                offsets[s, i] -= change[i]
    for i in range(P):
        mean = w.w0 * outputs[i, 0]
        for s in range(1, POINTS):
            mean += weight * outputs[i, s]
        for s in range(POINTS):
            offsets[s, M + i] = outputs[i, s] - mean
        error[i] = r[i] / w.y_scale[i] - mean


def gain_and_covariance(w: Any, offsets: Array, gain: Array, covariance: Array) -> None:
    """`equations.gain_and_covariance`, from the joint covariance of inputs and outputs."""
    joint, p_y, weight = matrix(JOINT, JOINT), matrix(P, P), (1 - w.w0) / (2 * M)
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
    for i in range(M):
        for j in range(M):
            total = w.Q[i, j] + joint[i, j]
            for k in range(P):
                total -= gain[k, i] * joint[M + k, j]
            covariance[i, j] = total


def update_plan(
    w: Any,
    points: Array,
    outputs: Array,
    r: Array,
    u: Array,
    covariance: Array,
    weighted: Array,
    factor: Array,
    error: Array,
) -> None:
    """The same update in the space of the inputs: see `equations.factored_gain`."""
    x, z, system, pull, zero = matrix(M, M), matrix(P, M), matrix(M, M), vector(M), vector(M)
    per_reach = 0.5 / (w.spread * math.sqrt(M / (1 - w.w0)))
    for i in range(M):
        pull[i] = zero[i] = 0.0
    for i in range(M):
        across(points[i], per_reach / w.u_scale[i], zero, z[0])
        for j in range(M):
            x[j, i] = factor[j, i] = z[0, j]  # transposed
            system[i, j], covariance[i, j] = i == j, 0.0
    for k in range(P):
        error[k] = (r[k] / w.y_scale[k] if k < TRACKED else 0.0) - outputs[k, 0]
        across(outputs[k], per_reach, zero, z[k])
        add_scaled(M, weighted[k], zero, 1 / w.R[k], z[k])
        add_scaled(M, pull, pull, error[k], weighted[k])
    add_product(M, P, weighted, z, system)
    solve_inputs(system, factor)
    add_product(M, M, x, factor, covariance)
    for i in range(M):
        change = 0.0
        for j in range(M):
            change += factor[j, i] * pull[j]
        u[i] = points[i, 0] + change * w.u_scale[i]


def across(values: Array, scale: float, zero: Array, out: Array) -> None:
    """Write the differences between opposite points, times `scale`."""
    add_scaled(M, out, values[1:], -1.0, values[1 + M :])
    add_scaled(M, out, zero, scale, out)


def limit(
    w: Any, root: Array, outputs: Array, covariance: Array, gain: Array, error: Array, u: Array
) -> bool:
    """Bring `u` within its limits; return False if that leaves it not finite."""
    low, high, below, above = vector(M), vector(M), vector(M), vector(M)
    outside = False
    for i in range(M):
        low[i] = min(max(w.u[i % INPUTS] - w.u_step[i], w.u_min[i]), w.u_max[i])
        high[i] = min(max(w.u[i % INPUTS] + w.u_step[i], w.u_min[i]), w.u_max[i])
        below[i], above[i] = (low[i] - u[i]) / w.u_scale[i], (high[i] - u[i]) / w.u_scale[i]
        outside |= u[i] < low[i] or u[i] > high[i]
    if outside and (PLANNED or w.keep_spread):
        cost, wanted, change = matrix(M, M), vector(M), vector(M)
        if PLANNED:
            projection_cost(w, covariance, cost, wanted)
        else:
            h, unit = matrix(M, P), matrix(M, P)
            sensitivity(root, outputs, h, unit)
            allocation_cost(w, unit, gain, error, cost, wanted)
        least_in_box(cost, wanted, below, above, change)
        for i in range(M):
            u[i] += change[i] * w.u_scale[i]
        if not finite(u, covariance):
            return False
    for i in range(M):
        u[i] = min(max(u[i], low[i]), high[i])
    return True


def keep_plan(w: Any, covariance: Array, factor: Array, error: Array) -> None:
    """Store the gain's factor, and `next_covariance`."""
    cost = 0.0
    for k in range(P):
        cost += error[k] * (error[k] / w.R[k])
    trust = max(LEAST_TRUST, 1 / (1 + cost / w.usual_cost))
    for i in range(M):
        add_scaled(M, w.K_factor[i], factor[i], 0.0, factor[i])
        add_scaled(M, covariance[i], w.Q[i], KEPT, covariance[i])
        add_scaled(M, w.P[i], covariance[i], trust - 1, covariance[i])


def finite(u: Array, covariance: Array) -> bool:
    """Say whether the input and its variances are finite."""
    total = 0.0
    for i in range(M):
        total += u[i] + covariance[i, i]
    return math.isfinite(total)
