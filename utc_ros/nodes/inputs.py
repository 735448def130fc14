"""The controller node's subscriptions to references."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist

from ..adapters import references
from ..adapters.base import publishers_of, seconds, wxyz, xyz
from ..adapters.frames import FrameNames, from_body
from ..control.faults import Fault
from ..control.geometry import level
from ..control.references.senders import SenderConflict, Sent
from ..control.references.timeline import serving
from ..control.runtime.supervisor import Supervisor
from ..control.tracks import PathPoint, Track, pose_setpoint
from .links import NEWEST, Links
from .lockstep import Stepper, Term


class ReferenceInputs:
    """Hands each message to the supervisor. `stepper` is None outside lockstep."""

    def __init__(
        self, node: Links, supervisor: Supervisor, frames: FrameNames, stepper: Stepper | None
    ) -> None:
        self._node, self._supervisor, self._stepper = node, supervisor, stepper
        self._timeline, self._frames = supervisor.controller.references, frames
        self._clock = references.TrajectoryClock()
        self._conflicts: defaultdict[str, SenderConflict] = defaultdict(SenderConflict)
        self._contested: dict[str, set[str]] = {}  # by reference, since the last housekeeping
        vehicle = supervisor.controller.vehicle
        for topic in references.setpoint_topics(vehicle):
            node.listen(topic.kind, topic.topic, partial(self._on_setpoint, topic), side=True)
        kind, self._timed_topic = references.timed_topic(vehicle)
        node.listen(kind, self._timed_topic, self._on_trajectory, slow=True)
        if "position" in vehicle.modes:  # RViz and teleop are not latched, even in lockstep
            node.listen(Twist, references.TELEOP_TOPIC, self._on_teleop, qos=NEWEST, side=True)
            node.listen(PoseStamped, references.GOAL_TOPIC, self._on_goal, qos=NEWEST, side=True)

    def housekeeping(self) -> None:
        """Do slow periodic work, outside the loop's thread and without the lock."""
        supervisor = self._supervisor
        with self._node.lock:
            contested, self._contested = self._contested, {}
            mode = supervisor.controller.settings.mode
            for fault, cause in self._timeline.remarks(supervisor.read_clock(), mode).items():
                supervisor.report(fault, cause)
        for name, topics in contested.items():
            senders = [sender for topic in sorted(topics) for sender in self._senders(topic)]
            if len(senders) > 1:
                cause = f"the {name} reference goes back and forth between {' and '.join(senders)}"
                with self._node.lock:
                    supervisor.report(Fault.TWO_SENDERS, cause)

    def _senders(self, topic: str) -> list[str]:
        """Describe each publisher of a topic that was just heard, and so had at least one."""
        name = self._node.resolve_topic_name(topic)
        senders = publishers_of(self._node, topic) or ["a node that has left"]
        return [f"{sender} on {name}" for sender in senders]

    def _on_setpoint(self, topic: references.SetpointTopic, message: Any) -> None:
        stamp = references.setpoint_stamp(message)

        def tracks() -> dict[str, Track]:
            sent = stamp if self._stepper and stamp else self._supervisor.sent_at(stamp)
            return self._in_world({topic.name: topic.convert(sent, message)}, message, sent)

        self._accept(topic.topic, tracks)

    def _on_teleop(self, message: Any) -> None:
        def tracks() -> dict[str, Track]:
            return {"velocity": references.from_teleop(self._supervisor.now, message)}

        self._accept(references.TELEOP_TOPIC, tracks)

    def _on_goal(self, message: Any) -> None:
        def tracks() -> dict[str, Track]:
            supervisor, pose = self._supervisor, message.pose
            sent = supervisor.sent_at(seconds(message.header.stamp))
            given = pose_setpoint(sent, (*xyz(pose.position)[:2], 0.0), wxyz(pose.orientation))
            [track] = self._in_world({"position": given}, message, sent).values()
            place, yaw, *_ = PathPoint.of(track.rows[0])
            goal = self._timeline.goal(supervisor.now, place, level(yaw), supervisor.state)
            return {"position": goal}

        self._accept(references.GOAL_TOPIC, tracks)

    def _on_trajectory(self, message: Any) -> None:
        supervisor, settings = self._supervisor, self._supervisor.controller.settings
        with self._node.lock:
            now = supervisor.read_clock()
            start = supervisor.loop_time(seconds(message.header.stamp))
        start = self._clock.start(message, start, now, settings.trust_stamps or bool(self._stepper))
        vehicle = supervisor.controller.vehicle
        try:
            if vehicle.body_rates:
                tracks = references.from_trajectory(message, start, settings.mode).tracks()
            else:
                tracks = references.from_outputs(message, start, vehicle.model.outputs).tracks()
        except ValueError as error:
            with self._node.lock:
                return supervisor.report(Fault.BAD_REFERENCE, f"ignored it: {error}")
        with self._node.lock:
            if self._stepper and (term := Term.of(message.header.frame_id)):
                self._stepper.on_window(term, self._heard(self._timed_topic, tracks))
            else:
                self._accept(self._timed_topic, partial(self._in_world, tracks, message, start))

    def _in_world(self, tracks: dict[str, Track], message: Any, time: float) -> dict[str, Track]:
        frame_id = message.header.frame_id if hasattr(message, "header") else ""
        if Term.of(frame_id) or not self._frames.is_body(frame_id):
            return tracks
        return from_body(tracks, self._supervisor.state_at(time))

    def _accept(self, topic: str, make: Callable[[], dict[str, Track]]) -> None:
        self._supervisor.accept_reference(lambda: self._heard(topic, make()))
        if self._stepper:
            self._stepper.answer()

    def _heard(self, topic: str, tracks: dict[str, Track]) -> dict[str, Track]:
        """Note who steers the mode, and return `tracks`."""
        mode = self._supervisor.controller.settings.mode
        for name in serving(tracks, mode):
            steered = "position" if name == "velocity" else name
            sent = Sent(self._supervisor.now, topic, tracks[name])
            if topics := self._conflicts[steered].hear(sent):
                self._contested.setdefault(steered, set()).update(topics)
        return tracks
