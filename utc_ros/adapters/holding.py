"""Sinks that hold their last command for ever, and so get a safe one when control stops."""

from __future__ import annotations

from typing import Any

from ..control.vehicle import Vehicle
from ..core.model import Array
from ..settings.schema import Settings
from .base import Sink, message_type, set_time


class GazeboSink(Sink):
    """Gazebo, through ros_gz_bridge.

    actuator_msgs/Actuators in the model's order: rad/s in `velocity`, or rad in `position`.
    Rotor speeds are positive whichever way the rotor turns.
    """

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        kind = message_type("actuator_msgs", "Actuators")
        self._publisher, self._message = node.sender(kind, "command/actuators"), kind()
        self.safe = vehicle.safe

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        set_time(self._message.header.stamp, stamp)
        setattr(self._message, "velocity" if self.vehicle.rotors else "position", command.tolist())
        self._publisher.publish(self._message)


class Ros2ControlSink(Sink):
    """A forward_command_controller: std_msgs/Float64MultiArray, in the model's order and units."""

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        self._kind = message_type("std_msgs", "Float64MultiArray")
        self._publisher = node.sender(self._kind, "commands")
        self.safe = vehicle.safe

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        self._publisher.publish(self._kind(data=command.tolist()))
