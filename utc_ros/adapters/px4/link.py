"""The PX4 sink: joins the gate, the outputs and the way of taking control."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...control.runtime.supervisor import Supervisor
from ...control.vehicle import Vehicle
from ...core.model import Array
from ...settings.schema import Settings
from ..autopilot import AutopilotSink
from ..base import Finding
from .bridge import Bridge
from .flight_mode import FlightMode
from .gate import Px4Gate
from .mode import Px4Mode
from .offboard import Offboard
from .outputs import ActuatorOutputs, Outputs, RateOutputs

#: With any of these flags, PX4 makes setpoints of its own.
OWN_CONTROL = ("manual", "auto", "attitude", "climb_rate")


class Px4Sink(AutopilotSink):
    """Commands PX4 over uXRCE-DDS, in offboard or in a flight mode of our own."""

    levels = ("actuators", "rates")
    gate: Px4Gate
    mode: Px4Mode
    _landed_timeout_s = 2.5  # PX4 repeats its flag each second
    _suspects = "the agent, px4.prefix, and that px4_msgs matches the firmware"

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        bridge, self.gate = Bridge(node, settings.px4), Px4Gate(settings.px4)
        level = RateOutputs if vehicle.sends_rates else ActuatorOutputs
        self._outputs: Outputs = level(bridge, settings, vehicle)
        mode = Offboard if settings.px4.control == "offboard" else FlightMode
        self.mode = mode(bridge, self.gate, vehicle.sends_rates)
        super().__init__(node, settings, vehicle)
        self._witness = bridge.topic("vehicle_status")
        bridge.listen("vehicle_land_detected", self._on_land_detected)
        bridge.listen("vehicle_control_mode", self._on_control_mode, side=False)
        bridge.listen("vehicle_status", self._on_status, side=False)

    def landed(self, now: float) -> bool | None:
        """PX4 v1.15 does not send its flag, but a vehicle that has only just armed has landed."""
        if (flag := super().landed(now)) is not None:
            return flag
        return abs(now - self._disarmed_at) < self._settings.px4.status_timeout_s or None

    def findings(self) -> Iterator[Finding]:
        """Also name the parameters to look at."""
        yield from super().findings()
        names = "COM_RC_OVERRIDE, or from v1.18 MAN_OVERRIDE_SPD"
        if isinstance(self.mode, Offboard):
            names = f"COM_OF_LOSS_T, COM_OBL_RC_ACT and {names}"
        yield Finding("parameters", None, f"DDS carries none; see docs/px4.md for {names}")

    def _publish(self, command: Array, stamp: float) -> None:
        self._outputs.send(command)

    def _hold(self) -> None:
        self._outputs.hold()

    def _while_flying(self, supervisor: Supervisor) -> None:
        self._outputs.report_throttle(supervisor)

    def _lacks(self, supervisor: Supervisor) -> str:
        return self._outputs.lacks(supervisor)

    def _on_status(self, now: float, message: Any) -> None:
        self.mode.on_status(now, message)
        self._note_arming(now, self.gate.armed)

    def _on_control_mode(self, now: float, message: Any) -> None:
        names_us, rates = self.mode.names_us(message), self.vehicle.sends_rates
        fits = (
            message.flag_armed
            and names_us is not False
            and message.flag_control_rates_enabled == rates
            and message.flag_control_allocation_enabled == rates
            and not getattr(message, "flag_control_termination_enabled", False)  # before v1.18
            and not any(getattr(message, f"flag_control_{name}_enabled") for name in OWN_CONTROL)
        )
        self.gate.on_control_mode(now, fits, bool(names_us))

    def _on_land_detected(self, now: float, message: Any) -> None:
        self._landed, self._landed_at = message.landed, now
