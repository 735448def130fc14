"""The controller node's subscriptions to references."""

from __future__ import annotations

from functools import partial
from typing import Any

from trajectory_msgs.msg import MultiDOFJointTrajectory

from ..adapters import references
from ..adapters.base import seconds
from ..control.safety.faults import Fault
from ..control.safety.supervisor import Supervisor
from .links import Links
from .lockstep import Stepper


class ReferenceInputs:
    """Hands each message to the supervisor. `stepper` is None outside lockstep."""

    def __init__(self, node: Links, supervisor: Supervisor, stepper: Stepper | None) -> None:
        self._node, self._supervisor, self._stepper = node, supervisor, stepper
        vehicle = supervisor.controller.vehicle
        for topic in references.setpoint_topics(vehicle):
            node.listen(topic.kind, topic.topic, partial(self._on_setpoint, topic))
        if vehicle.body_rates:
            name = references.TRAJECTORY_TOPIC
            node.listen(MultiDOFJointTrajectory, name, self._on_trajectory, slow=True)

    def housekeeping(self) -> None:
        """Do slow periodic work, outside the loop's thread and without the lock."""

    def _on_setpoint(self, topic: references.SetpointTopic, message: Any) -> None:
        stamp = seconds(message.header.stamp) if hasattr(message, "header") else 0.0

        def tracks() -> dict[str, Any]:
            sent = stamp if self._stepper and stamp else self._supervisor.sent_at(stamp)
            return {topic.name: topic.convert(sent, message)}

        self._supervisor.accept_reference(tracks)
        if self._stepper:
            self._stepper.answer()

    def _on_trajectory(self, message: Any) -> None:
        supervisor = self._supervisor
        with self._node.lock:
            supervisor.read_clock()
            start = supervisor.loop_time(seconds(message.header.stamp))
        try:
            mode = supervisor.controller.settings.mode
            tracks = references.from_trajectory(message, start, mode).tracks()
        except ValueError as error:
            with self._node.lock:
                return supervisor.report(Fault.BAD_REFERENCE, f"ignored it: {error}")
        with self._node.lock:
            supervisor.accept_reference(lambda: tracks)
            if self._stepper:
                self._stepper.on_trajectory(message.header.frame_id, tracks)
