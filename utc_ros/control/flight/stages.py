"""The state machine that takes a multirotor from the ground to the ground.

    IDLE -> SPOOLING -> TAKING_OFF -> FLYING -> LANDING -> SETTLING -> IDLE

The ground is never assumed. Where it is suspected, SETTLING takes the thrust away, and only a
vehicle that then does not fall is on it. One that does fall flies on.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...models.multirotor import GRAVITY
from ...settings.schema import Settings
from ..estimation.contact import UPRIGHT, Departure, may_rest, may_touch
from ..estimation.hover import CAUTIOUS, HoverThrust
from ..estimation.thrust import Support
from ..geometry import IDENTITY, ZERO, Vec, heading, level, up
from ..laws.choice import Guidance
from ..state import State
from ..tracks import PathPoint, Track, pose_setpoint
from ..vehicle import Vehicle
from .descent import BlindDescent, Descent

#: Thrust over weight. A test for the ground starts at the first. Just after touching, the second
#: can stop a trip, and leaves too much weight on the feet for wind to tip the vehicle.
TEST_THRUST, TOUCHDOWN_THRUST = 0.6, 0.4
#: A pilot's thrust below the first is idle. From the second on, the feet carry next to nothing.
IDLE_THRUST, FLYING_THRUST = 0.25, 0.85
#: Spooling up: seconds, and thrust over weight. It passes quickly through the weight, where the
#: feet have no grip. A vehicle that has not left by the end will not.
SPOOL_S, SPOOL_THRUST = (0.0, 0.8, 1.1, 3.1, 4.0), (0.0, 0.6, 1.3, 1.9, 1.9)
#: Spooling up is given up if the vehicle tips by this much, in radians.
TIPPING = 0.35
#: A body that turns this fast, in rad/s, is no longer held by its feet.
STIRRING = 0.1
#: Through an autopilot, a wait for calm air can brush the ground. This share of the weight ends it.
BRUSHING = 0.06
#: A take-off is straight up to this height in metres, or for this long.
CLEAR_HEIGHT, CLIMB_S = 0.5, 3.0
#: Thrust is taken away over this time and the motors' lag.
RAMP_S = 0.4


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
        calm: Whether the cascade must fly it, which keeps the body calmer than the planner.
    """

    thrust: float | None = None
    attitude: Vec | None = None
    track: Track | None = None
    calm: bool = False


class _Test(NamedTuple):
    """How SETTLING starts, the speed of sinking that undoes it, and the stage that then follows."""

    thrust: float
    attitude: Vec | None
    falling: float
    resume: Stage


FLY, IDLE = Order(), Order(0.0)
_CARRIED = Stage.TAKING_OFF, Stage.FLYING


