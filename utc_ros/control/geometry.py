"""Rotations on plain tuples, which at this size are several times faster than arrays.

Quaternions are Hamilton, (w, x, y, z), from body to world.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

Vec = Sequence[float]
IDENTITY = (1.0, 0.0, 0.0, 0.0)
ZERO = (0.0, 0.0, 0.0)
#: The least height of the body's unit z axis at which a multirotor can stand on its feet.
UPRIGHT = 0.8


def multiply(a: Vec, b: Vec) -> Vec:
    """Return the product a b."""
    aw, ax, ay, az = a
    bw, bx, by, bz = b
    return (
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


def inverse(q: Vec) -> Vec:
    """Return the inverse of a unit quaternion."""
    return q[0], -q[1], -q[2], -q[3]


def rotate(q: Vec, v: Vec) -> Vec:
    """Return `v` rotated by `q`."""
    w, x, y, z = q
    a, b, c = v
    tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * tx + y * tz - z * ty, b + w * ty + z * tx - x * tz, c + w * tz + x * ty - y * tx


def cross(a: Vec, b: Vec) -> Vec:
    """Return the vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def up(q: Vec) -> Vec:
    """Return the body's z axis in the world."""
    w, x, y, z = q
    return 2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)


def turned(q: Vec, rates: Vec, duration: float) -> Vec:
    """Return `q` after turning at constant body rates."""
    x, y, z = rates
    speed = math.hypot(x, y, z)
    if not 0 < speed < math.inf:
        return q
    half = speed * duration / 2
    scale = math.sin(half) / speed
    return multiply(q, (math.cos(half), x * scale, y * scale, z * scale))


def unit(q: Vec) -> Vec:
    """Return `q` with length one; refuse what is too far from that to be a rotation."""
    w, x, y, z = q
    norm = math.hypot(w, x, y, z)
    if not 0.5 < norm < 2:
        raise ValueError(f"the quaternion has length {norm:.3g}, not 1")
    return w / norm, x / norm, y / norm, z / norm


def heading(q: Vec) -> float:
    """Return the turn about the vertical that is left when the tilt is taken out of `q`."""
    return 2 * math.atan2(q[3], q[0])


def level(yaw: float) -> Vec:
    """Return the level attitude with heading `yaw`."""
    return math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)


def flat(q: Vec) -> Vec:
    """Return `q` with its tilt taken out."""
    return level(heading(q))


def within(value: float, bound: float) -> float:
    """Return `value`, kept between -`bound` and `bound`."""
    return bound if value > bound else -bound if value < -bound else value


def ramp(value: float, start: float, end: float) -> float:
    """Return 0 up to `start`, 1 from `end` on, and a straight line between them."""
    return min(max((value - start) / (end - start), 0.0), 1.0)
