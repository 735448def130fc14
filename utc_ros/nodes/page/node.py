"""`utc_page`: joins the page to the topics, services and parameters of a simulation."""

from __future__ import annotations

import contextlib
import io
import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import viser
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from std_srvs.srv import Trigger

from ...adapters import markers, references
from ...adapters.base import message_type, wxyz, xyz
from ...control.faults import Fault
from ...control.geometry import Vec, heading, level
from ...control.signals import Stage
from ...models.multirotor import GRAVITY
from ...settings import files
from ...settings.values import SettingsError
from ..diagnostics import STARTING
from ..links import NEWEST, RELIABLE, Links
from ..parameters import Sources
from .panel import Panel
from .scene import Scene

#: If the port is taken, viser takes the next one that is free.
HOST, PORT = "127.0.0.1", 8080
CONTROLLER, SIMULATOR = "utc_controller", "quad_sim"
POSE_TOPIC = "reference/pose"
OTHER_REFERENCES = (
    "reference/velocity",
    references.TRAJECTORY_TOPIC,
    references.GOAL_TOPIC,
    references.TELEOP_TOPIC,
)
#: In seconds: a gust's length; the time that a goal has to start a take-off; and the silences
#: after which the reference, and the controller itself, are taken to be gone.
GUST_S, CALL_S, NO_REFERENCE_S, NO_CONTROLLER_S = 1.0, 2.0, 0.5, 3.0
FOLLOWING = {stage.value for stage in (Stage.SPOOLING, Stage.TAKING_OFF, Stage.FLYING)}
SERVICES = "takeoff", "hold", "land", "save_calibration"
#: How the keys of calibration on /diagnostics begin.
MEASURED = "calibration", "measured"


