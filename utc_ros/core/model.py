"""What the controller needs to know about a plant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]  # of floats

MAX_STATES = 100
MAX_INPUTS = 50
MAX_OUTPUTS = 50


class Model:
    """Base class of every model: name the signals, then write `dynamics` and `output`.

    Both functions index their arguments by signal and fill `out`. NumPy hands them one row
    per signal, with a column for each sigma point; Numba hands them one number per signal.
    Arithmetic, NumPy's element-wise functions and loops over signals mean the same in both,
    so one source serves both. Use `np.minimum` and `np.maximum` in place of `if`.
    """

    states: Sequence[str] = ()
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    #: Constants, handed to `dynamics` and `output` as `p`.
    parameters: ArrayLike = ()
    #: The input that holds the plant at x = 0.
    trim: ArrayLike = 0.0
    #: False: `dynamics` gives dx/dt, integrated by RK4. True: it gives the next state.
    discrete: bool = False

    def __init__(self, dt: float) -> None:
        """Set the sample time, in seconds."""
        self.dt = dt

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """Write dx/dt, or the next state if `discrete`, into `out`."""
        raise NotImplementedError("a model must define dynamics(x, u, p, out)")

    @staticmethod
    def output(x: Array, u: Array, p: Array, out: Array) -> None:
        """Write the controlled outputs into `out`; by default the first states."""
        for i in range(len(out)):
            out[i] = x[i]


# A model may write these three sums as loops. NumPy runs them several times faster this way.


def dot(p: Array, start: int, x: Array) -> Any:
    """Return the sum of p[start + i] x[i]."""
    return p[start : start + len(x)].dot(x)


def add_squares(p: Array, start: int, x: Array, out: Array, rows: int) -> None:
    """`add_product` with x squared, and for the first `rows` of `out`."""
    top = out[:rows]
    top += p[start : start + rows * len(x)].reshape(rows, -1).dot(x * x)


def add_product(p: Array, start: int, x: Array, out: Array) -> None:
    """Add M x to `out`, where M is stored row by row in `p` from `start`."""
    out += p[start : start + len(out) * len(x)].reshape(len(out), len(x)) @ x


def as_vector(name: str, value: ArrayLike, size: int) -> Array:
    """Return `size` numbers, repeating a single one; refuse NaN and wrong lengths by name."""
    vector = np.array(value, dtype=float, ndmin=1)
    if vector.shape not in ((1,), (size,)):
        raise ValueError(f"{name} needs 1 or {size} values, got {vector.size}")
    if np.isnan(vector).any():
        raise ValueError(f"{name} contains NaN")
    return np.resize(vector, size)
