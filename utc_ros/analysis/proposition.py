"""The paper's Proposition 1, and a tighter ultimate bound. docs/method.md derives both."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, solve_discrete_lyapunov

from ..core.model import Array
from ..core.utc import as_covariance
from ..models.linear import LinearModel
from .gain import acting_subspace, held_response, steady_gain
from .local import MARGINAL

#: The impulse response is summed in blocks, until the bound on its tail is a small part of it.
BLOCK, MOST_BLOCKS, TAIL_PART = 128, 1000, 1e-3


@dataclass(frozen=True)
class Proposition:
    """All of Proposition 1. If Z is not stable, there is no P and the radii are infinite.

    Attributes:
        gain: The steady K.
        basis: Orthonormal columns that span the inputs K can change.
        z_full: Z as printed, for a = (x, v).
        z: Z for a = (x, basis^T v), on which the rest is computed.
        spectral_radius: Of `z`.
        lyapunov: P, with Z^T P Z - P = -I.
        f_bar: The bound on the nonlinearity.
        g_bar: The bound on its effect over the horizon.
        d_bar: The bound on D_k.
        paper_radius: R as printed.
        tight_radius: A bound on the limit superior of the norm of a.
    """

    gain: Array
    basis: Array
    z_full: Array
    z: Array
    spectral_radius: float
    lyapunov: Array | None
    f_bar: float
    g_bar: float
    d_bar: float
    paper_radius: float
    tight_radius: float


def certify_linear(
    model: LinearModel, horizon: int, q_u: ArrayLike, p_err: ArrayLike, f_bar: float | None = None
) -> Proposition:
    """Evaluate the proposition for the paper's UTC, with `UTC`'s arguments."""
    h = model.C @ held_response(model.A, horizon)[1] @ model.B
    q, r = as_covariance("q_u", q_u, h.shape[1], True), as_covariance("p_err", p_err, len(h), True)
    return evaluate(model, horizon, steady_gain(h, q, r), f_bar)


def evaluate(
    model: LinearModel, horizon: int, gain: Array, f_bar: float | None = None
) -> Proposition:
    """Evaluate the proposition for a constant gain."""
    f_bar = model.f_bound if f_bar is None else f_bar
    if f_bar is None or not 0 <= f_bar < math.inf:
        raise ValueError("f_bar must be given as a finite bound on the norm of the model's f")
    a, b, kc = model.A, model.B, gain @ model.C
    (n, m), (f, g) = b.shape, held_response(a, horizon)
    z_full = np.block([[a - b @ kc @ f, b - b @ kc @ g @ b], [-kc @ f, np.eye(m) - kc @ g @ b]])
    basis = acting_subspace(gain)
    reduce = block_diag(np.eye(n), basis.T)
    z = reduce @ z_full @ reduce.T
    powers = [np.linalg.matrix_power(a, horizon - 1 - i) for i in range(horizon)]
    g_bar = f_bar * sum(_norm(power) for power in powers)
    d_bar = math.hypot(f_bar + _norm(b @ kc) * g_bar, _norm(kc) * g_bar)

    radius = float(abs(np.linalg.eigvals(z)).max())
    lyapunov, paper, tight = None, math.inf, math.inf
    if radius < 1 - MARGINAL:
        lyapunov = solve_discrete_lyapunov(z.T, np.eye(len(z)))
        p_max = _norm(lyapunov)
        paper = d_bar * (_norm(z) * p_max + math.sqrt((_norm(z) * p_max) ** 2 + p_max))
        # D_k is the sum of entries[i] f(x_{k+i}); f(x_k) drives the plant as well.
        entries = np.array([-reduce @ np.vstack([b @ kc, kc]) @ power for power in powers])
        entries[0, :n] += np.eye(n)
        tight = f_bar * _impulse_sum(z, entries, lyapunov)
    return Proposition(gain, basis, z_full, z, radius, lyapunov, f_bar, g_bar, d_bar, paper, tight)


def _impulse_sum(z: Array, entries: Array, lyapunov: Array) -> float:
    """Bound the sum over all i and j of |Z^j E_i| from above."""
    values = np.linalg.eigvalsh(lyapunov)
    contraction = math.sqrt(max(0.0, 1 - 1 / values[-1]))  # of each step, in the norm of P
    weight = np.linalg.cholesky(lyapunov).T / math.sqrt(values[0])
    total, tail = 0.0, math.inf
    for _ in range(MOST_BLOCKS):
        block = np.empty((BLOCK, *entries.shape))
        for j in range(BLOCK):
            block[j], entries = entries, z @ entries
        total += _norm(block)
        tail = _norm(weight @ entries) * values[-1] * (1 + contraction)  # over 1 - contraction
        if tail <= TAIL_PART * total:
            break
    return total + tail


def _norm(matrices: Array) -> float:
    """Return the spectral norm of a matrix, or the sum of those of a stack."""
    return float(np.linalg.norm(matrices, 2, axis=(-2, -1)).sum())
