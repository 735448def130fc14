"""Body rates and thrust through MAVROS, for PX4 in OFFBOARD or ArduCopter in GUIDED."""

from __future__ import annotations

import math
from typing import Any

from ..control.geometry import IDENTITY, ZERO, Vec, inverse, rotate, up
from ..control.runtime.status import Phase
from ..control.runtime.supervisor import Supervisor
from ..control.vehicle import Vehicle
from ..core.model import Array
from ..settings.schema import Settings
from .autopilot import AutopilotSink
from .base import message_type, set_time, set_xyz
from .gate import STALL_S, Gate
from .mavros_services import AUTOPILOT, PLUGIN, Services, Setup

OUR_MODES = ("OFFBOARD", "GUIDED", "GUIDED_NOGPS")
IGNORE_ATTITUDE, ON_GROUND, CRITICAL = 128, 1, 5
#: Seconds between setpoints while standing by, and between readings of the parameters.
STANDBY_S, READ_S = 0.05, 2.0
#: The landed flag comes each second or more often, and the estimator's flags every other second.
FLAGS_TIMEOUT_S = 5.0
#: While standing by: the rate asked for each radian of tilt, in 1/s.
LEVELLING = 2.0
#: After a stall, a state that tells of a pilot's choice gets this many seconds to arrive.
CATCH_UP_S = 0.1


