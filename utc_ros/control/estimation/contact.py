"""What suggests that the vehicle is on the ground, and what calls it to leave."""

from __future__ import annotations

import math

from ...settings.schema import Settings
from ..geometry import up
from ..state import State

#: The share of the weight on the feet that suggests the ground: in a landing, and in flight,
#: where a dropped payload must not.
LANDING_SUPPORT, FLYING_SUPPORT = 0.22, 0.55
#: A reference this far above the vehicle, in metres, is clearly above it.
CLEARLY_ABOVE = 0.2
#: The least height of the body's unit z axis at which it stands on its feet.
UPRIGHT = 0.8


def may_rest(state: State, settings: Settings) -> bool:
    """Say whether control begins with a vehicle that may be standing on the ground."""
    if not (state.position and state.velocity and state.attitude) or settings.ground.start == "air":
        return False
    noise, speed, turning = settings.estimate, math.hypot(*state.velocity), math.hypot(*state.x)
    still = speed < 0.3 + 3 * noise.velocity_noise and turning < 0.2 + 3 * noise.gyro_noise
    # PX4's origin can be at any height. Only a simulator that waits to start is exactly still.
    low = abs(state.position[2]) < 1 + 3 * noise.position_noise or settings.state_source == "px4"
    likely = settings.ground.start == "ground" or (low and speed + turning > 0)
    return still and likely and up(state.attitude)[2] > UPRIGHT


def may_touch(
    state: State, support: float, wanted: float | None, landing: bool, settings: Settings
) -> bool:
    """Say whether a vehicle in flight may have met the ground.

    `support` is the share of its weight that the rotors do not explain, and `wanted` the height
    that it is asked for.
    """
    assert state.attitude and state.velocity
    if abs(state.velocity[2]) > 0.25 + 2 * settings.estimate.velocity_noise:
        return False
    if up(state.attitude)[2] < UPRIGHT:  # it has fallen over, if it is held still like that
        return support > FLYING_SUPPORT and math.hypot(*state.x) < 1
    if landing or not state.position:
        return support > LANDING_SUPPORT
    called_up = wanted is not None and wanted > state.position[2] + CLEARLY_ABOVE
    return support > FLYING_SUPPORT and not called_up


class Departure:
    """Tells a reference that calls a resting vehicle up from one that only happens to be above it.

    The reference must have risen. One that was left standing through a landing has not, and
    neither has one that the estimate drifts below.
    """

    def __init__(self, standing: float | None = None) -> None:
        self._lowest = standing

    def called(self, wanted: float | None, height: float, settings: Settings) -> bool:
        """Take the height of the reference, if there is one, and of the vehicle."""
        lowest = self._lowest
        self._lowest = wanted if wanted is None or lowest is None else min(wanted, lowest)
        if wanted is None or wanted < height + CLEARLY_ABOVE + 3 * settings.estimate.position_noise:
            return False
        return lowest is None or wanted > lowest + CLEARLY_ABOVE / 2
