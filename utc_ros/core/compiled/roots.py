"""Square roots of P, times sqrt(m / (1 - W0)). These are templates: see `sizes.py`."""

from __future__ import annotations

import math
from typing import Any

from ..model import Array
from ..workspace import ROUNDING
from .linalg import diagonalise, matrix, multiply, multiply_small, vector
from .rows import add_scaled
from .sizes import (
    SMALL,
    M,
)


def quick_root(w: Any, root: Array) -> bool:
    """`symmetric_root` by the Newton-Schulz iteration, which needs only products.

    Returns False unless P is small, under its cap and far from singular, as it is in flight.
    """
    largest, least = 0.0, math.inf  # the first bounds P's eigenvalues
    for i in range(M):
        total = 0.0
        for j in range(M):
            total += abs(w.P[i, j])
        largest, least = max(largest, total), min(least, w.P[i, i])
    if M > SMALL or not largest <= min(w.p_max, 50 * least):
        return False
    y, z, turn = matrix(SMALL, SMALL), matrix(SMALL, SMALL), matrix(SMALL, SMALL)
    middle = (largest + least) / 2  # it converges for eigenvalues below three times this
    for i in range(SMALL):
        for j in range(SMALL):
            y[i, j] = turn[i, j] = w.P[i, j] / middle
            z[i, j] = i == j
    for count in range(12):
        off = 0.0
        for i in range(SMALL):
            off += abs(turn[i, i] - 1)
            for j in range(SMALL):
                turn[i, j] = 1.5 * (i == j) - 0.5 * turn[i, j]
        multiply_small(SMALL, y, turn, y)
        multiply_small(SMALL, turn, z, z)
        multiply_small(SMALL, z, y, turn)
        # After one step no eigenvalue of `turn` is above 1, so its diagonal shows the error.
        # Convergence is quadratic, so from there this step has reached rounding.
        if count and off < 1e-7:
            scale = math.sqrt(middle * M / (1 - w.w0))
            for i in range(SMALL):
                for j in range(SMALL):
                    root[i, j] = scale * y[i, j]
            return True
    return False


def symmetric_root(w: Any, root: Array) -> bool:
    """`equations.symmetric_root`; return False if P is not semi-definite."""
    a, rows, work, values = matrix(M, M), matrix(M, M), matrix(M, M), vector(M)
    # Start from the last eigenvectors, with one Newton step to keep them orthonormal.
    multiply(w.eigenvectors, w.eigenvectors.T, work)
    for i in range(M):
        for j in range(M):
            work[i, j] = 1.5 * (i == j) - 0.5 * work[i, j]
    multiply(work, w.eigenvectors, rows)
    multiply(rows, w.P, work)
    multiply(work, rows.T, a)
    diagonalise(a, rows)
    largest = 0.0
    for i in range(M):
        largest = max(largest, a[i, i])
    for i in range(M):
        if not -ROUNDING * largest <= a[i, i] < math.inf:
            return False
        values[i] = math.sqrt(min(max(a[i, i], 0.0), w.p_max) * M / (1 - w.w0))
    for i in range(M):
        for j in range(M):
            total = 0.0
            for k in range(M):
                total += rows[k, i] * values[k] * rows[k, j]
            root[i, j], w.eigenvectors[i, j] = total, rows[i, j]
    return True


def triangular_root(w: Any, root: Array) -> bool:
    """`equations.triangular_root`, transposed and times `spread`; False if P is not definite."""
    reach, row, left = w.spread * math.sqrt(M / (1 - w.w0)), vector(M), matrix(M, M)
    for i in range(M):
        add_scaled(M, left[i], w.P[i], 0.0, w.P[i])
    for i in range(M):
        if not 0 < left[i, i] < math.inf:
            return False
        inverse = 1 / math.sqrt(left[i, i])
        for j in range(M):
            row[j] = left[i, j] * inverse if j >= i else 0.0
            root[i, j] = reach * row[j]
        for k in range(i + 1, M):
            add_scaled(M, left[k], left[k], -row[k], row)
    return True
