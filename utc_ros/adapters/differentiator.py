"""Estimates velocity from positions alone."""

from __future__ import annotations

import math

from ..control.geometry import ZERO, Vec

#: The filter's bandwidth in rad/s, at this deviation of the position in metres.
BANDWIDTH, AT_NOISE = 35.0, 0.002
#: The velocity is given from this many positions on, and not across a longer gap in seconds.
FIRST_POSITIONS, LONGEST_GAP_S = 5, 0.5
#: A position this far from its prediction, in metres, has jumped, and says nothing of velocity.
JUMP = 0.15


class Differentiator:
    """A critically damped filter of position, velocity and acceleration."""

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self._bandwidth = BANDWIDTH * (AT_NOISE / max(noise, AT_NOISE)) ** (1 / 3)
        self._time, self._count, self._jumps = -math.inf, 0, 0
        self._position: Vec = ZERO
        self._velocity: Vec = ZERO
        #: In the world frame.
        self.acceleration: Vec = ZERO

    def update(self, time: float, position: Vec) -> Vec | None:
        """Return the velocity at `time`, or None while it is not yet known."""
        dt = time - self._time
        if not abs(dt) < LONGEST_GAP_S or self._jumps > 3:
            self._time, self._count, self._jumps = time, 1, 0
            self._position, self._velocity, self.acceleration = position, ZERO, ZERO
        elif dt > 1e-3:
            self._time = time
            self._correct(position, dt)
        return self._velocity if self._count >= FIRST_POSITIONS else None

    def _correct(self, position: Vec, dt: float) -> None:
        velocity = _plus(self._velocity, dt, self.acceleration)
        expected = _plus(_plus(self._position, dt / 2, self._velocity), dt / 2, velocity)
        error = _plus(position, -1, expected)
        # A pose's time can be off, which at speed looks like a step.
        reach = JUMP + 6 * self._noise + dt * (math.hypot(*velocity) + 30 * dt)
        if self._count >= FIRST_POSITIONS and math.hypot(*error) > reach:
            self._position, self._velocity, self._jumps = position, velocity, self._jumps + 1
            return
        self._count, self._jumps = self._count + 1, 0
        if self._count == 2:
            self._position, self._velocity = position, _plus(ZERO, 1 / dt, error)
            return
        pole = math.exp(-self._bandwidth * dt)
        self._position = _plus(expected, 1 - pole**3, error)
        self._velocity = _plus(velocity, 1.5 * (1 - pole) ** 2 * (1 + pole) / dt, error)
        self.acceleration = _plus(self.acceleration, (1 - pole) ** 3 / dt**2, error)


def _plus(a: Vec, scale: float, b: Vec) -> Vec:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]
