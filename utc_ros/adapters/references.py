"""References on the standard topics."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..control.geometry import Vec
from ..control.references.messages import Setpoint, Trajectory, require_length
from ..control.state import LARGEST
from ..control.tracks import (
    Track,
    attitude_setpoint,
    outputs_setpoint,
    pose_setpoint,
    velocity_setpoint,
)
from ..control.vehicle import Vehicle
from ..core.model import Array
from .base import message_type, seconds, set_time, set_wxyz, set_xyz, wxyz, xyz
from .standard import array_stamp

TRAJECTORY_TOPIC = "reference/trajectory"
#: The same for the outputs of a user's model.
OUTPUTS_TOPIC = "reference/outputs"
#: Where RViz's "2D Goal Pose" tool publishes.
GOAL_TOPIC = "goal_pose"
#: Where teleop publishes a geometry_msgs/Twist in the body frame.
TELEOP_TOPIC = "cmd_vel"
#: Without `trust_stamps`, a sender's clock counts as ours when a stamp is this near its arrival,
#: and as having stepped when a stamp is this far from where it was expected; in seconds.
SAME_CLOCK_S, STEPPED_S = 0.2, 0.3
#: By track: the topic of an aircraft's single setpoints, and its message's package and name.
SETPOINTS = {
    "rate": ("reference/rates", "geometry_msgs", "TwistStamped"),
    "attitude": ("reference/attitude", "geometry_msgs", "QuaternionStamped"),
    "position": ("reference/pose", "geometry_msgs", "PoseStamped"),
    "velocity": ("reference/velocity", "geometry_msgs", "TwistStamped"),
    "thrust": ("reference/thrust", "std_msgs", "Float64"),
}


class SetpointTopic(NamedTuple):
    """A topic of single setpoints for the track called `name`."""

    name: str
    topic: str
    kind: Any
    convert: Callable[[float, Any], Track]


def setpoint_topics(vehicle: Vehicle) -> list[SetpointTopic]:
    """Return the topics that this vehicle can follow."""

    def outputs(time: float, message: Any) -> Track:
        if len(message.data) != vehicle.tracked:
            raise ValueError(f"it has {len(message.data)} values, not {vehicle.tracked}")
        return outputs_setpoint(time, list(message.data), LARGEST)

    if not vehicle.body_rates:
        kind = message_type("std_msgs", "Float64MultiArray")
        return [SetpointTopic("rate", "reference", kind, outputs)]
    wanted = {*vehicle.modes, "thrust" if vehicle.weight else ""}
    wanted |= {"velocity"} if "position" in wanted else set()
    return [
        SetpointTopic(name, topic, message_type(*kind), partial(_from_setpoint, name))
        for name, (topic, *kind) in SETPOINTS.items()
        if name in wanted
    ]


def _from_setpoint(name: str, time: float, message: Any) -> Track:
    if name == "rate":
        return outputs_setpoint(time, xyz(message.twist.angular))
    if name == "attitude":
        return attitude_setpoint(time, wxyz(message.quaternion))
    if name == "position":
        return pose_setpoint(time, xyz(message.pose.position), wxyz(message.pose.orientation))
    if name == "velocity":
        return velocity_setpoint(time, xyz(message.twist.linear), message.twist.angular.z)
    return Setpoint(time, thrust=message.data).tracks()["thrust"]


def from_teleop(time: float, message: Any) -> Track:
    """Read geometry_msgs/Twist."""
    return replace(velocity_setpoint(time, xyz(message.linear), message.angular.z), is_body=True)


def timed_topic(vehicle: Vehicle) -> tuple[Any, str]:
    """Return the message class and the topic of this vehicle's trajectories."""
    if vehicle.body_rates:
        return message_type("trajectory_msgs", "MultiDOFJointTrajectory"), TRAJECTORY_TOPIC
    return message_type("trajectory_msgs", "JointTrajectory"), OUTPUTS_TOPIC


def setpoint_stamp(message: Any) -> float:
    """Return the stamp of a message on any of the `setpoint_topics`; 0 if it has none."""
    return seconds(message.header.stamp) if hasattr(message, "header") else array_stamp(message)


def fill_setpoint(message: Any, mode: str, values: Vec, attitude: Vec, stamp: float) -> None:
    """Write the single setpoint of `mode`."""
    set_time(message.header.stamp, stamp)
    if mode == "rate":
        set_xyz(message.twist.angular, values)
    elif mode == "attitude":
        set_wxyz(message.quaternion, attitude)
    else:
        set_xyz(message.pose.position, values)
        set_wxyz(message.pose.orientation, attitude)


