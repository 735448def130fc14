"""ArduPilot's own DDS interface as a state source.

The pose is FLU to ENU. The twist's linear part is ENU and its angular part body FLU, whatever
`frame_id` says. The IMU topic is not used: it is FRD, and some versions misorder its quaternion.
"""

from __future__ import annotations

from typing import Any

from ..control.geometry import turned
from ..control.state import State
from .base import Feed, message_type, seconds, wxyz, xyz

#: A pose that is further than this from the twist's stamp is left out, in seconds.
POSE_TIMEOUT_S = 0.1


class ArduPilotSource:
    """Gives a state for each twist, with the latest pose carried to its time."""

    def __init__(self) -> None:
        self._pose: Any = None

    def feeds(self) -> list[Feed]:
        """Return the topics."""
        return [
            Feed("ap/pose/filtered", message_type("geometry_msgs", "PoseStamped"), self.on_pose),
            Feed("ap/twist/filtered", message_type("geometry_msgs", "TwistStamped"), self.on_twist),
        ]

    def on_pose(self, message: Any) -> None:
        """Keep the pose."""
        self._pose = message

    def on_twist(self, message: Any) -> State:
        """Return the whole state."""
        time, last = seconds(message.header.stamp), self._pose
        rates, velocity = xyz(message.twist.angular), xyz(message.twist.linear)
        if last is None or abs(age := time - seconds(last.header.stamp)) > POSE_TIMEOUT_S:
            return State(time, rates)
        position = [p + age * v for p, v in zip(xyz(last.pose.position), velocity, strict=True)]
        return State(
            time, rates, turned(wxyz(last.pose.orientation), rates, age), position, velocity
        )
