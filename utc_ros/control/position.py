"""From position error to attitude and thrust, for multirotors."""

from __future__ import annotations

import math

from ..models.multirotor import GRAVITY, Airframe
from ..settings.schema import PositionLoop, Settings
from .geometry import ZERO, Vec, inverse, level, multiply, rotate, up
from .observer import observer_gains
from .references import SPAN_S, Track
from .state import State

#: Upward acceleration that the thrust always keeps, so that tilt still steers; in m/s^2.
LEAST_LIFT = 0.25 * GRAVITY
#: Bound on the estimated force per unit mass: on the ground it would otherwise reach g.
LARGEST_PUSH = 0.7 * GRAVITY
#: Bound on the drift, in m/s, so that a jump in position cannot pass for a great speed.
LARGEST_DRIFT = 1.0


class PositionControl:
    """A proportional cascade with feed-forward, and an observer of the unmodelled force."""

    def __init__(self, airframe: Airframe) -> None:
        self._mass, self._drag = airframe.mass, airframe.drag / airframe.mass
        #: The unmodelled force per unit mass, in the world frame.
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
        assert state.attitude and state.velocity and state.position
        lift, z = thrust / self._mass, up(state.attitude)
        modelled = [lift * z[i] - self._drag * state.velocity[i] for i in range(3)]
        modelled[2] -= GRAVITY
        last, self._last = self._last, state
        if last is None:
            self._velocity = list(state.velocity)
        elif (elapsed := state.time - last.time) > 0:
            assert last.position and last.velocity
            share = 1 - math.exp(-loop.drift_bandwidth * elapsed)
            for i in range(3):
                on_velocity, on_push = observer_gains(loop.observer_bandwidth[i], elapsed)
                mean = (modelled[i] + self._acceleration[i]) / 2 + self.push[i]
                expected = self._velocity[i] + elapsed * mean
                error = state.velocity[i] - expected
                self._velocity[i] = expected + on_velocity * error
                self.push[i] = (
                    _within(self.push[i] + on_push * error, LARGEST_PUSH) if on_push else 0.0
                )

                moved = (state.position[i] - last.position[i]) / elapsed
                drift = moved - (state.velocity[i] + last.velocity[i]) / 2
                drift = self._drift[i] + share * (drift - self._drift[i])
                self._drift[i] = _within(drift, LARGEST_DRIFT) if share else 0.0
        self._acceleration = modelled

    def demand(
        self,
        state: State,
        ahead: float,
        attitude: Vec,
        track: Track,
        when: float,
        settings: Settings,
    ) -> tuple[Vec, Vec, float]:
        """Return the attitude, its body rates and the thrust that follow `track` at `when`.

        `state` is carried `ahead` seconds forward; `attitude` has been already.
        """
        assert state.position and state.velocity
        row, loop = track.at(when), settings.position
        velocity, approach = [], []
        for i in range(3):
            gained = ahead * (self._acceleration[i] + self.push[i])
            velocity.append(state.velocity[i] + self._drift[i] + gained)
            position = state.position[i] + ahead * (velocity[i] - gained / 2)
            approach.append(loop.gain[i] * (row[i] - position))
        slow = min(1.0, loop.max_speed / (math.hypot(*approach) or 1.0))
        east, north, lift = (
            row[7 + i]
            + loop.velocity_gain[i] * (row[4 + i] + slow * approach[i] - velocity[i])
            + self._drag * velocity[i]
            - self.push[i]
            for i in range(3)
        )
        lift = max(lift + GRAVITY, LEAST_LIFT)
        lean = min(1.0, lift * math.tan(loop.max_tilt) / (math.hypot(east, north) or 1.0))
        east, north = lean * east, lean * north
        size = math.hypot(east, north, lift)

        norm = math.hypot(size + lift, east, north)
        tilt = (size + lift) / norm, -north / norm, east / norm, 0.0
        wanted = multiply(tilt, level(row[3]))
        rates: Vec = ZERO
        if track.times[0] + SPAN_S <= when <= track.times[-1] - SPAN_S:
            before, after = track.at(when - SPAN_S), track.at(when + SPAN_S)
            change = [(after[i] - before[i]) / (2 * SPAN_S) for i in (7, 8, 9, 3)]
            jerk = rotate(inverse(wanted), change[:3])
            rates = -lean * jerk[1] / size, lean * jerk[0] / size, change[3]
            rates = [*map(_within, rates, settings.attitude.max_rate)]
        z = up(attitude)
        return wanted, rates, self._mass * max(east * z[0] + north * z[1] + lift * z[2], 0.0)


def _within(value: float, bound: float) -> float:
    return bound if value > bound else -bound if value < -bound else value
