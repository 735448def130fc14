"""The UTC's tuning and memory, in one block that both the NumPy and compiled steps use."""

from __future__ import annotations

import numpy as np

from .model import Array

OK, NOT_FINITE, NOT_DEFINITE, WRONG_LENGTH = range(4)
#: An eigenvalue of P below -ROUNDING times the largest is more than rounding error.
ROUNDING = 1e-9
#: Weight of staying near the unlimited input, against output priorities of at most 1.
REGULARISATION = 1e-9


def layout(m: int, p: int) -> np.dtype[np.void]:
    """Return the record type for `m` inputs and `p` outputs."""
    groups = [
        ((m,), "prior u u_min u_max u_step u_scale trim"),
        ((p,), "y_scale priority"),
        ((m, m), "P Q eigenvectors"),
        ((m, p), "K"),
        ((p, p), "R"),
        ((), "horizon w0 p_max trim_pull keep_spread has_prior"),
    ]
    fields = [(name, float, shape) for shape, names in groups for name in names.split()]
    return np.dtype(fields, align=True)


class Workspace:
    """Named views into `memory`. P, Q, R and K are in scaled units, the rest in the model's."""

    prior: Array
    u: Array
    P: Array
    K: Array
    Q: Array
    R: Array
    u_min: Array
    u_max: Array
    u_step: Array
    u_scale: Array
    y_scale: Array
    trim: Array
    priority: Array
    eigenvectors: Array  # of the last P: where the compiled square root starts
    horizon: Array
    w0: Array
    p_max: Array
    trim_pull: Array
    keep_spread: Array
    has_prior: Array

    def __init__(self, m: int, p: int) -> None:
        record = np.zeros(1, layout(m, p))
        self.memory = record.view(float)
        for name in Workspace.__annotations__:
            setattr(self, name, record[name][0, ...])
        self.eigenvectors[:] = np.eye(m)
