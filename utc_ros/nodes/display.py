"""Shows the controller's vehicle, reference, plan and flown path to whoever listens."""

from __future__ import annotations

import importlib.util
import math
from collections import deque
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from ..adapters import markers
from ..adapters.base import Outlet, message_type, set_time
from ..adapters.frames import FrameNames
from ..control.geometry import IDENTITY, ZERO, Vec, level, unit
from ..control.runtime.status import Phase
from ..control.runtime.supervisor import Supervisor
from ..control.state import State, require_finite
from ..control.tracks import PathPoint, Track
from ..simulation.sketch import Intent, Sketch, fence_lines
from .links import RELIABLE, Links

PERIOD_S = 0.05
#: Paths are slow to work out and to send, so each goes only once in this many periods.
EVERY = {
    markers.PLAN_TOPIC: 2,
    markers.AHEAD_TOPIC: 5,
    markers.FLOWN_TOPIC: 5,
    markers.FENCE_TOPIC: 10,
}
POSES = {markers.POSE_TOPIC: "vehicle", markers.REFERENCE_TOPIC: "reference"}
#: The most points of the flown path, and of the reference ahead.
FLOWN_POINTS, AHEAD_POINTS = 200, 50
TF_TOPIC = "/tf"


class Display:
    """Works among the node's services, and only on those topics that have a subscriber."""

    def __init__(
        self, node: Links, supervisor: Supervisor, frames: FrameNames, stamp: Callable[[], float]
    ) -> None:
        self._node, self._supervisor, self._frames, self._stamp = node, supervisor, frames, stamp
        vehicle, settings = supervisor.controller.vehicle, supervisor.controller.settings
        self._sketch = Sketch(vehicle, settings.airframe)
        self._state: State | None = None
        self._flown: deque[Vec] = deque(maxlen=FLOWN_POINTS)
        self._watched: set[str] = set()
        self._periods = 0

        kinds = {}
        if vehicle.body_rates:
            kinds[markers.VEHICLE_TOPIC] = message_type("visualization_msgs", "MarkerArray")
            if importlib.util.find_spec("tf2_msgs"):
                kinds[TF_TOPIC] = message_type("tf2_msgs", "TFMessage")
        if "position" in vehicle.modes:
            kinds |= dict.fromkeys(POSES, PoseStamped) | dict.fromkeys(EVERY, Path)
            kinds[markers.FENCE_TOPIC] = message_type("visualization_msgs", "Marker")
        # Not `sender`: a viewer whose QoS does not match is no fault of the controller.
        self._outlets = {
            t: Outlet(node.create_publisher(kind, t, RELIABLE), kind()) for t, kind in kinds.items()
        }
        self._body, self._effort, self._fence = map(markers.new_marker, ("body", "effort", "fence"))
        markers.fill_lines(self._body, self._sketch.body())
        self._timer = node.create_timer(PERIOD_S, self._show, clock=node.steady)
        self._timer.cancel()

    def hear(self, state: State | None) -> None:
        """Note the source's state. The supervisor keeps only what its mode needs."""
        self._state = state or self._state

    def housekeeping(self) -> None:
        """Find out who listens, and extend the flown path."""
        watched = {t for t, out in self._outlets.items() if out.publisher.get_subscription_count()}
        if bool(watched) != bool(self._watched):
            (self._timer.reset if watched else self._timer.cancel)()
        self._watched, pose = watched, self._pose()
        if pose and (
            not self._flown or math.dist(pose[0], self._flown[-1]) > self._sketch.size / 4
        ):
            self._flown.append(pose[0])

    def _show(self) -> None:
        self._periods += 1
        due = {topic for topic in self._watched if not self._periods % EVERY.get(topic, 1)}
        supervisor, controller = self._supervisor, self._supervisor.controller
        with self._node.lock:
            now, stamp = supervisor.read_clock(), self._stamp()
            active = supervisor.phase is Phase.ACTIVE
            intent = Intent.of(controller) if active else Intent()
            command = controller.command.copy() if active else None
            pose, header = self._pose(), Header(frame_id=self._frames.world or "odom")
        set_time(header.stamp, stamp)
        poses = {"vehicle": pose} if pose else {}
        if intent.reference:
            point = PathPoint.of(intent.reference.at(now))
            poses["reference"] = point.position, level(point.heading)

        for topic in due & POSES.keys():
            if POSES[topic] in poses:
                markers.fill_pose(self._outlets[topic].message, *poses[POSES[topic]])
                self._outlets[topic].send(header=header)
        if markers.FENCE_TOPIC in due:
            markers.fill_lines(self._fence, fence_lines(controller.settings.fence))
            self._fence.header = header
            self._fence.action = self._fence.ADD if self._fence.points else self._fence.DELETE
            self._outlets[markers.FENCE_TOPIC].publisher.publish(self._fence)
        if markers.VEHICLE_TOPIC in due and pose:
            shown = [self._body]
            if command is not None and controller.vehicle.multirotor:
                markers.fill_lines(self._effort, self._sketch.effort(command))
                shown.append(self._effort)
            for marker in shown:
                marker.header = header
                markers.fill_pose(marker, *pose)
            self._outlets[markers.VEHICLE_TOPIC].send(markers=shown)
        if TF_TOPIC in due and poses:
            # A frame has one parent, so these have names that no estimator uses.
            prefix = self._node.get_fully_qualified_name().lstrip("/")
            frames = [markers.to_transform(header, f"{prefix}/{n}", *poses[n]) for n in poses]
            self._outlets[TF_TOPIC].send(transforms=frames)
        paths: dict[str, Callable[[], list[Vec]]] = {
            markers.PLAN_TOPIC: lambda: intent.plan().tolist() if intent.plan else [],
            markers.AHEAD_TOPIC: lambda: _ahead(intent.reference, now),
            markers.FLOWN_TOPIC: lambda: [*self._flown, *(pose or ())[:1]],
        }
        for topic in due & paths.keys():
            markers.fill_path(self._outlets[topic].message, paths[topic](), header)
            self._outlets[topic].send()

    def _pose(self) -> tuple[Vec, Vec] | None:
        """Return the last position and attitude; a position that is lost stays where it was."""
        believed = self._supervisor.state
        if (
            not (state := believed if believed and believed.position else self._state)
            or not self._outlets
        ):
            return None
        try:
            position = state.position or (self._flown[-1] if self._flown else ZERO)
            return require_finite("position", position), unit(state.attitude or IDENTITY)
        except ValueError:  # the supervisor reports it
            return None


def _ahead(track: Track | None, now: float) -> list[Vec]:
    """Return what is left of a trajectory; nothing for a setpoint."""
    if not track or len(track.times) == 1 or track.times[-1] <= now:
        return []
    times = np.linspace(now, track.times[-1], AHEAD_POINTS).tolist()
    return [PathPoint.of(track.at(time)).position for time in times]
