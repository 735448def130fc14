"""Recognises a linear twist that is in the other frame than `twist_frame` says."""

from __future__ import annotations

import math

from ....settings.schema import Settings
from ...geometry import ZERO, Vec, inverse, rotate
from .checks import Trail

MEMORY_S = 0.25
#: Errors of the velocity in m/s: the least that is looked into, and one that is beyond a bias.
NOTABLE, GROSS = 0.25, 1.6
#: The other frame must leave less than this share of the error, and again within `PATIENCE_S`.
FIT, PATIENCE_S = 1 / 3, 1.0


class TwistFrameCheck:
    """Compares how well the velocity explains the position as it was read, and read the other way.

    A bias can fit by chance, so the other way must fit errors in two directions, or a gross one.
    """

    def __init__(self) -> None:
        self._error: Vec = ZERO
        self._other: Vec = ZERO
        self._first_fit: Vec | None = None
        self._speed = self._since_fit_s = 0.0

    def true_frame(
        self, trail: Trail, attitude: Vec, velocity: Vec, dt: float, settings: Settings
    ) -> str:
        """Take the position's latest step; return the twist's frame if it is not as set."""
        if trail.residual is None or settings.state_source not in ("auto", "odom", "imu_odom"):
            return ""
        read_as_body, keep = settings.twist_frame != "world", math.exp(-dt / MEMORY_S)
        a, b, c = rotate(inverse(attitude) if read_as_body else attitude, velocity)
        (x, y, z), (u, v, w), (i, j, k) = trail.residual, velocity, self._error
        self._error = error = keep * i + x, keep * j + y, keep * k + z
        i, j, k = self._other
        x, y, z = x + dt * (u - a), y + dt * (v - b), z + dt * (w - c)
        self._other = keep * i + x, keep * j + y, keep * k + z
        self._speed += (1 - keep) * (math.hypot(u, v, w) - self._speed)
        self._since_fit_s += dt
        size = math.hypot(*error)
        # At speed, a stamp that is off looks like a small turn of the velocity.
        if size < MEMORY_S * max(NOTABLE, self._speed / 3):
            return ""
        if math.hypot(*self._other) > FIT * size:
            self._first_fit = None
            return ""
        direction = [part / size for part in error]
        if self._first_fit is None or self._since_fit_s > PATIENCE_S:
            self._first_fit = direction
        self._since_fit_s = 0.0
        if size > MEMORY_S * GROSS or math.dist(direction, self._first_fit) > 1:
            return "world" if read_as_body else "body"
        return ""
