"""The PX4 sink: joins the gate, the outputs and the way of taking control, and offers services."""

from __future__ import annotations

import math
from typing import Any

from ...control.faults import Fault
from ...control.runtime.status import Phase
from ...control.runtime.supervisor import Supervisor
from ...control.vehicle import Vehicle
from ...core.model import Array
from ...settings.schema import Settings
from ..autopilot import AutopilotSink
from .bridge import Bridge
from .control_mode import ControlMode
from .flight_mode import FlightMode
from .gate import Px4Gate
from .offboard import Offboard
from .outputs import ActuatorOutputs, Outputs, RateOutputs

HEARTBEAT_S = 0.05
#: PX4 takes a mode only if our offer has stood for a while. A service waits so long for that.
WARM_UP_S, PATIENCE_S = 0.5, 3.0
#: PX4 repeats its landed flag each second.
LANDED_TIMEOUT_S = 2.5
ARM = 400, 1.0, 0.0
#: With any of these flags, PX4 makes setpoints of its own.
OWN_CONTROL = ("manual", "auto", "attitude", "climb_rate")


class Px4Sink(AutopilotSink):
    """Commands PX4 over uXRCE-DDS, in offboard or in a flight mode of our own."""

    levels = ("actuators", "rates")
    gate: Px4Gate
    _suspects = "the agent, px4.prefix, and that px4_msgs matches the firmware"

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        self._px4, self.gate = settings.px4, Px4Gate(settings.px4)
        bridge = Bridge(node, settings.px4)
        level = RateOutputs if vehicle.sends_rates else ActuatorOutputs
        self._outputs: Outputs = level(bridge, settings, vehicle)
        mode = Offboard if settings.px4.control == "offboard" else FlightMode
        self.mode: ControlMode = mode(bridge, self.gate, vehicle.sends_rates)
        self._orders = bridge.outlet("vehicle_command")
        self._witness = bridge.topic("vehicle_status")
        self._landed, self._landed_at, self._disarmed_at = False, -math.inf, -math.inf
        bridge.listen("vehicle_land_detected", self._on_land_detected)
        bridge.listen("vehicle_control_mode", self._on_control_mode, side=False)
        bridge.listen("vehicle_status", self._on_status, side=False)
        node.offer("~/arm", self._arm)
        node.offer(self.mode.service, self._select)
        self._beat = self._offering_since = self._wanted_until = -math.inf

    def landed(self, now: float) -> bool | None:
        """PX4 v1.15 does not send its flag, but a vehicle that has only just armed has landed."""
        if abs(now - self._landed_at) < LANDED_TIMEOUT_S:
            return self._landed
        return True if abs(now - self._disarmed_at) < self._px4.status_timeout_s else None

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        self._outputs.send(command)
        self.gate.commanded(self._node.supervisor.now)

    def after_tick(self, supervisor: Supervisor) -> None:
        """Tell PX4 whether we can fly, twenty times a second and at once when that ends."""
        gate, now, lacks = self.gate, supervisor.now, self._lacks(supervisor)
        was_locked, active = gate.locked, supervisor.phase is Phase.ACTIVE
        if not active and gate.flown and gate.open(now):
            self._outputs.hold()
        gate.watch(supervisor, lacks)
        if abs(now - self._beat) < HEARTBEAT_S and gate.locked == was_locked:
            return
        self._beat = now
        self._report(supervisor, lacks)
        ready = gate.engaged or (supervisor.phase is Phase.STANDBY and not lacks)
        healthy = gate.willing(now) and ready
        if gate.handing_over(now):
            self.mode.hand_over()
        elif self.mode.offer(now, healthy):
            if abs(now - gate.offered) > WARM_UP_S:
                self._offering_since = now
            gate.note_offer(now)
            if now < self._wanted_until and now - self._offering_since >= WARM_UP_S:
                self._wanted_until = -math.inf
                self._order(*self.mode.order())
        if active and healthy:
            self._outputs.report_throttle(supervisor)

    def housekeeping(self) -> None:
        """Look after the link, and speak for a controller that has been deactivated."""
        with self._node.lock:
            supervisor = self._node.supervisor
            supervisor.read_clock()
            self.mode.housekeeping(supervisor)
            if supervisor.phase is Phase.WAITING:
                self.after_tick(supervisor)

    def close(self) -> None:
        """Hand over at once. Messages to PX4 can get lost, so say it more than once."""
        with self._node.lock:
            for _ in range(2):
                self._beat = -math.inf
                self.after_tick(self._node.supervisor)
            self.mode.close()

    def _lacks(self, supervisor: Supervisor) -> str:
        return self._outputs.lacks(supervisor)

    def _report(self, supervisor: Supervisor, lacks: str) -> None:
        gate, mode = self.gate, self.mode
        name = f"{'' if gate.selected else 'not '}{mode.name}"
        shown = "registering" if mode.nav_state is None else name
        self._describe(supervisor, shown, "" if gate.locked else lacks)
        if gate.locked and gate.fresh(supervisor.now):  # even during start-up
            advice = f"call {mode.service} to take control"
            supervisor.report(Fault.AUTOPILOT, f"{gate.locked}; {advice}")

    def _on_status(self, now: float, message: Any) -> None:
        self.mode.on_status(now, message)
        if not self.gate.armed:
            self._disarmed_at = now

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

    def _arm(self) -> str:
        self._require_ready(self.mode.obstacle)
        self._order(*ARM)
        return "asked PX4 to arm; /diagnostics shows whether it did"

    def _select(self) -> str:
        now = self._require_ready(self.mode.obstacle)
        self._wanted_until = now + PATIENCE_S
        self.gate.unlock(now)
        return f"asking PX4 for {self.mode.name}; /diagnostics shows whether it agreed"

    def _order(self, command: int, param1: float, param2: float) -> None:
        self._orders.send(
            command=command,
            param1=param1,
            param2=param2,
            target_system=self._px4.system_id,
            target_component=1,
            source_system=self._px4.system_id,
            source_component=191,  # a companion computer
            from_external=True,
        )
