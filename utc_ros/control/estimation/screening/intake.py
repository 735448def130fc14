"""Keeps the newest state that is valid, in order and recent, as far as it is believed."""

from __future__ import annotations

import math
from collections import deque

from ....settings.schema import Settings
from ...faults import Fault
from ...geometry import Vec
from ...state import FASTEST_FLIGHT, LARGEST, State, has_moved, require_finite, usable
from ...vehicle import Vehicle
from .checks import Report
from .screen import StateScreen

RESTART_MESSAGES = 3  # rising stamps in a row that show a source's clock has gone back
RESYNC_S = 1.0  # a stamp that is not trusted and goes back this far is from a clock that was set
SPANNED_STATES, AVERAGED_STATES = 3, 8  # by `state_timeout_s`, and in the mean time between them
#: A message is from a backlog if it has taken this many seconds longer than the last one. A rush
#: is over within the second time; after that, it is the source's clock that has fallen behind.
BACKLOG_S, RUSH_S = 0.1, 0.05

KEPT_STATES, NEAR_S = 1000, 1.0  # for `at`, which gives one that is at most this far off in time


class StateIntake:
    """A message that is refused is reported, and leaves `state` as it was."""

    def __init__(self, vehicle: Vehicle, report: Report) -> None:
        self._vehicle, self._report, self.screen = vehicle, report, StateScreen(report)
        self.state: State | None = None
        self._raw: State | None = None
        self._past: deque[State] = deque(maxlen=KEPT_STATES)
        self._newest = self._refused = -math.inf
        self._rising, self._interval, self._rush_began = 0, 0.0, math.inf

    def forget_source(self) -> None:
        """Believe the next state, whatever came before it."""
        self.screen = StateScreen(self._report)

    def forget_stamps(self, with_state: bool) -> None:
        """Take any stamp next, because the clock has been set."""
        self._newest, self.state = -math.inf, None if with_state else self.state
        self._past.clear()

    def checked(self, raw: State, sent: float, now: float, settings: Settings) -> State | None:
        """Return the rates and attitude of a message from the time `sent`, unless it is refused."""
        # An aircraft can do without position for a while, so that is looked at separately.
        needs = "attitude" if settings.mode == "position" else settings.mode
        try:
            state = usable(raw, sent, needs, self._vehicle.measured, self._vehicle.body_rates)
        except ValueError as error:
            return self._report(Fault.BAD_STATE, str(error))
        if raw.time and not self._in_order(raw.time, settings.trust_stamps):
            behind = self._newest - raw.time
            if settings.trust_stamps or not behind:
                self._report(Fault.OUT_OF_ORDER, f"dropped one {behind:.3g} s behind the newest")
            return None
        if now - sent > settings.state_timeout_s:
            return self._report(
                Fault.LATE_STATE,
                f"dropped a message stamped {now - sent:.3g} s ago, as in a burst after a "
                "gap; if the source's clock differs from ours, set trust_stamps to false",
            )
        if not settings.trust_stamps and self._is_backlog(raw.time, now):
            return None
        if raw.attitude and not state.attitude:
            self._report(Fault.BAD_STATE, "the quaternion is zero or NaN; rate mode flies on")
        if (
            self.state
            and self._raw
            and raw.resets != self._raw.resets
            and has_moved(self._raw, raw)
        ):
            self._report(Fault.ESTIMATOR_RESET, "the source's estimate jumped")
        return state

    def take(
        self, state: State, raw: State, settings: Settings, lift: float | None, settles: bool
    ) -> None:
        """Keep what is believed of a `checked` state. `lift` is as `StateScreen.screen` takes it.

        A test for the ground outlasts a change of mode, and needs the velocity while it `settles`.
        """
        if settings.mode == "position":
            position = self._valid("position", raw.position, LARGEST)
            velocity = self._valid("velocity", raw.velocity, FASTEST_FLIGHT)
            state = State(state.time, state.x, state.attitude, position, velocity, state.resets)
        if self._vehicle.body_rates:
            if not (believed := self.screen.screen(state, settings, lift)):
                return
            state = believed
        if settles and settings.mode != "position":
            state = state._replace(velocity=self._valid("velocity", raw.velocity, FASTEST_FLIGHT))
        if self.state:
            interval = min(state.time - self.state.time, settings.state_timeout_s)
            self._interval += (interval - self._interval) / AVERAGED_STATES
            if state.resets != self.state.resets:
                self._past.clear()
        self.state, self._raw = state, raw
        if state.position:
            self._past.append(state)

    def at(self, time: float) -> State | None:
        """Return the last state with a position before `time`, or else the oldest."""
        past = self._past
        found = next((state for state in reversed(past) if state.time <= time), past and past[0])
        return found if found and abs(found.time - time) < NEAR_S else None

    def retune(self, new: Settings, old: Settings) -> None:
        """Take other settings; raise ValueError if the state that comes cannot serve them."""
        if new.state_timeout_s < min(old.state_timeout_s, SPANNED_STATES * self._interval):
            raise ValueError(
                f"state_timeout_s must span three messages, and state comes every "
                f"{self._interval:.3g} s"
            )
        if new.mode != old.mode and self.state and self._raw:
            size, body_rates = self._vehicle.measured, self._vehicle.body_rates
            try:
                state = usable(self._raw, self.state.time, new.mode, size, body_rates)
                if new.check_state:
                    self.screen.require(new.mode)
            except ValueError as error:
                raise ValueError(f"mode {new.mode} cannot run on this state: {error}") from None
            self.state = state._replace(resets=self.state.resets)
        if new.check_state != old.check_state:
            self.screen.restart()

    def _valid(self, name: str, values: Vec | None, largest: float) -> Vec | None:
        try:
            return None if values is None else require_finite(name, values, largest)
        except ValueError as error:
            return self._report(Fault.BAD_STATE, str(error))

    def _is_backlog(self, stamp: float, now: float) -> bool:
        """After a gap, old messages may come in a rush. Timed by arrival, they would look new."""
        if not (self.state and self._raw and stamp > self._raw.time):
            return False
        if now - self.state.time - (stamp - self._raw.time) < BACKLOG_S:
            self._rush_began = math.inf
            return False
        self._rush_began = min(self._rush_began, now)
        return now - self._rush_began < RUSH_S

    def _in_order(self, stamp: float, trusted: bool) -> bool:
        if not stamp > self._newest and (trusted or self._newest - stamp < RESYNC_S):
            self._rising = self._rising + 1 if stamp > self._refused else 1
            self._refused = stamp
            if self._rising < RESTART_MESSAGES:
                return False
        self._newest, self._rising = stamp, 0
        return True
