"""A model, and a planning UTC on it, linearised at rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.equations import factored_gain, interpolation
from ..core.model import Array
from ..core.plan import PlanningUTC
from ..core.predictor import Predictor
from ..core.workspace import KEPT


class Slopes(NamedTuple):
    """x+ = A x + B u + E d and y = C x + D u, where d is a steady disturbance."""

    a: Array
    b: Array
    e: Array
    c: Array
    d: Array


def linearise(predictor: Predictor, rest: Array, disturbance: Array) -> Slopes:
    """Linearise at the full state `rest` and trim. `disturbance` is a view into `predictor`."""
    cuts = [predictor.size, predictor.size + predictor.m]

    def step(point: Array) -> Array:
        state, u, disturbance[:] = np.split(point.copy(), cuts)
        y = predictor.output(state, u)
        predictor.advance(state, u)
        return np.concatenate([state, y])

    point = np.concatenate([rest, predictor.trim, 0 * disturbance])
    nudges = np.diag(1e-5 * (1 + abs(point)))
    slope = np.column_stack([(step(point + d) - step(point - d)) / (2 * d.max()) for d in nudges])
    a, b, e = np.split(slope[: predictor.size], cuts, axis=1)
    c, d, _ = np.split(slope[predictor.size :], cuts, axis=1)
    return Slopes(a, b, e, c, d)


class LinearPlan:
    """A planning UTC's step at its steady gain. Inputs that are not `free` stay at trim."""

    def __init__(self, utc: PlanningUTC, slopes: Slopes, free: Array | bool = True) -> None:
        (size, m), knots = slopes.b.shape, np.array(utc.plan.knots)
        self.size, self._utc = m * len(knots), utc
        self._free = np.resize(free, self.size)[:, None]
        cuts = np.cumsum([self.size, size, slopes.e.shape[1]])
        plan, x, push = np.split(np.eye(cuts[-1]), cuts[:-1])
        outputs = []
        for done, between in enumerate(interpolation(knots, np.arange(utc.horizon)), start=1):
            u = np.kron(between, np.eye(m)) @ plan
            x = slopes.a @ x + slopes.b @ u + slopes.e @ push
            if done in utc.plan.times:
                outputs.append(slopes.c @ x + slopes.d @ u)
        q_u, p_err = utc.weights
        if len(p_err) > len(slopes.c) * len(outputs):
            spans = np.repeat(np.diff(knots) * utc.predictor.dt, m)[:, None]
            outputs += [plan, (plan[m:] - plan[:-m]) / spans]
        #: The outputs for each unit of the plan, the state and the disturbance.
        self._response = np.vstack(outputs)

        h, covariance = self._response[:, : self.size] * self._free.T, q_u
        for _ in range(40):
            root = np.linalg.cholesky(covariance)
            factor, weighted, left = factored_gain(root, h @ root, p_err)
            covariance = q_u + KEPT * left
        #: K, in the model's units.
        self.gain: Array = factor @ weighted

    def step(
        self, plan: Array, elapsed: float, x: Array, push: Array, target: Array | None = None
    ) -> Array:
        """Return the next plan, with a column for each case. `target` is for all the times."""
        prior = self._utc.shift(elapsed) @ plan
        error = -self._response @ np.vstack([prior, x, push])
        if target is not None:
            goals = np.tile(target, (len(self._utc.plan.times), 1))
            error[: len(goals)] += goals
        return self._free * (prior + self.gain @ error)
