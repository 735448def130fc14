"""The one loop that the node and every simulation run. `_gate` decides whether a command may leave.

WAITING --good state--> STANDBY <--sink closed / open--> ACTIVE <--fault / cleared--> STOPPED
"""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...core.equations import CovarianceError, StepError
from ...core.model import Array
from ..controller import Controller, Reset
from ..estimation.screening.intake import StateIntake
from ..faults import INFERRED, Fault, Faults
from ..laws.tuning import Tuning
from ..signals import ON_GROUND, Stage
from ..state import CLOCK_STEP_S, State
from ..tracks import Track
from .pace import WORST_KEY, Pace, missed_in
from .status import Phase, Status

#: Returns the loop's time, which should be steady, and the time that messages are stamped in.
Clock = Callable[[], tuple[float, float]]

START_UP_S = 4.0  # without state, before that is a fault; discovery in DDS can take 3 s
OTHER_CLOCK_S = 86400.0  # a stamp this far off counts from another epoch
OVERRUN_TICKS = 3.5  # periods between two ticks; a timer's ordinary jitter stays below this
OVERLOAD = "the computer was missing ticks, which is the likely cause"


class Supervisor:
    """Screens what goes into a `Controller`, and contains whatever goes wrong inside it.

    `fallback` is what the actuators do while commands are stopped; None if they hold.
    """

    def __init__(
        self, controller: Controller, clock: Clock, faults: Faults, fallback: Array | None = None
    ) -> None:
        self.controller, self.faults, self.phase = controller, faults, Phase.WAITING
        self._clock, self._fallback = clock, fallback
        self.now, stamped = clock()
        self._offset, self._since = stamped - self.now, self.now
        self._intake = StateIntake(controller.vehicle, self.report)
        self._ticked: float | None = None
        self._excused = False
        self.ticks = self.missed_ticks = 0
        self._pace = Pace()  # while commands flow
        self._by_overload: dict[Fault, bool] = {}  # whether each present fault began in one
        self._due: Reset | None = Reset.START  # before the next command
        self._applied = -math.inf, controller.vehicle.trim
        #: What the controller raised in the last tick, if it did.
        self.error: Exception | None = None

    @property
    def state(self) -> State | None:
        """The newest that is believed."""
        return self._intake.state

    @property
    def is_position_lost(self) -> bool:
        """Whether the mode needs a position that the screening of the state withholds."""
        state, mode = self.state, self.controller.settings.mode
        return mode == "position" and state is not None and state.position is None

    @property
    def is_flying(self) -> bool:
        """Whether a flight of ours has begun, and would go on after a fault."""
        return self._due in (None, Reset.RESUME)

    def state_at(self, time: float) -> State | None:
        """Return what was believed at a recent time."""
        return self._intake.at(min(time, self.now))

    def read_clock(self) -> float:
        """Update and return `now`, dealing with a clock that has jumped."""
        now, stamped = self._clock()
        step, rewind = stamped - now - self._offset, self.now - now
        if not self.now and now:  # simulated time has only now begun
            self._since, self._ticked = now, None
            if now >= self.controller.settings.state_timeout_s:
                self._intake.forget_stamps(with_state=True)
        self.now, self._offset = now, stamped - now
        if rewind > 0:
            self.faults.rewind(now)
            self.report(Fault.CLOCK, f"time went back {rewind:.3g} s; starting afresh")
            self.controller.references.clear()
            self._ticked, self._since = None, now
            self._intake.forget_stamps(with_state=True)
            self._intake.forget_source()
            self._stop()
            self._due = Reset.START if self._due is Reset.START else Reset.REWIND
        elif abs(step) > CLOCK_STEP_S:
            self.report(Fault.CLOCK, f"the system clock stepped {step:+.3g} s")
            self._intake.forget_stamps(with_state=False)
        return now

    def report(self, fault: Fault, cause: str) -> None:
        """Report a fault at the present time."""
        self.faults.report(fault, self.now, cause)

    def loop_time(self, stamp: float) -> float:
        """Convert a stamp to the loop's time. One that is unset or of another epoch is now."""
        time = stamp - self._offset
        return time if stamp and abs(time - self.now) < OTHER_CLOCK_S else self.now

    def sent_at(self, stamp: float) -> float:
        """Return when a state or setpoint that arrives now was made."""
        settings, time = self.controller.settings, self.loop_time(stamp)
        # A message can be a little ahead of a simulator's clock, which travels separately.
        believed = settings.trust_stamps and time < self.now + 2 * settings.dt
        return time if believed else self.now

    def start_afresh(self) -> None:
        """Take the next state as at start-up, because a simulation has started again."""
        self._intake.forget_stamps(with_state=True)
        self._intake.forget_source()
        self._since = self.read_clock()
        self._stand_down(Phase.WAITING)

    def lift(self) -> float | None:
        """Return the commanded thrust over mass, or None unless our commands fly the vehicle."""
        controller = self.controller
        if self.phase is not Phase.ACTIVE or controller.settings.shadow:
            return None
        if not controller.vehicle.weight:
            return 0.0
        newtons = controller.vehicle.thrust(controller.command.tolist())
        return newtons / controller.settings.airframe.mass

    def accept_state(self, raw: State) -> None:
        """Take a state if it is valid, in order and recent; otherwise keep the last one."""
        now, settings = self.read_clock(), self.controller.settings
        if state := self._intake.checked(raw, self.sent_at(raw.time), now, settings):
            settles = self.controller.order.stage is Stage.SETTLING
            self._intake.take(state, raw, settings, self.lift(), settles)

    def accept_reference(self, make: Callable[[], dict[str, Track]]) -> None:
        """Take the tracks that `make` returns; if it refuses, keep the old ones."""
        self.read_clock()
        try:
            self.controller.references.take(make(), self.now, self.controller.settings)
        except ValueError as error:
            self.report(Fault.BAD_REFERENCE, f"ignored it: {error}")

    def accept_window(self, tracks: dict[str, Track]) -> None:
        """Take a scenario's tracks whole, so that no earlier message leaves a trace."""
        self.controller.references.replace(tracks, self.read_clock())

    def accept_applied(self, command: Array) -> None:
        """In shadow mode, take what the actuators really get."""
        self._applied = self.read_clock(), command

    def request(self, action: Callable[[], None]) -> None:
        """Call the controller's `takeoff`, `land` or `hold`; raise ValueError if that cannot be."""
        if self.phase is not Phase.ACTIVE:
            raise ValueError(f"the controller is not in control: {self.phase.value}")
        action()

    def apply(self, tuning: Tuning) -> None:
        """Switch tuning; raise ValueError if the state that is arriving cannot serve it."""
        new, old, now = tuning.settings, self.controller.settings, self.read_clock()
        self._intake.retune(new, old)
        if new.mode != old.mode:
            self.controller.references.drop_stale(new.mode, now, new.reference_timeout_s)
        self.controller.apply(tuning)

    def adopt(self, told: Mapping[str, Any]) -> None:
        """Take what an autopilot says of the vehicle, unless a flight of ours has begun."""
        if not self.is_flying and self.controller.adopt(told):
            self._ticked = None  # that took a while, but was no overrun
            self._intake.forget_stamps(with_state=True)

    def pause(self) -> None:
        """Note that ticks stop on purpose. The user has acted, so the source gets a new chance."""
        self._intake.screen.restart()
        self._ticked = None
        self._stand_down(Phase.WAITING)

    def tick(self, allowed: bool = True, landed: bool | None = None) -> Array | None:
        """Return a finite command within limits, or None. Never raises.

        `allowed` is whether the sink would take one, and `landed` the autopilot's flag.
        """
        now, self.error = self.read_clock(), None
        if not self._gate(self._count_tick(now, self.controller.settings.dt), allowed, landed):
            return None
        try:
            return self._control(now, landed)
        except Exception as error:  # a user's model can raise anything, and so can a bug of ours
            model, frames = self.controller.vehicle.model, traceback.walk_tb(error.__traceback__)
            its_code = [getattr(f, "__code__", None) for f in (model.dynamics, model.output)]
            if isinstance(error, StepError) or any(frame.f_code in its_code for frame, _ in frames):
                self.report(Fault.MODEL, f"{type(error).__name__}: {error}")
            else:
                self.faults.report_bug(error, now)
            self.phase, self._due, self.error = Phase.STOPPED, Reset.RESUME, error
            return None

    def status(self) -> Status:
        """Return a copy of all that /diagnostics shows."""
        controller, state, is_active = self.controller, self.state, self.phase is Phase.ACTIVE
        predictor, settings = controller.predictor, controller.settings
        numbers = {
            "command": controller.command.tolist(),
            "target": np.ravel(controller.target)[-predictor.p :].tolist(),
            "disturbance": predictor.disturbance.tolist(),
            "effectiveness": predictor.effectiveness.tolist(),
        }
        if controller.flight and settings.sends_rates:
            scale = controller.estimator.thrust.scale
            numbers["hover throttle"] = [settings.autopilot.throttle(scale)]
        if state:
            numbers |= {"state": list(state.x), "state age s": [self.now - state.time]}
        return Status(
            self.phase,
            controller.order.stage if is_active and controller.flight else None,
            controller.law if is_active else None,
            settings,
            predictor.description,
            self.faults.present(self.now),
            {"ticks": self.ticks, "missed ticks": self.missed_ticks}
            | {WORST_KEY: round(100 * self._pace.worst)}
            | {f"times {fault.value}": count for fault, count in self.faults.counts.items()},
            controller.references.ignores_stream(self.now),
            controller.measured if settings.calibrates else None,
            numbers,
        )

    def _gate(self, stalled: bool, allowed: bool, landed: bool | None) -> bool:
        """Say whether a command may leave. If none may, report why, and move to the right phase."""
        now, state, settings = self.now, self.state, self.controller.settings
        is_late, excused, self._excused = now - self._since > START_UP_S, self._excused, False
        if state is None:
            if is_late:
                self.report(Fault.NO_STATE, "no usable state has arrived")
            return False
        screen = self._intake.screen
        if (age := now - state.time) > settings.state_timeout_s:
            # After a stall of our own, fresh state may be waiting its turn: skip one tick.
            self._excused = stalled and not excused
            if not self._excused:
                why = ": the source repeats one under fresh stamps" if screen.frozen else ""
                self.report(Fault.STALE_STATE, f"no usable state for {age:.3g} s{why}")
                self._stop()
            return False
        if cause := screen.rotation_fault:
            self.report(Fault.DISAGREEMENT, cause)
            self._stop()
            return False
        if self.is_position_lost:
            goes_on = allowed and self.is_flying and not settings.shadow
            if screen.position_fault or is_late:
                is_down = self.controller.order.stage in ON_GROUND
                response = "staying on the ground" if is_down else "holding attitude and descending"
                response = response if goes_on else "control cannot start"
                cause = screen.position_fault or "the source gives none"
                self.report(Fault.POSITION_LOST, f"{response}: {cause}")
            if not goes_on:
                return self._stand_down(Phase.WAITING)
        if not self.is_flying and self._would_guess(landed):
            if is_late:
                self.report(
                    Fault.STALE_REFERENCE,
                    "control cannot start without reference/thrust: the hover throttle is a guess, "
                    "and the vehicle may be on the ground; or set ground.start",
                )
            return self._stand_down(Phase.WAITING)
        return allowed or self._stand_down(Phase.STANDBY)

    def _control(self, now: float, landed: bool | None) -> Array:
        controller, state, applied = self.controller, self.state, None
        settings = controller.settings
        assert state
        if due := self._due:
            if due is Reset.START:
                controller.references.drop_stale(settings.mode, now, settings.reference_timeout_s)
            self._due = None
            controller.reset(due, self._fallback)
        if settings.shadow:  # without word of the actuators, no disturbance can be inferred
            heard, applied = self._applied
            if abs(now - heard) >= settings.state_timeout_s:
                controller.forget_disturbances()
                applied = controller.vehicle.trim
        try:
            command = controller.update(now, state, applied, landed)
        except CovarianceError as error:
            self.report(Fault.COVARIANCE, f"{error}; restarted it from q_u")
            controller.reset(Reset.RESUME)
            command = controller.update(now, state, applied, landed)
        found = controller.references.faults(now, settings) | controller.faults
        if found or self._by_overload:
            self._report_found(found)
        self.phase = Phase.ACTIVE
        return command

    def _report_found(self, found: dict[Fault, str]) -> None:
        """The controller blames the vehicle. Only here is it known that the ticks were late."""
        is_late, known = self._pace.was_overloaded(self.now), self._by_overload
        self._by_overload = {f: known.get(f, is_late) for f in found if f in INFERRED}
        for fault, cause in found.items():
            self.report(fault, f"{OVERLOAD}; {cause}" if self._by_overload.get(fault) else cause)
        if self._by_overload.get(Fault.PLANNING) and not is_late:
            self.controller.retry_planner()

    def _would_guess(self, landed: bool | None) -> bool:
        """Say whether control would begin on a guessed hover throttle, perhaps on the ground."""
        controller, settings = self.controller, self.controller.settings
        if landed is not None or settings.ground.start != "auto" or settings.mode == "position":
            return False
        references = controller.references
        is_stale = references.stale("thrust", self.now, settings.reference_timeout_s)
        has_thrust = "thrust" in references.tracks and not is_stale
        return bool(controller.flight) and settings.sends_rates and not has_thrust

    def _stop(self) -> None:
        if self.phase is Phase.ACTIVE:
            self.phase, self._due = Phase.STOPPED, Reset.RESUME
        elif self.phase is Phase.STANDBY:
            self.phase = Phase.WAITING

    def _stand_down(self, phase: Phase) -> bool:
        """Leave the vehicle to others, and return False for the gate."""
        self.phase, self._due = phase, Reset.START
        return False

    def _count_tick(self, now: float, dt: float) -> bool:
        if self._ticked is None:
            self._ticked = self._since = now
        gap, self._ticked = now - self._ticked, now
        self.ticks += 1
        if missed := missed_in(gap, dt):
            self.missed_ticks += missed
            if self.is_flying:
                self._pace.miss(now, missed * dt)
        if gap > 1 and not self._offset:
            self.report(Fault.CLOCK, f"simulated time stepped {gap:+.3g} s")
        elif gap > max(OVERRUN_TICKS * dt, self.controller.vehicle.level.harmless_gap_s):
            why = "; the computer is not keeping the rate" if self._pace.was_overloaded(now) else ""
            self.report(
                Fault.OVERRUN, f"{gap * 1e3:.0f} ms between ticks of {dt * 1e3:.3g} ms{why}"
            )
        return gap > OVERRUN_TICKS * dt
