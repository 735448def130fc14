"""MAVROS as a state source. It has already turned the autopilot's frames into FLU and ENU.

`local_position/odom` repeats old attitude and rates, so these come from `imu/data`.
"""

from __future__ import annotations

import math
from typing import Any

from ...control.state import State
from ..base import Feed, message_type
from ..standard import from_imu, from_odometry, odometry_variances

#: Position that is further than this from the IMU's stamp is left out, in seconds.
POSITION_TIMEOUT_S = 0.5
#: After a gap of the first of these seconds in both topics, position gets the second to catch up.
GAP_S, CATCH_UP_S = 0.1, 0.03


class MavrosSource:
    """Gives a state for each IMU message, with the latest position carried to its time."""

    def __init__(self) -> None:
        self._odometry: State | None = None
        self._time, self._resumed = math.inf, -math.inf

    def feeds(self) -> list[Feed]:
        """Return the topics."""
        odometry = message_type("nav_msgs", "Odometry")
        return [
            Feed("mavros/imu/data", message_type("sensor_msgs", "Imu"), self.on_imu),
            Feed("mavros/local_position/odom", odometry, self.on_odometry, odometry_variances),
        ]

    def on_odometry(self, message: Any) -> None:
        """Keep position and velocity."""
        self._odometry = from_odometry(message)

    def on_imu(self, message: Any) -> State | None:
        """Return the whole state."""
        state, last = from_imu(message), self._odometry
        age = state.time - last.time if last else math.inf
        if state.time - self._time > GAP_S and abs(self._time - (last or state).time) < GAP_S:
            self._resumed = state.time
        self._time = state.time
        if not (last and last.velocity) or abs(age) > POSITION_TIMEOUT_S:
            return None if last and 0 <= state.time - self._resumed < CATCH_UP_S else state
        if last.position is None:
            return state._replace(velocity=last.velocity)
        position = [p + age * v for p, v in zip(last.position, last.velocity, strict=True)]
        return state._replace(position=position, velocity=last.velocity)
