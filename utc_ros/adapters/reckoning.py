"""Carries late positions to the present, and finds velocity where it is not measured.

The position loop is too quick for a velocity that lags, as differences of positions do. So the
motion is reckoned from the acceleration, and each position only corrects it.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from ..control.geometry import ZERO, Vec

#: The filter's bandwidth in rad/s, at this deviation of the position in metres.
BANDWIDTH, AT_NOISE = 20.0, 0.002
#: Velocity is known from this many positions on. A longer gap, in seconds, starts afresh.
FIRST_POSITIONS, LONGEST_GAP_S = 5, 0.5
#: A position this far from its prediction, in metres, has jumped, and says nothing of velocity.
JUMP, MOST_JUMPS = 0.15, 3


class Point(NamedTuple):
    """The motion at one time, in the world frame."""

    time: float
    position: Vec
    velocity: Vec


class Reckoning:
    """A critically damped filter of position, velocity and the acceleration's error."""

    def __init__(self, position_noise: float) -> None:
        self._noise = position_noise
        self._bandwidth = BANDWIDTH * (AT_NOISE / max(position_noise, AT_NOISE)) ** (1 / 3)
        self._accelerations: deque[tuple[float, Vec]] = deque(maxlen=1000)
        self._fix = self._now = Point(-math.inf, ZERO, ZERO)
        self._bias: Vec = ZERO
        #: The filter smooths positions for its own use; this is what it took off the last one.
        self._unsmoothed: Vec = ZERO
        self._count = self._jumps = 0

    def advance(self, time: float, acceleration: Vec) -> Point | None:
        """Return the motion at `time`, or None if it is not known."""
        self._accelerations.append((time, acceleration))
        if not abs(time - self._fix.time) < LONGEST_GAP_S:
            return None
        self._now = now = self._step(self._now, time, acceleration)
        known = self._count >= FIRST_POSITIONS
        return now._replace(position=_plus(now.position, 1, self._unsmoothed)) if known else None

    def correct(self, time: float, position: Vec, velocity: Vec | None = None) -> None:
        """Take a measurement. The velocity is None if the source has none."""
        dt = time - self._fix.time
        if not abs(dt) < LONGEST_GAP_S or self._jumps > MOST_JUMPS:
            self._fix, self._bias = Point(time, position, velocity or ZERO), ZERO
            self._count, self._jumps = FIRST_POSITIONS if velocity else 1, 0
        elif dt < 1e-3:
            return
        elif velocity:
            missed = _plus(velocity, -1, self._carried(self._fix, time).velocity)
            if math.hypot(*missed) < 1 + 10 * dt:  # not a bump or an outlier
                share = 1 - math.exp(-self._bandwidth * dt / 3)
                self._bias = _plus(self._bias, share / dt, missed)
            self._fix = Point(time, position, velocity)
        else:
            self._fix = self._filtered(self._carried(self._fix, time), position, dt)
        while self._accelerations and not 0 < self._accelerations[0][0] - time < LONGEST_GAP_S:
            self._accelerations.popleft()
        self._unsmoothed = _plus(position, -1, self._fix.position)
        self._now = self._fix
        for later, acceleration in self._accelerations:
            self._now = self._step(self._now, later, acceleration)

    def _filtered(self, expected: Point, position: Vec, dt: float) -> Point:
        error = _plus(position, -1, expected.position)
        # A pose's time can be off, which at speed looks like a step.
        reach = JUMP + 6 * self._noise + dt * (math.hypot(*expected.velocity) + 10 * dt)
        if self._count >= FIRST_POSITIONS and math.hypot(*error) > reach:
            self._jumps += 1
            return expected._replace(position=position)
        self._count, self._jumps = self._count + 1, 0
        if self._count == 2:
            return Point(expected.time, position, _plus(expected.velocity, 1 / dt, error))
        pole = math.exp(-self._bandwidth * dt)
        self._bias = _plus(self._bias, (1 - pole) ** 3 / dt**2, error)
        return Point(
            expected.time,
            _plus(expected.position, 1 - pole**3, error),
            _plus(expected.velocity, 1.5 * (1 - pole) ** 2 * (1 + pole) / dt, error),
        )

    def _carried(self, point: Point, time: float) -> Point:
        acceleration: Vec = ZERO
        for until, acceleration in self._accelerations:
            if until >= time:
                break
            if until > point.time:
                point = self._step(point, until, acceleration)
        return self._step(point, time, acceleration)

    def _step(self, point: Point, time: float, acceleration: Vec) -> Point:
        dt = time - point.time
        velocity = _plus(point.velocity, dt, _plus(acceleration, 1, self._bias))
        position = _plus(point.position, dt / 2, _plus(point.velocity, 1, velocity))
        return Point(time, position, velocity)


def _plus(a: Vec, scale: float, b: Vec) -> Vec:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]
