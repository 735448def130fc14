"""The UTC's tuning and memory, in one block that both the NumPy and compiled steps use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .model import Array

OK, NOT_FINITE, NOT_DEFINITE, WRONG_LENGTH = range(4)
#: An eigenvalue of P below -ROUNDING times the largest is more than rounding error.
ROUNDING = 1e-9
#: Weight of staying near the unlimited input, against output priorities of at most 1.
REGULARISATION = 1e-9
#: The part of Q_u that is added to a plan's covariance before it is inverted. An input held by
#: equal limits has no variance.
RIDGE = 1e-13
#: The part of a plan's covariance that is kept at each step. It holds P below 2 Q_u.
KEPT = 0.5
#: However costly a plan is, it keeps at least this part of its covariance.
LEAST_TRUST = 0.01


class Shape(NamedTuple):
    """The sizes of a step. One knot, one output time and no effort is the paper's."""

    m: int  # the model's inputs
    p: int  # the model's outputs
    knots: int = 1
    times: int = 1
    effort: bool = False

    @property
    def planned(self) -> bool:
        """Whether this is wider than the paper's step."""
        return self.knots > 1 or self.times > 1 or self.effort

    @property
    def inputs(self) -> int:
        """The length of u: the model's inputs at each knot in turn."""
        return self.m * self.knots

    @property
    def tracked(self) -> int:
        """The length of r: the model's outputs at each time in turn."""
        return self.p * self.times

    @property
    def outputs(self) -> int:
        """The length of y: what is tracked, each knot's distance from trim, and the slopes."""
        return self.tracked + self.effort * (2 * self.inputs - self.m)


def layout(shape: Shape) -> np.dtype[np.void]:
    """Return the workspace's record type."""
    m, p = shape.inputs, shape.outputs
    groups = [
        ((m,), "prior u u_min u_max u_step u_scale trim"),
        ((p,), "y_scale priority"),
        ((m, m), "P Q eigenvectors K_factor"),
        ((p, m), "K"),
        ((p,) if shape.planned else (p, p), "R"),
        ((shape.knots,), "knots"),
        ((shape.times,), "times"),
        ((), "w0 spread usual_cost p_max trim_pull keep_spread has_prior"),
    ]
    fields = [(name, float, size) for size, names in groups for name in names.split()]
    return np.dtype(fields, align=True)


class Workspace:
    """Named views into `memory`. P, Q, R and K are in scaled units, the rest in the model's."""

    prior: Array
    u: Array
    P: Array
    K: Array
    K_factor: Array  # the gain's transpose is K K_factor; a plan's step never needs that product
    Q: Array
    R: Array  # for a plan, only its diagonal
    u_min: Array
    u_max: Array
    u_step: Array
    u_scale: Array
    y_scale: Array
    trim: Array
    priority: Array
    eigenvectors: Array  # of the last P: where the compiled square root starts
    knots: Array  # in samples from now
    times: Array  # of the outputs, likewise; the last is the horizon
    w0: Array
    spread: Array
    usual_cost: Array
    p_max: Array
    trim_pull: Array
    keep_spread: Array
    has_prior: Array

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        record = np.zeros(1, layout(shape))
        self.memory = record.view(float)
        for name in Workspace.__annotations__:
            setattr(self, name, record[name][0, ...])
        self.eigenvectors[:] = self.K_factor[:] = np.eye(shape.inputs)
