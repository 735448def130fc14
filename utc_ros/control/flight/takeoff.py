"""The way up: what calls a resting vehicle, and how it leaves."""

from __future__ import annotations

import numpy as np

from ...settings.schema import Settings
from ..geometry import Vec, flat
from ..signals import FLYING_THRUST, Contact, Order, Stage
from ..state import SIGMAS, State
from ..tracks import Track, attitude_setpoint, pose_setpoint

#: Spooling up: seconds, and thrust over weight. It passes quickly through the weight, where the
#: feet have no grip. A vehicle that has not left by the end will not.
SPOOL_S, SPOOL_THRUST = (0.0, 0.8, 1.1, 3.1, 4.0), (0.0, 0.6, 1.3, 1.9, 1.9)
#: A take-off is straight up to this height, or to this near a lower goal, in metres.
CLEAR_HEIGHT, NEAR_GOAL = 0.5, 0.1
#: A reference this far above the vehicle, in metres, is clearly above it.
CLEARLY_ABOVE = 0.2


class Departure:
    """Tells a reference that calls a resting vehicle up from one that only happens to be above it.

    The reference must have risen. One that was left `standing` through a landing has not, and
    neither has one that the estimate drifts below.
    """

    def __init__(self, standing: float | None = None) -> None:
        self._lowest = standing

    def called(self, wanted: float | None, height: float, settings: Settings) -> bool:
        """Take the height of the reference, if there is one, and of the vehicle."""
        lowest, noise = self._lowest, settings.estimate.position_noise
        self._lowest = wanted if wanted is None or lowest is None else min(wanted, lowest)
        if wanted is None or wanted < height + CLEARLY_ABOVE + SIGMAS * noise:
            return False
        return lowest is None or wanted > lowest + CLEARLY_ABOVE / 2


class Takeoff:
    """From where the vehicle stands, straight up towards the height `goal`."""

    def __init__(self, state: State, goal: float) -> None:
        assert state.attitude
        self._stood, self._goal = state.attitude, goal

    def spool(self, age: float, weight: float, contact: Contact) -> Order:
        """Keep the attitude in which it stood until it rises, as levelling would trip it."""
        share = float(np.interp(age, SPOOL_S, SPOOL_THRUST))
        if share < FLYING_THRUST:
            return Order(Stage.SPOOLING, share * weight)
        attitude = flat(self._stood) if contact is Contact.RISING else self._stood
        return Order(Stage.SPOOLING, share * weight, "attitude", attitude_setpoint(0.0, attitude))

    def above(self, state: State) -> Track:
        """Return the goal over the place where it has lifted off."""
        assert state.position
        return pose_setpoint(state.time, (*state.position[:2], self._goal), self._stood)

    def is_clear(self, state: State, home: Vec | None) -> bool:
        """Say whether it may move sideways. `home` is None once the estimate has jumped."""
        if not (home and state.position):
            return True
        return state.position[2] >= min(home[2] + CLEAR_HEIGHT, self._goal - NEAR_GOAL)
