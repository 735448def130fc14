"""What the two ways of taking control from PX4 have in common."""

from __future__ import annotations

from typing import Any

from ..autopilot import ARM, ControlMode
from .bridge import Bridge
from .gate import Px4Gate


class Px4Mode(ControlMode):
    """A mode that vehicle_status and vehicle_control_mode tell of."""

    #: The `nav_state` in which we fly; None while our flight mode is not registered.
    nav_state: int | None = None

    def __init__(self, bridge: Bridge, gate: Px4Gate, sends_rates: bool) -> None:
        self._bridge, self._gate, self._sends_rates = bridge, gate, sends_rates

    def arm(self) -> None:
        """Ask PX4 to arm."""
        self._bridge.order(ARM, 1.0)

    def names_us(self, control_mode: Any) -> bool | None:
        """Say whether a vehicle_control_mode is that of our mode; None if it does not tell."""
        raise NotImplementedError

    def on_status(self, now: float, status: Any) -> None:
        """Take a vehicle_status, and pass it on to the gate."""
        self._gate.on_status(now, status, self.nav_state)
