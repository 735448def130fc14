"""Carries a multirotor's pose through the commands that are still on their way to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...core.model import Array
from ...models.multirotor import Signals
from ...models.path import acceleration, turned_slightly
from ..geometry import Vec
from ..signals import Motion
from ..vehicle import Vehicle

# Where the parts of a pose are, and its size. The forces follow it.
ATTITUDE, POSITION, VELOCITY, ACCELERATION, UP, LIFT, FORCES = 0, 4, 7, 10, 13, 16, 17


class Foresight:
    """Over a long delay, the present acceleration says little of where the vehicle will be."""

    def __init__(self, vehicle: Vehicle, compiled: bool) -> None:
        self._carry = _compiled() if compiled else carry
        frame, self._dt = vehicle.settings.airframe, vehicle.settings.dt
        self._lift = (
            (frame.thrust_coefficient / frame.mass, 0.0)
            if vehicle.rotors
            else (0.0, 1 / frame.mass)
        )

    def at_end(self, path: Array, attitude: Vec, motion: Motion, time: float) -> tuple[Vec, Motion]:
        """Return the attitude and the motion at `time`, where the observer's `path` ends."""
        pose = np.array([*attitude, *motion.position, *motion.velocity, *[0.0] * 7, *motion.forces])
        first_s = time - motion.time - (len(path) - 1) * self._dt
        self._carry(path, (float(first_s), self._dt, *self._lift), pose)
        found = pose.tolist()
        parts = found[POSITION:VELOCITY], found[VELOCITY:ACCELERATION], found[ACCELERATION:UP]
        return found[:POSITION], Motion(
            time, *parts, motion.forces, found[LIFT], tuple(found[UP:LIFT])
        )


def carry(path: Array, constants: Signals, pose: Array) -> None:
    """Move `pose` along rows of body rates and actuators, which are a tick apart.

    The constants are the time up to the first row, a tick, and the thrust over mass for each
    actuator's square and for the last one's value. This creates no arrays, so Numba can compile it.
    """
    span, dt, on_square, on_last = constants
    q = pose[ATTITUDE], pose[ATTITUDE + 1], pose[ATTITUDE + 2], pose[ATTITUDE + 3]
    for k in range(len(path)):
        a, b = path[max(k - 1, 0)], path[k]
        lift = on_last * (a[-1] + b[-1]) / 2
        for i in range(3, len(b)):
            lift += on_square * (a[i] * a[i] + b[i] * b[i]) / 2
        half = span * (a[0] + b[0]) / 4, span * (a[1] + b[1]) / 4, span * (a[2] + b[2]) / 4
        w, x, y, z = q = turned_slightly(q, half)
        up = 2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)
        velocity = pose[VELOCITY], pose[VELOCITY + 1], pose[VELOCITY + 2]
        gained = acceleration(pose[FORCES:], lift, up, velocity)
        for i in range(3):
            pose[POSITION + i] += span * (velocity[i] + span * gained[i] / 2)
            pose[VELOCITY + i] += span * gained[i]
            pose[ACCELERATION + i], pose[UP + i] = gained[i], up[i]
        q, pose[LIFT], span = turned_slightly(q, half), lift, dt
    for i in range(4):
        pose[ATTITUDE + i] = q[i]


@cache
def _compiled() -> Callable[..., None]:
    from ...core.compiled.build import compile_function

    return compile_function(carry, (np.zeros((1, 1)), (0.0,) * 4, np.zeros(1)))
