"""The planning UTC: the input is a plan, and the output is a path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .equations import interpolation
from .model import Array, Model, as_vector
from .predictor import Predictor
from .repairs import Repairs
from .utc import MAX_HORIZON, UTC, as_covariance
from .workspace import Shape

#: The compiled step keeps its matrices on the stack.
MAX_PLAN_INPUTS, MAX_PLAN_OUTPUTS = 100, 1000


@dataclass(frozen=True)
class Plan:
    """Where a plan bends, when its outputs count, and what it may cost.

    Attributes:
        knots: Samples from now, rising from 0. Straight lines join the inputs at these, and
            the last is held.
        times: Samples after which the outputs are compared with the reference, rising. The
            last is the horizon.
        effort: Variance of each input about the model's trim, or a row of them for each knot.
            Lower keeps it closer to trim, and infinity leaves it free.
        slope: The same for each input's change per second from one knot to the next.
        spread: Scales how far the sigma points lie from the prior, and nothing else. Lower it
            where a large `q_u` would send them beyond the range in which the model is smooth.
        usual_cost: The cost is the sum of the squared errors over their variances. Beyond this
            cost, the plan moves in ever smaller steps, so that it does not swing on a curved model.
    """

    knots: Sequence[int]
    times: Sequence[int]
    effort: ArrayLike = np.inf
    slope: ArrayLike = np.inf
    spread: float = 1.0
    usual_cost: float = np.inf

    def __post_init__(self) -> None:
        """Refuse a plan that is out of order."""
        for name, least in (("knots", 0), ("times", 1)):
            at = np.array(getattr(self, name), dtype=float)
            if at.ndim != 1 or not len(at) or (at % 1).any() or (np.diff(at) <= 0).any():
                raise ValueError(f"{name} must be whole numbers of samples that rise, got {at}")
            if not least <= at[0] <= at[-1] <= MAX_HORIZON:
                raise ValueError(f"{name} must be in {least}..{MAX_HORIZON}, got {at}")
        if self.knots[0] or self.knots[-1] > self.times[-1]:
            raise ValueError("knots must start at 0, and end no later than the last of times")
        if not 0 < self.spread <= 1:
            raise ValueError(f"spread must be above 0 and at most 1, got {self.spread}")
        if not self.usual_cost > 0:
            raise ValueError(f"usual_cost must be above 0, got {self.usual_cost}")

    def shape(self, m: int, p: int) -> Shape:
        """Return the step's sizes for a model with `m` inputs and `p` outputs."""
        effort = any(np.not_equal(part, np.inf).any() for part in (self.effort, self.slope))
        return Shape(m, p, len(self.knots), len(self.times), effort)


