"""Estimates the force that a multirotor's model misses, and the drift of the measured velocity."""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY, Airframe
from ...models.path import BODY_DRAG, DRAG, FORCE_COUNT, LIFT_GAIN, PUSH, ROTOR_DRAG, acceleration
from ...settings.schema import Settings
from ..gains import observer_gains
from ..geometry import Vec, ramp, up, within
from ..signals import Motion
from ..state import POOR_VELOCITY, State
from .air import AirLearner
from .alertness import Alertness

#: Bound on the estimated force per unit mass: on the ground it would otherwise reach g.
LARGEST_PUSH = 0.7 * GRAVITY
#: Bound on the drift, in m/s, so that a jump in position cannot pass for a great speed.
LARGEST_DRIFT = 1.0
#: In still air the planner's sideways observer sees only white noise, which would rock the
#: vehicle. It then keeps this share of its bandwidth, and is this wary of the next gust.
QUIET_SHARE, WARINESS = 0.2, 1.5
#: On a `POOR_VELOCITY` that observer keeps only this share of its bandwidth in hover, which ends
#: gradually between these speeds, in m/s.
HOVER_SHARE, HOVERING, MOVING = 0.42, 0.3, 0.9
#: With independent errors, this share of a move that the velocity does not confirm is taken for
#: an error of the position, and is forgotten as fast as the velocity's own error would add up,
#: or at least at this rate, in 1/s.
POSITION_SHARE, LEAST_FORGETTING = 0.3, 0.1


class TranslationObserver:
    """All values are in the world frame, and forces are per unit mass."""

    def __init__(self, airframe: Airframe, learns_lift: bool) -> None:
        self._airframe, self._learns_lift = airframe, learns_lift
        self.forget()
        self.restart()

    def forget(self) -> None:
        """Go back to the forces as they were configured."""
        frame, self._learner = self._airframe, AirLearner(self._learns_lift)
        #: What `models.path.acceleration` takes. It starts with the unmodelled push.
        self.forces = forces = [0.0] * FORCE_COUNT
        forces[LIFT_GAIN], forces[DRAG] = 1.0, frame.drag / frame.mass
        forces[ROTOR_DRAG] = frame.rotor_drag / frame.mass
        forces[BODY_DRAG] = frame.body_drag / frame.mass

    def restart(self) -> None:
        """Take the next velocity as it is. The forces are kept."""
        self._last: State | None = None
        # An estimator's velocity can differ from the rate of its position for many seconds,
        # which would hold the vehicle off its setpoint. This is that difference.
        self._drift = [0.0, 0.0, 0.0]
        self._position, self._velocity = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self._filters, self._alertness = False, [Alertness(WARINESS) for _ in range(2)]
        self._position_error = [0.0, 0.0, 0.0]  # the position's own error
        self._acceleration = [0.0, 0.0, 0.0]

    def observe(self, state: State, lift: float, settings: Settings) -> Motion:
        """Update the estimates from a new state and the thrust over mass that the model gives."""
        assert state.attitude and state.velocity and state.position
        # The planner's gains are high, so it gets filtered values and a model that learns.
        loop = settings.position
        self._filters = loop.law == "planner"
        x, y, z = up(state.attitude)
        last, self._last = self._last, state
        elapsed = state.time - last.time if last else 0.0
        if last and elapsed > 0:
            self._learn_drift(last, state, settings)
        velocity = tuple(self._undrifted(state.velocity) if self._filters else state.velocity)
        before = self._acceleration
        self._acceleration = [*acceleration(self.forces, lift, (x, y, z), velocity)]
        if last is None:
            self._position, self._velocity = list(state.position), list(velocity)
        elif elapsed > 0:
            self._learn_push(velocity, before, elapsed, self._bandwidth(settings))
            if self._filters and all(loop.observer_bandwidth):
                self._learner.update(self.forces, lift, (x, y, z), velocity, elapsed)
        place, speed = state.position, self._undrifted(state.velocity)
        if self._filters:
            place, speed = tuple(self._position), tuple(self._velocity)
        forces, gained = tuple(self.forces), tuple(self._acceleration)
        return Motion(state.time, place, speed, gained, forces, lift, (x, y, z))

    def _undrifted(self, velocity: Vec) -> Vec:
        east, north, upward = self._drift
        return velocity[0] + east, velocity[1] + north, velocity[2] + upward

    def _bandwidth(self, settings: Settings) -> Vec:
        """A model's errors grow with speed. In hover, most of a poor velocity's are its own."""
        east, north, upward = settings.position.observer_bandwidth
        if not self._filters:
            return east, north, upward
        stillness = 1 - ramp(math.hypot(*self._velocity[:2]), HOVERING, MOVING)
        poorness = min(settings.estimate.velocity_noise / POOR_VELOCITY, 1.0)
        share = 1 - (1 - HOVER_SHARE) * stillness * poorness**2
        return share * east, share * north, upward

    def _learn_push(self, velocity: Vec, before: Vec, elapsed: float, bandwidth: Vec) -> None:
        for i in range(3):
            expected = self._velocity[i] + elapsed * (before[i] + self._acceleration[i]) / 2
            error = velocity[i] - expected
            level = self._alertness[i].update(error) if self._filters and i < 2 else 1.0
            share = QUIET_SHARE + (1 - QUIET_SHARE) * level
            on_velocity, on_push = observer_gains(share * bandwidth[i], elapsed)
            self._velocity[i] = expected + on_velocity * error
            old = self.forces[PUSH + i]
            self.forces[PUSH + i] = within(old + on_push * error, LARGEST_PUSH) if on_push else 0.0
            self._acceleration[i] += self.forces[PUSH + i] - old

    def _learn_drift(self, last: State, state: State, settings: Settings) -> None:
        assert last.position and last.velocity and state.position and state.velocity
        elapsed, loop, noise = state.time - last.time, settings.position, settings.estimate
        slow = math.exp(-loop.drift_bandwidth * elapsed)
        fast = math.exp(-loop.filter_bandwidth * elapsed) if self._filters else 0.0
        on_position, on_drift = 1 - slow * fast, (1 - slow) * (1 - fast) / elapsed
        share = POSITION_SHARE * bool(noise.independent and self._filters and noise.position_noise)
        forgetting = max(noise.velocity_noise / (noise.position_noise or 1), LEAST_FORGETTING)
        kept = math.exp(-POSITION_SHARE * elapsed * forgetting)
        for i in range(3):
            moved = elapsed * (state.velocity[i] + last.velocity[i]) / 2
            unconfirmed = state.position[i] - last.position[i] - moved
            self._position_error[i] = kept * self._position_error[i] + share * unconfirmed
            measured = state.position[i] - self._position_error[i]
            error = measured - (self._position[i] + moved + elapsed * self._drift[i])
            self._position[i] = measured - (1 - on_position) * error
            drift = self._drift[i] + on_drift * error
            self._drift[i] = within(drift, LARGEST_DRIFT) if loop.drift_bandwidth else 0.0
