"""The ways to stop: in the air, down along a path, down without a position, and on the ground."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...models.multirotor import GRAVITY
from ...settings.schema import Settings
from ..geometry import ZERO, Vec, flat, heading, ramp, up, within
from ..signals import Contact, Estimate, Order, Stage
from ..state import SIGMAS
from ..tracks import POSE, Track, attitude_setpoint, comfortable_acceleration, pose_setpoint

#: A landing gets faster, up to this factor, between these heights in metres over its take-off.
HURRY, SLOW_HEIGHT, FAST_HEIGHT = 3.0, 3.0, 7.0
#: Within this height of that point it waits, for at most this long in all, until its tilt in
#: radians and its drift in m/s are below these. A gust would otherwise trip it over its feet.
LOW_HEIGHT, PATIENCE_S, MOST_TILT, MOST_DRIFT = 0.5, 6.0, 0.16, 0.15
#: Without a position: acceleration for each unit of error in speed, and its bound in m/s^2.
GAIN, MOST_ACCELERATION = 3.0, 0.4 * GRAVITY
#: Thrust makes up for a tilt only down to this cosine. Beyond, it would mostly push sideways.
LEAST_UPRIGHT = 0.5
#: Without a vertical speed either, thrust starts this share short of the weight, and falls by at
#: least this each second. An error in the hover thrust can then only delay the descent.
SHORTFALL, SHORTFALL_PER_S = 0.01, 0.003
#: Near its take-off the ground is known to be near, so the thrust falls as fast as brings it down
#: at this speed in m/s, from that distance or at least from this many metres. The true speed at
#: touchdown can reach 2.5 m/s.
IMPACT, LEAST_DROP = 1.5, 1.0
#: It is down once it must be even with this share of extra thrust, or after this many seconds.
HOVER_ERROR, LONGEST_BLIND_S = 0.1, 47.0
#: A test for the ground takes the thrust away over the first time, and watches for a fall over
#: the second, in seconds. The motors' lag adds to the first once, and this often to the second.
RAMP_S, WATCH_S, WATCH_LAGS = 0.4, 0.2, 3
#: Just after touching, this thrust over weight can stop a trip, and leaves too much weight on the
#: feet for wind to tip the vehicle.
TOUCHDOWN_THRUST = 0.4


def stopping_point(estimate: Estimate, settings: Settings) -> Track | None:
    """Return where the vehicle can come to rest without turning back; but never lower down."""
    if not (estimate.motion and estimate.state.attitude):
        return None
    position, velocity = estimate.motion.at(estimate.time + settings.lookahead_s)
    half_s = math.hypot(*velocity) / (2 * comfortable_acceleration(settings))
    east, north, height = (p + half_s * v for p, v in zip(position, velocity, strict=True))
    place = east, north, max(height, estimate.motion.position[2])
    return pose_setpoint(estimate.time, place, estimate.state.attitude)


class Descent:
    """Straight down from where it began. `home` is where the vehicle took off, if that is known."""

    def __init__(self, estimate: Estimate, home: Vec | None) -> None:
        state = estimate.state
        assert state.position and state.attitude
        self._spot, self._heading = state.position[:2], heading(state.attitude)
        self._home, self._waited_s = home, 0.0

    def order(self, estimate: Estimate, settings: Settings) -> Order:
        """Order a path through the vehicle's own height, so that no error builds up on it."""
        time, state, noise = estimate.time, estimate.state, settings.estimate
        assert state.velocity and state.attitude and estimate.motion
        height = estimate.motion.position[2]
        above = height - self._home[2] - SIGMAS * noise.position_noise if self._home else 0.0
        hurry = 1 + (HURRY - 1) * ramp(above, SLOW_HEIGHT, FAST_HEIGHT)
        speed = min(settings.ground.landing_speed * hurry, settings.position.max_speed)
        drift = math.hypot(*state.velocity[:2]) - noise.velocity_noise
        gusty = drift > MOST_DRIFT or up(state.attitude)[2] < math.cos(MOST_TILT)
        if estimate.contact is Contact.BRUSHING:
            self._waited_s = PATIENCE_S
        if gusty and above < LOW_HEIGHT and self._waited_s < PATIENCE_S:
            speed, self._waited_s = 0.0, self._waited_s + settings.dt
        rows: list[Vec] = [
            (*self._spot, height - speed * t, self._heading, 0, 0, -speed, *ZERO) for t in (-1, 1)
        ]
        return Order(Stage.LANDING, None, "position", Track([time - 1, time + 1], rows, POSE))


class BlindDescent:
    """Stays level, and sinks by the measured vertical speed or else by a reckoned one.

    `drop` is the distance to the take-off, which is as near as the ground is sure to be.
    """

    def __init__(self, estimate: Estimate, drop: float) -> None:
        assert estimate.state.attitude
        self._level = attitude_setpoint(estimate.time, flat(estimate.state.attitude))
        self._climb, self._hover = estimate.climb, estimate.safe_lift
        # Falling with a steady jerk, it arrives at three times its mean speed.
        fall_s = 3 * max(drop, LEAST_DROP) / IMPACT
        self._per_s = max(2 * IMPACT / fall_s**2 / GRAVITY, SHORTFALL_PER_S)
        self._down_s = min(3 * HOVER_ERROR / self._per_s + fall_s, LONGEST_BLIND_S)
        self._blind_s = 0.0

    @property
    def must_be_down(self) -> bool:
        """Whether so much thrust has been missing for so long that only the ground explains it."""
        return self._blind_s > self._down_s

    def order(self, elapsed: float, estimate: Estimate, settings: Settings) -> Order:
        """Order the thrust with which to sink at the landing speed."""
        state = estimate.state
        assert state.attitude
        self._climb = state.velocity[2] if state.velocity else self._climb
        wanted = within(-GAIN * (self._climb + settings.ground.landing_speed), MOST_ACCELERATION)
        self._climb += elapsed * wanted
        if state.velocity:  # integral action
            self._hover = min(max(self._hover + elapsed * wanted, 0.0), 2 * GRAVITY)
            upward = self._hover + wanted
        else:
            self._blind_s += elapsed
            upward = self._hover * (1 - SHORTFALL - self._blind_s * self._per_s) + wanted
        lift = max(upward, 0.0) / max(up(state.attitude)[2], LEAST_UPRIGHT)
        return Order(Stage.DESCENDING, settings.airframe.mass * lift, "attitude", self._level)


class GroundTest(NamedTuple):
    """Takes away `thrust`, in newtons, and holds `attitude` meanwhile if there is one."""

    thrust: float = 0.0
    attitude: Track | None = None
    lag_s: float = 0.0

    def limit_s(self, settings: Settings) -> float:
        """Return the time after which a vehicle that has not fallen is on the ground."""
        return RAMP_S + WATCH_S + (1 + WATCH_LAGS) * self.lag_s + settings.delay_s

    def order(self, age: float) -> Order:
        """Return the order `age` seconds into the test."""
        thrust = self.thrust * (1 - ramp(age, 0.0, RAMP_S + self.lag_s))
        return Order(Stage.SETTLING, thrust, "attitude", self.attitude if thrust else None)
