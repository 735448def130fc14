"""PX4 as a state source. Its odometry goes on after position is lost; only the flags say so."""

from __future__ import annotations

from operator import attrgetter
from typing import Any

from ...control.state import State
from ...settings.schema import Px4
from ..base import Feed, message_type
from .convert import from_odometry, topic_name


class Px4Source:
    """Gives a state for each odometry message, without what the latest flags call invalid."""

    def __init__(self) -> None:
        self._position_valid = self._climb_valid = True

    def feeds(self, px4: Px4) -> list[Feed]:
        """Return the topics."""
        odometry = message_type("px4_msgs", "VehicleOdometry")
        flags = message_type("px4_msgs", "VehicleLocalPosition")
        topic = topic_name(px4, "vehicle_odometry", odometry)
        return [
            Feed(
                topic,
                odometry,
                self.on_odometry,
                attrgetter("position_variance", "velocity_variance"),
            ),
            Feed(topic_name(px4, "vehicle_local_position", flags), flags, self.on_local_position),
        ]

    def on_local_position(self, message: Any) -> None:
        """Keep the validity flags."""
        self._climb_valid = message.v_z_valid
        self._position_valid = (
            message.xy_valid and message.v_xy_valid and message.z_valid and message.v_z_valid
        )

    def on_odometry(self, message: Any) -> State:
        """Return the state."""
        state = from_odometry(message)
        if self._position_valid:
            return state
        return state._replace(position=None, velocity=state.velocity if self._climb_valid else None)
