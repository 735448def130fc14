"""Runs the observers on each state, and sums them up in an `Estimate`."""

from __future__ import annotations

import math

import numpy as np
from transforms3d.euler import quat2euler

from ...core.model import Array
from ...core.predictor import Predictor
from ...settings.schema import Settings
from ..faults import Fault
from ..geometry import IDENTITY, ZERO, Vec
from ..measured import Measured
from ..signals import ON_GROUND, Contact, Estimate, Motion, Order, Stage
from ..state import EARLY_TICK, Reckoned, State, has_moved
from ..vehicle import Vehicle
from .ahead import Foresight
from .axes import AxisCheck
from .calibration import Calibration
from .contact import ContactDetector
from .observer import Observer
from .rotors import RotorWatch
from .thrust import ThrustEstimator
from .translation import TranslationObserver

#: Nothing is predicted across a longer gap between ticks, in seconds.
LONGEST_GAP_S = 0.75


class Estimator:
    """Call `update` and then `record` each tick. Nothing is learned while the feet may carry it.

    `thrust_scale` is what an earlier flight has shown, and `before` the last order of a flight
    that this one continues.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        predictor: Predictor,
        settings: Settings,
        thrust_scale: float | None,
        before: Order | None,
        calibration: Calibration | None,
    ) -> None:
        self._calibration = calibration
        self._vehicle, self._predictor, self._settings = vehicle, predictor, settings
        flies = vehicle.weight and not settings.shadow
        self.observer = Observer(predictor, settings)
        self.translation = TranslationObserver(settings.airframe, not vehicle.level.guesses_thrust)
        self._foresight = Foresight(vehicle, bool(predictor.kernels)) if vehicle.weight else None
        self.thrust = ThrustEstimator(vehicle.level, thrust_scale)
        most = vehicle.thrust(vehicle.u_max.tolist()) if vehicle.weight else math.inf
        self._full_lift = most / settings.airframe.mass
        self._contact = ContactDetector(vehicle, settings, before) if flies else None
        watches = flies and vehicle.rotors
        self._watch = RotorWatch(settings.airframe, vehicle.mean_lag_s) if watches else None
        #: The index of each rotor that was found dead, and whether the others can take over.
        self.dead_rotors: dict[int, bool] = {}
        self.faults: dict[Fault, str] = {}
        self._stopped: tuple[int, ...] = ()
        self._stage, self._on_feet = Stage.STARTING, False
        self._resets: int | None = None
        self._axes: AxisCheck | None = None
        self.forget()
        self.resume()

    def resume(self) -> None:
        """Take the next state as it is. What was learned is kept, if it is finite."""
        if not np.isfinite([*self._predictor.corrections.flat, *self.translation.forces]).all():
            self.forget()
        self._state: State | None = None
        self._motion: Motion | None = None
        self._start, self._time, self._tick = 0.0, 0.0, 0

    def forget(self) -> None:
        """Go back to the model as it was configured."""
        self.observer.forget()
        self.translation.forget()

    def update(
        self, time: float, state: State, command: Array, landed: bool | None, settings: Settings
    ) -> Estimate:
        """Take the newest state, the command in force, and the autopilot's flag."""
        if settings is not self._settings:
            self._retune(settings)
        observer, last, thrust = self.observer, self._state, self.thrust
        tick = max(self._tick + 1, math.floor((time - self._start) * settings.rate_hz + EARLY_TICK))
        if last is None:
            self._start, tick = time, 0
            observer.start(tick, self._measurement(state), command)
        observer.hold(tick)
        jumped = self._resets is not None and state.resets != self._resets
        moved = jumped and (not last or has_moved(last, state))
        if last and state is not last:
            age = max(time - state.time, 0) * settings.rate_hz
            observer.correct(tick - age, self._measurement(state), jumped or self._on_feet)
        is_placed = settings.mode == "position" and state.position
        if self._vehicle.weight and (state is not last or (is_placed and not self._motion)):
            self._observe(state, None if jumped else last, command)
        calibration = self._calibration if settings.calibrates else None
        if calibration and state is not last:
            is_free = not (self._on_feet or self._stage is Stage.STARTING)
            may_probe = self._stage in (Stage.TAKING_OFF, Stage.FLYING)
            calibration.observe(
                state, moved or not last, is_free and not self.dead_rotors, may_probe
            )
        if self._axes and state is not last:
            self._axes.observe(state)
        self._time = time
        self._state, self._tick, self._resets = state, tick, state.resets
        contact = Contact.NONE
        if self._contact:
            contact = self._contact.sense(state, thrust, landed, settings)
        predicted, ahead = observer.predict(tick), None
        if self._motion and state.attitude and self._foresight:
            acts = time + settings.predicted_steps * settings.dt
            ahead = self._foresight.at_end(observer.path, state.attitude, self._motion, acts)
        return Estimate(
            time,
            state,
            jumped,
            moved,
            predicted,
            self._motion,
            ahead,
            contact,
            thrust.climb,
            thrust.safe_lift,
            thrust.scale,
            thrust.hover_lift / self._full_lift,
            self._stopped,
            calibration.probe_s(time) if calibration else None,
            bool(calibration and Fault.TOO_SLOW in calibration.faults),
            self._axes.found if self._axes else None,
        )

    def record(self, order: Order, command: Array, sent: Array) -> None:
        """Note what was ordered, what the model's actuators get, and what was sent for that."""
        self.observer.record(command)
        if self._calibration and self._settings.calibrates:
            # The sent thrust has the guess at the hover throttle in it, and the model's has not.
            given = [*sent[:3].tolist(), *command[3:].tolist()]
            self._calibration.record(self._time, given, sent)
        if not (self._contact and self._state):
            return
        self._on_feet = self._contact.record(order, self._state)
        stage, before = order.stage, self._stage
        self._check_axes(stage, before, command)
        if stage is before:
            return
        self._stage, searched = stage, self.thrust.is_searching
        self.thrust.enter(stage, order.thrust == 0)
        if stage is Stage.SPOOLING and self._calibration:
            self._calibration.begin()
        if stage in ON_GROUND:  # what was learned just before is the ground's push
            self.observer.forget()
        if stage is Stage.IDLE or searched:  # or the error of a guessed hover throttle
            self.translation.forget()
        if before in ON_GROUND:
            self.translation.restart()

    def _check_axes(self, stage: Stage, before: Stage, command: Array) -> None:
        """The check lasts from the spool-up of a take-off for as long as calibration may."""
        settings = self._settings
        if stage is Stage.SPOOLING and stage is not before and settings.mode == "position":
            known = self._calibration.measured if self._calibration else None
            delay = (known or Measured.stated(settings, self._vehicle)).delay
            self._axes = AxisCheck(self._vehicle, settings, delay)
        if not (axes := self._axes):
            return
        axes.record(self._time, command)
        leaves = stage in (Stage.SPOOLING, Stage.TAKING_OFF, Stage.FLYING) and not axes.is_over
        if stage is Stage.IDLE or settings.mode != "position" or not (leaves or axes.found):
            self._axes = None

    def _retune(self, settings: Settings) -> None:
        if settings.mode != self._settings.mode:
            self._motion = None
            if self._calibration:
                self._calibration.pause()
        if not np.isfinite(self.translation.forces).all():  # which has made planning fail
            self.translation.forget()
        self._settings = settings
        self.observer.tune(settings)

    def _observe(self, state: State, last: State | None, command: Array) -> None:
        """Update all that is learned from the thrust and torque that the rotors should give."""
        settings, contact = self._settings, self._contact
        rotors = self.observer.estimate[3:] if self._predictor.lagged else command
        if settings.mode == "position":
            lift = self._vehicle.thrust(rotors.tolist()) / settings.airframe.mass
            restarts = self._on_feet or not (last and self._motion)
            if not state.position:
                self._motion = None
            elif restarts or not isinstance(state, Reckoned):
                if restarts:
                    self.translation.restart()
                self._motion = self.translation.observe(state, lift, settings)
                if self._on_feet:  # which the model knows nothing of
                    self._motion = self._motion._replace(acceleration=ZERO)
            if contact:
                self.thrust.observe(state, last, lift, contact.on_feet, contact.is_lifting)
        if self._watch:
            support = self.thrust.support if settings.mode == "position" else 0.0
            if self._on_feet or last is None:
                self._watch.restart()
            elif (dead := self._watch.observe(state, rotors, support)) is not None:
                self._lose(dead)

    def _lose(self, rotor: int) -> None:
        vehicle, dead = self._vehicle, self.dead_rotors
        if self._axes:  # a motor on the wrong output looks just the same
            frame = self._settings.airframe
            return self._axes.suspect(int(abs(frame.rotor_x[rotor]) > abs(frame.rotor_y[rotor])))
        # After a loss that cannot be made up for, the vehicle tumbles and nothing can be judged.
        if rotor in dead or not all(dead.values()):
            return
        dead[rotor] = vehicle.hovers_without([*dead, rotor])
        if dead[rotor]:
            self._stopped += (rotor,)
            self.observer.stop_actuator(rotor, vehicle.u_min[rotor])
        self.faults[Fault.DEAD_ROTOR] = "; ".join(
            f"{vehicle.names[index]} gives no thrust, and "
            + ("is marked stuck" if is_spare else "the others cannot make up for it")
            for index, is_spare in dead.items()
        )

    def _measurement(self, state: State) -> Vec:
        if len(state.x) == self._predictor.n:
            return state.x
        return *state.x, *quat2euler(state.attitude or IDENTITY)  # the paper's quadcopter
