"""sensor_msgs/JointState as the state of a user's model, as ros2_control broadcasts it."""

from __future__ import annotations

from typing import Any

from ..control.state import State
from ..control.vehicle import Vehicle
from ..settings.schema import Settings
from ..settings.values import SettingsError
from .base import Feed, message_type, seconds

TOPIC, FIELDS = "joint_states", ("position", "velocity", "effort")


class JointStateSource:
    """Finds each joint by its name, since a broadcaster promises no order."""

    def __init__(self, settings: Settings, vehicle: Vehicle) -> None:
        states = vehicle.model.states
        names = settings.state_interfaces or states
        self._wanted = [name.rpartition("/")[::2] for name in names]
        if len(names) != vehicle.measured or not all(j and f in FIELDS for j, f in self._wanted):
            raise SettingsError(
                "state_source joint_state needs state_interfaces: a joint/position, joint/velocity "
                f"or joint/effort for each of {', '.join(states)}; got {list(names)}"
            )

    def feeds(self) -> list[Feed]:
        """Return the topic."""
        return [Feed(TOPIC, message_type("sensor_msgs", "JointState"), self.on_joints)]

    def on_joints(self, message: Any) -> State | None:
        """Return the state. A message with none of our joints is from another part of the robot."""
        places = {name: place for place, name in enumerate(message.name)}
        if not any(joint in places for joint, _ in self._wanted):
            return None
        values = []
        for joint, field in self._wanted:
            given = getattr(message, field)
            if places.get(joint, len(given)) >= len(given):
                raise ValueError(f"{TOPIC} has no {field} of {joint}; check state_interfaces")
            values.append(given[places[joint]])
        return State(seconds(message.header.stamp), values)