class PageNode(Links):
    """Has no access that a user's own node would lack."""

    def __init__(self, sources: Sources) -> None:
        super().__init__("utc_page")
        os.nice(5)  # a late picture is better than a late command
        self._prefix = self.get_namespace().rstrip("/")
        plant = files.settings_for(sources, f"{self._prefix}/{SIMULATOR}")
        frame, start = plant.airframe, plant.sim.initial_position
        self._weight = frame.mass * plant.sim.mass_scale * GRAVITY
        self._place: Vec = start  # of the vehicle
        self._heading = 0.0
        self._reference: tuple[float, Any] = -math.inf, None  # each with the time that it came
        self._details: tuple[float, dict[str, str]] = -math.inf, {}
        self._absence = "waiting for the controller"  # the status while there are no details
        self._stage, self._holds = "", False
        self._goal: tuple[float, Any] | None = None
        self._wind: Vec = plant.sim.force  # that blows between gusts
        self._gust_ends: float | None = None
        self._has_read = False

        self._pose = self.sender(PoseStamped, POSE_TOPIC)
        services = {f"{CONTROLLER}/{name}": Trigger for name in SERVICES}
        for node in (CONTROLLER, SIMULATOR):
            services[f"{node}/get_parameters"] = GetParameters
            services[f"{node}/set_parameters"] = SetParameters
        self._callers = {name: self.create_client(kind, name) for name, kind in services.items()}

        with contextlib.redirect_stdout(io.StringIO()):  # viser's own banner
            self._server = viser.ViserServer(HOST, PORT, verbose=False)
        size = max(map(math.hypot, frame.rotor_x, frame.rotor_y))
        self._scene = Scene(self._server, size, start, self._on_drag)
        self._panel = Panel(self._server.gui, self)
        vehicle, fence = (message_type("visualization_msgs", n) for n in ("MarkerArray", "Marker"))
        for kind, topic, callback in (
            (vehicle, markers.VEHICLE_TOPIC, self._on_vehicle),
            (fence, markers.FENCE_TOPIC, lambda m: self._scene.show_fence(markers.from_lines(m))),
            (PoseStamped, markers.REFERENCE_TOPIC, self._on_reference),
            (Path, markers.PLAN_TOPIC, partial(self._on_path, "plan")),
            (Path, markers.AHEAD_TOPIC, partial(self._on_path, "ahead")),
        ):
            self.listen(kind, topic, callback, NEWEST, slow=True)
        self.listen(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE, slow=True)
        print(f"To see and steer it, open http://{HOST}:{self._server.get_port()}", flush=True)

    def order(self, service: str) -> None:
        """Call one of the controller's `SERVICES`."""

        def answered(response: Any) -> None:
            text = response.message.partition(";")[0]
            if service == "save_calibration":
                return self._panel.answer(response.success, text)
            self._panel.show_refusal("" if response.success else text)
            if response.success:
                with self.lock:
                    self._goal, self._holds = None, service == "hold"

        self._call(f"{CONTROLLER}/{service}", Trigger.Request(), answered)

    def gust(self, share: float, degrees: float) -> None:
        """Add a share of the weight to `sim.force` for a moment, at this angle from the east."""
        force, angle = share * self._weight, math.radians(degrees)

        def blow(wind: Vec) -> None:
            if self._gust_ends is None:
                self._wind = wind
            east, north, up = self._wind
            pushed = [east + force * math.cos(angle), north + force * math.sin(angle), up]
            self._gust_ends = math.inf
            self._set("sim.force", pushed, f"a gust of {force:.2g} N for {GUST_S:g} s", blowing)

        def blowing() -> None:
            self._gust_ends = time.monotonic() + GUST_S

        self._get("sim.force", blow)

    def read(self, name: str) -> None:
        """Show a parameter's value."""

        def show(value: Any) -> None:
            text = yaml.safe_dump(_rounded(value), default_flow_style=True).partition("\n")[0]
            self._panel.show_value(name, value if isinstance(value, str) else text)

        self._get(name, show)

    def write(self, name: str, text: str) -> None:
        """Set a parameter, written as it would be after `-p`."""
        try:
            value = files.read_assignment(f"{name}:={text.strip()}").values[name]
        except SettingsError as error:
            return self._panel.answer(False, str(error))
        value = list(value) if isinstance(value, tuple) else value
        self._set(name, value, f"{name} is now {text or 'empty'}")

    def housekeeping(self) -> None:
        """Repeat the goal, end a gust, and bring the status up to date."""
        now = time.monotonic()
        details = self._details[1] if now - self._details[0] < NO_CONTROLLER_S else {}
        stage = details.get("stage") or details.get("phase") or self._absence
        faults = {fault: details[fault.value] for fault in Fault if fault.value in details}
        height = f", {round(self._place[2], 1) + 0:.1f} m up" if details else ""
        if stage != self._stage:
            self._stage = stage
            self._panel.show_refusal("")
        # A report of the landing can still come after the answer to the `hold` that ended it.
        self._holds = self._holds and stage != Stage.IDLE.value and not self._has_other_sender()
        is_held = self._holds and stage == Stage.FLYING.value
        self._panel.show_status(("holding" if is_held else stage) + height, faults)
        self._panel.show_calibration({k: v for k, v in details.items() if k.startswith(MEASURED)})
        if not self._has_read and self._callers[f"{CONTROLLER}/get_parameters"].service_is_ready():
            self._has_read = bool(details)  # by then, the parameters are declared
            if details:
                self.read(self._panel.chosen)
        if self._gust_ends is not None and now > self._gust_ends:
            self._gust_ends = None
            self._set("sim.force", list(self._wind), "the gust is over")

        reference = self._followed()
        self._scene.show_reference(reference and xyz(reference.position))
        with self.lock:
            if self._goal and not self._scene.dragging:
                is_wanted = stage in FOLLOWING or now - self._goal[0] < CALL_S
                self._goal = self._goal if is_wanted and not self._has_other_sender() else None
            if goal := self._goal:  # a setpoint that is not repeated goes stale
                self._pose.publish(goal[1])
            else:
                self._scene.place_goal(xyz(reference.position) if reference else self._place)

    def close(self) -> int:
        """Stop serving."""
        with contextlib.redirect_stdout(io.StringIO()):
            self._server.stop()
        return 0

    def _has_other_sender(self) -> bool:
        """Say whether another node may be steering, which the page must not fight."""
        topics = (f"{self._prefix}/{topic}" for topic in (POSE_TOPIC, *OTHER_REFERENCES))
        return sum(map(self.count_publishers, topics)) > 1

    def _followed(self) -> Any:
        heard, pose = self._reference
        return pose if time.monotonic() - heard < NO_REFERENCE_S else None

    def _on_drag(self, position: Vec) -> None:
        message, reference = PoseStamped(), self._followed()
        yaw = heading(wxyz(reference.orientation)) if reference else self._heading
        markers.fill_pose(message, position, level(yaw))
        with self.lock:
            self._goal, self._holds = (time.monotonic(), message), False
            self._pose.publish(message)

    def _on_vehicle(self, message: Any) -> None:
        pose = message.markers[0].pose
        self._place, self._heading = xyz(pose.position), heading(wxyz(pose.orientation))
        parts = {marker.ns: markers.from_lines(marker) for marker in message.markers}
        with self._server.atomic():
            self._scene.show_vehicle(self._place, wxyz(pose.orientation), parts)

    def _on_reference(self, message: Any) -> None:
        self._reference = time.monotonic(), message.pose

    def _on_path(self, name: str, message: Any) -> None:
        self._scene.show_path(name, [xyz(point.pose.position) for point in message.poses])

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            if status.name == f"{self._prefix}/{CONTROLLER}":
                self._details = time.monotonic(), {pair.key: pair.value for pair in status.values}
                self._absence = "the controller is silent"
            elif status.name == f"{self._prefix}/{CONTROLLER}{STARTING}":
                self._absence = status.message

    def _get(self, name: str, use: Callable[[Any], None]) -> None:
        def answered(response: Any) -> None:
            if response.values:
                use(parameter_value_to_python(response.values[0]))

        self._call(f"{_owner(name)}/get_parameters", GetParameters.Request(names=[name]), answered)

    def _set(
        self, name: str, value: Any, done: str, then: Callable[[], None] = lambda: None
    ) -> None:
        def answered(response: Any) -> None:
            then()
            result = response.results[0]
            self._panel.answer(result.successful, done if result.successful else result.reason)

        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        self._call(f"{_owner(name)}/set_parameters", request, answered)

    def _call(self, service: str, request: Any, answered: Callable[[Any], None]) -> None:
        if not self._callers[service].service_is_ready():
            return self._panel.answer(False, f"{service.partition('/')[0]} is not running yet")
        future = self._callers[service].call_async(request)
        future.add_done_callback(lambda done: answered(done.result()))


def _owner(name: str) -> str:
    return SIMULATOR if name.startswith("sim.") else CONTROLLER


def _rounded(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.6g}")
    if value is None:  # a list that is unset
        return []
    return value if isinstance(value, int | str) else [_rounded(item) for item in value]
