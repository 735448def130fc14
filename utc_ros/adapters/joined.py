"""Body rates from `imu`, joined with a pose or odometry from elsewhere.

The attitude is the pose's, so that it shares the position's world frame. The IMU carries all
of it from the pose's stamp to its own.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from ..control.estimation.screening.checks import Repeats
from ..control.geometry import IDENTITY, ZERO, Vec, inverse, multiply, rotate, turned, unit
from ..control.state import FASTEST, LARGEST, State
from ..models.multirotor import GRAVITY
from ..settings.schema import Settings
from .base import Feed, message_type, seconds, wxyz, xyz
from .frames import Sensor
from .reckoning import LONGEST_GAP_S, Reckoning
from .standard import from_imu, from_odometry, odometry_variances

#: A position is carried forward for this long, in seconds.
POSITION_TIMEOUT_S = 0.3
#: The same for an attitude, if the IMU has none of its own and the gyro alone must carry it.
GYRO_TIMEOUT_S = 10.0
#: A pose that is stamped this far from the IMU, in seconds, is on another clock.
OTHER_CLOCK_S = 5.0
#: Beyond the range of flight accelerometers, in m/s^2.
HARDEST = 30 * GRAVITY
#: No pose stays the same at this rate, in rad/s.
TURNING = 0.2

#: Returns the commanded thrust over mass, if it is known.
Lift = Callable[[], float | None]


class JoinedSource:
    """Gives a state for each IMU message."""

    def __init__(self, settings: Settings, lift: Lift) -> None:
        self._settings, self._commanded_lift, self._lift = settings, lift, GRAVITY
        self._lag_s = max(*settings.actuators.lag_s, settings.dt) + settings.delay_s
        self._reckoning = Reckoning(settings.estimate.position_noise)
        #: Recent times, with the attitude in the IMU's own world frame, and the rates.
        self._history: deque[tuple[float, Vec, Vec]] = deque(maxlen=500)
        self._repeats, self._sensor = Repeats(), Sensor(settings.mount)
        self._posed: float | None = None
        self._imu_to_world: Vec = IDENTITY

    def feeds(self) -> list[Feed]:
        """Return the topics."""
        imu = Feed("imu", message_type("sensor_msgs", "Imu"), self.on_imu)
        if self._settings.state_source == "imu_pose":
            return [imu, Feed("pose", message_type("geometry_msgs", "PoseStamped"), self.on_pose)]
        odometry = message_type("nav_msgs", "Odometry")
        return [imu, Feed("odom", odometry, self.on_odometry, odometry_variances)]

    def on_pose(self, message: Any) -> None:
        """Take a pose."""
        pose, stamp = message.pose, seconds(message.header.stamp)
        self._take(State(stamp, (), wxyz(pose.orientation), xyz(pose.position)))

    def on_odometry(self, message: Any) -> None:
        """Take all but the body rates. A twist of zeros is none, as lidar odometry leaves it."""
        has_twist = any(xyz(message.twist.twist.linear))
        self._take(from_odometry(message, self._settings.twist_frame if has_twist else None))

    def on_imu(self, message: Any) -> State | None:
        """Return the whole state. The first pose gets a moment to arrive."""
        time, rates, own, *_ = from_imu(message)
        if not (rates and math.hypot(*rates) < FASTEST):
            return State(time, rates)  # for the supervisor to refuse
        own = None if own == IDENTITY else _rotation(own)  # an unset quaternion is the identity
        before, last, last_rates = self._history[-1] if self._history else (time, IDENTITY, ZERO)
        mean = [(a + b) / 2 for a, b in zip(rates, last_rates, strict=True)]
        elapsed = time - before if abs(time - before) < LONGEST_GAP_S else 0.0
        attitude = own or turned(last, mean, elapsed)
        self._history.append((time, attitude, rates))
        if self._posed is None and len(self._history) != self._history.maxlen:
            return None
        if self._posed is None or (not own and abs(time - self._posed) > GYRO_TIMEOUT_S):
            return State(time, rates)
        attitude = multiply(self._imu_to_world, attitude)
        x, y, z = rotate(attitude, self._specific_force(message, elapsed))
        point = self._reckoning.advance(time, (x, y, z - GRAVITY))
        if point is None or abs(time - self._posed) > POSITION_TIMEOUT_S:
            return State(time, rates, attitude)
        return State(time, rates, attitude, point.position, point.velocity)

    def _take(self, pose: State) -> None:
        """Use a measurement, unless it is invalid or its estimator says that it is lost."""
        attitude, position, velocity = _rotation(pose.attitude), pose.position, pose.velocity
        if not (self._history and attitude and position):
            return
        if not math.hypot(*position, *(velocity or ())) < LARGEST:
            return
        newest, _, rates = self._history[-1]
        # Motion capture that has lost sight of the vehicle may repeat the last pose.
        turning = math.hypot(*rates) > TURNING + 5 * self._settings.estimate.gyro_noise
        self._repeats.see((*position, *attitude), turning)
        if self._repeats.frozen:
            return
        shared = self._settings.trust_stamps and abs(pose.time - newest) < OTHER_CLOCK_S
        self._posed = time = pose.time if shared and pose.time else newest
        earlier = (entry for entry in reversed(self._history) if entry[0] <= time)
        before, own, rates = next(earlier, self._history[0])
        body = self._sensor.to_body(pose._replace(attitude=attitude), rates)
        assert body.attitude and body.position
        own = turned(own, rates, time - before)
        self._imu_to_world = unit(multiply(body.attitude, inverse(own)))
        self._reckoning.correct(time, body.position, body.velocity)

    def _specific_force(self, message: Any, elapsed: float) -> Vec:
        """Return what the accelerometer reads; without one, what the commands should give."""
        force = xyz(message.linear_acceleration)
        if message.linear_acceleration_covariance[0] != -1 and 0 < math.hypot(*force) < HARDEST:
            return force
        share = 1 - math.exp(-abs(elapsed) / self._lag_s)
        self._lift += share * ((self._commanded_lift() or GRAVITY) - self._lift)
        return 0.0, 0.0, self._lift


def _rotation(quaternion: Vec | None) -> Vec | None:
    try:
        return quaternion and unit(quaternion)
    except ValueError:
        return None
