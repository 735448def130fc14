"""Body rates from `imu`, joined with a pose or odometry from elsewhere.

The attitude is the pose's, so that it shares the position's world frame. The IMU carries it
from the pose's stamp to its own.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from ..control.geometry import IDENTITY, ZERO, Vec, inverse, multiply, turned, unit
from ..control.state import FASTEST, LARGEST, State
from ..settings.schema import Settings
from .base import Feed, message_type, seconds, wxyz, xyz
from .differentiator import Differentiator
from .standard import from_imu, from_odometry

#: A position is carried forward for this long, in seconds.
POSITION_TIMEOUT_S = 0.3
#: The same for an attitude, if the IMU has none of its own and the gyro alone must carry it.
GYRO_TIMEOUT_S = 10.0
#: A pose that is stamped this far from the IMU, in seconds, is on another clock.
OTHER_CLOCK_S = 5.0


class JoinedSource:
    """Gives a state for each IMU message, from the first pose on."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._differentiator = Differentiator(settings.estimate.position_noise)
        #: Recent times, with the attitude in the IMU's own world frame, and the rates.
        self._history: deque[tuple[float, Vec, Vec]] = deque(maxlen=500)
        self._pose: State | None = None
        self._imu_to_world: Vec = IDENTITY

    def feeds(self) -> list[Feed]:
        """Return the topics."""
        imu = Feed("imu", message_type("sensor_msgs", "Imu"), self.on_imu)
        if self._settings.state_source == "imu_pose":
            return [imu, Feed("pose", message_type("geometry_msgs", "PoseStamped"), self.on_pose)]
        return [imu, Feed("odom", message_type("nav_msgs", "Odometry"), self.on_odometry)]

    def on_pose(self, message: Any) -> None:
        """Keep a pose, with the velocity that the poses so far give."""
        attitude, position = _rotation(wxyz(message.pose.orientation)), xyz(message.pose.position)
        if self._history and attitude and math.hypot(*position) < LARGEST:
            time = self._imu_time(seconds(message.header.stamp))
            velocity = self._differentiator.update(time, position)
            self._keep(State(time, (), attitude, position, velocity))

    def on_odometry(self, message: Any) -> None:
        """Keep all but the body rates. The attitude of an estimator that is lost is not kept."""
        state = from_odometry(message, self._settings.twist_frame)
        if self._history and (attitude := _rotation(state.attitude)):
            if state.position:
                self._keep(state._replace(time=self._imu_time(state.time), attitude=attitude))
            elif self._pose:
                self._pose = self._pose._replace(position=None, velocity=None)

    def on_imu(self, message: Any) -> State | None:
        """Return the whole state."""
        time, rates, own, *_ = from_imu(message)
        if not (rates and math.hypot(*rates) < FASTEST):
            return State(time, rates)  # for the supervisor to refuse
        own = None if own == IDENTITY else _rotation(own)  # an unset quaternion is the identity
        before, last, last_rates = self._history[-1] if self._history else (time, IDENTITY, ZERO)
        mean = [(a + b) / 2 for a, b in zip(rates, last_rates, strict=True)]
        attitude = own or turned(last, mean, time - before if abs(time - before) < 0.5 else 0.0)
        self._history.append((time, attitude, rates))
        if self._pose is None:
            return None
        stamp, _, _, position, velocity, _ = self._pose
        age = time - stamp
        if not own and abs(age) > GYRO_TIMEOUT_S:
            return State(time, rates)
        attitude = multiply(self._imu_to_world, attitude)
        if not (position and velocity) or abs(age) > POSITION_TIMEOUT_S:
            return State(time, rates, attitude)
        gained = [age * a for a in self._differentiator.acceleration]
        position = [position[i] + age * (velocity[i] + gained[i] / 2) for i in range(3)]
        return State(time, rates, attitude, position, [velocity[i] + gained[i] for i in range(3)])

    def _imu_time(self, stamp: float) -> float:
        newest = self._history[-1][0]
        shared = self._settings.trust_stamps and stamp and abs(stamp - newest) < OTHER_CLOCK_S
        return stamp if shared else newest

    def _keep(self, pose: State) -> None:
        assert pose.attitude
        earlier = (entry for entry in reversed(self._history) if entry[0] <= pose.time)
        time, attitude, rates = next(earlier, self._history[0])
        then = turned(attitude, rates, pose.time - time)
        self._pose, self._imu_to_world = pose, unit(multiply(pose.attitude, inverse(then)))


def _rotation(quaternion: Vec | None) -> Vec | None:
    try:
        return quaternion and unit(quaternion)
    except ValueError:
        return None
