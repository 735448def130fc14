"""From position error to attitude and thrust, by a proportional cascade with feed-forward."""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY
from ...models.path import acceleration
from ...settings.schema import Settings
from ..geometry import ZERO, Vec, inverse, level, multiply, rotate, up, within
from ..signals import Motion
from ..tracks import PathPoint, Track
from .walls import Walls, braked, inside

#: Upward acceleration that the thrust always keeps, so that tilt still steers; in m/s^2.
LEAST_LIFT = 0.25 * GRAVITY


def cascade(
    motion: Motion,
    acts: float,
    attitude: Vec,
    track: Track,
    walls: Walls,
    when: float,
    settings: Settings,
) -> tuple[Vec, Vec, float]:
    """Return the attitude, its body rates and the thrust that follow `track` at `when`.

    `motion` is carried forward to the time `acts`; `attitude` has been already.
    """
    goal, loop = PathPoint.of(track.at(when)), settings.position
    position, velocity = motion.at(acts)
    place = inside(goal.position, walls)
    approach = [loop.gain[i] * (place[i] - position[i]) for i in range(3)]
    slow = min(1.0, loop.max_speed / (math.hypot(*approach) or 1.0))
    total = acceleration(motion.forces, motion.lift, motion.up, tuple(velocity))
    free = [total[i] - motion.lift * motion.up[i] for i in range(3)]  # all but the thrust
    asked = [
        goal.acceleration[i]
        + loop.velocity_gain[i] * (goal.velocity[i] + slow * approach[i] - velocity[i])
        for i in range(3)
    ]
    allowed = braked(asked, position, velocity, (loop.gain, loop.velocity_gain), walls)
    east, north, lift = (allowed[i] - free[i] for i in range(3))
    lift = max(lift, LEAST_LIFT)
    lean = min(1.0, lift * math.tan(loop.max_tilt) / (math.hypot(east, north) or 1.0))
    east, north = lean * east, lean * north
    size = math.hypot(east, north, lift)

    norm = math.hypot(size + lift, east, north)
    tilt = (size + lift) / norm, -north / norm, east / norm, 0.0
    wanted = multiply(tilt, level(goal.heading))
    rates: Vec = ZERO
    if change := track.slope(when):
        slope = PathPoint.of(change)
        unbraked = [slope.acceleration[i] * (allowed[i] == asked[i]) for i in range(3)]
        jerk = rotate(inverse(wanted), unbraked)
        rates = -lean * jerk[1] / size, lean * jerk[0] / size, slope.heading
        rates = [*map(within, rates, settings.attitude.max_rate)]
    z = up(attitude)
    along = east * z[0] + north * z[1] + lift * z[2]
    return wanted, rates, settings.airframe.mass * max(along, 0.0)
