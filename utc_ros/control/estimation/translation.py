"""Estimates the force that a multirotor's model misses, and the drift of the measured velocity."""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY, Airframe
from ...settings.schema import PositionLoop
from ..geometry import ZERO, Vec, up, within
from ..state import State
from .observer import observer_gains

#: Bound on the estimated force per unit mass: on the ground it would otherwise reach g.
LARGEST_PUSH = 0.7 * GRAVITY
#: Bound on the drift, in m/s, so that a jump in position cannot pass for a great speed.
LARGEST_DRIFT = 1.0


class TranslationObserver:
    """All values are in the world frame, and forces are per unit mass."""

    def __init__(self, airframe: Airframe) -> None:
        self._mass, self.drag = airframe.mass, airframe.drag / airframe.mass
        #: The unmodelled force.
        self.push = [0.0, 0.0, 0.0]
        # An estimator's velocity can differ from the rate of its position for many seconds,
        # which would hold the vehicle off its setpoint. This is that difference.
        self._drift = [0.0, 0.0, 0.0]
        self._last: State | None = None
        self._velocity = [0.0, 0.0, 0.0]
        self._acceleration: Vec = ZERO

    def restart(self) -> None:
        """Take the next velocity as it is. The force estimate is kept."""
        self._last, self._drift = None, [0.0, 0.0, 0.0]

    def observe(self, state: State, thrust: float, loop: PositionLoop) -> None:
        """Update the estimates from a new state and the thrust that the model gives."""
        assert state.attitude and state.velocity
        lift, z = thrust / self._mass, up(state.attitude)
        modelled = [lift * z[i] - self.drag * state.velocity[i] for i in range(3)]
        modelled[2] -= GRAVITY
        last, self._last = self._last, state
        if last is None:
            self._velocity = list(state.velocity)
        elif (elapsed := state.time - last.time) > 0:
            self._learn_push(state.velocity, modelled, elapsed, loop.observer_bandwidth)
            self._learn_drift(last, state, loop.drift_bandwidth)
        self._acceleration = modelled

    def carried(self, state: State, ahead: float) -> tuple[Vec, Vec]:
        """Return the position and velocity `ahead` seconds after `state`."""
        assert state.position and state.velocity
        position, velocity = [], []
        for i in range(3):
            gained = ahead * (self._acceleration[i] + self.push[i])
            velocity.append(state.velocity[i] + self._drift[i] + gained)
            position.append(state.position[i] + ahead * (velocity[i] - gained / 2))
        return position, velocity

    def _learn_push(self, velocity: Vec, modelled: Vec, elapsed: float, bandwidth: Vec) -> None:
        for i in range(3):
            on_velocity, on_push = observer_gains(bandwidth[i], elapsed)
            mean = (modelled[i] + self._acceleration[i]) / 2 + self.push[i]
            expected = self._velocity[i] + elapsed * mean
            error = velocity[i] - expected
            self._velocity[i] = expected + on_velocity * error
            self.push[i] = within(self.push[i] + on_push * error, LARGEST_PUSH) if on_push else 0.0

    def _learn_drift(self, last: State, state: State, bandwidth: float) -> None:
        assert last.position and last.velocity and state.position and state.velocity
        elapsed = state.time - last.time
        share = 1 - math.exp(-bandwidth * elapsed)
        for i in range(3):
            moved = (state.position[i] - last.position[i]) / elapsed
            drift = moved - (state.velocity[i] + last.velocity[i]) / 2
            drift = self._drift[i] + share * (drift - self._drift[i])
            self._drift[i] = within(drift, LARGEST_DRIFT) if share else 0.0
