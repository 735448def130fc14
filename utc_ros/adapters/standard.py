"""State and commands on the standard topics: SI units, body FLU, world ENU."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from ..control.geometry import IDENTITY, ZERO, Vec, inverse, rotate
from ..control.state import State
from ..control.vehicle import Vehicle
from ..core.model import Array
from ..settings.schema import Settings
from .base import Outlet, Sink, message_type, seconds, set_time, set_wxyz, set_xyz, wxyz, xyz

#: An estimator that states a variance above this, in m^2 or (m/s)^2, is lost.
LOST_VARIANCE = 1e3
RATES_TOPIC, THRUST_TOPIC = "command/rates", "command/thrust"


def from_odometry(message: Any, twist_frame: str | None = "body") -> State:
    """Read nav_msgs/Odometry, without the parts that its covariances mark as lost.

    Without a `twist_frame`, the linear twist and its covariance are left out.
    """
    pose, twist = message.pose.pose, message.twist.twist
    attitude, linear = wxyz(pose.orientation), xyz(twist.linear)
    velocity: Vec | None = linear if twist_frame == "world" else rotate(attitude, linear)
    stamp, rates = seconds(message.header.stamp), xyz(twist.angular)
    if twist_frame == "body_euler":
        rates = _from_euler_rates(rates, attitude)
    of_pose, of_twist = odometry_variances(message)
    if not twist_frame:
        velocity, of_twist = None, ZERO
    if not max(*of_pose, *of_twist) > LOST_VARIANCE:
        return State(stamp, rates, attitude, xyz(pose.position), velocity)
    # A variance of zero is one that was not stated; the height's then speaks for the climb rate.
    climb_lost = (of_twist[2] or of_pose[2]) > LOST_VARIANCE
    return State(stamp, rates, attitude, None, None if climb_lost else velocity)


def _from_euler_rates(slopes: Vec, attitude: Vec) -> Vec:
    """Yaw turns about the world's z axis, and pitch about the y axis as it is before the roll."""
    (roll, pitch, yaw), (x, y, z) = slopes, rotate(inverse(attitude), (0.0, 0.0, 1.0))
    rolled = math.atan2(y, z)
    return roll + yaw * x, pitch * math.cos(rolled) + yaw * y, yaw * z - pitch * math.sin(rolled)


def odometry_variances(message: Any) -> tuple[Vec, Vec]:
    """Return those of position and velocity, which are zero where they are not stated."""
    return _variances(message.pose), _variances(message.twist)


def _variances(part: Any) -> Vec:
    covariance = getattr(part, "covariance", None)
    return ZERO if covariance is None else (covariance[0], covariance[7], covariance[14])


def fill_odometry(message: Any, state: State, stamp: float) -> None:
    """Write nav_msgs/Odometry."""
    pose, twist, attitude = message.pose.pose, message.twist.twist, state.attitude or IDENTITY
    message.header.frame_id, message.child_frame_id = "odom", "base_link"
    set_time(message.header.stamp, stamp)
    set_xyz(pose.position, state.position or ZERO)
    set_wxyz(pose.orientation, attitude)
    set_xyz(twist.linear, rotate(inverse(attitude), state.velocity or ZERO))
    set_xyz(twist.angular, state.x)


def from_imu(message: Any) -> State:
    """Read sensor_msgs/Imu, where a covariance that starts with -1 marks a field as absent."""
    rates = () if message.angular_velocity_covariance[0] == -1 else xyz(message.angular_velocity)
    attitude = None if message.orientation_covariance[0] == -1 else wxyz(message.orientation)
    return State(seconds(message.header.stamp), rates, attitude)


def fill_imu(message: Any, state: State, stamp: float) -> None:
    """Write sensor_msgs/Imu, with no accelerometer."""
    message.header.frame_id, message.linear_acceleration_covariance[0] = "base_link", -1.0
    set_time(message.header.stamp, stamp)
    set_wxyz(message.orientation, state.attitude or IDENTITY)
    set_xyz(message.angular_velocity, state.x)


def from_array(message: Any) -> State:
    """Read the states of a user's model from std_msgs/Float64MultiArray."""
    return State(array_stamp(message), list(message.data))


def fill_array(message: Any, values: Vec, stamp: float | None) -> None:
    """Write std_msgs/Float64MultiArray. It has no header, so lockstep puts a stamp in a label."""
    message.data = array("d", values)
    if stamp is not None:
        kind, size = message_type("std_msgs", "MultiArrayDimension"), len(values)
        message.layout.dim = [kind(label=f"lockstep {stamp!r}", size=size, stride=size)]


def array_stamp(message: Any) -> float:
    """Return the stamp that `fill_array` wrote; 0 if there is none."""
    try:
        word, stamp = message.layout.dim[0].label.split()
        return float(stamp) if word == "lockstep" and math.isfinite(float(stamp)) else 0.0
    except (AttributeError, IndexError, ValueError):
        return 0.0


def from_joint_state(message: Any, vehicle: Vehicle) -> Array:
    """Read a command in the model's order; raise ValueError if it is incomplete or not finite."""
    field = "velocity" if vehicle.rotors else "position"
    values, names = getattr(message, field), list(message.name) or list(vehicle.names)
    if len(values) != len(names) or not set(vehicle.names) <= set(names):
        raise ValueError(f"a command needs `{field}` for each of {', '.join(vehicle.names)}")
    command = np.array([values[names.index(name)] for name in vehicle.names])
    if not np.isfinite(command).all():
        raise ValueError(f"the command is not finite: {command}")
    return command


class JointStateSink(Sink):
    """Named actuators: rotor speeds in `velocity`, anything else in `position`."""

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        kind = message_type("sensor_msgs", "JointState")
        self._publisher = node.sender(kind, "shadow/command" if settings.shadow else "command")
        self._message = kind(name=list(vehicle.names))
        self._field = "velocity" if vehicle.rotors else "position"

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        set_time(self._message.header.stamp, stamp)
        setattr(self._message, self._field, array("d", command.tobytes()))
        self._publisher.publish(self._message)


class RatesSink(Sink):
    """Body rates in `twist.angular`, and thrust in newtons, which is sent first."""

    levels = ("rates",)

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        rates = message_type("geometry_msgs", "TwistStamped")
        thrust = message_type("std_msgs", "Float64")
        self._rates = Outlet(node.sender(rates, RATES_TOPIC), rates())
        self._thrust = Outlet(node.sender(thrust, THRUST_TOPIC), thrust())
        self._rates.message.header.frame_id = "base_link"
        # A thrust has no stamp, so a lockstep simulator could not tell which step it is for.
        self._whole = JointStateSink(node, settings, vehicle) if settings.lockstep else None

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        *rates, thrust = command.tolist()
        set_time(self._rates.message.header.stamp, stamp)
        set_xyz(self._rates.message.twist.angular, rates)
        self._thrust.send(data=thrust)
        self._rates.send()
        if self._whole:
            self._whole.send(command, stamp)
