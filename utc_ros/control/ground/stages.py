"""The state machine that takes a multirotor from the ground to the ground.

    IDLE -> SPOOLING -> TAKING_OFF -> FLYING -> LANDING -> SETTLING -> IDLE

The ground is never assumed. Where it is suspected, SETTLING takes the thrust away, and only a
vehicle that then does not fall is on it. One that does fall flies on.
"""

from __future__ import annotations

import math
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

from ...models.multirotor import GRAVITY
from ...settings.schema import Settings
from ..geometry import ZERO, Vec, heading, level, up
from ..guidance import Guidance
from ..guidance.references import PathPoint, Track, pose_setpoint
from ..state import State
from ..vehicle import Vehicle
from .blind import BlindDescent
from .support import Support

#: Thrust over weight: where a test for the ground starts, below which the rotors only idle, and
#: at which a pilot's thrust counts as flying.
TEST_THRUST, IDLE_THRUST, FLYING_THRUST = 0.6, 0.25, 0.85
#: Spooling up, as pairs of seconds and thrust over weight. It passes quickly through the weight,
#: where the feet have no grip. A vehicle that has not left by the last point will not.
SPOOL = (0.0, 0.0), (0.8, 0.6), (1.1, 1.3), (3.1, 1.9), (4.0, 1.9)
#: The share of the weight on the feet that suggests the ground: in a landing, and in flight,
#: where a dropped payload must not.
LANDING_SUPPORT, FLYING_SUPPORT = 0.22, 0.55
#: In metres: a reference this far up is clearly above, and a take-off is straight up to this.
CLEARLY_ABOVE, CLEAR_HEIGHT = 0.2, 0.5
#: A landing is faster by this factor until it is this far, in metres, above its take-off point.
HIGH_SPEED, SLOW_HEIGHT = 3.0, 3.0
#: Just above that point it waits, for at most this long, until its tilt in radians and its
#: drift in m/s are below these. A gust would otherwise trip it over its feet.
PATIENCE_S, TOUCHDOWN_TILT, TOUCHDOWN_DRIFT = 6.0, 0.16, 0.15
#: Spooling up is given up if the vehicle tips by this much, in radians.
TIPPING = 0.35
#: The least height of the body's unit z axis at which it stands on its feet.
UPRIGHT = 0.8

CALM = __import__("os").environ.get("CALM") == "1"

class Stage(Enum):
    """Each value is what /diagnostics shows."""

    IDLE = "idle"
    SPOOLING = "spooling up"
    TAKING_OFF = "taking off"
    FLYING = "flying"
    LANDING = "landing"
    SETTLING = "touching down"


class Order(NamedTuple):
    """What a stage asks for. With nothing set, the references are flown.

    Attributes:
        thrust: In newtons, to be given with no position loop; 0 is idle.
        attitude: To hold meanwhile; with None, all rotors turn alike.
        track: To be flown in place of the reference.
        calm: Whether to use the cascade's tuning in place of the planner's.
    """

    thrust: float | None = None
    attitude: Vec | None = None
    track: Track | None = None
    calm: bool = False


FLY, IDLE = Order(), Order(0.0)


