"""A ros2_control forward_command_controller as a sink. It holds its last command for ever."""

from __future__ import annotations

from typing import Any

from ..control.vehicle import Vehicle
from ..core.model import Array
from ..settings.schema import Settings
from .base import Sink, message_type


class Ros2ControlSink(Sink):
    """std_msgs/Float64MultiArray, in the model's order and units."""

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        self._kind = message_type("std_msgs", "Float64MultiArray")
        self._publisher = node.sender(self._kind, "commands")
        self.safe = vehicle.safe

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        self._publisher.publish(self._kind(data=command.tolist()))