class TrajectoryClock:
    """Works out the time from which a trajectory's `time_from_start` counts."""

    def __init__(self) -> None:
        self._skew = 0.0  # how far the sender's clock is taken to be ahead

    def start(self, message: Any, stamp: float, now: float, trusted: bool) -> float:
        """Return that time. It, the message's `stamp` and `now` are on the loop's clock."""
        if len(message.points) == 1:
            # Samplers stamp either each sample or the whole path's start, and both count
            # `time_from_start` along the path.
            offset = seconds(message.points[0].time_from_start)
            due = min(stamp, stamp + offset, key=lambda time: abs(time - now))
            return (due if trusted else now) - offset
        if trusted or abs(stamp - now) < SAME_CLOCK_S:
            self._skew = 0.0
        elif abs(stamp - self._skew - now) > STEPPED_S:
            self._skew = stamp - now
        return stamp - self._skew


def from_trajectory(message: Any, start: float, mode: str) -> Trajectory:
    """Read trajectory_msgs/MultiDOFJointTrajectory. Linear parts are world, angular body."""
    points = message.points
    require_length(len(points))

    def column(field: str, read: Callable[[Any], Vec]) -> Array | None:
        counts = {len(getattr(point, field)) for point in points}
        if counts not in ({0}, {1}):
            raise ValueError(f"each point needs one entry in `{field}`, or all need none")
        return np.array([read(getattr(p, field)[0]) for p in points]) if counts == {1} else None

    position = column("transforms", lambda transform: xyz(transform.translation))
    if position is not None and mode != "position" and not position.any():
        position = None  # an attitude trajectory, not an order to fly to the origin
    rates = column("velocities", lambda twist: xyz(twist.angular))
    velocity = column("velocities", lambda twist: xyz(twist.linear))
    if position is None and rates is not None and (mode != "position" or rates[:, :2].any()):
        velocity = None  # a trajectory of body rates, not an order to stand still
    return Trajectory(
        times=start + np.array([seconds(point.time_from_start) for point in points]),
        rates=rates,
        attitude=column("transforms", lambda transform: wxyz(transform.rotation)),
        position=position,
        velocity=velocity,
        acceleration=column("accelerations", lambda twist: xyz(twist.linear)),
    )


def to_trajectory(trajectory: Trajectory, start: float) -> Any:
    """Write a trajectory whose times count from the stamp `start`."""
    message = message_type("trajectory_msgs", "MultiDOFJointTrajectory")(joint_names=["base_link"])
    new_point = message_type("trajectory_msgs", "MultiDOFJointTrajectoryPoint")
    new_transform, new_twist = (message_type("geometry_msgs", n) for n in ("Transform", "Twist"))
    set_time(message.header.stamp, start + trajectory.times[0])
    for i, time in enumerate(trajectory.times):
        point = new_point()
        set_time(point.time_from_start, time - trajectory.times[0])
        if trajectory.attitude is not None:
            point.transforms = [new_transform()]
            set_wxyz(point.transforms[0].rotation, trajectory.attitude[i])
            if trajectory.position is not None:
                set_xyz(point.transforms[0].translation, trajectory.position[i])
        if trajectory.rates is not None or trajectory.velocity is not None:
            point.velocities = [new_twist()]
            if trajectory.rates is not None:
                set_xyz(point.velocities[0].angular, trajectory.rates[i])
            if trajectory.velocity is not None:
                set_xyz(point.velocities[0].linear, trajectory.velocity[i])
        if trajectory.acceleration is not None:
            point.accelerations = [new_twist()]
            set_xyz(point.accelerations[0].linear, trajectory.acceleration[i])
        message.points.append(point)
    return message


def from_outputs(message: Any, start: float, outputs: Sequence[str]) -> Trajectory:
    """Read trajectory_msgs/JointTrajectory, whose joints are the `outputs` of a user's model."""
    points, names = message.points, list(message.joint_names) or list(outputs)
    require_length(len(points))
    if sorted(names) != sorted(outputs):
        raise ValueError(f"`joint_names` must be {', '.join(outputs)}, or be left out")
    if any(len(point.positions) != len(names) for point in points):
        raise ValueError(f"each point needs {len(names)} values in `positions`")
    values = np.array([point.positions for point in points])
    times = start + np.array([seconds(point.time_from_start) for point in points])
    return Trajectory(times, rates=values[:, [names.index(name) for name in outputs]])


def to_outputs(trajectory: Trajectory, start: float) -> Any:
    """Write a trajectory of a user's outputs, whose times count from the stamp `start`."""
    assert trajectory.rates is not None
    message = message_type("trajectory_msgs", "JointTrajectory")()
    new_point = message_type("trajectory_msgs", "JointTrajectoryPoint")
    set_time(message.header.stamp, start + trajectory.times[0])
    for time, values in zip(trajectory.times, trajectory.rates.tolist(), strict=True):
        message.points.append(new_point(positions=array("d", values)))
        set_time(message.points[-1].time_from_start, time - trajectory.times[0])
    return message
