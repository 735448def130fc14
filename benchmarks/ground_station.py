"""What `firmware.py` needs of a running autopilot: its estimate, its controller, and a pilot."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy

from utc_ros import Settings, State
from utc_ros.adapters.base import message_type, set_xyz
from utc_ros.adapters.mavros.source import MavrosSource
from utc_ros.adapters.px4.convert import from_odometry, topic_name

BEST_EFFORT = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)


class Station:
    """`states` are timed by their arrival, since a simulator's clock drifts."""

    #: The modes of offboard control, and of a pilot.
    OFFBOARD: Any
    MANUAL: Any

    def __init__(self) -> None:
        self.node = rclpy.create_node("ground_station")
        self._executor = rclpy.executors.SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.states: list[State] = []
        self.armed, self.mode, self.landed = False, None, True
        self.sticks: float | None = None  # the roll stick, while a radio is on
        self.node.create_timer(0.05, lambda: self.sticks is None or self._send_sticks(self.sticks))

    def listen(self, kind: Any, topic: str, callback: Callable[[Any], Any], **more: Any) -> Any:
        """Subscribe."""
        return self.node.create_subscription(kind, topic, callback, BEST_EFFORT, **more)

    def spin(self, seconds: float) -> None:
        """Take messages."""
        end = time.time() + seconds
        while (left := end - time.time()) > 0:
            self._executor.spin_once(left)

    def wait(self, condition: Callable[[], Any], limit_s: float, what: str) -> None:
        """Take messages until something holds."""
        end = time.time() + limit_s
        while not condition():
            if time.time() > end:
                raise TimeoutError(f"waited {limit_s} s for {what}")
            self.spin(0.02)

    def since(self, start: float, end: float = math.inf) -> State:
        """Return a state whose parts have a row for each moment."""
        rows = (s[:5] for s in self.states if start < s.time < end and s.position)
        return State(*map(np.array, zip(*rows, strict=True)))

    def _note(self, state: State) -> None:
        self.states.append(state._replace(time=time.time()))

    def _send_sticks(self, roll: float) -> None:
        raise NotImplementedError


class Px4(Station):
    """Over uXRCE-DDS."""

    OFFBOARD, MANUAL = 14, 2

    def __init__(self) -> None:
        super().__init__()
        self._publishers: dict[str, Any] = {}
        self.listen(*self.topic("vehicle_odometry"), lambda m: self._note(from_odometry(m)))
        self.listen(*self.topic("vehicle_status"), self._on_status)
        self.listen(
            *self.topic("vehicle_land_detected"), lambda m: setattr(self, "landed", m.landed)
        )
        for name, kind in (
            ("vehicle_command", "VehicleCommand"),
            ("offboard_control_mode", "OffboardControlMode"),
            ("trajectory_setpoint", "TrajectorySetpoint"),
            ("manual_control_input", "ManualControlSetpoint"),
        ):
            kind = message_type("px4_msgs", kind)
            self._publishers[name] = self.node.create_publisher(kind, f"fmu/in/{name}", 10)

    @staticmethod
    def topic(name: str) -> tuple[Any, str]:
        """Return a topic's type and name."""
        kind = message_type("px4_msgs", name.title().replace("_", ""))
        return kind, topic_name(Settings().px4, name, kind)

    def commands(self, sends_rates: bool) -> tuple[Any, str]:
        """Return the topic of the controller's commands."""
        return self.topic("vehicle_rates_setpoint" if sends_rates else "actuator_motors")

    def steer(self, position: Any, velocity: Any, acceleration: Any) -> None:
        """Give PX4's position controller a setpoint, facing north."""
        ned = ([float(y), float(x), float(-z)] for x, y, z in (position, velocity, acceleration))
        self._send("offboard_control_mode", position=True)
        self._send(
            "trajectory_setpoint",
            **dict(zip(("position", "velocity", "acceleration"), ned, strict=True)),
        )

    def take_off(self, place: Any) -> None:
        """Climb on PX4's own controller."""
        for tick in range(500):
            self.steer(place, np.zeros(3), np.zeros(3))
            if tick % 50 == 49 and not (self.armed and self.mode == self.OFFBOARD):
                self._order(*((400, 1.0) if self.mode == self.OFFBOARD else (176, 1.0, 6.0)))
            self.spin(0.02)

    def land(self) -> None:
        """Have PX4 land."""
        self._order(100001, 18.0)

    def take_over(self) -> None:
        """Move a stick, and let it go."""
        for self.sticks in (0.2, 0.4, 0.6, 0.3, 0.0):
            self.spin(0.06)

    def _send_sticks(self, roll: float) -> None:
        self._send("manual_control_input", valid=True, data_source=2, roll=roll)

    def _order(self, command: int, param1: float, param2: float = 0.0) -> None:
        to = {"target_system": 1, "target_component": 1, "from_external": True}
        self._send("vehicle_command", command=command, param1=param1, param2=param2, **to)

    def _send(self, name: str, **fields: Any) -> None:
        self._publishers[name].publish(self._publishers[name].msg_type(**fields))

    def _on_status(self, status: Any) -> None:
        self.armed, self.mode = status.arming_state == 2, status.nav_state


