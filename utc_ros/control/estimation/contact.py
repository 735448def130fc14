"""Is it on the ground? All the signs of that are weighed here.

The ground is never assumed. Where it is suspected, the flight takes the thrust away, and only a
vehicle that then does not fall is on it.
"""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY
from ...settings.schema import Settings
from ..geometry import IDENTITY, UPRIGHT, up
from ..signals import FLYING_THRUST, ON_GROUND, Contact, Order, Stage
from ..state import SIGMAS, State
from ..vehicle import Vehicle
from .thrust import ThrustEstimator

#: The share of the weight on the feet that suggests the ground: on the way down, and in flight,
#: where a dropped payload must not.
LANDING_SUPPORT, FLYING_SUPPORT = 0.22, 0.55
#: At rest it is slower than this, in m/s and rad/s, and is expected this near height zero, in m.
RESTING_SPEED, RESTING_RATE, RESTING_HEIGHT = 0.3, 0.2, 1.0
#: It has stopped coming down below this speed, in m/s, which is under that of a landing. One that
#: has fallen over turns more slowly than this, in rad/s.
STOPPED, LYING_RATE = 0.25, 1.0
#: The speed of sinking, in m/s, that disproves each suspicion. The weaker that was, the less it
#: takes. After a take-off that is given up it may drop back a little, and so gets the most.
FALLING, DROPPING_BACK = {Contact.AT_REST: 0.2, Contact.LANDED: 0.5}, 1.0
#: After touching, it takes this speed and that of a drop by this share of its arm, onto all feet.
SINKING, ROCKING = 0.3, 0.075
#: In spooling up, it tips if it leans by this much, in radians; from less, a light vehicle recovers
#: and a cut would drop it. A body that turns this fast, in rad/s, is no longer held by its feet.
TIPPING, STIRRING = 0.7, 0.1
#: It rises at the first speed, in m/s, and is airborne at the second. It must also have gained
#: more height than tipping could give: these metres and this share of its arm.
RISING, CLIMBING, CLEARANCE, CLEAR_ARMS = 0.1, 0.3, 0.05, 0.15
#: The noise that a vertical speed may have, in deviations. More would let it fall further.
SPEED_SIGMAS = 2
COMING_DOWN = Stage.LANDING, Stage.DESCENDING


