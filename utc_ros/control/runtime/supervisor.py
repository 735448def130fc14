"""The state machine that decides, each tick, whether a command may leave.

WAITING --good state--> STANDBY <--sink closed / open--> ACTIVE <--fault / cleared--> STOPPED
"""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum

from ...core.equations import CovarianceError
from ...core.model import Array
from ..controller import Controller
from ..estimation.screening.screen import StateScreen
from ..faults import Fault, Faults
from ..geometry import Vec
from ..laws.tuning import Tuning
from ..state import FASTEST_FLIGHT, LARGEST, State, require_finite, usable
from ..tracks import Track

#: Returns the loop's time, which should be steady, and the time that messages are stamped in.
Clock = Callable[[], tuple[float, float]]

START_UP_S = 2.0  # without state, before that is a fault
CLOCK_STEP_S = 0.25
OTHER_CLOCK_S = 86400.0  # a stamp this far off counts from another epoch
RESTART_MESSAGES = 3  # rising stamps in a row that show a source's clock has gone back
RESYNC_S = 1.0  # a stamp that is not trusted and goes back this far is from a clock that was set
OVERRUN_TICKS = 3.5


class Phase(Enum):
    """Commands leave only in ACTIVE."""

    WAITING = "waiting for state"
    STANDBY = "standing by"
    ACTIVE = "active"
    STOPPED = "stopped"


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
        self.state: State | None = None
        self._raw: State | None = None
        self._screen = StateScreen(self.report)
        self._newest = self._refused = -math.inf
        self._rising, self._state_interval = 0, 0.0
        self._ticked: float | None = None
        self._excused = False
        self.ticks = self.missed_ticks = 0

    def read_clock(self) -> float:
        """Update and return `now`, dealing with a clock that has jumped."""
        now, stamped = self._clock()
        step, rewind = stamped - now - self._offset, self.now - now
        if not self.now and now:  # simulated time has only now begun
            self._since, self._ticked = now, None
            self.state = self.state if now < self.controller.settings.state_timeout_s else None
        self.now, self._offset = now, stamped - now
        if rewind > 0:
            self.faults.rewind(now)
            self.report(Fault.CLOCK, f"time went back {rewind:.3g} s; starting afresh")
            self.controller.guidance.tracks.clear()
            self.controller.guidance.let_go()
            self.state, self._ticked, self._since, self._newest = None, None, now, -math.inf
            self.forget_source()
            self._stop()
        elif abs(step) > CLOCK_STEP_S:
            self.report(Fault.CLOCK, f"the system clock stepped {step:+.3g} s")
            self._newest = -math.inf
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

    def forget_source(self) -> None:
        """Take the next state as it is, because a simulation has started again."""
        self._screen = StateScreen(self.report)

    def lift(self) -> float | None:
        """Return the commanded thrust over mass, or None unless our commands fly the vehicle."""
        controller = self.controller
        if self.phase is not Phase.ACTIVE or controller.settings.shadow:
            return None
        if not controller.vehicle.weight:
            return 0.0
        return (
            controller.vehicle.thrust(controller.command.tolist())
            / controller.settings.airframe.mass
        )

    def accept_state(self, raw: State) -> None:
        """Take a state if it is valid, in order and recent; otherwise keep the last one."""
        now, settings = self.read_clock(), self.controller.settings
        # An aircraft can do without position for a while, so that is looked at separately.
        needs = "attitude" if settings.mode == "position" else settings.mode
        try:
            state = self._usable(raw, self.sent_at(raw.time), needs)
        except ValueError as error:
            return self.report(Fault.BAD_STATE, str(error))
        if raw.time and not self._in_order(raw.time, settings.trust_stamps):
            behind = self._newest - raw.time
            if settings.trust_stamps or not behind:
                self.report(Fault.OUT_OF_ORDER, f"dropped one {behind:.3g} s behind the newest")
            return None
        if now - state.time > settings.state_timeout_s:
            return self.report(
                Fault.LATE_STATE,
                f"dropped a message stamped {now - state.time:.3g} s ago, as in a burst after a "
                "gap; if the source's clock differs from ours, set trust_stamps to false",
            )
        if raw.attitude and not state.attitude:
            self.report(Fault.BAD_STATE, "the quaternion is zero or NaN; rate mode flies on")
        if self.state and self._raw and raw.resets != self._raw.resets:
            self.report(Fault.ESTIMATOR_RESET, "the source's estimate jumped")
        believed = self._believed(state, raw) if self.controller.vehicle.body_rates else state
        if believed is None:
            return None
        if self.state:
            interval = min(state.time - self.state.time, settings.state_timeout_s)
            self._state_interval += (interval - self._state_interval) / 8
        self.state, self._raw = believed, raw

    def accept_reference(self, make: Callable[[], dict[str, Track]]) -> None:
        """Take the tracks that `make` returns; if it refuses, keep the old ones."""
        self.read_clock()
        try:
            self.controller.guidance.timeline.take(make(), self.now, self.controller.settings)
        except ValueError as error:
            self.report(Fault.BAD_REFERENCE, f"ignored it: {error}")

    def apply(self, tuning: Tuning) -> None:
        """Switch tuning; raise ValueError if the state that is arriving cannot serve it."""
        new, old, now = tuning.settings, self.controller.settings, self.read_clock()
        if new.state_timeout_s < min(old.state_timeout_s, 3 * self._state_interval):
            raise ValueError(
                f"state_timeout_s must span three messages, and state comes every "
                f"{self._state_interval:.3g} s"
            )
        if new.mode != old.mode:
            if self.state and self._raw:
                try:
                    state = self._usable(self._raw, self.state.time, new.mode)
                    if new.check_state:
                        self._screen.require(new.mode)
                except ValueError as error:
                    raise ValueError(f"mode {new.mode} cannot run on this state: {error}") from None
                self.state = state._replace(resets=self.state.resets)
            self.controller.guidance.drop_stale(new.mode, now, new.reference_timeout_s)
        if new.check_state != old.check_state:
            self._screen.restart()
        self.controller.apply(tuning)

    def pause(self) -> None:
        """Note that ticks stop on purpose. The user has acted, so the source gets a new chance."""
        self._screen.restart()
        self._ticked, self.phase = None, Phase.WAITING

    def tick(self, allowed: bool = True, applied: Array | None = None) -> Array | None:
        """Return a finite command within limits, or None. Never raises."""
        now, settings, state = self.read_clock(), self.controller.settings, self.state
        stalled = self._count_tick(now, settings.dt)
        if state is None:
            if now - self._since > START_UP_S:
                self.report(Fault.NO_STATE, "no usable state has arrived")
            return None
        if now - state.time > settings.state_timeout_s:
            # After a stall of our own, fresh state may be waiting its turn: skip one tick.
            self._excused = stalled and not self._excused
            if not self._excused:
                why = ": the source repeats one under fresh stamps" if self._screen.frozen else ""
                age = now - state.time
                self.report(Fault.STALE_STATE, f"no usable state for {age:.3g} s{why}")
                self._stop()
            return None
        self._excused = False
        if cause := self._screen.rotation_fault:
            self.report(Fault.DISAGREEMENT, cause)
            self._stop()
            return None
        lost = settings.mode == "position" and state.position is None
        if lost and not self._go_on_without_position(allowed):
            self.phase = Phase.WAITING
            return None
        if self._needs_thrust_to_start():
            self.phase = Phase.WAITING
            return None
        if not allowed:
            self.phase = Phase.STANDBY
            return None
        try:
            return self._control(now, state, applied)
        except Exception as error:  # a user's model can raise anything
            self.report(Fault.MODEL, f"{type(error).__name__}: {error}")
            self.phase = Phase.STOPPED
            return None

    def _control(self, now: float, state: State, applied: Array | None) -> Array:
        controller = self.controller
        mode, timeout = controller.settings.mode, controller.settings.reference_timeout_s
        if self.phase is Phase.STOPPED:
            controller.restart(controller.command if self._fallback is None else self._fallback)
        elif self.phase is not Phase.ACTIVE:
            controller.guidance.drop_stale(mode, now, timeout)
            controller.restart()
        try:
            command = controller.update(now, state, applied)
        except CovarianceError as error:
            self.report(Fault.COVARIANCE, f"{error}; restarted it from q_u")
            controller.restart(controller.command)
            command = controller.update(now, state, applied)
        notices = controller.guidance.timeline.notices(now, controller.settings)
        for name, cause in (notices | controller.notices).items():
            self.report(Fault(name), cause)
        self.phase = Phase.ACTIVE
        return command

    def _believed(self, state: State, raw: State) -> State | None:
        settings = self.controller.settings
        if settings.mode == "position":
            position = self._valid("position", raw.position, LARGEST)
            velocity = self._valid("velocity", raw.velocity, FASTEST_FLIGHT)
            state = State(state.time, state.x, state.attitude, position, velocity, state.resets)
        return self._screen.screen(state, settings, self.lift())

    def _valid(self, name: str, values: Vec | None, largest: float) -> Vec | None:
        try:
            return None if values is None else require_finite(name, values, largest)
        except ValueError as error:
            self.report(Fault.BAD_STATE, str(error))
            return None

    def _go_on_without_position(self, allowed: bool) -> bool:
        """Report that there is no position. Control that has begun goes on, but none begins."""
        begun = allowed and self.phase in (Phase.ACTIVE, Phase.STOPPED)
        doubt = self._screen.position_fault
        if doubt or self.now - self._since > START_UP_S:
            response = "holding attitude and descending" if begun else "control cannot start"
            self.report(Fault.POSITION_LOST, f"{response}: {doubt or 'the source gives none'}")
        return begun

    def _needs_thrust_to_start(self) -> bool:
        flight, begun = self.controller.flight, self.phase in (Phase.ACTIVE, Phase.STOPPED)
        if begun or not (flight and flight.would_guess(self.now, self.controller.settings)):
            return False
        if self.now - self._since > START_UP_S:
            self.report(
                Fault.STALE_REFERENCE,
                "control cannot start without reference/thrust: the hover throttle is a guess, "
                "and the vehicle may be on the ground; or set ground.start",
            )
        return True

    def _stop(self) -> None:
        if self.phase is Phase.ACTIVE:
            self.phase = Phase.STOPPED
        elif self.phase is Phase.STANDBY:
            self.phase = Phase.WAITING

    def _count_tick(self, now: float, dt: float) -> bool:
        if self._ticked is None:
            self._ticked = self._since = now
        gap, self._ticked = now - self._ticked, now
        self.ticks += 1
        self.missed_ticks += max(0, int(gap / dt + 0.25) - 1)
        if gap > 1 and not self._offset:
            self.report(Fault.CLOCK, f"simulated time stepped {gap:+.3g} s")
        elif gap > OVERRUN_TICKS * dt:
            self.report(Fault.OVERRUN, f"{gap * 1e3:.0f} ms between ticks of {dt * 1e3:.3g} ms")
        return gap > OVERRUN_TICKS * dt

    def _in_order(self, stamp: float, trusted: bool) -> bool:
        if not stamp > self._newest and (trusted or self._newest - stamp < RESYNC_S):
            self._rising = self._rising + 1 if stamp > self._refused else 1
            self._refused = stamp
            if self._rising < RESTART_MESSAGES:
                return False
        self._newest, self._rising = stamp, 0
        return True

    def _usable(self, raw: State, time: float, mode: str) -> State:
        vehicle = self.controller.vehicle
        return usable(raw, time, mode, vehicle.measured, vehicle.body_rates)
