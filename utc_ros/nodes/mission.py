"""A client for scripted flights, which uses only the node's ordinary topics and services."""

from __future__ import annotations

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..adapters import markers, references
from ..adapters.base import message_type, seconds, wxyz, xyz
from ..control.faults import SHOWN_S, Fault
from ..control.geometry import Vec, heading, level
from ..control.references.messages import Setpoint, Trajectory
from ..control.references.timeline import RECENT_S
from ..control.references.waypoints import FROM_REST_S
from ..control.signals import Stage
from .links import LATCHED, NEWEST, RELIABLE

#: The faults that end a step which moves the vehicle.
ENDING = (
    Fault.TAKE_OFF,
    Fault.CANNOT_FOLLOW,
    Fault.FENCE,
    Fault.BAD_REFERENCE,
    Fault.TWO_SENDERS,
    Fault.POSITION_LOST,
)
#: It is at rest once it has stayed within the tolerance for this many seconds. In fewer, a change
#: from a path to a setpoint and back would look like two senders.
RESTING_S = 0.8
#: In seconds: how often a setpoint is repeated; for how long a trajectory is, as the controller
#: keeps only its newest message; and the silence after which the controller is gone.
PERIOD_S, REPEATED_S, SILENCE_S = 0.05, 0.2, 5.0
#: A heading is reached within this many radians.
HEADING_TOLERANCE = 0.1


class MissionError(RuntimeError):
    """A step was refused, failed or timed out. The message has the controller's reason."""


