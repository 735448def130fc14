"""One tick, as four questions in order; and what is forgotten when control starts again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Future
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import Any

from ..core.model import Array
from ..settings.files import Section, to_yaml
from ..settings.schema import Settings
from ..settings.values import is_stated, stated_values, with_derived
from .estimation.calibration import Calibration
from .estimation.estimator import LONGEST_GAP_S, Estimator
from .estimation.observer import Observer
from .faults import Fault
from .flight.machine import Flight
from .flight.stages import Event
from .geometry import Vec
from .laws.choice import Laws
from .laws.tuning import Tuning, build_tuning
from .measured import Measured
from .references.messages import Setpoint, Trajectory
from .references.timeline import Timeline
from .signals import Estimate, Law, Order, Outputs, Stage, Worker, at_once
from .state import CLOCK_STEP_S, State
from .vehicle import build_vehicle


class Reset(Enum):
    """Why control starts again. `Controller.reset` says what each forgets."""

    START = auto()  # somebody else may have flown the vehicle meanwhile
    REWIND = auto()  # time went back
    RESUME = auto()  # our own flight goes on after a gap


class Controller:
    """Computes commands from valid state. `Supervisor` adds the checks that flight needs.

    Give it references with `follow`, and call `update` at `settings.rate_hz`. Calibration gives
    its fits and its tunings to `worker`, and by default does them within the tick. In real time,
    pass the `submit` of an executor with one thread.
    """

    #: The last tick's order and command, the law between them, and the outputs that it aimed at.
    order: Order
    command: Array
    law: Law
    target: Outputs
    _calibration: Calibration | None
    _retuning: Future[Tuning] | None
    _tuned_for: Measured | None

    def __init__(self, settings: Settings, worker: Worker = at_once) -> None:
        self.vehicle = build_vehicle(settings)
        self.predictor = self.vehicle.predictor(settings.backend)
        self._takes_off = bool(self.vehicle.weight) and not settings.shadow
        self._worker, self._calibration = worker, None
        self._told: Mapping[str, Any] = {}
        self._chosen = self.prepare(settings)
        #: `guidance` is the name under which released programs reach `tracks`.
        self.references = self.guidance = Timeline(self.vehicle.weight)
        self._start(None, None)

    def update(
        self, time: float, state: State, applied: Array | None = None, landed: bool | None = None
    ) -> Array:
        """Return this tick's command. Pass the same `state` again until a newer one comes.

        At the rates level it is the three body rates, and the thrust to ask for in newtons.
        `applied` is what the actuators get instead, when another controller is flying. `landed`
        is the autopilot's flag, if it has one.
        """
        estimate = self._estimate(time, state, landed)
        if self.order.stage is Stage.IDLE:  # each flight starts on the planner
            self.retry_planner()
        if self._calibration:
            self._recalibrate(self._calibration)
        settings = self.settings
        target = self.references.target(time, state, self.order, settings)
        self.order = order = self._flight.order(target, estimate, settings)
        self.command, sent, self.target, self.law = self.laws.command(order, estimate, self.command)
        self.estimator.record(order, self.command if applied is None else applied, sent)
        return sent

    def reset(self, reason: Reset, command: Array | None = None) -> None:
        """Start again at the next update. A resumed flight fades in from `command`, or the last.

        RESUME keeps the stage and all that was learned. The others keep only the references, the
        settings, a hover throttle that was flown on and what was measured, which a new probe then
        checks. REWIND also keeps whether it was on the ground.
        """
        if reason is Reset.RESUME:
            self.estimator.resume()
            self.command = self.laws.resume(self.command if command is None else command)
            self._time = math.nan
        else:
            self.references.restart()
            before = self.order if reason is Reset.REWIND else None
            self._start(self.estimator.thrust.proven_scale, before)

    def restart(self, resume_from: Array | None = None) -> None:
        """Start afresh at the next update; or fade in from the command that is in force."""
        self.reset(Reset.START if resume_from is None else Reset.RESUME, resume_from)

    def follow(self, reference: Setpoint | Trajectory) -> None:
        """Take a reference, on the clock that `update` is given.

        Raises:
            ValueError: it is invalid, or lacks what the mode needs. The last one stays in force.
        """
        self.references.follow(reference, self.settings, self.vehicle.tracked)

    def note_variances(self, position: Vec, velocity: Vec) -> None:
        """Tell calibration the source's own variances, by axis. Zero or NaN is one not stated."""
        if self._calibration:
            self._calibration.note_variances(position, velocity)

    def takeoff(self) -> None:
        """Leave the ground, and hover `ground.takeoff_height` above it until a reference comes.

        Raises:
            ValueError: the vehicle is not idling on the ground in position mode.
        """
        self._ask(Event.TAKEOFF)
        self.references.drop_position()

    def land(self) -> None:
        """Descend on the spot and go to idle, whatever the references say.

        Raises:
            ValueError: the vehicle is not flying in position mode.
        """
        self._ask(Event.LAND)

    def hold(self) -> None:
        """Stop and hover until a new reference comes. This ends a trajectory, and a landing.

        Raises:
            ValueError: the vehicle is not flying in position mode, or has no position.
        """
        self._ask(Event.HOLD)
        self.references.interrupt()

    def prepare(self, settings: Settings) -> Tuning:
        """Check new live settings and build their tuning; any thread may do this."""
        settings = with_derived(settings, self._told) if self._told else settings
        known = self._known(settings) if self._takes_off and settings.calibrate else None
        counts = known and (settings.calibrates or known.is_flown)  # not a mere guess at the delay
        return build_tuning(settings, self.vehicle, self.predictor, known if counts else None)

    def apply(self, tuning: Tuning) -> None:
        """Switch to a prepared tuning, without a jump in the command."""
        if self._calibration:
            self._calibration.restate(self._known(tuning.given))
        self._chosen, self._retuning, self._tuned_for = tuning, None, tuning.measured
        self.laws.retune(tuning, self.command)

    def retry_planner(self) -> None:
        """Go back to the planner, if the cascade has taken over from it."""
        if self.laws.faults:
            self.laws.retune(self._chosen, self.command)

    def adopt(self, told: Mapping[str, Any]) -> bool:
        """Start afresh with the `autopilot` values that it has itself, where none is stated.

        Returns whether they were news. Call this only while not in control.
        """
        if not told or told == self._told:
            return False
        self._told, given = told, self._chosen.given
        self.vehicle = build_vehicle(with_derived(given, told))
        if not (self.measured and self.measured.is_flown):
            self._calibration = None
        self._chosen = self.prepare(given)
        self._start(None, None)
        return True

    def save_calibration(self, path: str | Path) -> None:
        """Write a config with all that is stated and measured, on which a flight starts tight.

        Raises:
            ValueError: no probe has been finished.
            OSError: the file cannot be written, or exists.
        """
        measured, stated = self.measured, self.vehicle.settings
        if not (measured and measured.is_probed) or Fault.CALIBRATION in self.faults:
            raise ValueError("nothing is measured yet; fly in position mode with calibrate on")
        values = stated_values(self._chosen.given) | measured.values(stated)
        if stated.sends_rates:
            throttle = stated.autopilot.throttle(self.estimator.thrust.scale)
            values["autopilot.hover_throttle"] = round(min(max(throttle, 0.05), 0.9), 3)
            values["autopilot.thrust_exponent"] = float(stated.autopilot.thrust_exponent)
        with open(path, "x") as file:
            file.write(to_yaml([Section("calibration", "/**", values)]))

    def estimate(self, time: float, state: State) -> Array:
        """Return the model's full state at the moment when this tick's command will act."""
        return self._estimate(time, state, None).predicted

    def forget_disturbances(self) -> None:
        """Go back to the model as it was configured."""
        self.estimator.forget()

    @property
    def faults(self) -> dict[Fault, str]:
        """What has gone wrong with the vehicle or its flight, and why."""
        found = self.laws.faults | self._flight.faults | self.estimator.faults
        return found | self._calibration.faults if self._calibration else found

    @property
    def measured(self) -> Measured | None:
        """What is known of the link and the vehicle; None if nothing is measured in flight."""
        return self._calibration.measured if self._calibration else None

    @property
    def notices(self) -> dict[str, str]:
        """The same, by the fault's name."""
        return {fault.value: cause for fault, cause in self.faults.items()}

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self.laws.tuning.settings

    @property
    def tuning(self) -> Tuning:
        """The tuning in force."""
        return self.laws.tuning

    @property
    def flight(self) -> Flight | None:
        """Where a multirotor is between take-off and landing; None for other vehicles."""
        return self._flight if self._takes_off else None

    @property
    def observer(self) -> Observer:
        """Of the model's own state. Whoever calls `estimate` alone must `record` each command."""
        return self.estimator.observer

    @property
    def planning_failure(self) -> str:
        """Why the cascade flies in place of the planner, until it is tuned or tried again."""
        return self.laws.faults.get(Fault.PLANNING, "")

    @property
    def dead_rotors(self) -> dict[int, bool]:
        """The index of each rotor that was found dead, and whether the others took over."""
        return self.estimator.dead_rotors

    def _start(self, thrust_scale: float | None, before: Order | None) -> None:
        vehicle, settings = self.vehicle, self._chosen.settings
        self._retuning, self._tuned_for = None, self._chosen.measured
        if self._takes_off and settings.calibrate:
            given = self._chosen.given
            self._calibration = Calibration(vehicle, given, self._known(given), self._worker)
        self.estimator = Estimator(
            vehicle, self.predictor, settings, thrust_scale, before, self._calibration
        )
        self._flight = Flight(vehicle, settings)
        self.laws = Laws(vehicle, self.predictor, self._chosen)
        self.order, self.law = Order(Stage.STARTING), Law.NONE
        self.command, self.target = self.tuning.utc.u, ()
        self._time = math.nan

    def _known(self, settings: Settings) -> Measured:
        """Return what is known under `settings`. What they state anew replaces a measurement."""
        stated = Measured.stated(settings, self.vehicle)
        if not (known := self.measured):
            return stated
        before = self._chosen.given
        if is_stated(settings, "delay_s") and settings.delay_s != before.delay_s:
            known = known._replace(delay=stated.delay, is_probed=False)
        is_same = settings.estimate == before.estimate
        return known if is_same else known._replace(quality=stated.quality)

    def _recalibrate(self, calibration: Calibration) -> None:
        """Keep the tuning to what is known. Planning that has failed is a reason to measure."""
        if self.laws.faults:
            is_fixed = is_stated(self._chosen.given, "position.bandwidth")
            calibration.back_off(self.planning_failure, is_fixed)
        if self._retuning and self._retuning.done():
            job, self._retuning = self._retuning, None
            if error := job.exception():  # the tuning in force still flies
                calibration.fail(f"no tuning could be built: {type(error).__name__}: {error}")
            else:
                self._chosen = job.result()
                self.laws.recalibrate(self._chosen, self.command)
        is_behind = self.settings.calibrates and self._tuned_for != calibration.measured
        if is_behind and not self._retuning:
            self._tuned_for = calibration.measured
            self._retuning = self._worker(partial(self.prepare, self._chosen.given))

    def _estimate(self, time: float, state: State, landed: bool | None) -> Estimate:
        gap = time - self._time
        if gap < -CLOCK_STEP_S:
            self.reset(Reset.REWIND)
        elif gap > LONGEST_GAP_S + self.predictor.dt:
            self.reset(Reset.RESUME)
        self._time = time
        return self.estimator.update(time, state, self.command, landed, self.settings)

    def _ask(self, event: Event) -> None:
        if not self._takes_off:
            raise ValueError("only a multirotor that is not in shadow mode takes off and lands")
        self._flight.ask(event, self.settings)