class Flight:
    """Holds the stage. Call `observe` with each new state, and then `order` each tick."""

    def __init__(self, settings: Settings, vehicle: Vehicle, guidance: Guidance) -> None:
        frame, self._guidance, self._lag_s = settings.airframe, guidance, vehicle.mean_lag_s
        self._mass, self._arm = frame.mass, max(map(math.hypot, frame.rotor_x, frame.rotor_y))
        #: What the autopilot says; None without one.
        self.landed: bool | None = None
        self.reset()

    def reset(self) -> None:
        """Find out anew, at the next order, whether the vehicle is on the ground."""
        self.stage, self._since, self._began = Stage.FLYING, 0.0, False
        #: Whether the feet may be carrying the vehicle, so that no estimate may learn.
        self.on_feet = False
        #: Why the last take-off was given up; empty if it was not.
        self.failure = ""
        self._support, self._was_landed = Support(), self.landed
        self._blind: BlindDescent | None = None
        self._asked: Stage | None = None  # by a service
        self._from = State(0.0, ZERO)  # the state in which this stage began
        self._resume, self._falling, self._thrust = Stage.FLYING, 0.0, 0.0  # for SETTLING
        self._ground: float | None = None  # the height of the last take-off
        self._resting: float | None = None  # the height of a reference that is no call to leave
        self._risen = self._waited_s = self._lift = self._climb = self._goal = 0.0
        self._track: Track | None = None

    def takeoff(self, settings: Settings) -> None:
        """Leave the ground at the next tick; raise ValueError if that cannot be."""
        self._ask(Stage.SPOOLING, settings, (Stage.IDLE,))

    def land(self, settings: Settings) -> None:
        """Descend on the spot, whatever the references say; raise ValueError if that cannot be."""
        self._ask(
            Stage.LANDING, settings, (Stage.SPOOLING, Stage.TAKING_OFF, Stage.FLYING, Stage.LANDING)
        )

    def observe(self, state: State, last: State | None, lift: float) -> None:
        """Take a new state, the one before it, and the thrust over mass that the model gives."""
        self._lift = lift
        if last is None or last.resets != state.resets:
            self._support.restart()
            self._ground = None
            if last and self.stage in (Stage.TAKING_OFF, Stage.LANDING):
                self._track = None
        elif state.velocity:
            self._risen += state.velocity[2] * (state.time - last.time)
        if state.velocity:
            self._climb = state.velocity[2]
        if not self.on_feet:
            self._support.observe(state, lift)

    def order(self, time: float, state: State, settings: Settings) -> Order:
        """Move to the next stage if it is due, and return what to do."""
        if not self._began:
            self._begin(time, state, settings)
        asked, self._asked = self._asked, None
        just_landed, self._was_landed = self.landed and not self._was_landed, self.landed
        if settings.mode != "position":
            return self._piloted(time, state, settings)
        if self.stage is Stage.IDLE:
            return self._idle(time, state, settings, asked is Stage.SPOOLING)
        if self.stage is Stage.SPOOLING:
            return self._spool(time, state, settings, asked is Stage.LANDING)
        if self.stage is Stage.SETTLING:
            return self._settle(time, state, settings)
        if asked is Stage.LANDING and self.stage is not Stage.LANDING:
            self._enter(Stage.LANDING, time, state)
        if settings.ground.detect and self._touches(time, state, settings, bool(just_landed)):
            # Tipping onto its other feet, the body may sink about this fast.
            self._test(
                time, state, self._lift / GRAVITY, 0.3 + math.sqrt(0.15 * GRAVITY * self._arm)
            )
            return self._settle(time, state, settings)
        if not state.position:
            return self._descend_blind(time, state, settings)
        self._blind = None
        if self.stage is Stage.TAKING_OFF:
            return self._climb_out(time, state)
        return self._descend(time, state, settings) if self.stage is Stage.LANDING else FLY

    def _ask(self, stage: Stage, settings: Settings, possible: tuple[Stage, ...]) -> None:
        if settings.mode != "position":
            raise ValueError(f"this needs position mode, and the mode is {settings.mode}")
        if not self._began or self.stage not in possible:
            raise ValueError(
                f"the vehicle is {self.stage.value if self._began else 'not in control'}"
            )
        self._asked = stage

    def _enter(self, stage: Stage, time: float, state: State) -> None:
        was_on_feet, self.on_feet = (
            self.on_feet,
            stage in (Stage.IDLE, Stage.SPOOLING, Stage.SETTLING),
        )
        self.stage, self._since, self._from = stage, time, state
        self._risen, self._waited_s, self._track = 0.0, 0.0, None
        if was_on_feet and not self.on_feet:
            self._support.restart()
            self._guidance.restart()

    def _begin(self, time: float, state: State, settings: Settings) -> None:
        self._began, self._since, self._was_landed = True, time, self.landed
        if self.landed:
            self._enter(Stage.IDLE, time, state)
        elif self.landed is None and _may_rest(state, settings):
            self._test(time, state, TEST_THRUST, 0.2)

    def _test(self, time: float, state: State, thrust: float, falling: float) -> None:
        """Begin to take the thrust away. Sinking faster than `falling` will undo that."""
        self._resume = Stage.LANDING if self.stage is Stage.LANDING else Stage.FLYING
        self._thrust, self._falling = min(thrust, TEST_THRUST), falling
        self._enter(Stage.SETTLING, time, state)

    def _touches(self, time: float, state: State, settings: Settings, just_landed: bool) -> bool:
        assert state.attitude
        if not state.velocity:  # blind, and the thrust has been taken so far down that it must be
            return just_landed or (bool(self._blind) and self._lift < TEST_THRUST * GRAVITY / 2)
        if abs(self._climb) > 0.25 + 2 * settings.estimate.velocity_noise:
            return False
        if up(state.attitude)[2] < UPRIGHT:  # it has fallen over, if it is held still like that
            return self._support.share > FLYING_SUPPORT and math.hypot(*state.x) < 1
        if self.stage is Stage.LANDING or not state.position:
            return just_landed or self._support.share > LANDING_SUPPORT
        if self.stage is Stage.TAKING_OFF or not (
            just_landed or self._support.share > FLYING_SUPPORT
        ):
            return False
        wanted = self._wanted_height(time)
        return wanted is None or wanted < state.position[2] + CLEARLY_ABOVE

    def _settle(self, time: float, state: State, settings: Settings) -> Order:
        age, ramp_s = time - self._since, 0.25 + self._lag_s
        if state.velocity and -self._climb > self._falling + 2 * settings.estimate.velocity_noise:
            self._enter(self._resume, time, state)
            return self.order(time, state, settings)
        if age > ramp_s + 0.3 + 3 * self._lag_s + settings.delay_s:
            self._enter(Stage.IDLE, time, state)
            self._support, self._blind = Support(), None
            self._guidance.let_go()
            # After a flight, the reference that was left standing is no call to leave again.
            flew = self._resume is Stage.LANDING or self.failure or not state.position
            self._resting = self._wanted_height(time) if flew else None
        return self._on_feet(self._thrust * max(1 - age / ramp_s, 0.0))

    def _idle(self, time: float, state: State, settings: Settings, asked: bool) -> Order:
        guidance, timeout = self._guidance, settings.reference_timeout_s
        if guidance.stale("position", time, timeout):
            del guidance.tracks["position"]
        # Look as far ahead as spooling up takes, so that a trajectory is not left behind.
        wanted = self._wanted_height(time + SPOOL[2][0])
        if not (state.position and state.attitude) or up(state.attitude)[2] < UPRIGHT:
            return IDLE
        height, clearly = state.position[2], CLEARLY_ABOVE + 3 * settings.estimate.position_noise
        if asked:
            guidance.tracks.pop("position", None)
            wanted = height + settings.ground.takeoff_height
        elif wanted is None:
            self._resting = None
            return IDLE
        # The reference must have risen. An estimate that drifts below it is no call to leave.
        elif wanted < height + clearly or (
            self._resting is not None and wanted < self._resting + CLEARLY_ABOVE / 2
        ):
            self._resting = wanted if self._resting is None else min(wanted, self._resting)
            return IDLE
        self._ground, self._goal, self.failure = height, wanted, ""
        self._enter(Stage.SPOOLING, time, state)
        return IDLE

    def _spool(self, time: float, state: State, settings: Settings, give_up: bool) -> Order:
        assert state.attitude and self._from.attitude
        age, noise = time - self._since, settings.estimate.velocity_noise
        thrust = _along(SPOOL, age)
        if math.dist(up(state.attitude), up(self._from.attitude)) > TIPPING:
            self.failure = "it began to tip over; check the rotors' order and directions"
        elif age > SPOOL[-1][0]:
            self.failure = "it did not lift off; check airframe.mass and thrust_coefficient"
        if give_up or self.failure or not state.position:
            self.stage = Stage.LANDING
            self._test(time, state, thrust, 1.0)
            return self._settle(time, state, settings)
        if thrust < FLYING_THRUST:
            self._risen = 0.0
        else:  # the feet carry little now, and the torque of the wind and trim must be known soon
            self.on_feet = False
        flat = level(heading(self._from.attitude))
        if self.on_feet:
            return self._on_feet(thrust)
        if self._climb > 0.3 + noise and self._risen > 0.05 + 0.15 * self._arm:
            self._enter(Stage.TAKING_OFF, time, state._replace(attitude=flat))
            self._guidance.restart()
            return self._climb_out(time, state)
        return self._on_feet(thrust, flat if self._climb > 0.1 + noise else self._from.attitude)

    def _climb_out(self, time: float, state: State) -> Order:
        assert state.position and self._from.attitude
        if self._track is None:
            self._track = pose_setpoint(
                time, (*state.position[:2], self._goal), self._from.attitude
            )
        if (
            self._ground is None
            or state.position[2] > min(self._ground + CLEAR_HEIGHT, self._goal - 0.1)
            or time > self._since + 3
        ):
            self._guidance.hold(self._track if self._ground is not None else None)
            self._enter(Stage.FLYING, time, state)
            return FLY
        return Order(track=self._track)

    def _descend(self, time: float, state: State, settings: Settings) -> Order:
        """The path starts anew at the vehicle's height each tick, so the speed never builds up."""
        assert state.position and state.attitude
        self._track = self._track or pose_setpoint(time, state.position, state.attitude)
        spot, height = PathPoint.of(self._track.rows[0]), state.position[2]
        above = 0.0 if self._ground is None else height - self._ground
        doubt = 3 * settings.estimate.position_noise
        hurry = min(max(1 + (above - SLOW_HEIGHT - doubt) / 2, 1.0), HIGH_SPEED)
        speed = min(settings.ground.landing_speed * hurry, settings.position.max_speed)
        drift = math.hypot(*(state.velocity or ZERO)[:2]) - settings.estimate.velocity_noise
        gusty = drift > TOUCHDOWN_DRIFT or up(state.attitude)[2] < math.cos(TOUCHDOWN_TILT)
        if gusty and above < CLEAR_HEIGHT + doubt and self._waited_s < PATIENCE_S:
            speed, self._waited_s = 0.0, self._waited_s + settings.dt
        rows = [
            (*spot.position[:2], height - speed * t, spot.heading, 0, 0, -speed, *ZERO)
            for t in (-1, 1)
        ]
        return Order(track=Track([time - 1, time + 1], [*rows], 4), calm=CALM)

    def _descend_blind(self, time: float, state: State, settings: Settings) -> Order:
        assert state.attitude
        if self._blind is None:
            self._blind, self._from = (
                BlindDescent(time, self._climb, self._support.hover_lift),
                state,
            )
        assert self._from.attitude
        lift = self._blind.lift(
            time, state.velocity[2] if state.velocity else None, settings.ground.landing_speed
        )
        thrust = self._mass * max(lift, 0.01) / max(up(state.attitude)[2], 0.5)
        return Order(thrust, level(heading(self._from.attitude)), calm=True)

    def _piloted(self, time: float, state: State, settings: Settings) -> Order:
        """In rate and attitude mode the thrust reference says when to leave."""
        given, weight = self._guidance.tracks.thrust, self._mass * GRAVITY
        fresh = given and not self._guidance.stale("thrust", time, settings.reference_timeout_s)
        thrust = given.rows[0][0] / weight if given and fresh else 0.0
        if self.stage is Stage.SETTLING or not (
            self.on_feet or (self.landed and thrust < IDLE_THRUST and given)
        ):
            stage = Stage.FLYING
        else:
            stage = (
                Stage.IDLE
                if thrust < IDLE_THRUST
                else Stage.SPOOLING
                if thrust < FLYING_THRUST
                else Stage.FLYING
            )
        if stage is not self.stage:
            self._enter(stage, time, state)
        return IDLE if stage is Stage.IDLE else FLY

    def _on_feet(self, thrust: float, attitude: Vec | None = None) -> Order:
        return Order(thrust * self._mass * GRAVITY, attitude)

    def _wanted_height(self, time: float) -> float | None:
        track = self._guidance.tracks.position
        return PathPoint.of(track.at(time)).position[2] if track else None


def _may_rest(state: State, settings: Settings) -> bool:
    """Say whether control begins with a vehicle that may be standing on the ground."""
    if not (state.position and state.velocity and state.attitude) or settings.ground.start == "air":
        return False
    noise, speed, turning = settings.estimate, math.hypot(*state.velocity), math.hypot(*state.x)
    still = speed < 0.3 + 3 * noise.velocity_noise and turning < 0.2 + 3 * noise.gyro_noise
    # Only a simulator that is holding its initial state is exactly still. PX4's origin can be
    # at any height.
    low = abs(state.position[2]) < 1 + 3 * noise.position_noise or settings.state_source == "px4"
    likely = settings.ground.start == "ground" or (low and speed + turning > 0)
    return still and likely and up(state.attitude)[2] > 0.9


def _along(points: tuple[tuple[float, float], ...], x: float) -> float:
    for (x0, y0), (x1, y1) in pairwise(points):
        if x < x1:
            return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    return points[-1][1]
