"""Linear models with a bounded nonlinearity: the paper's system."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import Array, Model, add_product, as_vector


class LinearModel(Model):
    """The discrete system x+ = A x + B u + f(x), y = C x.

    `f` is any Python function of one state vector; a model with one runs on NumPy only.
    `dt` is the sample time in seconds, which matters only to lag and disturbances.
    """

    discrete = True

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        f: Callable[[Array], ArrayLike] | None = None,
        dt: float = 1.0,
    ) -> None:
        super().__init__(dt)
        self.A, self.B, self.C = _matrix("A", A), _matrix("B", B), _matrix("C", C)
        n = len(self.A)
        if self.A.shape != (n, n) or len(self.B) != n or self.C.shape[1] != n:
            raise ValueError(
                "A must be n by n, B n by m and C p by n, got "
                f"{self.A.shape}, {self.B.shape} and {self.C.shape}"
            )
        self.states = [f"x{i + 1}" for i in range(n)]
        self.inputs = [f"u{i + 1}" for i in range(self.B.shape[1])]
        self.outputs = [f"y{i + 1}" for i in range(len(self.C))]
        self.parameters = np.concatenate([self.A.ravel(), self.B.ravel(), self.C.ravel()])
        self.f = f
        #: A bound on the norm of f, where one is known.
        self.f_bound: float | None = None if f else 0.0
        if f:

            def with_python_f(x: Array, u: Array, p: Array, out: Array) -> None:
                linear_dynamics(x, u, p, out)
                out += np.apply_along_axis(lambda one: as_vector("f(x)", f(one.copy()), n), 0, x)

            self.dynamics = with_python_f  # type: ignore[method-assign]

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """A x + B u."""
        linear_dynamics(x, u, p, out)

    @staticmethod
    def output(x: Array, u: Array, p: Array, out: Array) -> None:
        """C x."""
        add_product(p, len(x) * (len(x) + len(u)), x, out)


class SineModel(LinearModel):
    """A linear model with the paper's perturbation, f_i(x) = beta_i sin(alpha_i x_i)."""

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        beta: ArrayLike = 0.0,
        alpha: ArrayLike = 1.0,
        dt: float = 1.0,
    ) -> None:
        super().__init__(A, B, C, dt=dt)
        size = as_vector("beta", beta, len(self.A))
        frequency = as_vector("alpha", alpha, len(self.A))
        self.parameters = np.concatenate([self.parameters, size, frequency])
        self.f = lambda x: size * np.sin(frequency * x)
        self.f_bound = float(np.linalg.norm(size))

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """A x + B u + beta sin(alpha x)."""
        linear_dynamics(x, u, p, out)
        n = len(x)
        for i in range(n):
            out[i] += p[len(p) - 2 * n + i] * np.sin(p[len(p) - n + i] * x[i])


def linear_dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
    """Add A x + B u to `out`."""
    add_product(p, 0, x, out)
    add_product(p, len(x) * len(x), u, out)


def zero_order_hold(A: ArrayLike, B: ArrayLike, dt: float) -> tuple[Array, Array]:
    """Discretise dx/dt = A x + B u for an input held over each sample."""
    from scipy.linalg import expm  # slow to import, and a multirotor never needs it

    top = np.hstack([_matrix("A", A), _matrix("B", B)])
    n, size = top.shape
    held = expm(np.vstack([top, np.zeros((size - n, size))]) * dt)
    return held[:n, :n], held[:n, n:]


def _matrix(name: str, value: ArrayLike) -> Array:
    matrix = np.array(value, dtype=float)
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be a matrix of finite numbers, got shape {matrix.shape}")
    return matrix
