"""PX4's topics and the two services that a user calls to take control."""

from __future__ import annotations

import math
from typing import Any

from ...control.ground.stages import Stage
from ...control.safety.faults import Fault
from ...control.safety.supervisor import START_UP_S, Phase, Supervisor
from ...control.vehicle import Vehicle
from ...core.model import Array
from ...settings.schema import Px4, Settings
from ..base import Sink, message_type
from .convert import OutputMap, topic_name
from .gate import Gate

HEARTBEAT_S = 0.05
#: PX4 takes offboard only from a heartbeat that is already flowing.
WARM_UP_S = 0.5
#: PX4 repeats its landed flag each second.
LANDED_TIMEOUT_S = 2.5
ARM = 400, 1.0, 0.0
SET_OFFBOARD = 176, 1.0, 6.0


def _topic(px4: Px4, name: str) -> tuple[Any, str]:
    kind = message_type("px4_msgs", name.title().replace("_", ""))
    return kind, topic_name(px4, name, kind)


class Px4Sink(Sink):
    """Stamps are left at 0, which PX4 replaces by the arrival time."""

    levels = ("actuators", "rates")

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        self._node, self._px4, self.gate = node, settings.px4, Gate(settings.px4)
        self._autopilot = settings.autopilot
        self._heartbeat = self._sender("offboard_control_mode")
        if vehicle.sends_rates:
            self._heartbeat[1].body_rate = True
            self._rates = self._sender("vehicle_rates_setpoint")
        else:
            self._heartbeat[1].direct_actuator = True
            groups = "motors", "servos"
            sizes = (len(_topic(self._px4, f"actuator_{g}")[0]().control) for g in groups)
            self._map = OutputMap(self._px4, vehicle, *sizes)
            self._outputs = {g: self._sender(f"actuator_{g}s") for g in self._map.groups}
            self._thrust = self._sender("vehicle_thrust_setpoint")
        self._orders = self._sender("vehicle_command")
        self._landed, self._landed_at, self._disarmed_at = False, -math.inf, -math.inf
        node.listen(*_topic(self._px4, "vehicle_land_detected"), self._on_land_detected)
        kind, self._status_topic = _topic(self._px4, "vehicle_status")
        node.listen(kind, self._status_topic, self._on_status)
        node.offer("~/arm", self._arm)
        node.offer("~/offboard", self._offboard)
        self._motors: list[float] = []
        self._beat = self._beating_since = -math.inf
        self._wants_offboard_until = -math.inf
        self._first_tick: float | None = None

    def allowed(self, supervisor: Supervisor) -> bool:
        """Say whether commands may go out now."""
        return self.gate.open(supervisor.read_clock())

    def landed(self, now: float) -> bool | None:
        """PX4 v1.15 does not send its flag, but a vehicle that has only just armed has landed."""
        if abs(now - self._landed_at) < LANDED_TIMEOUT_S:
            return self._landed
        return True if abs(now - self._disarmed_at) < self._px4.status_timeout_s else None

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        self.gate.commanded(self._node.supervisor.now)
        if self.vehicle.sends_rates:
            publisher, message = self._rates
            p, q, r, newtons = command.tolist()
            message.roll, message.pitch, message.yaw = p, -q, -r
            message.thrust_body[2] = -self._autopilot.throttle(newtons / self.vehicle.trim[-1])
            return publisher.publish(message)
        controls = self._map.controls(command)
        for group, values in controls.items():
            publisher, message = self._outputs[group]
            message.control[:] = values
            publisher.publish(message)
        self._motors = controls.get("motor", [])

    def after_tick(self, supervisor: Supervisor) -> None:
        """Send the heartbeat, but only while commands flow or would flow in offboard."""
        now = supervisor.now
        if abs(now - self._beat) < HEARTBEAT_S:
            return
        self._describe(supervisor)
        if supervisor.phase not in (Phase.ACTIVE, Phase.STANDBY) or not self.gate.willing(now):
            return
        if abs(now - self._beat) > WARM_UP_S:
            self._beating_since = now
        self._beat = now
        self._heartbeat[0].publish(self._heartbeat[1])
        if supervisor.phase is Phase.ACTIVE and self.vehicle.rotors and self._motors:
            # PX4's land detector reads throttle from here, and could otherwise land us in the air.
            used = [value for value in self._motors if not math.isnan(value)]
            flight = supervisor.controller.flight
            idle = flight and flight.stage is Stage.IDLE  # however fast the rotors idle
            self._thrust[1].xyz[2] = 0.0 if idle else -sum(used) / len(used)
            self._thrust[0].publish(self._thrust[1])
        if now < self._wants_offboard_until and now - self._beating_since >= WARM_UP_S:
            self._wants_offboard_until = -math.inf
            self._order(*SET_OFFBOARD)

    def _describe(self, supervisor: Supervisor) -> None:
        gate, now = self.gate, supervisor.now
        if self._first_tick is None:
            self._first_tick = now
        self.status = (
            f"{'armed' if gate.armed else 'disarmed'}, {'' if gate.offboard else 'not '}offboard"
        )
        if not gate.fresh(now):
            self.status = "no status"
            if now - self._first_tick > START_UP_S:
                supervisor.report(
                    Fault.AUTOPILOT,
                    f"no fresh {self._status_topic}; check the agent, px4.prefix, and that "
                    "px4_msgs matches the firmware",
                )
        elif gate.locked:
            supervisor.report(
                Fault.AUTOPILOT, f"{gate.locked}; call ~/offboard to take control again"
            )

    def _on_status(self, message: Any) -> None:
        now = self._node.supervisor.read_clock()
        self.gate.on_status(now, message.arming_state, message.nav_state, message.failsafe)
        if not self.gate.armed:
            self._disarmed_at = now

    def _on_land_detected(self, message: Any) -> None:
        self._landed, self._landed_at = message.landed, self._node.supervisor.read_clock()

    def _arm(self) -> str:
        self._require_ready()
        self._order(*ARM)
        return "asked PX4 to arm; /diagnostics shows whether it did"

    def _offboard(self) -> str:
        self._wants_offboard_until = self._require_ready() + 4 * WARM_UP_S
        self.gate.unlock()
        return "asking PX4 for offboard; /diagnostics shows whether it agreed"

    def _require_ready(self) -> float:
        supervisor = self._node.supervisor
        now = supervisor.read_clock()
        if supervisor.phase not in (Phase.ACTIVE, Phase.STANDBY):
            raise ValueError(f"the controller is not ready: {supervisor.phase.value}")
        if not self.gate.fresh(now):
            raise ValueError(f"there is no fresh {self._status_topic}")
        return now

    def _order(self, command: int, param1: float, param2: float) -> None:
        publisher, message = self._orders
        message.command, message.param1, message.param2 = command, param1, param2
        message.target_system, message.target_component = self._px4.system_id, 1
        message.source_system, message.source_component = self._px4.system_id, 191  # a companion
        message.from_external = True
        publisher.publish(message)

    def _sender(self, name: str) -> tuple[Any, Any]:
        kind, topic = _topic(self._px4, name)
        return self._node.sender(kind, topic), kind()
