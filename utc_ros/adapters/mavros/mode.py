"""PX4's OFFBOARD or ArduCopter's GUIDED, by MAVROS's names for modes."""

from __future__ import annotations

from collections.abc import Callable

from ...control.runtime.supervisor import Supervisor
from ...settings.schema import Mavros
from ..autopilot import ARM, ControlMode
from ..gate import Gate
from .services import Services

OUR_MODES = ("OFFBOARD", "GUIDED", "GUIDED_NOGPS")
#: After a stall, a state that tells of a pilot's choice gets this many seconds to arrive.
CATCH_UP_S = 0.1


class NamedMode(ControlMode):
    """A hand-over waits for `housekeeping`, as services are called outside the loop's thread.

    `stand_by` sends the setpoint that PX4 wants before it takes OFFBOARD.
    """

    service = "~/offboard"

    def __init__(
        self, services: Services, gate: Gate, mavros: Mavros, stand_by: Callable[[], None]
    ) -> None:
        self._services, self._gate, self._mavros, self._stand_by = services, gate, mavros, stand_by
        self._current, self._wanted, self._has_handed_over = "", "", False
        self.name_for(is_px4=False)

    def name_for(self, is_px4: bool) -> None:
        """Use that autopilot's names."""
        self.name, self._landing = ("OFFBOARD", "AUTO.LAND") if is_px4 else ("GUIDED", "LAND")

    def hear(self, current: str) -> None:
        """Take the autopilot's mode."""
        self._current = current

    def arm(self) -> None:
        """Ask the autopilot to arm."""
        self._services.command(ARM, 1.0)

    def select(self) -> None:
        """Ask it for our mode."""
        self._services.set_mode(self.name)

    def land(self) -> None:
        """Ask it for its landing mode."""
        self._services.set_mode(self._landing)

    def offer(self, now: float, healthy: bool) -> bool:
        """The stream of setpoints is its own heartbeat."""
        if healthy:
            self._has_handed_over = False
            if self.name == "OFFBOARD" and not self._gate.engaged:
                self._stand_by()
        return healthy

    def hand_over(self, now: float) -> None:
        """Ask only once, and only on a fresh state, since the pilot may have taken over."""
        gate, mode = self._gate, self._mavros.hand_over_mode or self._landing
        if gate.fresh(now) and abs(now - gate.woke) > CATCH_UP_S and not self._has_handed_over:
            self._has_handed_over, self._wanted = True, "" if mode == "none" else mode

    def shown(self, selected: bool) -> str:
        """Say which mode the autopilot is in."""
        return self._current

    def housekeeping(self, supervisor: Supervisor) -> None:
        """Hand over if that is due, and the pilot has not taken over meanwhile."""
        self.close()

    def close(self) -> None:
        """The same, for the last time."""
        if self._wanted and self._gate.armed and self._gate.selected:
            self._services.set_mode(self._wanted)
        self._wanted = ""
