"""Holds the stage of a flight: finds the events, follows `stages.py`, and gives the order."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...settings.schema import Settings
from ..faults import Fault
from ..geometry import UPRIGHT, Vec, flat, up
from ..measured import AXES
from ..signals import FLYING_THRUST, Contact, Estimate, Miswiring, Order, Stage, Target
from ..state import State
from ..tracks import PathPoint, Track, attitude_setpoint, outputs_setpoint, pose_setpoint
from ..vehicle import Vehicle
from .descent import TOUCHDOWN_THRUST, BlindDescent, Descent, GroundTest, stopping_point
from .shortfall import Shortfall
from .stages import TRANSITIONS, Event, following
from .takeoff import CLEARLY_ABOVE, SPOOL_S, Departure, Takeoff

#: A pilot's thrust below this share of the weight is idle.
IDLE_THRUST = 0.25
#: Time limits, in seconds: of the climb, and of a descent beyond the time that its height takes.
#: The second allows for ground that lies 48 m below the take-off, at the default speed.
CLIMB_S, DESCENT_S = 3.0, 120.0
#: A stage grows no older in one tick than by this many seconds, as no command flew in a gap.
LONGEST_TICK_S = 0.1
#: A vehicle that stands at a steeper tilt than this, in radians, is reported; unless it turns at
#: these rad/s.
STEEPEST_GROUND, ROCKING = 0.35, 0.2
#: Why a take-off is given up.
FAILURES = {
    (Stage.SPOOLING, Event.TIPPING): "it began to tip over; check {0.if_tilt_is_wrong}",
    (Stage.SPOOLING, Event.TIMEOUT): "it did not lift off; check {0.if_too_weak}",
    (Stage.SPOOLING, Event.NO_POSITION): "position was lost",
    (Stage.TAKING_OFF, Event.NO_POSITION): "position was lost",
}
IF_YAW_IS_WRONG = "the rotors' direction against airframe.rotor_yaw, then the motors' order"
LOW = Stage.SPOOLING, Stage.TAKING_OFF, Stage.SETTLING
_SENSED = {
    Contact.FALLING: Event.FALLING,
    Contact.TIPPING: Event.TIPPING,
    Contact.AIRBORNE: Event.LIFT_OFF,
    Contact.LANDED: Event.CONTACT,
    Contact.AT_REST: Event.CONTACT,
    Contact.TOUCHING: Event.CONTACT,
}


class Flight:
    """Call `order` each tick. A vehicle that is no multirotor senses no ground, and only flies."""

    def __init__(self, vehicle: Vehicle, settings: Settings) -> None:
        self._vehicle, self._weight, self._mode = vehicle, vehicle.weight or 0.0, settings.mode
        self.stage = Stage.STARTING
        self._failed: dict[Fault, str] = {}
        self._shortfall, self._stands, self._is_miswired = Shortfall(), "", False
        self._order, self._time = Order(self.stage), math.inf  # of the last tick
        # These count on a clock of our own, which neither goes back nor jumps.
        self._clock, self._since, self._until = 0.0, 0.0, -math.inf
        self._land_by: float | None = None  # while it is meant to come down
        self._asked: Event | None = None
        self._place: Vec | None = None  # the last that was known
        self._home: Vec | None = None  # of the last take-off
        self._hold: Track | None = None  # flown while nothing is asked
        self._departure, self._has_flown, self._test = Departure(), False, GroundTest()
        self._takeoff: Takeoff | None = None
        self._descent: Descent | None = None
        self._blind: BlindDescent | None = None

    @property
    def faults(self) -> dict[Fault, str]:
        """What has failed, or falls short."""
        found = self._failed | self._shortfall.faults
        return found | {Fault.TILTED: self._stands} if self._stands else found

    def ask(self, event: Event, settings: Settings) -> None:
        """Take a request, for the next tick; raise ValueError if it cannot be served."""
        if settings.mode != "position":
            raise ValueError(f"this needs position mode, and the mode is {settings.mode}")
        if TRANSITIONS[self.stage, event] == "refuse":
            raise ValueError(f"the vehicle is {self.stage.value}")
        if event is Event.HOLD and self._is_miswired:
            raise ValueError(f"it must land: {self._failed[Fault.TAKE_OFF]}")
        self._asked = event

    def order(self, target: Target, estimate: Estimate, settings: Settings) -> Order:
        """Move through all the stages that are due, and return what to do."""
        elapsed = min(max(estimate.time - self._time, 0.0), LONGEST_TICK_S + settings.dt)
        self._clock, self._time = self._clock + elapsed, estimate.time
        self._place = estimate.motion.position if estimate.motion else self._place
        self._is_miswired = bool(estimate.miswiring) and settings.mode == "position"
        if estimate.moved:
            self._hold = self._home = self._descent = None
        if self._asked or settings.mode != self._mode:
            for event in self._requests(target, estimate, settings):
                self._take(event, target, estimate, settings)
        while any(
            self._take(event, target, estimate, settings)
            for event in self._conditions(target, estimate, settings)
        ):
            pass
        self._order = self._ordered(elapsed, target, estimate, settings)
        self._shortfall.judge(self._clock, self._order, estimate, settings)
        is_still = self.stage is Stage.IDLE and math.hypot(*estimate.state.x) < ROCKING
        self._stands = standing_tilt(estimate.state) if is_still else ""
        return self._order

    def _requests(self, target: Target, estimate: Estimate, settings: Settings) -> Iterator[Event]:
        """Yield the events that happen once."""
        asked, self._asked, mode, self._mode = self._asked, None, self._mode, settings.mode
        if mode != settings.mode:
            self._hold = None
            if "position" in (mode, settings.mode):
                self._land_by, self._has_flown = None, True
                self._departure = Departure(_height(target, estimate.time, settings))
                yield Event.NEW_MODE
        if not asked or settings.mode != "position":
            return
        if asked is Event.LAND:
            self._land(settings)
        elif asked is Event.HOLD:
            self._land_by, self._hold = None, stopping_point(estimate, settings)
        elif hindrance := _hindrance(estimate.state, target):
            self._failed = {Fault.TAKE_OFF: hindrance}
            return
        yield asked

    def _conditions(
        self, target: Target, estimate: Estimate, settings: Settings
    ) -> Iterator[Event]:
        """Yield the events that hold now."""
        stage, contact, state, takeoff = self.stage, estimate.contact, estimate.state, self._takeoff
        if settings.mode == "position":
            if wrong := estimate.miswiring:
                self._give_up(wrong, settings)
                if wrong.tilts and stage in LOW:  # where feedback would only turn it over
                    contact = Contact.TIPPING
            if contact is Contact.SUPPORTED:  # unless a reference calls it up, as from a tether
                wanted = _height(target, estimate.time, settings)
                height = state.position[2] if state.position else math.inf
                if wanted is None or wanted <= height + CLEARLY_ABOVE:
                    yield Event.CONTACT
            elif contact in _SENSED:
                yield _SENSED[contact]
            if not state.position:
                yield Event.NO_POSITION
            elif stage is Stage.DESCENDING:
                yield Event.POSITION
            if estimate.is_too_slow and stage is Stage.FLYING and Fault.LANDING not in self._failed:
                self._land(settings)
            if self._land_by is not None:
                yield Event.LAND
            if stage is Stage.IDLE and state.position and not _hindrance(state, target):
                # Look as far ahead as spooling up takes, so that a trajectory is not left behind.
                wanted = _height(target, estimate.time + SPOOL_S[2], settings)
                if self._departure.called(wanted, state.position[2], settings):
                    yield Event.CALLED_UP
            if stage is Stage.TAKING_OFF and takeoff and takeoff.is_clear(state, self._home):
                yield Event.CLEAR
        elif stage is not Stage.FLYING or contact is not Contact.NONE:
            yield from self._piloted(target, contact)
        if self._clock > self._until or (self._blind and self._blind.must_be_down):
            yield Event.TIMEOUT

    def _give_up(self, wrong: Miswiring, settings: Settings) -> None:
        if self.stage is not Stage.IDLE:
            advice = self._vehicle.level.if_tilt_is_wrong if wrong.tilts else IF_YAW_IS_WRONG
            cause = f"{AXES[wrong.axis]} does not turn as it is told; check {advice}"
            self._failed[Fault.TAKE_OFF] = cause
            self._land_by = self._land_by or self._clock + self._descent_s(settings)

    def _piloted(self, target: Target, contact: Contact) -> Iterator[Event]:
        """In rate and attitude mode, the thrust reference says when to leave."""
        share = target.thrust / self._weight if target.thrust and target.is_fresh else 0.0
        is_cut = target.is_fresh and share < IDLE_THRUST
        if contact is Contact.FALLING:
            yield Event.FALLING
        if contact is Contact.LANDED and (is_cut or self.stage is Stage.STARTING):
            yield Event.LANDED
        yield Event.NO_THRUST if share < IDLE_THRUST else Event.CALLED_UP
        if share >= FLYING_THRUST:
            yield from (Event.LIFT_OFF, Event.CLEAR)

    def _take(self, event: Event, target: Target, estimate: Estimate, settings: Settings) -> bool:
        """Enter the stage that the event leads to, if there is one."""
        before, state, limit_s = self.stage, estimate.state, math.inf
        if not (stage := following(before, event)):
            return False
        self.stage, self._since, self._descent, self._blind = stage, self._clock, None, None
        if not estimate.miswiring and (failure := FAILURES.get((before, event))):
            self._failed = {Fault.TAKE_OFF: failure.format(self._vehicle.level)}
            self._land(settings)
        elif before is Stage.LANDING and event is Event.TIMEOUT:
            self._failed, self._land_by = {Fault.LANDING: "it has found no ground in time"}, None
        self._has_flown |= stage in (Stage.SPOOLING, Stage.FLYING)
        if stage is Stage.IDLE:
            self._land_by = self._hold = None
            self._failed.pop(Fault.LANDING, None)
            if self._has_flown:
                self._departure = Departure(_height(target, estimate.time, settings))
        elif stage is Stage.SPOOLING:
            self._failed = {}
            if settings.mode == "position":  # a pilot's lasts as long as the thrust reference
                assert state.position
                goal = _height(target, estimate.time + SPOOL_S[2], settings)
                if goal is None or event is Event.TAKEOFF:
                    goal = state.position[2] + settings.ground.takeoff_height
                goal = target.box.nearest((0, 0, goal))[2] if target.box else goal
                self._takeoff, self._home = Takeoff(state, goal), state.position
                limit_s = SPOOL_S[-1]
        elif stage is Stage.TAKING_OFF:
            takeoff = self._takeoff if self._home and state.position else None
            self._hold, limit_s = takeoff.above(state) if takeoff else None, CLIMB_S
        elif stage is Stage.LANDING:
            assert self._land_by is not None
            self._hold, limit_s = None, self._land_by - self._clock
        elif stage is Stage.DESCENDING:
            drop = math.dist(self._home, self._place) if self._home and self._place else math.inf
            self._blind = BlindDescent(estimate, drop)
            self._hold, limit_s = None, self._descent_s(settings)
        elif stage is Stage.SETTLING:
            self._test = self._ground_test(before, event, estimate)
            limit_s = self._test.limit_s(settings)
        self._until = self._clock + limit_s
        return True

    def _land(self, settings: Settings) -> None:
        self._failed.pop(Fault.LANDING, None)
        if self._land_by is None:
            self._land_by = self._clock + self._descent_s(settings)

    def _descent_s(self, settings: Settings) -> float:
        """Return the time limit of a descent from here to the take-off, or else to height zero."""
        ground = self._home[2] if self._home else 0.0
        height = self._place[2] - ground if self._place else 0.0
        speed = min(settings.ground.landing_speed, settings.position.max_speed)
        return DESCENT_S + max(height, 0.0) / speed

    def _ground_test(self, before: Stage, event: Event, estimate: Estimate) -> GroundTest:
        """A test never adds thrust. After a spool-up, wrong rotors would make feedback worse."""
        attitude, share = estimate.state.attitude, TOUCHDOWN_THRUST
        if estimate.contact is Contact.AT_REST:
            share = self._vehicle.level.test_thrust
        elif estimate.contact is Contact.LANDED:
            share = 0.0
        elif event is Event.TIPPING:
            share, attitude = self._vehicle.level.righting_thrust, None
        else:
            attitude = attitude and flat(attitude)
        given = math.inf if self._order.thrust is None else self._order.thrust
        held = None if before is Stage.SPOOLING or not attitude else attitude_setpoint(0, attitude)
        return GroundTest(min(share * self._weight, given), held, self._vehicle.mean_lag_s)

    def _ordered(
        self, elapsed: float, target: Target, estimate: Estimate, settings: Settings
    ) -> Order:
        stage, mode = self.stage, settings.mode
        if stage is Stage.FLYING or (stage is Stage.SPOOLING and mode != "position"):
            self._hold = None if target.track else self._hold or self._here(estimate, mode)
            return Order(stage, target.thrust, mode, target.track or self._hold, target.box)
        if stage is Stage.SPOOLING and self._takeoff:
            return self._takeoff.spool(self._clock - self._since, self._weight, estimate.contact)
        if stage is Stage.TAKING_OFF:
            return Order(stage, None, mode, self._hold)
        if stage is Stage.LANDING:
            self._descent = self._descent or Descent(estimate, self._home)
            return self._descent.order(estimate, settings)
        if self._blind:
            return self._blind.order(elapsed, estimate, settings)
        if stage is Stage.SETTLING:
            return self._test.order(self._clock - self._since)
        return Order(stage, 0.0)

    def _here(self, estimate: Estimate, mode: str) -> Track:
        """Return what stands in for a reference: no turning, a level attitude, or this place."""
        time, state = estimate.time, estimate.state
        if mode == "rate":
            return outputs_setpoint(time, [0.0] * self._vehicle.tracked)
        assert state.attitude
        if mode == "attitude":
            return attitude_setpoint(time, flat(state.attitude))
        assert state.position
        return pose_setpoint(time, state.position, state.attitude)


def _height(target: Target, time: float, settings: Settings) -> float | None:
    """Return the height of the position reference, if there is one."""
    if not target.track or settings.mode != "position":
        return None
    return PathPoint.of(target.track.at(time)).position[2]


def standing_tilt(state: State) -> str:
    """Return what is wrong with a vehicle that stands like this, if anything is."""
    upright = up(state.attitude)[2] if state.attitude else 1.0
    if upright > math.cos(STEEPEST_GROUND):
        return ""
    return (
        f"it stands at {math.degrees(math.acos(max(upright, -1))):.0f} degrees; set it upright, or "
        "if it is only the sensor that is tilted, set mount.attitude and mount.position"
    )


def _hindrance(state: State, target: Target) -> str:
    """Return why it cannot take off; nothing if it can."""
    if not (state.position and state.attitude):
        return "it has no position"
    if target.box and target.box.high[2] < state.position[2] + CLEARLY_ABOVE:
        return f"it stands at z = {state.position[2]:.2f} m, with no room below fence.max"
    return "" if up(state.attitude)[2] > UPRIGHT else standing_tilt(state)
