"""Estimates how much of the vehicle's weight is carried by something other than its rotors."""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY
from ..gains import observer_gains
from ..geometry import up
from ..state import State

#: Of the estimate, in rad/s.
BANDWIDTH = 20.0
#: What lasts this long, in seconds, is an error of the model and no contact.
MEMORY_S = 3.0
#: The first part of a flight, in seconds, only shows that error.
FIRST_S = 0.5
#: No error of the model lifts more than this, in m/s^2.
MOST_USUAL = 0.4 * GRAVITY


class Support:
    """An observer on the vertical speed alone, so that it is the same under every tuning."""

    def __init__(self) -> None:
        self._force = self._usual = self._flown_s = 0.0
        self.restart()

    def restart(self) -> None:
        """Take the next speed as it is."""
        self._time: float | None = None
        self._speed, self._force = 0.0, self._usual

    @property
    def share(self) -> float:
        """The upward force that has come lately, over the weight."""
        return (self._force - self._usual) / GRAVITY

    @property
    def hover_lift(self) -> float:
        """The modelled thrust over mass at which the vehicle really hovers."""
        return GRAVITY - self._usual

    def observe(self, state: State, lift: float) -> None:
        """Take a state in flight, and the thrust over mass that the model gives."""
        if not (state.velocity and state.attitude):
            return self.restart()
        last, self._time = self._time, state.time
        if last is None:
            self._speed = state.velocity[2]
        elif (elapsed := state.time - last) > 0:
            on_speed, on_force = observer_gains(BANDWIDTH, elapsed)
            self._speed += elapsed * (lift * up(state.attitude)[2] - GRAVITY + self._force)
            error = state.velocity[2] - self._speed
            self._speed += on_speed * error
            self._force += on_force * error
            self._flown_s += elapsed
            memory = min(max(self._flown_s - FIRST_S, 0.05), MEMORY_S)
            self._usual -= math.expm1(-elapsed / memory) * (self._force - self._usual)
            self._usual = min(max(self._usual, -GRAVITY), MOST_USUAL)
