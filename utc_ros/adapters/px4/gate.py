"""The gate, with PX4's two witnesses of its mode: vehicle_status and vehicle_control_mode."""

from __future__ import annotations

import math
from typing import Any

from ...settings.schema import Px4
from .. import gate

ARMED = 2
#: PX4 sends both messages together, so they arrive within this many seconds of each other.
TOGETHER_S = 0.05
#: They come twice a second, so a longer dispute than this is not down to a lost message.
DISPUTE_S = 0.7


class Px4Gate(gate.Gate):
    """Either witness can shut it. Messages get lost, so the newer one can also open it."""

    def __init__(self, px4: Px4) -> None:
        super().__init__(px4.status_timeout_s, px4.resume_within_s, px4.hand_over_after_s)
        self._named = self._denied = False  # by the status, and by the control mode
        self._witnessed = self._agreed = -math.inf

    def on_status(self, now: float, status: Any, ours: int | None, may_return: bool = True) -> None:
        """Take a vehicle_status. `ours` is the `nav_state` in which we fly."""
        armed, named = status.arming_state == ARMED, status.nav_state == ours
        begins = armed and named and not self._named
        if begins and abs(now - self._witnessed) > TOGETHER_S:
            self._denied = False  # that was said of the mode before
        self._named = armed and named
        if begins or not (self._named and self._denied):
            self._agreed = now
        elif abs(now - self._agreed) > DISPUTE_S:
            self.locked = self.locked or "PX4 has not set its own controllers as we asked"
        disputed = self._named and self._denied
        if disputed and begins and not self.invited(now):
            self.locked = self.locked or gate.UNINVITED
        self.hear(now, armed, named and not disputed, status.failsafe and not named, may_return)

    def on_control_mode(self, now: float, fits: bool, names_us: bool) -> None:
        """Take a vehicle_control_mode, which `fits` if PX4 is armed and leaves our part to us."""
        self._denied, self._witnessed = not fits, now
        if not self.fresh(now):
            return
        heard = self.heard  # only a status tells of a failsafe, so only a status keeps us fresh
        if fits and (names_us or self._named):
            self.hear(now, True, True, False)
        elif not fits and self.armed and self.selected:
            self.hear(now, True, False, False)
        self.heard = heard
