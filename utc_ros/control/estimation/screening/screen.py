"""Decides how much of each valid state to believe."""

from __future__ import annotations

import math

from ....settings.schema import Settings
from ...geometry import Vec, up
from ...state import Reckoned, State
from .checks import LONGEST_GAP_S, Interval, Repeats, Report
from .heading import HeadingCheck
from .rotation import RotationCheck
from .translation import RESTING_SPEED, TranslationCheck, must_move

#: The parts of a state, and its stamp, may always be this far apart in time, in seconds.
LEAST_SLACK_S = 0.05
#: A vehicle that turns more slowly than this, in rad/s, may be at rest.
RESTING_RATE = 1e-3


class StateScreen:
    """Screens the states of an aircraft: one whose `State.x` is its body rates."""

    def __init__(self, report: Report) -> None:
        self.rotation, self.translation = RotationCheck(report), TranslationCheck(report)
        self._repeats, self._heading = Repeats(), HeadingCheck(report)
        self._source_jumps = 0
        self._last: State | None = None
        self._mode = ""
        self._clock = self._slack = 0.0

    @property
    def frozen(self) -> bool:
        """Whether the source is repeating a state that cannot have stayed the same."""
        return self._repeats.frozen

    @property
    def rotation_fault(self) -> str:
        """Why attitude and rates are not believed; empty if they are."""
        return self.rotation.fault.cause(self._clock)

    @property
    def position_fault(self) -> str:
        """Why a position that there once was is withheld; empty if it is not."""
        return self.translation.fault.cause(self._clock)

    def require(self, mode: str) -> None:
        """Raise ValueError if `mode` needs a part of the state that is not believed."""
        if mode != "rate" and self.rotation.trail.strain > 1:
            raise ValueError("the attitude does not follow the body rates")
        if mode == "position" and self.position_fault:
            raise ValueError(self.position_fault)

    def restart(self) -> None:
        """End every fault. A disagreement that is still there begins a new one."""
        self._repeats, self._mode = Repeats(), ""
        self._source_jumps = -1
        self.rotation.fault.clear()
        self.translation.fault.clear()

    def screen(self, state: State, settings: Settings, lift: float | None) -> State | None:
        """Return what to believe of `state`, or None if it is no new measurement.

        `lift` is the commanded thrust over mass, or None unless our commands fly the vehicle.
        """
        time, rates, attitude, position, velocity, resets = state
        if settings.check_state:
            self._repeats.see(
                (*rates, *(attitude or ()), *(position or ()), *(velocity or ())),
                math.hypot(*rates) > RESTING_RATE
                or (velocity is not None and math.hypot(*velocity) > RESTING_SPEED)
                or must_move(_thrust(lift, attitude)),
            )
            if self._repeats.frozen:
                return None
        interval = self._interval(state, settings.mode)
        if settings.check_state:
            flying = lift is not None
            rates, attitude = self.rotation.screen(rates, attitude, interval, settings, flying)
        resets += self.rotation.jumps
        if attitude:
            attitude = self._heading.corrected(attitude, resets != self._source_jumps)
        self._source_jumps, corrections = resets, self._heading.jumps
        if settings.mode == "position":
            thrust = _thrust(lift, attitude)
            position, velocity = self.translation.screen(state, interval, settings, thrust)
            if settings.check_state:
                self._heading.observe(thrust, position and state.position and velocity, interval)
        resets += self.translation.jumps + corrections
        is_bridged = position and not (state.position and state.velocity)
        return (Reckoned if is_bridged else State)(
            time, rates, attitude, position, velocity, resets
        )

    def _interval(self, state: State, mode: str) -> Interval:
        last, self._last = self._last or state, state
        length = max(state.time - last.time, 0.0)
        broken = mode != self._mode or state.resets != last.resets or length > LONGEST_GAP_S
        self._mode = mode
        self._clock += length
        # Messages that were held up come in a rush, so a gap leaves the next times in doubt too.
        gap = 0.0 if length > LONGEST_GAP_S else length
        self._slack = max(LEAST_SLACK_S, gap, self._slack / (1 + length))
        return Interval(self._clock, length, self._slack, self._repeats.changed, broken)


def _thrust(lift: float | None, attitude: Vec | None) -> Vec | None:
    if not (lift and attitude):
        return None
    x, y, z = up(attitude)
    return lift * x, lift * y, lift * z