class MavrosSink(AutopilotSink):
    """MAVROS turns our FLU rates into the autopilot's frame."""

    levels = ("rates",)
    _witness, _suspects = "mavros/state that says connected", "MAVROS and its fcu_url"

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        super().__init__(node, settings, vehicle)
        mavros = settings.mavros
        self.gate = Gate(mavros.state_timeout_s, mavros.resume_within_s, mavros.hand_over_after_s)
        kind = message_type("mavros_msgs", "AttitudeTarget")
        self._publisher = node.sender(kind, "mavros/setpoint_raw/attitude")
        self._message = kind(type_mask=IGNORE_ATTITUDE)
        self._services, self._setup = Services(node), Setup({})
        self._mode, self._handed_over = "", False
        self._landed: bool | None = None
        self._has_position = True
        self._landed_at = self._estimated_at = self._read_at = self._sent_at = -math.inf
        for name, topic, callback in (
            ("State", "state", self._on_state),
            ("ExtendedState", "extended_state", self._on_extended_state),
            ("EstimatorStatus", "estimator_status", self._on_estimator_status),
        ):
            node.listen(message_type("mavros_msgs", name), f"mavros/{topic}", callback, side=True)
        node.offer("~/take_control", self._take_control)

    def landed(self, now: float) -> bool | None:
        """Return the autopilot's flag."""
        return self._landed if abs(now - self._landed_at) < FLAGS_TIMEOUT_S else None

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        *rates, newtons = command.tolist()
        set_time(self._message.header.stamp, stamp)
        self._publish(rates, newtons / self.vehicle.trim[-1])
        self._sent_at = self._node.supervisor.now
        self.gate.commanded(self._sent_at)

    def after_tick(self, supervisor: Supervisor) -> None:
        """Watch for trouble in flight, and otherwise offer to fly."""
        gate, now, lacks = self.gate, supervisor.now, self._lacks(supervisor)
        # Also as the gate shuts, but not after a stall: a setpoint would end PX4's failsafe.
        may_send = gate.open(now) or abs(now - self._sent_at) < STALL_S
        if supervisor.phase is not Phase.ACTIVE and gate.flown and may_send:
            self._sent_at = -math.inf
            set_xyz(self._message.body_rate, ZERO)  # stop turning, and keep the throttle
            self._publisher.publish(self._message)
        gate.watch(supervisor, lacks)
        ready = supervisor.phase is Phase.STANDBY and not (lacks or gate.engaged)
        if ready and gate.willing(now) and abs(now - gate.offered) >= STANDBY_S:
            gate.note_offer(now)
            if self._setup.is_px4:
                self._stand_by(supervisor)

    def housekeeping(self) -> None:
        """Read the parameters, report, and hand over if that is due."""
        answers = self._services.answers()
        with self._node.lock:
            supervisor = self._node.supervisor
            now = supervisor.read_clock()
            if self.gate.fresh(now):
                self._setup = Setup(self._setup.values | answers)
            if supervisor.phase is Phase.WAITING:  # there may be no ticks
                self.after_tick(supervisor)
            self._hand_over(now)
            locked = self.gate.locked and f"{self.gate.locked}; call ~/take_control"
            self._describe(supervisor, self._mode, self._lacks(supervisor) or locked)
            due = self.gate.fresh(now) and abs(now - self._read_at) >= READ_S
        if due:
            self._read_at = now
            self._services.read(PLUGIN, ["thrust_scaling"])
            self._services.read(AUTOPILOT, self._setup.wanted)

    def close(self) -> None:
        """Hand over at once."""
        with self._node.lock:
            now = self._node.supervisor.read_clock()
            self.after_tick(self._node.supervisor)
            self._hand_over(now)

    def _lacks(self, supervisor: Supervisor) -> str:
        gate, now, settings = self.gate, supervisor.now, supervisor.controller.settings
        flies_by_it = settings.mode == "position" and settings.state_source == "mavros"
        # PX4 goes on sending a position that it has lost. ArduCopter stops, and has no such flags.
        lost = not self._has_position and abs(now - self._estimated_at) < FLAGS_TIMEOUT_S
        if flies_by_it and lost:
            return "mavros/estimator_status says that position is lost"
        # Without the flag, a vehicle on the ground could be given hover thrust.
        if not (self._setup.flaw() or gate.flown) and self.landed(now) is None:
            return "no landed state on mavros/extended_state; ask the autopilot for message 245"
        return self._setup.flaw()

    def _stand_by(self, supervisor: Supervisor) -> None:
        """PX4 wants a stream first, and flies it for up to a second before we hear that it does."""
        state, hover = supervisor.state, supervisor.controller.estimator.thrust.scale
        if not self.gate.armed or self.landed(supervisor.now):
            return self._publish(ZERO, 0.0)
        x, y, z = rotate(inverse((state and state.attitude) or IDENTITY), (0.0, 0.0, 1.0))
        self._publish((-LEVELLING * y, LEVELLING * x, 0.0), hover / max(z, 0.7))

    def _publish(self, rates: Vec, thrust_over_weight: float) -> None:
        throttle = self._settings.autopilot.throttle(thrust_over_weight)
        state = self._node.supervisor.state
        if self._setup.boosts and state and state.attitude:
            throttle *= max(up(state.attitude)[2], 0.1)
        if not math.isnan(self._setup.scaling):
            throttle /= self._setup.scaling
        set_xyz(self._message.body_rate, rates)
        self._message.thrust = float(throttle)
        self._publisher.publish(self._message)

    def _hand_over(self, now: float) -> None:
        """Ask only once, and only on a fresh state, since the pilot may have taken over."""
        gate = self.gate
        if not gate.handing_over(now):
            self._handed_over = False
        elif gate.fresh(now) and abs(now - gate.woke) > CATCH_UP_S and not self._handed_over:
            self._handed_over = True
            landing = "AUTO.LAND" if self._mode == "OFFBOARD" else "LAND"
            if (mode := self._settings.mavros.hand_over_mode or landing) != "none":
                self._services.set_mode(mode)

    def _take_control(self) -> str:
        self.gate.unlock(self._require_ready())
        return "the controller flies whenever the vehicle is armed and in OFFBOARD or GUIDED"

    def _on_state(self, message: Any) -> None:
        now = self._node.supervisor.read_clock()
        if not message.connected:  # the next autopilot may be set up otherwise
            self.gate.lose_contact()
            self._setup = Setup({})
            return
        self._mode, failsafe = message.mode, message.system_status >= CRITICAL
        # PX4 goes back to OFFBOARD by itself when the stream returns. ArduCopter stays where it is.
        may_return = self._setup.values.get("GUID_OPTIONS") is None
        self.gate.hear(now, message.armed, message.mode in OUR_MODES, failsafe, may_return)

    def _on_extended_state(self, message: Any) -> None:
        self._landed = message.landed_state == ON_GROUND if message.landed_state else None
        self._landed_at = self._node.supervisor.read_clock()

    def _on_estimator_status(self, message: Any) -> None:
        self._has_position = message.pos_horiz_rel_status_flag or message.pos_horiz_abs_status_flag
        self._estimated_at = self._node.supervisor.read_clock()