class ArduCopter(Station):
    """Through MAVROS. The controller has asked for the streams."""

    OFFBOARD, MANUAL = "GUIDED", "LOITER"

    def __init__(self) -> None:
        super().__init__()
        imu, odometry = MavrosSource().feeds()
        self.listen(imu.kind, imu.topic, lambda message: self._note(imu.convert(message)))
        self.listen(odometry.kind, odometry.topic, odometry.convert)
        self.listen(message_type("mavros_msgs", "State"), "mavros/state", self._on_state)
        kind = message_type("mavros_msgs", "ExtendedState")
        self.listen(
            kind, "mavros/extended_state", lambda m: setattr(self, "landed", m.landed_state == 1)
        )
        kind = message_type("mavros_msgs", "PositionTarget")
        self._setpoints = self.node.create_publisher(kind, "mavros/setpoint_raw/local", 10)
        kind = message_type("mavros_msgs", "OverrideRCIn")
        self._radio = self.node.create_publisher(kind, "mavros/rc/override", 10)
        kind = message_type("mavros_msgs", "CommandLong", "srv")
        self._command = self.node.create_client(kind, "mavros/cmd/command")

    def commands(self, _sends_rates: bool) -> tuple[Any, str]:
        """Return the topic of the controller's commands."""
        return message_type("mavros_msgs", "AttitudeTarget"), "mavros/setpoint_raw/attitude"

    def steer(self, position: Any, velocity: Any, acceleration: Any) -> None:
        """Give GUIDED's position controller a setpoint, facing north."""
        target = self._setpoints.msg_type(coordinate_frame=1, type_mask=2048, yaw=math.pi / 2)
        set_xyz(target.position, position)
        set_xyz(target.velocity, velocity)
        set_xyz(target.acceleration_or_force, acceleration)
        self._setpoints.publish(target)

    def take_off(self, _place: Any) -> None:
        """Climb on ArduCopter's own controller."""
        self._order(176, param1=1.0, param2=4.0)
        self._order(400, param1=1.0)
        self._order(22, param7=1.5)
        self.spin(8)

    def land(self) -> None:
        """Have ArduCopter land."""
        self._order(176, param1=1.0, param2=9.0)

    def take_over(self) -> None:
        """Switch to LOITER."""
        self._order(176, param1=1.0, param2=5.0)

    def _send_sticks(self, roll: float) -> None:
        throttle = 1500 if self.armed and not self.landed else 1000
        channels = [round(1500 + 500 * roll), 1500, throttle, 1500] + [0] * 14
        self._radio.publish(self._radio.msg_type(channels=channels))

    def _order(self, command: int, **parameters: float) -> None:
        self.wait(self._command.service_is_ready, 10, "MAVROS")
        request = self._command.srv_type.Request(command=command, **parameters)
        self.wait(self._command.call_async(request).done, 10, f"command {command}")

    def _on_state(self, state: Any) -> None:
        self.armed, self.mode = state.armed, state.mode
