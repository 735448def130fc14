"""The paper's equations, one function each. Sigma points are columns."""

from __future__ import annotations

import numpy as np

from .model import Array
from .workspace import ROUNDING


class StepError(ArithmeticError):
    """A step could not be completed. The controller keeps its last input and covariance."""


class CovarianceError(StepError):
    """The input covariance is no longer positive semi-definite."""

    def __init__(self, message: str = "the input covariance lost definiteness") -> None:
        super().__init__(message)


def sigma_weights(m: int, w0: float) -> Array:
    """Return W^0, then W^i = (1 - W^0) / 2m for the other 2m points."""
    return np.array([w0] + [(1 - w0) / (2 * m)] * (2 * m))


def symmetric_root(covariance: Array, p_max: float = np.inf) -> Array:
    """Return the symmetric S with S S = P, after capping P's eigenvalues at `p_max`."""
    if not np.isfinite(covariance).all():
        raise CovarianceError
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -ROUNDING * values[-1]:
        raise CovarianceError
    return (vectors * np.sqrt(values.clip(0, p_max))) @ vectors.T


def sigma_offsets(root: Array, w0: float) -> Array:
    """Return U^i - u: zero, then plus and minus sqrt(m / (1 - W^0)) S_j.

    The paper prints the state size n here; only the input size m makes the points match P.
    """
    m = len(root)
    spread = np.sqrt(m / (1 - w0)) * root
    return np.hstack([np.zeros((m, 1)), spread, -spread])


def covariance(a: Array, b: Array, weights: Array) -> Array:
    """Return the weighted covariance of two sets of points about their means."""
    return ((a - (a @ weights)[:, None]) * weights) @ (b - (b @ weights)[:, None]).T


def gain_and_covariance(
    inputs: Array, outputs: Array, weights: Array, q_u: Array, p_err: Array
) -> tuple[Array, Array]:
    """Return K = P_uy P_y^-1 and P_{k+1|k+1} = P_{k+1|k} - K P_y K^T."""
    p_predicted = q_u + covariance(inputs, inputs, weights)
    p_y = p_err + covariance(outputs, outputs, weights)
    p_uy = covariance(inputs, outputs, weights)
    gain = np.linalg.solve(p_y, p_uy.T).T
    updated = p_predicted - gain @ p_y @ gain.T
    return gain, (updated + updated.T) / 2


# A plan keeps the equations above, in forms that suit many inputs and still more outputs.


def interpolation(knots: Array, samples: Array) -> Array:
    """Return the matrix from values at `knots` to the straight lines between them at `samples`."""
    return np.transpose([np.interp(samples, knots, one) for one in np.eye(len(knots))])


def triangular_root(covariance: Array) -> Array:
    """Return the lower triangular S with S S^T = P."""
    if not np.isfinite(covariance).all():
        raise CovarianceError
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise CovarianceError from None


def across(points: Array) -> Array:
    """Return half the difference between each pair of opposite sigma points."""
    m = points.shape[1] // 2
    return (points[:, 1 : m + 1] - points[:, m + 1 :]) / 2


def factored_gain(x: Array, z: Array, p_err: Array) -> tuple[Array, Array, Array]:
    """Return two factors of K, and P - K P_y K^T, for a diagonal P_err.

    With P = X X^T, P_uy = X Z^T and P_y = Z Z^T + P_err, the gain is also
    X (I + Z^T P_err^-1 Z)^-1 times Z^T P_err^-1, whose inverse has only the inputs' size.
    """
    weighted = z.T / p_err
    factor = np.linalg.solve(np.eye(len(x)) + weighted @ z, x.T).T
    left = factor @ x.T
    return factor, weighted, (left + left.T) / 2
