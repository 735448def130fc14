"""From attitude error to the body rates that the UTC tracks."""

from __future__ import annotations

import math

from ...settings.schema import AttitudeLoop
from ..geometry import Vec, heading, inverse, multiply, rotate, up, within
from ..tracks import PathPoint, Track

#: The part of the actuators' authority that an approach plans to brake with.
BRAKING = 0.35


def attitude_rates(
    q: Vec, wanted: Vec, wanted_rates: Vec, loop: AttitudeLoop, authority: Vec
) -> Vec:
    """Return body rates that turn `q` towards `wanted`, by the shortest tilt first.

    The error is split into a tilt and then a turn about the body's z axis. This is defined
    at every attitude, and a large heading error never tilts the vehicle.
    """
    error = w, x, y, z = multiply(inverse(q), wanted)
    upright, tilted = math.hypot(w, z), math.hypot(x, y)
    cos, sin = (w / upright, z / upright) if upright > 1e-9 else (1.0, 0.0)
    per_unit = 2 * math.atan2(tilted, upright) / tilted if tilted else 0.0
    angles = (
        per_unit * (cos * x - sin * y),
        per_unit * (cos * y + sin * x),
        # Heading means little when inverted, so its correction fades out there.
        math.remainder(2 * math.atan2(sin, cos), math.tau) * upright * upright,
    )
    carried = rotate(error, wanted_rates)
    return [
        carried[i] + approach(angles[i], loop.gain[i], loop.max_rate[i], BRAKING * authority[i])
        for i in range(3)
    ]


def heading_rate(q: Vec, track: Track, when: float, loop: AttitudeLoop, authority: Vec) -> float:
    """Return the yaw rate that follows the heading of a position track, for a law that tilts."""
    error = math.remainder(PathPoint.of(track.at(when)).heading - heading(q), math.tau)
    error *= (1 + up(q)[2]) / 2  # as above
    slope, fastest = track.slope(when), loop.max_rate[2]
    carried = within(PathPoint.of(slope).heading, fastest) if slope else 0.0
    return carried + approach(error, loop.gain[2], fastest, BRAKING * authority[2])


def approach(error: float, gain: float, fastest: float, braking: float) -> float:
    """Proportional when close; further out, no faster than `braking` can stop."""
    size, linear = abs(error), braking / gain**2
    speed = gain * size if size <= linear else math.sqrt(2 * braking * (size - linear / 2))
    return math.copysign(min(speed, fastest), error)