class Mission:
    """Each step returns when it is done, or raises `MissionError`.

    A step that fails or is interrupted, as by Ctrl-C, leaves the vehicle hovering; so does leaving
    a `with` block. A landing that fails goes on. Time limits are in seconds of the wall clock.

    Args:
        namespace: The controller's. `--ros-args -r __ns:=...` on the command line also sets it.
        tolerance: How near is there, in metres, by the controller's estimate.
        timeout_s: For the controller to appear and to take control.
    """

    def __init__(self, namespace: str = "", tolerance: float = 0.15, timeout_s: float = 60) -> None:
        self._tolerance, self._context = tolerance, rclpy.Context()
        # With a context of its own and no signal handlers, it can still call `hold` after Ctrl-C.
        rclpy.init(
            args=sys.argv, context=self._context, signal_handler_options=SignalHandlerOptions.NO
        )
        self._node = node = rclpy.create_node(
            "utc_mission", context=self._context, namespace=namespace
        )
        self._name = f"{node.get_namespace().rstrip('/')}/utc_controller"
        self._stage, self._heard = Stage.STARTING, math.inf
        self._details: dict[str, str] = {}
        self._poses: dict[str, Any] = {}
        self._repeated: tuple[Any, Any] | None = None  # a publisher and its message
        self._lock = threading.Lock()
        self._services = {
            name: node.create_client(Trigger, f"utc_controller/{name}")
            for name in ("takeoff", "hold", "land")
        }
        kind = message_type("trajectory_msgs", "MultiDOFJointTrajectory")
        self._path = node.create_publisher(kind, references.TRAJECTORY_TOPIC, LATCHED)
        self._goal = node.create_publisher(
            PoseStamped, references.SETPOINTS["position"][0], LATCHED
        )
        node.create_subscription(String, "utc_controller/stage", self._on_stage, LATCHED)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE)
        for topic in (markers.POSE_TOPIC, markers.REFERENCE_TOPIC):
            node.create_subscription(
                PoseStamped, topic, lambda pose, t=topic: self._poses.update({t: pose}), NEWEST
            )
        node.create_timer(PERIOD_S, self._repeat)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._thread = threading.Thread(target=self._executor.spin, daemon=True)
        self._thread.start()
        try:
            self._wait("connecting", self._is_ready, timeout_s)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Mission:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    @property
    def stage(self) -> str:
        """As on `utc_controller/stage`."""
        return self._stage.value

    @property
    def position(self) -> Vec:
        """The controller's estimate, in the odometry's frame."""
        return xyz(self._poses[markers.POSE_TOPIC].pose.position)

    @property
    def yaw(self) -> float:
        """The heading, in radians from the x axis."""
        return math.remainder(
            heading(wxyz(self._poses[markers.POSE_TOPIC].pose.orientation)), math.tau
        )

    def takeoff(self, timeout_s: float = 60) -> None:
        """Climb to `ground.takeoff_height`."""
        with self._step("takeoff", timeout_s, set(ENDING) - {Fault.FENCE}) as wait:
            self._call("takeoff")
            wait(lambda: self._stage is Stage.FLYING)
            wait(self._at_rest(self._followed), Stage.FLYING)

    def go_to(
        self, x: float, y: float, z: float, yaw: float | None = None, timeout_s: float = 60
    ) -> None:
        """Fly to a place in the odometry's frame, and turn to `yaw` or else keep the heading."""
        facing = self.yaw if yaw is None else yaw
        Setpoint(0.0, attitude=level(facing), position=(x, y, z)).tracks()  # which checks it
        with self._step("go_to", timeout_s) as wait:
            wait(lambda: True, Stage.FLYING)
            self._stay((x, y, z), facing, wait)

    def follow(
        self, path: Trajectory | Sequence[Vec], speed: float = 1.0, timeout_s: float = 60
    ) -> None:
        """Fly a curve from here through waypoints at about `speed`, in m/s, keeping the heading.

        A `Trajectory` is flown as it is, with its times counted from now. `timeout_s` is on top of
        the path's own duration.
        """
        if not isinstance(path, Trajectory):
            path = _through([self.position, *path], speed)
        if path.position is None:
            raise ValueError("a trajectory to follow needs positions")
        if path.attitude is None:
            path = replace(path, attitude=np.tile(level(self.yaw), (len(path.times), 1)))
        end = path.tracks()["position"].rows[-1]
        with self._step("follow", timeout_s + path.times[-1]) as wait:
            wait(lambda: True, Stage.FLYING)
            start, duration = self._now(), path.times[-1]
            self._send(self._path, references.to_trajectory(path, start))
            wait(lambda: self._now() > start + REPEATED_S, Stage.FLYING)
            self._send(None, None)
            wait(lambda: self._now() > start + duration, Stage.FLYING)
            self._stay(end[:3], end[3], wait)

    def hold(self, timeout_s: float = 60) -> None:
        """Brake, and hover."""
        with self._step("hold", timeout_s, ending=()) as wait:
            self._call("hold")
            wait(self._at_rest(self._followed))

    def land(self, timeout_s: float = 180) -> None:
        """Descend on the spot until the rotors idle."""
        with self._step("land", timeout_s, ending=(Fault.LANDING,)) as wait:
            self._call("land")
            wait(lambda: self._stage is Stage.IDLE)

    def close(self) -> None:
        """Leave a vehicle that was following us hovering, and disconnect."""
        if self._context.ok():
            if self._repeated and self._stage is Stage.FLYING:
                self._hover()
            self._executor.shutdown()
            self._thread.join()
            self._node.destroy_node()
            self._context.shutdown()

    @contextlib.contextmanager
    def _step(self, name: str, timeout_s: float, ending: Container[Fault] = ENDING) -> Any:
        """Give the step a function that waits for a condition, in a stage if it names one."""
        began, before = time.monotonic(), self._counts()

        def wait(condition: Callable[[], bool], stage: Stage | None = None) -> None:
            def is_done() -> bool:
                # A fault stays on show for a while, and one from before is not of this step.
                old = before if time.monotonic() < began + SHOWN_S + 1 else {}
                if any(f in ending and n != old.get(f) for f, n in self._counts().items()):
                    raise self._error(f"{name} failed")
                if stage and self._stage is not stage:
                    raise self._error(f"{name} needs a vehicle that is {stage.value}")
                return condition()

            self._wait(name, is_done, began + timeout_s - time.monotonic())

        try:
            yield wait
        except BaseException as error:
            self._send(None, None)
            if not (isinstance(error, MissionError) and self._stage is Stage.LANDING):
                self._hover()
            raise

    def _wait(self, name: str, is_done: Callable[[], bool], timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while not is_done():
            if time.monotonic() - self._heard > SILENCE_S:
                raise MissionError(f"{name} failed: {self._name} has gone silent")
            if time.monotonic() > deadline:
                raise self._error(f"{name} timed out")
            time.sleep(PERIOD_S / 2)

    def _stay(self, place: Vec, yaw: float, wait: Callable[..., None]) -> None:
        """Repeat a setpoint until the next step, and wait until the vehicle is there."""
        message = PoseStamped()
        markers.fill_pose(message, place, level(yaw))
        self._send(self._goal, message)
        wait(
            lambda: abs(math.remainder(self.yaw - yaw, math.tau)) < HEADING_TOLERANCE, Stage.FLYING
        )
        wait(self._at_rest(lambda: place), Stage.FLYING)

    def _at_rest(self, place: Callable[[], Vec | None]) -> Callable[[], bool]:
        away = self._now()

        def is_there() -> bool:
            nonlocal away
            if not (goal := place()) or math.dist(goal, self.position) > self._tolerance:
                away = self._now()
            return self._now() > away + RESTING_S

        return is_there

    def _call(self, service: str) -> None:
        self._send(None, None)
        future = self._services[service].call_async(Trigger.Request())
        self._wait(service, future.done, SILENCE_S)
        if service == "hold":  # or the same setpoint again would pass for the stream that it ended
            time.sleep(RECENT_S + 2 * PERIOD_S)
        if not (response := future.result()).success:
            raise self._error(f"{service} was refused: {response.message}")

    def _hover(self) -> None:
        with contextlib.suppress(MissionError):  # on the ground, or it is not ours to hold
            self._call("hold")

    def _send(self, publisher: Any, message: Any) -> None:
        with self._lock:
            self._repeated = publisher and (publisher, message)
        self._repeat()

    def _repeat(self) -> None:
        with self._lock:
            if self._repeated:
                self._repeated[0].publish(self._repeated[1])

    def _now(self) -> float:
        """Return the controller's time, which may be simulated."""
        return seconds(self._poses[markers.POSE_TOPIC].header.stamp)

    def _followed(self) -> Vec | None:
        message = self._poses.get(markers.REFERENCE_TOPIC)
        return message and xyz(message.pose.position)

    def _is_ready(self) -> bool:
        return (
            self._stage in (Stage.IDLE, Stage.FLYING)
            and self._details.get("mode") == "position"
            and markers.POSE_TOPIC in self._poses
            and all(client.service_is_ready() for client in self._services.values())
            and all(sender.get_subscription_count() for sender in (self._goal, self._path))
        )

    def _counts(self) -> dict[Fault, str]:
        """Return how often each fault that is on show has begun."""
        details = self._details
        return {fault: details[f"times {fault.value}"] for fault in Fault if fault.value in details}

    def _error(self, what: str) -> MissionError:
        if not (details := self._details):
            return MissionError(f"{what}: nothing is heard of {self._name}; check ROS_DOMAIN_ID")
        faults = [
            f"{fault.value}: {details[fault.value]}" for fault in Fault if fault.value in details
        ]
        state = f"the controller is {details['phase']} in {details['mode']} mode, {self.stage}"
        return MissionError("; ".join([what, *faults, state]))

    def _on_stage(self, message: Any) -> None:
        self._stage = Stage(message.data)

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            if status.name == self._name:
                self._details = {pair.key: pair.value for pair in status.values}
                self._heard = time.monotonic()


def _through(points: Sequence[Vec], speed: float) -> Trajectory:
    if not speed > 0 or len(points) < 2 or any(len(point) != 3 for point in points):
        raise ValueError("a path needs waypoints of x, y and z, and a speed above zero")
    places = np.array(points, dtype=float)
    legs = np.linalg.norm(np.diff(places, axis=0), axis=1) / speed
    legs[[0, -1]] = np.maximum(1.5 * legs[[0, -1]], FROM_REST_S)  # to start and to stop
    return Trajectory(np.cumsum([0, *np.maximum(legs, PERIOD_S)]), position=places)
