"""PX4's topics by their short names. Stamps are left at 0, which PX4 reads as the arrival time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...settings.schema import Px4
from ...settings.values import SettingsError
from ..base import Outlet, message_type
from .convert import topic_name

#: The topics that are not named after their message.
KINDS = {"config_control_setpoints": "VehicleControlMode"}


class Bridge:
    """Makes the publishers and subscriptions on `node`."""

    def __init__(self, node: Any, px4: Px4) -> None:
        self.node, self.px4 = node, px4
        self._orders = self.outlet("vehicle_command")

    def kind(self, name: str) -> Any:
        """Return a topic's message class."""
        return message_type("px4_msgs", KINDS.get(name) or name.title().replace("_", ""))

    def has(self, name: str) -> bool:
        """Say whether this version of px4_msgs has a topic's message."""
        try:
            return bool(self.kind(name))
        except SettingsError:
            return False

    def topic(self, name: str) -> str:
        """Return a topic's whole name."""
        return topic_name(self.px4, name, self.kind(name))

    def outlet(self, name: str) -> Outlet:
        """Create a publisher."""
        return Outlet(self.node.sender(self.kind(name), self.topic(name)), self.kind(name)())

    def listen(self, name: str, callback: Callable[[float, Any], None], side: bool = True) -> None:
        """Subscribe. `callback` gets the time and the message."""

        def timed(message: Any) -> None:
            callback(self.node.supervisor.read_clock(), message)

        self.node.listen(self.kind(name), self.topic(name), timed, side=side)

    def order(self, command: int, param1: float, param2: float = 0.0) -> None:
        """Send a vehicle command."""
        self._orders.send(
            command=command,
            param1=param1,
            param2=param2,
            target_system=self.px4.system_id,
            target_component=1,
            source_system=self.px4.system_id,
            source_component=191,  # a companion computer
            from_external=True,
        )
