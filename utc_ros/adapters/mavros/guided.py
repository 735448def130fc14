"""Body rates as the attitudes that make ArduCopter's GUIDED turn at those rates.

GUIDED does not give a commanded rate to its rate loop. It integrates the rate into an attitude,
under an acceleration limit, and goes on doing so for GUID_TIMEOUT after the last message. So the
integral is taken here. The vehicle then turns just the same, but stops when the messages do.
"""

from __future__ import annotations

import math

from ...control.geometry import ZERO, Vec, inverse, multiply, turned, unit, within

#: The integral stays within this many radians of the vehicle, should that be unable to follow.
FURTHEST = 0.8


class Integrator:
    """Starts from `attitude`, at rest."""

    def __init__(self, attitude: Vec) -> None:
        self._target, self._rates = attitude, list(ZERO)

    def advance(self, rates: Vec, elapsed: float, attitude: Vec, tc_s: float, limits: Vec) -> Vec:
        """Return what to send, given the measured `attitude`, ATC_INPUT_TC and ATC_ACCEL_*_MAX."""
        self._rates = [
            old + within(new - old, limit * elapsed) if elapsed else old
            for old, new, limit in zip(self._rates, rates, limits, strict=True)
        ]
        target = turned(self._target, self._rates, elapsed)
        w, *axis = multiply(inverse(attitude), target)
        if abs(w) < math.cos(FURTHEST / 2):
            target = turned(attitude, axis, math.copysign(FURTHEST, w) / math.hypot(*axis))
        self._target = unit(target)
        lead = [_lead(rate, tc_s, limit) for rate, limit in zip(self._rates, limits, strict=True)]
        return turned(self._target, lead, 1.0)


def _lead(rate: float, tc_s: float, limit: float) -> float:
    """Return the angle that GUIDED approaches at `rate`. From far off, it allows for braking."""
    if abs(rate) <= limit * tc_s:
        return rate * tc_s
    return math.copysign(rate**2 / limit + limit * tc_s**2, rate) / 2
