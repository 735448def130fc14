"""Turns a command into PX4's setpoints, at either command level."""

from __future__ import annotations

import math
from typing import Any

from ...control.faults import Fault
from ...control.runtime.supervisor import Supervisor
from ...control.signals import Stage
from ...control.vehicle import Vehicle
from ...core.model import Array
from ...settings.schema import Settings
from ...settings.values import SettingsError
from ..base import message_type
from .bridge import Bridge
from .convert import OutputMap

THROTTLE_TOPIC = "reference/throttle"


class Outputs:
    """What the two levels have in common."""

    def send(self, command: Array) -> None:
        """Publish a command."""
        raise NotImplementedError

    def hold(self) -> None:
        """Replace the last command by one that is safer to leave in force, if there is one."""

    def report_throttle(self, supervisor: Supervisor) -> None:
        """Let PX4's land detector see the throttle, if it cannot by itself."""

    def lacks(self, supervisor: Supervisor) -> str:
        """Say what is missing for a whole command; empty if nothing is."""
        return ""


class RateOutputs(Outputs):
    """Body rates and throttle, for PX4's rate loop."""

    def __init__(self, bridge: Bridge, settings: Settings, vehicle: Vehicle) -> None:
        self._outlet = bridge.outlet("vehicle_rates_setpoint")
        self._autopilot, self._weight = settings.autopilot, vehicle.trim[-1]

    def send(self, command: Array) -> None:
        """Publish a command."""
        p, q, r, newtons = command.tolist()
        self._outlet.message.thrust_body[2] = -self._autopilot.throttle(newtons / self._weight)
        self._outlet.send(roll=p, pitch=-q, yaw=-r)

    def hold(self) -> None:
        """Stop turning, and keep the throttle."""
        self._outlet.send(roll=0.0, pitch=0.0, yaw=0.0)


class ActuatorOutputs(Outputs):
    """Motors and servos. A model that drives no motor gets its throttle from a topic."""

    def __init__(self, bridge: Bridge, settings: Settings, vehicle: Vehicle) -> None:
        self._node, self._rotors = bridge.node, vehicle.rotors
        motors, servos = (len(bridge.kind(f"actuator_{g}")().control) for g in ("motors", "servos"))
        self._map = OutputMap(settings.px4, vehicle, motors, servos)
        self._engines = [] if "motor" in self._map.groups else _engines(settings, motors)
        self._motors = [math.nan] * motors
        self._throttled: float | None = None
        groups = {*self._map.groups, *(["motor"] if self._engines else [])}
        self._outlets = {group: bridge.outlet(f"actuator_{group}s") for group in groups}
        self._thrust = bridge.outlet("vehicle_thrust_setpoint")
        if self._engines:
            kind = message_type("std_msgs", "Float64")
            bridge.node.listen(kind, THROTTLE_TOPIC, self._on_throttle, side=True)

    def send(self, command: Array) -> None:
        """Publish a command."""
        controls = self._map.controls(command)
        self._motors = controls.setdefault("motor", self._motors)
        for group, outlet in self._outlets.items():
            outlet.message.control[:] = controls[group]
            outlet.send()

    def report_throttle(self, supervisor: Supervisor) -> None:
        """Without this, the land detector could declare a landing in the air, or never."""
        used = [value for value in self._motors if not math.isnan(value)]
        if self._rotors and used:
            idle = supervisor.controller.order.stage is Stage.IDLE  # however fast the rotors idle
            self._thrust.message.xyz[2] = 0.0 if idle else -sum(used) / len(used)
            self._thrust.send()

    def lacks(self, supervisor: Supervisor) -> str:
        """PX4 would keep an aeroplane's throttle wherever it last was."""
        timeout = supervisor.controller.settings.reference_timeout_s or math.inf
        heard = self._throttled
        if not self._engines or (heard is not None and abs(supervisor.now - heard) <= timeout):
            return ""
        return f"no throttle on {THROTTLE_TOPIC} (a glider sets px4.throttle_outputs to [none])"

    def _on_throttle(self, message: Any) -> None:
        supervisor = self._node.supervisor
        now = supervisor.read_clock()
        if not 0 <= message.data <= 1:
            cause = f"ignored it: {THROTTLE_TOPIC} must be in 0..1, got {message.data:g}"
            return supervisor.report(Fault.BAD_REFERENCE, cause)
        self._throttled = now
        for slot in self._engines:
            self._motors[slot] = message.data


def _engines(settings: Settings, motors: int) -> list[int]:
    names = settings.px4.throttle_outputs or ("motor1",)
    if names == ("none",):
        return []
    slots = [f"motor{i + 1}" for i in range(motors)]
    if not set(names) <= set(slots):
        raise SettingsError(
            f"px4.throttle_outputs must be [none] or in motor1..{motors}, got {list(names)}"
        )
    return [slots.index(name) for name in names]
