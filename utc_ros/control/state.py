"""The measured state, as every source hands it over."""

from __future__ import annotations

import math
from typing import NamedTuple

from .geometry import Vec, inverse, multiply, unit

#: No true state or reference is larger, and sums of squares of these cannot overflow.
LARGEST = 1e8
#: Beyond the range of flight gyros, in rad/s.
FASTEST = 100.0
#: Beyond the speed of any multirotor, in m/s.
FASTEST_FLIGHT = 1e3
#: The velocity error, in m/s, of a filter with a noisy accelerometer and GPS.
POOR_VELOCITY = 0.2
#: A threshold grows by this many deviations of the noise, which noise alone hardly ever reaches.
SIGMAS = 3
#: A clock that is this far off from one reading to the next, in seconds, has been set.
CLOCK_STEP_S = 0.25
#: A tick may come early by this share of a period, and still count as the next.
EARLY_TICK = 0.25
#: A jump of the estimate is small below these metres and radians.
SMALL_STEP, SMALL_TILT, SMALL_TURN = 0.1, 0.1, 0.8


class State(NamedTuple):
    """SI units, body FLU, world ENU. A part that the source does not have is None.

    Attributes:
        time: When it was measured, in seconds; 0 if the source does not say.
        x: Body rates, or the states of a user's model.
        attitude: (w, x, y, z).
        position: In the world frame; None also while it is lost or not believed.
        velocity: In the world frame. Without a position, only its vertical part can be trusted.
        resets: Changes whenever the source's estimate jumps.
    """

    time: float
    x: Vec
    attitude: Vec | None = None
    position: Vec | None = None
    velocity: Vec | None = None
    resets: int = 0


class Reckoned(State):
    """A state whose position and velocity only bridge a short absence, and so teach nothing."""


def has_moved(before: State, after: State) -> bool:
    """Say whether a jump of the estimate is one that matters to a place that was noted before it.

    PX4 resets its heading by up to 25 degrees after each take-off, and its position not at all.
    """
    if before.position and after.position and before.attitude and after.attitude:
        _, x, y, z = multiply(after.attitude, inverse(before.attitude))  # half the turn
        is_near = math.dist(before.position, after.position) < SMALL_STEP
        return not (is_near and 2 * math.hypot(x, y) < SMALL_TILT and 2 * abs(z) < SMALL_TURN)
    return True


def require_finite(name: str, values: Vec | None, largest: float = LARGEST) -> Vec:
    """Return `values`, or say that they are missing, NaN or absurd."""
    if values is None:
        raise ValueError(f"there is no {name}")
    if not math.hypot(*values) < largest:
        raise ValueError(f"{name} is not finite or is out of range: {tuple(values)}")
    return values


def usable(state: State, time: float, mode: str, size: int, body_rates: bool) -> State:
    """Return the parts of `state` that `mode` needs, at `time`; raise ValueError if one is bad."""
    if len(state.x) != size:
        raise ValueError(f"the state has {len(state.x)} values, not {size}")
    if body_rates:
        require_finite("angular velocity", state.x, FASTEST)
    else:
        require_finite("the state", state.x)
    if mode == "rate":
        try:
            return State(
                time, state.x, state.attitude and unit(state.attitude), None, None, state.resets
            )
        except ValueError:  # rates are all that this mode needs
            return State(time, state.x, resets=state.resets)
    attitude = unit(require_finite("attitude", state.attitude))
    if mode == "attitude":
        return State(time, state.x, attitude, resets=state.resets)
    position = require_finite("position", state.position)
    velocity = require_finite("velocity", state.velocity, FASTEST_FLIGHT)
    return State(time, state.x, attitude, position, velocity, state.resets)