class PlanningUTC(UTC):
    """A UTC whose input is the values at a plan's knots, with every knot within the limits.

    With one knot, one time and no effort, it is `UTC`. Otherwise `covariance` and `gain` have
    the inputs at each knot in turn, and of `repairs` only the scales and `u_step` apply.
    That bounds each knot by how far it can get from the last input; `slope` smooths the rest.

    Args:
        model: A `Model`, or a `Predictor` around one.
        plan: The knots, output times and effort.
        w0: Weight of the central sigma point.
        q_u: How far the plan may move in a step: a variance for all inputs, for each, or a row
            of them for each knot.
        p_err: Likewise for the outputs and their times. Infinity leaves one out.
        u0: The input before the first step; the model's trim by default.
        u_min: Lower limits.
        u_max: Upper limits.
        repairs: Departures from the paper; none by default.
    """

    def __init__(
        self,
        model: Model | Predictor,
        plan: Plan,
        w0: float = 0.25,
        q_u: ArrayLike = 1.0,
        p_err: ArrayLike = 1.0,
        u0: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        repairs: Repairs | None = None,
    ) -> None:
        self.plan = plan
        self._shifts: dict[float, Array] = {}
        super().__init__(model, plan.times[-1], w0, q_u, p_err, u0, u_min, u_max, None, repairs)
        self._table = len(plan.times), self.predictor.p

    def step(self, x: ArrayLike, r: ArrayLike, elapsed: float = 1.0) -> Array:
        """Move the plan on by `elapsed` samples, improve it, and return its first input.

        `r` has a row for each of the plan's times, or is one row for all. Errors are as for `UTC`.
        """
        w, rows = self._w, np.asarray(r, dtype=float)
        if rows.shape != self._table:
            if rows.shape != self._table[1:]:
                raise ValueError(
                    f"r needs shape {self._table[1:]} or {self._table}, got {rows.shape}"
                )
            rows = np.tile(rows, w.shape.times)
        self.shift(elapsed).dot(w.u, w.prior)
        return UTC.step(self, x, rows.ravel())

    def shift(self, elapsed: float) -> Array:
        """Return the matrix that moves a plan on by `elapsed` samples."""
        if (matrix := self._shifts.get(elapsed)) is None:
            if not 0 <= elapsed < np.inf:
                raise ValueError(f"elapsed must be 0 or more, got {elapsed}")
            if len(self._shifts) > 64:
                self._shifts.clear()
            moved = interpolation(self._w.knots, self._w.knots + elapsed)
            matrix = self._shifts[elapsed] = np.kron(moved, np.eye(self.predictor.m))
        return matrix

    @property
    def inputs(self) -> Array:
        """The last plan: a row for each knot."""
        return self._w.u.reshape(-1, self.predictor.m).copy()

    @property
    def weights(self) -> tuple[Array, Array]:
        """Q_u, and the diagonal of P_err with the effort's after it, in the model's units."""
        w = self._w
        p_err = w.R if w.shape.planned else w.R.diagonal()
        return w.Q * np.outer(w.u_scale, w.u_scale), p_err * w.y_scale**2

    def path(self, x: ArrayLike) -> Array:
        """Return the outputs that the last plan leads to from state `x`: a row for each time."""
        w, start = self._w, as_vector("x", x, self.predictor.size)
        inputs = interpolation(w.knots, np.arange(self.horizon)) @ self.inputs
        return np.array(self.predictor.path(start, inputs[:, :, None], w.times))[:, :, 0]

    def _shape(self) -> Shape:
        shape = self.plan.shape(self.predictor.m, self.predictor.p)
        if shape.inputs > MAX_PLAN_INPUTS or shape.outputs > MAX_PLAN_OUTPUTS:
            raise ValueError(
                f"a plan can have {MAX_PLAN_INPUTS} inputs over its knots and {MAX_PLAN_OUTPUTS} "
                f"outputs over its times, got {shape.inputs} and {shape.outputs}"
            )
        return shape

    def _set_weights(self, q_u: ArrayLike, p_err: ArrayLike) -> None:
        w, plan, shape = self._w, self.plan, self._w.shape
        w.knots[:], w.times[:], w.has_prior[...] = plan.knots, plan.times, True
        w.u_step[:] *= np.repeat(w.knots + 1, shape.m)
        w.spread[...], w.usual_cost[...] = plan.spread, plan.usual_cost
        if not shape.planned:
            rows = (v[0] if np.shape(v)[:-1] == (1,) else v for v in map(np.array, (q_u, p_err)))
            return super()._set_weights(*rows)
        if w.keep_spread or w.trim_pull or np.isfinite(w.p_max):
            raise ValueError("a plan takes no priority, trim_pull or p_max; its effort does that")
        q = _variances("q_u", q_u, shape.knots, shape.m)
        w.Q[:] = as_covariance("q_u", q, shape.inputs, definite=True)
        w.R[: shape.tracked] = _variances("p_err", p_err, shape.times, shape.p)
        if shape.effort:
            effort = _variances("effort", plan.effort, shape.knots, shape.m)
            slope = _variances("slope", plan.slope, shape.knots - 1, shape.m)
            w.R[shape.tracked :] = *effort, *slope


def _variances(name: str, value: ArrayLike, rows: int, columns: int) -> Array:
    table = np.array(value, dtype=float)
    if table.shape not in ((), (1,), (columns,), (rows, columns)):
        raise ValueError(
            f"{name} needs 1 or {columns} values, or {rows} rows of {columns}; got {table.shape}"
        )
    if not (table > 0).all():
        raise ValueError(f"{name} must be positive, got {table}")
    return np.broadcast_to(table, (rows, columns)).ravel()
