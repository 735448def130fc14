"""How far the thrust is off, by the vertical speed that it should have given and did not."""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY
from ..gains import observer_gains
from ..geometry import up, within
from ..level import Level
from ..signals import ON_GROUND, Stage
from ..state import Reckoned, State

#: Of the unexplained force, in rad/s. It is fixed, so that contact is the same under every tuning.
BANDWIDTH = 20.0
#: A force that lasts this long, in seconds, is an error of the model and no contact.
MEMORY_S = 3.0
#: The first part of a flight, in seconds, only shows that error, and has this short a memory.
FIRST_S, FIRST_MEMORY_S = 0.5, 0.05
#: No error of the model lifts more than this, in m/s^2.
MOST_ERROR = 0.4 * GRAVITY
#: Before it has flown, the thrust may be this share stronger than the model says.
UNTRIED = 0.1
#: Bounds on the scale. They span hover throttles from 0.15 to 0.9 about the default guess.
LEAST, MOST = 0.15, 5.0
#: The scale's bandwidth at the start of a flight and later, in rad/s, and the start's length.
QUICK, SLOW, START_S = 3.5, 0.25, 1.5
#: A greater change of speed from one state to the next, in m/s, is no sign of the thrust.
LARGEST_MISS = 0.3

#: The thrust that a hover takes is a mean over this many seconds, of flight above this tilt's
#: cosine and below this vertical speed in m/s. Beyond those, drag would count too.
HOVER_S, LEVEL, CLIMBING = 1.0, 0.85, 1.0


class ThrustEstimator:
    """Splits the unexplained upward force into a lasting error and the ground's support.

    Where the thrust is only guessed, the error also moves `scale`, so that all else can work in
    true newtons. While the vehicle spools up the ground holds it still, so `scale` rises until it
    lifts. `proven_scale` is one that has been flown on, if there is one.
    """

    def __init__(self, level: Level, proven_scale: float | None) -> None:
        self._level, self.proven_scale, self._stage = level, proven_scale, Stage.STARTING
        #: The newtons to ask for, for each true one; and the vertical speed.
        self.scale, self.climb = proven_scale or 1.0, 0.0
        self._force = self._error = self._flown_s = 0.0
        self._speed: float | None = None
        self._given = self._got = GRAVITY  # upward, and over mass

    @property
    def support(self) -> float:
        """The upward force that has come lately, over the weight."""
        return (self._force - self._error) / GRAVITY

    @property
    def safe_lift(self) -> float:
        """The modelled thrust over mass at which it hovers, less what is not yet known of that."""
        return (GRAVITY - self._error) * (1 - UNTRIED * math.exp(-self._flown_s / FIRST_S))

    @property
    def hover_lift(self) -> float:
        """The thrust over mass to ask for in a hover, as it is now; 0 until that is known."""
        if self._flown_s < 2 * START_S:
            return 0.0
        return self.scale * GRAVITY * self._given / max(self._got, 0.1 * GRAVITY)

    @property
    def is_searching(self) -> bool:
        """Whether it is spooling up on a scale that is still to be found."""
        return self._level.guesses_thrust and self._stage is Stage.SPOOLING

    def enter(self, stage: Stage, from_rest: bool) -> None:
        """Note a new stage, and whether its thrust starts from nothing, as a take-off's does."""
        if stage is Stage.IDLE or self.is_searching:
            self._error = self._flown_s = 0.0
            self._given = self._got = GRAVITY
        if stage in ON_GROUND or self._stage in ON_GROUND:
            self._speed, self._force = None, self._error
        self._stage = stage
        if stage is Stage.IDLE:  # what a take-off that never left has taught is dropped
            self.scale = self.proven_scale or 1.0
        elif self.is_searching and from_rest:
            self.scale = self.proven_scale or self._level.test_thrust

    def observe(
        self, state: State, last: State | None, lift: float, on_feet: bool, is_lifting: bool
    ) -> None:
        """Take a state, the one before it unless it has jumped, and the model's thrust over mass.

        `is_lifting` says that the thrust alone is meant to carry the vehicle.
        """
        assert state.attitude
        elapsed, upright = state.time - last.time if last else 0.0, up(state.attitude)[2]
        net = lift * upright - GRAVITY
        if not state.velocity or isinstance(state, Reckoned):
            self.climb += elapsed * (net + self._error) if is_lifting or not on_feet else 0.0
            self._speed, self._force = None, self._error
            return
        self.climb = state.velocity[2]
        if is_lifting and self._level.guesses_thrust and last and last.velocity:
            miss = within(elapsed * net - (self.climb - last.velocity[2]), LARGEST_MISS)
            self._learn_scale(max(upright, 0.0) * miss / GRAVITY)
        if on_feet:
            return
        if self._speed is None or last is None:
            self._speed, self._force = self.climb, self._error
        elif elapsed > 0:
            on_speed, on_force = observer_gains(BANDWIDTH, elapsed)
            self._speed += elapsed * (net + self._force)
            miss = self.climb - self._speed
            self._speed += on_speed * miss
            self._force += on_force * miss
            self._flown_s += elapsed
            if upright > LEVEL and abs(self.climb) < CLIMBING:
                share = -math.expm1(-elapsed / HOVER_S)
                self._given += share * (lift * upright - self._given)
                self._got += share * (lift * upright + self._force - self._got)
            memory = min(max(self._flown_s - FIRST_S, FIRST_MEMORY_S), MEMORY_S)
            self._error -= math.expm1(-elapsed / memory) * (self._force - self._error)
            self._error = min(max(self._error, -GRAVITY), MOST_ERROR)

    def _learn_scale(self, miss: float) -> None:
        flown_s = 0.0 if self.is_searching else self._flown_s
        bandwidth = SLOW + (QUICK - SLOW) * math.exp(-((flown_s / START_S) ** 2))
        scale = min(max(self.scale * math.exp(bandwidth * miss), LEAST), MOST)
        moved = GRAVITY * math.log(scale / self.scale)  # which is no longer an error
        self.scale, self._force, self._error = scale, self._force + moved, self._error + moved
        if not self.is_searching:
            self.proven_scale = self.scale
