"""Vectors and quaternions (w, x, y, z) for compiled code, returned as tuples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit

Vector = Sequence[float]
UP = (0.0, 0.0, 1.0)
compiled = njit(cache=True, error_model="numpy")


class Record(np.void):
    """Fields that Python and compiled code both reach by name. Cheaper to pass than np.record."""

    def __getattr__(self, name: str) -> Any:
        if name not in self.dtype.names:
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def records(layout: np.dtype, count: int) -> np.ndarray:
    """Return an array of zeroed records."""
    return np.zeros(count, np.dtype((Record, layout)))


def record(layout: np.dtype) -> Record:
    """Return one zeroed record."""
    return records(layout, 1)[0]


@compiled
def store(target: np.ndarray, values: Vector) -> None:
    """Copy `values` into the start of `target`."""
    for i in range(len(values)):
        target[i] = values[i]


@compiled
def clip(value: float, low: float, high: float) -> float:
    """Return the nearest value within the bounds."""
    return min(max(value, low), high)


@compiled
def add(a: Vector, b: Vector, times: float = 1.0) -> Vector:
    """Return a + times b."""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@compiled
def minus(a: Vector, b: Vector) -> Vector:
    """Return a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def scale(a: Vector, times: float) -> Vector:
    """Return times a."""
    return times * a[0], times * a[1], times * a[2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    """Return the scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def length(a: Vector) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(dot(a, a))


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    """Return the vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def multiply(a: Vector, b: Vector) -> Vector:
    """Return the product of two quaternions."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@compiled
def inverse(q: Vector) -> Vector:
    """Return the opposite rotation."""
    return q[0], -q[1], -q[2], -q[3]


@compiled
def rotate(q: Vector, v: Vector) -> Vector:
    """Return `v` rotated by `q`: for an attitude, from the body frame to the world's."""
    axis = q[1], q[2], q[3]
    twice = scale(cross(axis, v), 2.0)
    return add(add(v, twice, q[0]), cross(axis, twice), 1.0)


@compiled
def turned(q: Vector, by: Vector) -> Vector:
    """Return `q` after a small rotation vector in the body frame."""
    w, x, y, z = multiply(q, (1 - dot(by, by) / 12, by[0] / 2, by[1] / 2, by[2] / 2))
    size = math.sqrt(w * w + x * x + y * y + z * z)
    return w / size, x / size, y / size, z / size
