"""When commands and the offboard heartbeat may go to PX4."""

from __future__ import annotations

import math

from ...settings.schema import Px4

ARMED, OFFBOARD = 2, 14


class Gate:
    """Open only while a fresh status says armed and offboard.

    PX4 goes back to offboard by itself when the heartbeat returns. So after a failsafe, or a
    long break in our commands, the gate locks and the heartbeat stays off, until the vehicle
    is disarmed, enters offboard anew, or the user asks for offboard.
    """

    def __init__(self, px4: Px4) -> None:
        self._px4 = px4
        self.armed = self.offboard = self._asked = False
        self.locked = ""  # the reason, while it is
        self._heard = -math.inf
        self._commanded: float | None = None

    def on_status(self, now: float, arming_state: int, nav_state: int, failsafe: bool) -> None:
        """Take a vehicle_status."""
        armed, offboard = arming_state == ARMED, nav_state == OFFBOARD
        if not armed or (offboard and not self.offboard):
            self.locked, self._commanded = "", None
        elif not offboard:
            if failsafe and not self._asked:
                self.locked = "PX4 is in failsafe"
            self._commanded = None
        self._asked = self._asked and failsafe and not offboard
        self.armed, self.offboard, self._heard = armed, offboard, now

    def unlock(self) -> None:
        """Note that the user has asked for offboard."""
        self.locked, self._commanded, self._asked = "", None, True

    def fresh(self, now: float) -> bool:
        """Say whether the last status can be believed."""
        return 0 <= now - self._heard <= self._px4.status_timeout_s

    def willing(self, now: float) -> bool:
        """Say whether the heartbeat may go out, given a healthy controller."""
        last = self._commanded
        if last is not None and abs(now - last) > self._px4.resume_within_s:
            self.locked = self.locked or "commands stopped in flight"
        return self.fresh(now) and not self.locked

    def open(self, now: float) -> bool:
        """Say whether actuator commands may go out."""
        return self.willing(now) and self.armed and self.offboard

    def commanded(self, now: float) -> None:
        """Note that a command went out."""
        self._commanded = now
