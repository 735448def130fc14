"""The Unscented Transform Controller."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .equations import CovarianceError, StepError
from .model import Array, Model, as_vector
from .predictor import Predictor
from .repairs import Repairs
from .step import numpy_step
from .workspace import NOT_DEFINITE, ROUNDING, WRONG_LENGTH, Shape, Workspace

MAX_HORIZON = 200


class UTC:
    """The N-step UTC of Dinkar et al., arXiv 2504.08579, starting from P = Q_u.

    Args:
        model: A `Model`, or a `Predictor` around one for actuator lag and compiled speed.
        horizon: N, the number of samples for which each sigma point is held.
        w0: Weight of the central sigma point, between 0 and 1.
        q_u: Input covariance added each step: a scalar, a diagonal or a matrix.
        p_err: Output covariance: a scalar, a diagonal or a matrix.
        u0: The input before the first step; the model's trim by default.
        u_min: Lower limits, applied to the sigma points and the result.
        u_max: Upper limits, likewise.
        prior: h(x, u), which replaces the last input as the centre of the sigma points.
        repairs: Departures from the paper; none by default.
    """

    def __init__(
        self,
        model: Model | Predictor,
        horizon: int = 1,
        w0: float = 0.25,
        q_u: ArrayLike = 1.0,
        p_err: ArrayLike = 1.0,
        u0: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        prior: Callable[[Array, Array], ArrayLike] | None = None,
        repairs: Repairs | None = None,
    ) -> None:
        self.predictor = predictor = model if isinstance(model, Predictor) else Predictor(model)
        if not isinstance(horizon, Integral) or not 1 <= horizon <= MAX_HORIZON:
            raise ValueError(f"horizon must be a whole number in 1..{MAX_HORIZON}, got {horizon}")
        if not 0 < w0 < 1:
            raise ValueError(f"w0 must be between 0 and 1, got {w0}")
        w = Workspace(self._shape())
        self._w: Workspace = w
        self._first: Array = w.u[: predictor.m]
        self._prior: Callable[[Array, Array], ArrayLike] | None = prior
        w.times[...], w.w0[...], w.has_prior[...] = horizon, w0, prior is not None
        self._set_repairs(repairs or Repairs())
        self._set_weights(q_u, p_err)
        self.set_limits(-np.inf if u_min is None else u_min, np.inf if u_max is None else u_max)
        self.reset(predictor.trim if u0 is None else u0)

        self._run: Callable[..., int] = partial(numpy_step, w, predictor)
        if compiled := predictor.compiled_step(w.shape):
            self._run = partial(compiled, w.memory, predictor.constants)
        elif w.keep_spread or w.shape.planned:
            importlib.import_module("scipy.optimize")  # now, and not at the first saturation

    def step(self, x: ArrayLike, r: ArrayLike) -> Array:
        """Return the next input for state `x` and reference `r`, both 1-D.

        Raises:
            ValueError: `x` or `r` has the wrong length or is not finite.
            StepError: the prediction or covariance failed. Nothing has changed.
        """
        w = self._w
        if self._prior:
            w.prior[:] = as_vector("prior", self._prior(np.array(x, float), w.u.copy()), len(w.u))
        try:
            status = self._run(x, r)
        except TypeError:  # the compiled step takes only contiguous vectors of floats
            x, r = np.array(x, dtype=float), np.array(r, dtype=float)
            status = self._run(x, r) if x.ndim == r.ndim == 1 else WRONG_LENGTH
        if status:
            raise self._failure(status, np.asarray(x, dtype=float), np.asarray(r, dtype=float))
        return self._first.copy()

    def _failure(self, status: int, x: Array, r: Array) -> Exception:
        if status == WRONG_LENGTH:
            wanted = f"({self.predictor.size},) and ({self._w.shape.tracked},)"
            return ValueError(f"x and r need shapes {wanted}, got {x.shape} and {r.shape}")
        if status == NOT_DEFINITE:
            return CovarianceError()
        if not (np.isfinite(x).all() and np.isfinite(r).all()):
            return ValueError(f"x and r must be finite, got {x} and {r}")
        return StepError("the model's prediction is not finite")

    def reset(self, u: ArrayLike) -> None:
        """Start again from input `u`, with P = Q_u."""
        w = self._w
        start = self._at_knots("u0", u)
        if not np.isfinite(start).all():
            raise ValueError("u0 must be finite")
        w.u[:], w.P[:], w.K[:] = start.clip(w.u_min, w.u_max), w.Q, 0
        w.eigenvectors[:] = np.eye(len(start))

    def set_limits(self, u_min: ArrayLike, u_max: ArrayLike) -> None:
        """Change the input limits. Equal limits hold an input at that value."""
        w = self._w
        low, high = self._at_knots("u_min", u_min), self._at_knots("u_max", u_max)
        if (low > high).any() or np.isposinf(low).any() or np.isneginf(high).any():
            raise ValueError(f"u_min {low} leaves no room below u_max {high}")
        w.u_min[:], w.u_max[:] = low, high

    @property
    def horizon(self) -> int:
        """N."""
        return int(self._w.times[-1])

    @property
    def u(self) -> Array:
        """The last input."""
        return self._first.copy()

    @property
    def gain(self) -> Array:
        """K of the last step, in the model's units."""
        w = self._w
        return (w.K @ w.K_factor).T * w.u_scale[:, None] / w.y_scale

    @property
    def covariance(self) -> Array:
        """P after the last step, in the model's units."""
        return self._w.P * np.outer(self._w.u_scale, self._w.u_scale)

    @covariance.setter
    def covariance(self, value: Array) -> None:
        self._w.P[:] = value / np.outer(self._w.u_scale, self._w.u_scale)

    def _shape(self) -> Shape:
        return Shape(self.predictor.m, self.predictor.p)

    def _at_knots(self, name: str, value: ArrayLike) -> Array:
        knots, m = self._w.shape.knots, self.predictor.m
        if knots > 1 and np.shape(value) == (knots, m):  # a whole plan
            return np.array(value, dtype=float).ravel()
        return np.tile(as_vector(name, value, m), knots)

    def _set_weights(self, q_u: ArrayLike, p_err: ArrayLike) -> None:
        w = self._w
        w.Q[:] = as_covariance("q_u", q_u, w.shape.m, definite=bool(w.keep_spread or w.trim_pull))
        w.R[:] = as_covariance("p_err", p_err, w.shape.p, definite=True)

    def _set_repairs(self, repairs: Repairs) -> None:
        w, m, p = self._w, self.predictor.m, self.predictor.p
        if not 0 <= repairs.trim_pull <= 1:
            raise ValueError(f"trim_pull must be in 0..1, got {repairs.trim_pull}")
        w.trim_pull[...], w.trim[:] = repairs.trim_pull, self._at_knots("trim", self.predictor.trim)
        w.p_max[...] = _positive("p_max", repairs.p_max, 1)[0]
        w.u_step[:] = np.resize(_positive("u_step", repairs.u_step, m), len(w.u))
        w.u_scale[:] = np.resize(_positive("u_scale", repairs.u_scale, m), len(w.u))
        tracked, effort = np.split(w.y_scale, [w.shape.tracked])
        tracked[:] = np.resize(_positive("y_scale", repairs.y_scale, p), len(tracked))
        effort[:] = np.resize(w.u_scale, len(effort))
        if repairs.priority is not None:
            priority = _positive("priority", repairs.priority, p)
            w.keep_spread[...], w.priority[:] = (
                True,
                np.resize(priority / priority.max(), len(w.priority)),
            )


def _positive(name: str, value: ArrayLike, size: int) -> Array:
    vector = as_vector(name, value, size)
    if (vector <= 0).any():
        raise ValueError(f"{name} must be positive, got {vector}")
    return vector


def as_covariance(name: str, value: ArrayLike, size: int, definite: bool) -> Array:
    """Return a scalar, diagonal or matrix as a checked covariance matrix."""
    matrix = np.array(value, dtype=float)
    if matrix.ndim < 2:
        matrix = np.diag(as_vector(name, matrix, size))
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must be {size} by {size}, got shape {matrix.shape}")
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T):
        raise ValueError(f"{name} must be finite and symmetric")
    values = np.linalg.eigvalsh(matrix)
    if values[0] <= 0 if definite else values[0] < -ROUNDING * values[-1]:
        raise ValueError(f"{name} must be positive {'' if definite else 'semi-'}definite")
    return (matrix + matrix.T) / 2