class ContactDetector:
    """Call `sense` and then `record` each tick. `before` is the order before time went back."""

    def __init__(self, vehicle: Vehicle, settings: Settings, before: Order | None) -> None:
        assert vehicle.weight
        self._weight, self._level, frame = vehicle.weight, vehicle.level, settings.airframe
        arm = max(map(math.hypot, frame.rotor_x, frame.rotor_y))
        rocking = SINKING + math.sqrt(2 * GRAVITY * ROCKING * arm)
        self._falling = FALLING | dict.fromkeys((Contact.SUPPORTED, Contact.TOUCHING), rocking)
        self._clearance = CLEARANCE + CLEAR_ARMS * arm
        #: Whether the feet may be carrying the vehicle, and whether the thrust alone is meant to.
        self.on_feet = self.is_lifting = False
        self._order, self._before = Order(Stage.STARTING), before.stage if before else None
        self._mode, self._noise, self._landed = settings.mode, settings.estimate, False
        self._suspicion, self._sinking = Contact.NONE, 0.0  # and the speed of that ground
        self._stood, self._risen, self._time = up(IDENTITY), 0.0, 0.0  # of a spool-up

    def sense(
        self, state: State, thrust: ThrustEstimator, landed: bool | None, settings: Settings
    ) -> Contact:
        """Take the state, what its thrust explains, and the autopilot's flag if there is one."""
        just_landed, self._landed = bool(landed and not self._landed), bool(landed)
        stage, is_new_mode = self._order.stage, settings.mode != self._mode
        self._mode, self._noise = settings.mode, settings.estimate
        if stage is Stage.SETTLING:
            most = self._falling.get(self._suspicion, DROPPING_BACK)
            most += SPEED_SIGMAS * self._noise.velocity_noise
            falls = state.velocity and -state.velocity[2] > most + self._sinking
            return Contact.FALLING if falls else Contact.NONE
        self._sinking = 0.0
        if stage is Stage.STARTING and landed is None and self._before in ON_GROUND:
            found = Contact.LANDED
        elif settings.mode != "position":  # which gets no velocity, and so only has their word
            stated = stage is Stage.STARTING and settings.ground.start == "ground"
            found = Contact.LANDED if landed or (landed is None and stated) else Contact.NONE
        elif stage is Stage.SPOOLING:
            found = self._leaving(state, thrust.climb)
        elif stage is Stage.STARTING or is_new_mode:
            found = self._resting(state, landed, settings)
        elif stage in COMING_DOWN or (stage is Stage.FLYING and settings.ground.detect):
            found = self._touching(state, math.inf if just_landed else thrust.support)
        else:
            found = Contact.NONE
        self._suspicion = found
        return found

    def record(self, order: Order, state: State) -> bool:
        """Note this tick's order, and return `on_feet`."""
        stage, before, self._order, self._before = order.stage, self._order.stage, order, None
        if stage is not before:
            self.on_feet = stage in ON_GROUND
            self.is_lifting = stage in (Stage.TAKING_OFF, Stage.FLYING)
            self._stood = up(state.attitude or IDENTITY)
        if stage is Stage.DESCENDING:  # with no vertical speed, it may have landed unseen
            self.on_feet = not state.velocity
        elif stage is Stage.SPOOLING and (order.thrust or 0) >= FLYING_THRUST * self._weight:
            # The torque of the wind and of trim must be known before it leaves. A search for the
            # hover throttle can take a second more, and teaches nothing until the body stirs.
            stirs = math.hypot(*state.x) > STIRRING + SIGMAS * self._noise.gyro_noise
            self.on_feet &= self._level.guesses_thrust and not stirs
            self.is_lifting = True
        return self.on_feet

    def _resting(self, state: State, landed: bool | None, settings: Settings) -> Contact:
        """Judge a vehicle that position control is taking over."""
        if landed is not None or not (state.position and state.velocity and state.attitude):
            return Contact.LANDED if landed else Contact.NONE
        noise, speed, turning = self._noise, math.hypot(*state.velocity), math.hypot(*state.x)
        if self._before in COMING_DOWN and self._has_stopped(state):
            return Contact.TOUCHING
        if self._order.stage is not Stage.STARTING:  # a pilot's thrust was too low to hold it up
            likely = (self._order.thrust or 0) < self._weight
        elif settings.ground.start != "auto":
            likely = settings.ground.start == "ground"
        else:  # PX4's origin can be anywhere. Only a simulator that waits to start is quite still.
            low = abs(state.position[2]) < RESTING_HEIGHT + SIGMAS * noise.position_noise
            likely = (low or settings.state_source == "px4") and speed + turning > 0
        if settings.ground.start == "ground":  # which may be a moving deck
            speed = abs(state.velocity[2])
        still = speed < RESTING_SPEED + SIGMAS * noise.velocity_noise
        still &= turning < RESTING_RATE + SIGMAS * noise.gyro_noise
        if not (likely and still):
            return Contact.NONE
        # Nothing hangs still in the air at a steep tilt, and it may lie on its rotors.
        return Contact.AT_REST if up(state.attitude)[2] > UPRIGHT else Contact.LANDED

    def _touching(self, state: State, support: float) -> Contact:
        assert state.attitude
        stage = self._order.stage
        if not state.velocity:  # nothing could undo a mistake, so it takes the autopilot's word
            return Contact.TOUCHING if support == math.inf else Contact.NONE
        if self._has_stopped(state):
            if up(state.attitude)[2] < UPRIGHT:
                lies = support > FLYING_SUPPORT and math.hypot(*state.x) < LYING_RATE
                return Contact.TOUCHING if lies else Contact.NONE
            if stage is Stage.FLYING:
                return Contact.SUPPORTED if support > FLYING_SUPPORT else Contact.NONE
            # It may have come down unseen while it had no position.
            if support > LANDING_SUPPORT or (stage is Stage.DESCENDING and state.position):
                return Contact.TOUCHING
        elif stage is Stage.LANDING and FLYING_SUPPORT < support < math.inf:  # on a heaving deck
            self._sinking = max(-state.velocity[2], 0.0)
            return Contact.TOUCHING
        return Contact.BRUSHING if support > self._level.brushing else Contact.NONE

    def _leaving(self, state: State, climb: float) -> Contact:
        assert state.attitude
        elapsed, self._time = state.time - self._time, state.time
        self._risen = self._risen + climb * elapsed if self.is_lifting else 0.0
        if math.dist(up(state.attitude), self._stood) > TIPPING:
            return Contact.TIPPING
        climb -= self._noise.velocity_noise
        # Without a position it may have left unseen, and must not be dropped.
        if climb > CLIMBING and (self._risen > self._clearance or not state.position):
            return Contact.AIRBORNE
        return Contact.RISING if climb > RISING else Contact.NONE

    def _has_stopped(self, state: State) -> bool:
        assert state.velocity
        return abs(state.velocity[2]) <= STOPPED + SPEED_SIGMAS * self._noise.velocity_noise
