"""From `state_source` and `command_sink` to adapters."""

from __future__ import annotations

from typing import Any

from ..control.state import State
from ..control.vehicle import Vehicle
from ..settings.schema import OWN_STATES, Mount, Settings
from ..settings.values import SettingsError
from . import standard
from .ardupilot import ArduPilotSource
from .base import Feed, Sink, message_type
from .frames import Sensor
from .holding import GazeboSink, Ros2ControlSink
from .joined import JoinedSource, Lift
from .joints import JointStateSource
from .mavros.services import COMMAND, Services
from .mavros.sink import MavrosSink
from .mavros.source import MavrosSource
from .mavros.streams import Streams
from .px4.link import Px4Sink
from .px4.source import Px4Source

#: The sources that `mount` applies to.
MOUNTED = "auto", "odom", "imu", "imu_pose", "imu_odom"
SINKS: dict[str, type[Sink]] = {
    "joint_state": standard.JointStateSink,
    "px4": Px4Sink,
    "gazebo": GazeboSink,
    "ros2_control": Ros2ControlSink,
    "mavros": MavrosSink,
}


def require_state_for_mode(settings: Settings) -> None:
    """Refuse a mode that the state source can never serve."""
    source, mode = settings.state_source, settings.mode
    if (source, mode) == ("imu", "position") or (source in OWN_STATES and mode != "rate"):
        raise SettingsError(
            f"mode {settings.mode} needs more than state_source {settings.state_source} gives"
        )


def state_feeds(settings: Settings, vehicle: Vehicle, lift: Lift = lambda: None) -> list[Feed]:
    """Return the state source's topics. `lift` stands in for an accelerometer that is absent."""
    source, sensor = settings.state_source, Sensor(settings.mount)
    if settings.mount != Mount() and (source not in MOUNTED or not vehicle.body_rates):
        raise SettingsError(
            f"mount is for a sensor's odometry, pose or IMU, and not for state_source {source}; "
            "an autopilot has parameters of its own for its sensors"
        )
    if source == "px4":
        return Px4Source().feeds(settings.px4)
    if source == "mavros":
        return MavrosSource().feeds()
    if source == "ardupilot":
        return ArduPilotSource().feeds()
    if source in ("imu_pose", "imu_odom"):
        return JoinedSource(settings, lift).feeds()
    if source == "imu":
        kind = message_type("sensor_msgs", "Imu")
        return [Feed("imu", kind, lambda message: sensor.to_body(standard.from_imu(message)))]
    if source == "joint_state":
        return JointStateSource(settings, vehicle).feeds()
    if source == "array" or not vehicle.body_rates:
        return [Feed("state", message_type("std_msgs", "Float64MultiArray"), standard.from_array)]

    def read(message: Any) -> State:
        return sensor.to_body(standard.from_odometry(message, settings.twist_frame))

    return [Feed("odom", message_type("nav_msgs", "Odometry"), read, standard.odometry_variances)]


def command_sink(node: Any, settings: Settings, vehicle: Vehicle) -> Sink:
    """Return the sink. In shadow mode no publisher that could command anything is made."""
    if settings.shadow:
        return standard.JointStateSink(node, settings, vehicle)
    kind = SINKS[settings.command_sink]
    if kind is standard.JointStateSink and settings.sends_rates:
        kind = standard.RatesSink
    if settings.command_level not in kind.levels:
        raise SettingsError(
            f"command_sink {settings.command_sink} needs command_level {kind.levels[0]}"
        )
    return kind(node, settings, vehicle)


def stream_requests(node: Any, settings: Settings) -> Streams | None:
    """Return what keeps MAVROS's topics coming, if they are used."""
    if "mavros" not in (settings.state_source, settings.command_sink):
        return None
    try:
        return Streams(Services(node, "streams", COMMAND), node.heard)
    except SettingsError:  # the source alone needs no mavros_msgs
        return None
