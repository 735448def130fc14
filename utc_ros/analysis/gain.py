"""The gain that the UTC settles on when its outputs are linear in its inputs."""

from __future__ import annotations

import numpy as np

from ..control.laws.tuning import Tuning
from ..core.equations import symmetric_root
from ..core.model import Array, as_vector


def held_response(a: Array, steps: int) -> tuple[Array, Array]:
    """Return the paper's F = A^N and G = A^(N-1) + ... + A + I."""
    power, total = np.eye(len(a)), np.zeros_like(a)
    for _ in range(steps):
        power, total = a @ power, total + power
    return power, total


def steady_gain(h: Array, q_u: Array, p_err: Array, p_max: float = np.inf) -> Array:
    """Return the limit of K for outputs y = H u + constant.

    With Q_u and P_err scaled to identities, each singular value s of H has its own scalar
    recursion, whose fixed point is P = (1 + sqrt(1 + 4 / s^2)) / 2. Directions with s = 0 have
    no fixed point, but do not enter K. A cap on P couples them, so then the rest is iterated.
    """
    root = symmetric_root(q_u)
    _, values, rows = np.linalg.svd(np.linalg.solve(symmetric_root(p_err), h @ root))
    values = values[values > 1e-12 * values[0]]
    unseen = 1.0 if np.isinf(p_max) else max(1.0, p_max / np.linalg.eigvalsh(q_u)[0])
    fixed = np.full(len(q_u), unseen)
    fixed[: len(values)] = (1 + np.sqrt(1 + 4 / values**2)) / 2
    covariance = root @ (rows.T * fixed) @ rows @ root
    gain = np.zeros(h.T.shape)
    for _ in range(500):
        spread = np.linalg.matrix_power(symmetric_root(covariance, p_max), 2)
        last, gain = gain, np.linalg.solve(h @ spread @ h.T + p_err, h @ spread).T
        if abs(gain - last).max() <= 1e-10 * abs(gain).max():
            break
        covariance = q_u + spread - gain @ h @ spread
    return gain


def tuned_gain(h: Array, tuning: Tuning) -> Array:
    """Return `steady_gain` for a configured UTC, with H and K in the model's units."""
    (p, m), settings = h.shape, tuning.settings
    scale = np.outer(tuning.u_scale, 1 / tuning.y_scale)
    q_u, p_err = as_vector("q_u", settings.q_u, m), as_vector("p_err", settings.p_err, p)
    return scale * steady_gain(h * scale.T, np.diag(q_u), np.diag(p_err), settings.repairs.p_max)


def acting_subspace(gain: Array) -> Array:
    """Return an orthonormal basis, as columns, of the inputs that the gain can change."""
    columns, values, _ = np.linalg.svd(gain, full_matrices=False)
    return columns[:, values > 1e-10 * values[0]]
