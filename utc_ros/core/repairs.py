"""What the paper's step lacks for flight: spare inputs, and behaviour at a limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .equations import across
from .model import Array
from .workspace import REGULARISATION, RIDGE


@dataclass(frozen=True)
class Repairs:
    """Optional parts of the step. Each default is the paper's behaviour.

    Attributes:
        p_max: Cap on the eigenvalues of the covariance that spreads the sigma points.
        trim_pull: Part of the way, each step, that input directions which no output sees
            move towards the model's trim.
        priority: One weight for each output. When given, sigma points slide inside the
            limits in place of being clipped, so they keep their spread, and an input that
            breaks a limit gives way to the feasible one that best serves heavy outputs.
        u_step: Largest change of each input in one step.
        u_scale: Units of input in which `q_u` and `p_max` are given.
        y_scale: Units of output in which `p_err` is given.
    """

    p_max: float = np.inf
    trim_pull: float = 0.0
    priority: ArrayLike | None = None
    u_step: ArrayLike = np.inf
    u_scale: ArrayLike = 1.0
    y_scale: ArrayLike = 1.0


def slide_inside(u: Array, reach: Array, u_min: Array, u_max: Array) -> Array:
    """Return the centre nearest `u` whose sigma points, `reach` away, are within limits."""
    room = np.minimum(reach, (u_max - u_min) / 2)
    return np.clip(u, u_min + room, u_max - room)


def sensitivity(offsets: Array, outputs: Array) -> Array:
    """Return H, the slope of the outputs across opposite sigma points."""
    return np.linalg.solve(offsets[:, 1 : len(offsets) + 1], across(outputs).T).T


def unit_rows(h: Array) -> Array:
    """Return H with rows of length one, so that outputs compare whatever their units."""
    return h / np.sqrt((h * h).sum(axis=1, keepdims=True) + 1e-300)


def unseen_part(h: Array, direction: Array) -> Array:
    """Return the part of an input direction that changes no output."""
    h = unit_rows(h)
    return direction - h.T @ np.linalg.solve(
        h @ h.T + REGULARISATION * np.eye(len(h)), h @ direction
    )


def crosstalk(h: Array, gain: Array, error: Array) -> Array:
    """Return what the update does to each output on behalf of the others' errors.

    It is slight, unless an error is far beyond the actuators' reach. Then it would let yaw
    overrule roll, so the allocation takes it out.
    """
    effect = unit_rows(h) @ gain
    return effect @ error - np.diag(effect) * error


def allocate(h: Array, shift: Array, priority: Array, low: Array, high: Array) -> Array:
    """Return the change in low..high that best moves the outputs by `shift`, by priority."""
    weighted = np.vstack(
        [np.sqrt(priority)[:, None] * unit_rows(h), np.sqrt(REGULARISATION) * np.eye(len(low))]
    )
    wanted = np.concatenate([np.sqrt(priority) * shift, np.zeros(len(low))])
    return _least_in_box(weighted, wanted, low, high)


def project(covariance: Array, q_u: Array, low: Array, high: Array) -> Array:
    """Return the likeliest change in low..high: the one that adds least to a plan's cost."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance + RIDGE * q_u))
    return _least_in_box(whitening, np.zeros(len(low)), low, high)


def _least_in_box(weighted: Array, wanted: Array, low: Array, high: Array) -> Array:
    from scipy.optimize import lsq_linear  # slow to import, and the compiled step has its own

    change, free = low.copy(), low < high
    if free.any():
        change[free] = lsq_linear(
            weighted[:, free],
            wanted - weighted[:, ~free] @ low[~free],
            (low[free], high[free]),
            method="bvls",
            tol=1e-18,
            max_iter=4 * len(low),
        ).x
    return change