class Flight:
    """Holds the stage. Call `observe` with each new state, and then `order` each tick."""

    def __init__(self, settings: Settings, vehicle: Vehicle, guidance: Guidance) -> None:
        frame, self._guidance, self._lag_s = settings.airframe, guidance, vehicle.mean_lag_s
        self._weight, self._sends_rates = frame.mass * GRAVITY, vehicle.sends_rates
        self._arm = max(map(math.hypot, frame.rotor_x, frame.rotor_y))
        #: What the autopilot says; None if it says nothing.
        self.landed: bool | None = None
        #: At the rates level, what has been learned of the autopilot's throttle.
        self.hover = HoverThrust()
        self.reset()

    def reset(self) -> None:
        """Find out anew, at the next order, whether the vehicle is on the ground."""
        self.stage, self._began, self._was_landed = Stage.FLYING, False, self.landed
        #: Whether the feet may be carrying the vehicle, so that no estimate may learn.
        self.on_feet = False
        self._lifts = False  # whether the thrust alone is meant to carry it
        #: Why the last take-off was given up; empty if it was not.
        self.failure = ""
        self.support, self._departure = Support(), Departure()
        self.hover.rest()
        self._asked: Stage | None = None  # by a service
        self._since, self._from, self._risen = 0.0, State(0.0, ZERO), 0.0  # of this stage
        self._test = _Test(0.0, None, 0.0, Stage.FLYING)
        self._ground: float | None = None  # the height of the last take-off
        self._goal = self._climb = 0.0  # a take-off's height, and the last vertical speed
        self._descent: Descent | None = None
        self._blind: BlindDescent | None = None

    def would_guess(self, time: float, settings: Settings) -> bool:
        """Say whether control would begin on a guessed hover throttle, perhaps on the ground."""
        unknown = self.landed is None and settings.ground.start == "auto"
        if not (self._sends_rates and unknown and settings.mode != "position"):
            return False
        return self._piloted_thrust(time, settings) is None

    def takeoff(self, settings: Settings) -> None:
        """Leave the ground at the next tick; raise ValueError if that cannot be."""
        self._ask(Stage.SPOOLING, settings, self.stage is Stage.IDLE)

    def land(self, settings: Settings) -> None:
        """Descend on the spot, whatever the references say; raise ValueError if that cannot be."""
        self._ask(Stage.LANDING, settings, self.stage is not Stage.IDLE)

    def observe(self, state: State, last: State | None, lift: float) -> None:
        """Take a new state, the one before it, and the thrust over mass that the model gives."""
        if last is None or last.resets != state.resets:
            self.support.restart()
            if last:  # the heights that were noted no longer mean anything
                self._ground = self._descent = None
        elif state.velocity:
            self._risen += state.velocity[2] * (state.time - last.time)
            if self._sends_rates and self._lifts:
                self.hover.observe(state, last, lift, self.stage not in _CARRIED)
        if state.velocity:
            self._climb = state.velocity[2]
        if not self.on_feet:
            self.support.observe(state, lift)

    def order(self, time: float, state: State, settings: Settings) -> Order:
        """Move to the next stage if it is due, and return what to do."""
        if not self._began:
            self._begin(time, state, settings)
        asked, self._asked = self._asked, None
        just_landed, self._was_landed = bool(self.landed and not self._was_landed), self.landed
        if settings.mode != "position":
            return self._piloted(time, state, settings)
        if self.stage is Stage.IDLE:
            return self._idle(time, state, settings, asked is Stage.SPOOLING)
        if self.stage is Stage.SPOOLING:
            return self._spool(time, state, settings, asked is Stage.LANDING)
        if self.stage is Stage.SETTLING:
            self._test = self._test._replace(resume=asked or self._test.resume)
            return self._settle(time, state, settings)
        if asked is Stage.LANDING and self.stage is not Stage.LANDING:
            self._enter(Stage.LANDING, time, state)
        if self._touches(time, state, settings, just_landed):
            # Tipping onto its other feet, the body may sink about this fast.
            falling = 0.3 + math.sqrt(0.15 * GRAVITY * self._arm)
            self._try(time, state, _Test(TOUCHDOWN_THRUST, _flat(state), falling, self.stage))
            return self._settle(time, state, settings)
        if not state.position:
            self._blind = self._blind or BlindDescent(
                time, self._climb, self.support.hover_lift, _flat(state)
            )
            lift = self._blind.lift(time, state, settings.ground.landing_speed)
            return Order(self._weight * lift / GRAVITY, self._blind.attitude)
        self._blind = None
        if self.stage is Stage.LANDING:
            self._descent = self._descent or Descent(state, self._ground)
            if self._sends_rates and self.support.share > BRUSHING:
                self._descent.stop_waiting()
            height = self._guidance.position.carried(state, 0.0)[0][2]
            return Order(track=self._descent.track(time, state, height, settings), calm=True)
        return self._climb_out(time, state) if self.stage is Stage.TAKING_OFF else FLY

    def _ask(self, stage: Stage, settings: Settings, possible: bool) -> None:
        if settings.mode != "position":
            raise ValueError(f"this needs position mode, and the mode is {settings.mode}")
        if not (self._began and possible):
            raise ValueError(
                f"the vehicle is {self.stage.value if self._began else 'not in control'}"
            )
        self._asked = stage

    def _enter(self, stage: Stage, time: float, state: State) -> None:
        on_feet = stage in (Stage.IDLE, Stage.SPOOLING, Stage.SETTLING)
        if self.stage in (Stage.SPOOLING, Stage.SETTLING, Stage.IDLE) and not on_feet:
            self.support.restart()
            self._guidance.restart()
        if stage is Stage.IDLE:
            self.hover.rest()
        self.stage, self.on_feet, self._since, self._from = stage, on_feet, time, state
        self._risen, self._descent, self._lifts = 0.0, None, stage in _CARRIED

    def _try(self, time: float, state: State, test: _Test) -> None:
        self._test = test
        self._enter(Stage.SETTLING, time, state)

    def _begin(self, time: float, state: State, settings: Settings) -> None:
        self._began, self._was_landed, self._lifts = True, self.landed, True
        stands = settings.ground.start == "ground" if self.landed is None else self.landed
        if stands and settings.mode != "position":
            self._enter(Stage.IDLE, time, state)
        elif self.landed:
            self._try(time, state, _Test(0.0, None, 0.5, Stage.FLYING))
        elif self.landed is None and may_rest(state, settings):
            thrust = CAUTIOUS if self._sends_rates else TEST_THRUST  # a guess could lift it off
            self._try(time, state, _Test(thrust, state.attitude, 0.2, Stage.FLYING))

    def _touches(self, time: float, state: State, settings: Settings, just_landed: bool) -> bool:
        if not settings.ground.detect or self.stage is Stage.TAKING_OFF:
            return False
        if not state.velocity:  # nothing could undo a mistake, so it must be certain
            return just_landed or bool(self._blind and self._blind.must_be_down)
        support = math.inf if just_landed else self.support.share
        return may_touch(state, support, self._wanted(time), self.stage is Stage.LANDING, settings)

    def _settle(self, time: float, state: State, settings: Settings) -> Order:
        test, age, ramp_s = self._test, time - self._since, RAMP_S + self._lag_s
        if state.velocity and -self._climb > test.falling + 2 * settings.estimate.velocity_noise:
            self._enter(test.resume, time, state)
            return self.order(time, state, settings)
        if age > ramp_s + 0.2 + 3 * self._lag_s + settings.delay_s:
            self._enter(Stage.IDLE, time, state)
            self.support, self._blind = Support(), None
            self._guidance.let_go()
            came_down = test.resume is Stage.LANDING or not state.position or not _upright(state)
            self._departure = Departure(self._wanted(time) if came_down else None)
        if age > ramp_s or not test.thrust:
            return IDLE
        return Order(self._weight * test.thrust * (1 - age / ramp_s), test.attitude)

    def _idle(self, time: float, state: State, settings: Settings, asked: bool) -> Order:
        guidance = self._guidance
        if asked or guidance.stale("position", time, settings.reference_timeout_s):
            guidance.tracks.pop("position", None)
        if not (state.position and _upright(state)):
            self.failure = "it has no position, or has fallen over" if asked else self.failure
            return IDLE
        # Look as far ahead as spooling up takes, so that a trajectory is not left behind.
        height, wanted = state.position[2], self._wanted(time + SPOOL_S[2])
        if asked or self._departure.called(wanted, height, settings):
            self._goal = height + settings.ground.takeoff_height if wanted is None else wanted
            self._ground, self.failure = height, ""
            self._enter(Stage.SPOOLING, time, state)
            if self._sends_rates:
                self.hover.feel_for_it()
        return IDLE

    def _spool(self, time: float, state: State, settings: Settings, give_up: bool) -> Order:
        assert state.attitude and self._from.attitude
        age, noise = time - self._since, settings.estimate.velocity_noise
        thrust = float(np.interp(age, SPOOL_S, SPOOL_THRUST))
        if math.dist(up(state.attitude), up(self._from.attitude)) > TIPPING:
            self.failure = "it began to tip over; check the rotors' order and directions"
        elif age > SPOOL_S[-1]:
            check = (
                "the propellers" if self._sends_rates else "airframe.mass and thrust_coefficient"
            )
            self.failure = f"it did not lift off; check {check}"
        if give_up or self.failure or not state.position:
            # Wrong rotors would make any feedback worse.
            self._try(time, state, _Test(min(thrust, TOUCHDOWN_THRUST), None, 1.0, Stage.LANDING))
            return self._settle(time, state, settings)
        if thrust < FLYING_THRUST:
            self._risen = 0.0
            return Order(self._weight * thrust)
        # The torque of the wind and of trim must be known before it leaves. A search for the hover
        # thrust can take a second more, and meanwhile nothing is learned until the body stirs.
        stirs = math.hypot(*state.x) > STIRRING + 3 * settings.estimate.gyro_noise
        self.on_feet, self._lifts = self.on_feet and self._sends_rates and not stirs, True
        if self._climb > 0.3 + noise and self._risen > 0.05 + 0.15 * self._arm:
            if self._sends_rates:  # what was learned so far is the error of the hover thrust
                self.support = Support()
                self._guidance.position.forget()
            self._enter(Stage.TAKING_OFF, time, state._replace(attitude=_flat(self._from)))
            return self._climb_out(time, state)
        rising = self._climb > 0.1 + noise
        return Order(self._weight * thrust, _flat(self._from) if rising else self._from.attitude)

    def _climb_out(self, time: float, state: State) -> Order:
        assert state.position and self._from.position and self._from.attitude
        above = pose_setpoint(time, (*self._from.position[:2], self._goal), self._from.attitude)
        if self._ground is None:  # the estimate has jumped
            self._guidance.hold(None)
        elif (
            state.position[2] < min(self._ground + CLEAR_HEIGHT, self._goal - 0.1)
            and time < self._since + CLIMB_S
        ):
            return Order(track=above)
        else:
            self._guidance.hold(above)
        self._enter(Stage.FLYING, time, state)
        return FLY

    def _piloted(self, time: float, state: State, settings: Settings) -> Order:
        """In rate and attitude mode, the thrust reference says when to leave."""
        given = self._piloted_thrust(time, settings)
        fresh, thrust = given is not None, given or 0.0
        resting = self.stage in (Stage.IDLE, Stage.SPOOLING) and self.on_feet
        stage = Stage.FLYING
        if thrust < IDLE_THRUST and (resting or (self.landed and fresh)):
            stage = Stage.IDLE
        elif thrust < FLYING_THRUST and resting:
            stage = Stage.SPOOLING
        if stage is not self.stage:
            self._enter(stage, time, state)
        return IDLE if stage is Stage.IDLE else FLY

    def _piloted_thrust(self, time: float, settings: Settings) -> float | None:
        """Return the thrust reference over the weight, if there is a fresh one."""
        given = self._guidance.tracks.thrust
        fresh = given and not self._guidance.stale("thrust", time, settings.reference_timeout_s)
        return given.rows[0][0] / self._weight if given and fresh else None

    def _wanted(self, time: float) -> float | None:
        """Return the height of the position reference, if there is one."""
        track = self._guidance.tracks.position
        return PathPoint.of(track.at(time)).position[2] if track else None


def _flat(state: State) -> Vec:
    return level(heading(state.attitude or IDENTITY))


def _upright(state: State) -> bool:
    return up(state.attitude or IDENTITY)[2] > UPRIGHT
