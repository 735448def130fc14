"""When commands may go to an autopilot, and when the flight is handed back to it."""

from __future__ import annotations

import math

from ..control.runtime.status import Phase
from ..control.runtime.supervisor import Supervisor

#: A longer break in the commands of a healthy controller is a stall, in seconds.
STALL_S = 0.1
#: An autopilot that chooses us within this many seconds of our last offer has taken that offer.
OFFER_S = 1.0
#: The autopilot is told to take over for this many seconds. Later, someone else may be flying.
HANDING_OVER_S = 2.0
UNINVITED = "another program may be flying"


class Gate:
    """Open only while a fresh status says that the vehicle is armed and in our mode.

    A locked gate stays shut, and nothing may invite the autopilot back, until the vehicle is
    disarmed or the user asks. It locks on a failsafe, on trouble of our own, and if our mode
    begins when we had not offered to fly, for then another program has.
    """

    def __init__(self, timeout_s: float, resume_within_s: float, hand_over_after_s: float) -> None:
        self._timeout_s, self._resume_s = timeout_s, resume_within_s
        self._patience_s = hand_over_after_s
        self.armed = self.selected = self._asked = False
        self.locked = ""  # the reason, while it is
        #: Whether a command has gone out since the autopilot last gave us the vehicle.
        self.flown = False
        #: When a status last came, when we last offered to fly, and when a stall last ended.
        self.heard = self.offered = self.woke = -math.inf
        #: When a status last said that the autopilot was in our mode.
        self.selected_at = -math.inf
        self._commanded: float | None = None
        self._troubled: float | None = None
        self._gave_up = -math.inf

    @property
    def engaged(self) -> bool:
        """Whether the autopilot relies on us."""
        return self._commanded is not None

    def hear(
        self, now: float, armed: bool, selected: bool, failsafe: bool, may_return: bool = True
    ) -> None:
        """Take a status. With `may_return`, an offer alone could bring the autopilot back to us."""
        if not (armed and selected):
            self._commanded, self._troubled, self.flown = None, None, False
            if not (armed and may_return):
                self.locked = ""
            elif failsafe and not self._asked:
                self.locked = self.locked or "the autopilot is in failsafe"
        elif not ((self.armed and self.selected) or self.locked):
            if self.invited(now):
                self._commanded = now
            else:
                self.locked = UNINVITED
        self._asked = self._asked and failsafe and not selected
        self.armed, self.selected, self.heard = armed, selected, now
        self.selected_at = now if selected else self.selected_at

    def lose_contact(self) -> None:
        """Believe no status until the next one."""
        self.heard = -math.inf

    def note_offer(self, now: float) -> None:
        """Note that we have offered to fly."""
        self.offered = now

    def withdraw_offer(self) -> None:
        """Take our mode, if it begins, for the answer to another program."""
        self.offered = -math.inf

    def invited(self, now: float) -> bool:
        """Say whether our mode, if it began now, would be the answer to an offer of ours."""
        return abs(now - self.offered) < OFFER_S

    def unlock(self, now: float | None = None) -> None:
        """Note that the user has asked us to fly."""
        self.locked, self._troubled, self._asked = "", None, True
        self._commanded = now if self.armed and self.selected else None

    def fresh(self, now: float) -> bool:
        """Say whether the last status can be believed."""
        return 0 <= now - self.heard <= self._timeout_s

    def willing(self, now: float) -> bool:
        """Say whether we may offer to fly, given a healthy controller."""
        last = self._commanded
        if last is not None and abs(now - last) > self._resume_s and not self.locked:
            self.locked, self.woke, self._gave_up = "commands stopped in flight", now, now
        return self.fresh(now) and not self.locked

    def open(self, now: float) -> bool:
        """Say whether commands may go out."""
        return self.willing(now) and self.armed and self.selected

    def handing_over(self, now: float) -> bool:
        """Say whether the autopilot must be told that we have stopped flying."""
        return bool(self.locked) and self.engaged and abs(now - self._gave_up) < HANDING_OVER_S

    def commanded(self, now: float) -> None:
        """Note that a command went out."""
        if self._commanded is not None and now - self._commanded > STALL_S:
            self.woke = now
        self._commanded, self.flown = now, True

    def watch(self, supervisor: Supervisor, lacks: str) -> None:
        """Lock if trouble lasts."""
        now, trouble = supervisor.now, lacks or _trouble(supervisor)
        if not (self.engaged and trouble) or self.locked:
            self._troubled = None
            return
        if self._troubled is None:
            self._troubled = now
        # A controller that is waiting has been deactivated or is lost, and will not recover.
        if supervisor.phase is Phase.WAITING or abs(now - self._troubled) >= self._patience_s:
            self.locked, self._gave_up = trouble, now


def _trouble(supervisor: Supervisor) -> str:
    if supervisor.is_position_lost:
        return "position was lost"
    return "" if supervisor.phase is Phase.ACTIVE else "control stopped in flight"
