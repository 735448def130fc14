"""What the two ways of taking control from PX4 have in common."""

from __future__ import annotations

from typing import Any

from ...control.runtime.supervisor import Supervisor
from .bridge import Bridge
from .gate import Px4Gate


class ControlMode:
    """Tells PX4 whether we can fly. Every method is called with the node's lock held."""

    #: The service that asks PX4 for our mode, and that mode's name in a sentence.
    service = name = ""
    #: The `nav_state` in which we fly; None while our flight mode is not registered.
    nav_state: int | None = None

    def __init__(self, bridge: Bridge, gate: Px4Gate, sends_rates: bool) -> None:
        self._bridge, self._gate, self._sends_rates = bridge, gate, sends_rates

    def order(self) -> tuple[int, float, float]:
        """Return the vehicle command that selects our mode, and its two parameters."""
        raise NotImplementedError

    def offer(self, now: float, healthy: bool) -> bool:
        """Say whether we can fly, twenty times a second. Return whether an offer went out."""
        raise NotImplementedError

    def hand_over(self) -> None:
        """Start PX4's failsafe now, in place of leaving it to time out."""
        raise NotImplementedError

    def names_us(self, control_mode: Any) -> bool | None:
        """Say whether a vehicle_control_mode is that of our mode; None if it does not tell."""
        raise NotImplementedError

    def obstacle(self, now: float) -> str:
        """Say why the user cannot have our mode now; empty if they can."""
        return ""

    def on_status(self, now: float, status: Any) -> None:
        """Take a vehicle_status, and pass it on to the gate."""
        self._gate.on_status(now, status, self.nav_state)

    def housekeeping(self, supervisor: Supervisor) -> None:
        """Do what is due ten times a second, whether or not the controller ticks."""

    def close(self) -> None:
        """Take leave of PX4."""
