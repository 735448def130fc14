"""Learns how much thrust an autopilot must be asked for, when only a guess is known."""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY
from ..geometry import up, within
from ..state import State

#: Bounds on the scale. They span hover throttles from 0.15 to 0.9 about the default guess.
LEAST, MOST = 0.15, 5.0
#: The first take-off starts from this share of the guess, which lifts hardly any vehicle.
CAUTIOUS = 0.2
#: The bandwidth at the start of a flight and later on, in rad/s, and how long the start lasts.
QUICK, SLOW, CALMING_S = 3.5, 0.25, 1.5
#: A greater change of speed from one state to the next, in m/s, is no sign of the thrust.
LARGEST_MISS = 0.3


class HoverThrust:
    """Integrates the vertical speed that the thrust should have given, and did not.

    The rest of the controller works in true newtons, which `scale` turns into those to ask for.
    While the vehicle spools up the ground holds it still, so the scale rises until it lifts.
    """

    def __init__(self) -> None:
        #: The newtons to ask for, for each true one.
        self.scale = 1.0
        self._flown_s, self._is_guess = 0.0, True

    def rest(self) -> None:
        """Note that a flight is over. What a take-off that never left has taught is dropped."""
        self.scale, self._flown_s = 1.0 if self._is_guess else self.scale, 0.0

    def feel_for_it(self) -> None:
        """Begin a take-off. Unless the scale has been flown on, it starts far too low."""
        self.scale = CAUTIOUS if self._is_guess else self.scale

    def observe(self, state: State, last: State, lift: float, spooling: bool) -> None:
        """Take two states in a row, and the true thrust over mass that was meant to act."""
        if not (state.velocity and last.velocity and state.attitude):
            return
        elapsed, upright = state.time - last.time, up(state.attitude)[2]
        expected = elapsed * (lift * upright - GRAVITY)
        miss = within(expected - (state.velocity[2] - last.velocity[2]), LARGEST_MISS)
        self._flown_s = 0.0 if spooling else self._flown_s + elapsed
        bandwidth = SLOW + (QUICK - SLOW) * math.exp(-((self._flown_s / CALMING_S) ** 2))
        step = bandwidth * max(upright, 0.0) * miss / GRAVITY
        self.scale = min(max(self.scale * math.exp(step), LEAST), MOST)
        self._is_guess &= spooling
