"""Body rates and thrust through MAVROS, for PX4 in OFFBOARD or ArduCopter in GUIDED."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ...control.geometry import IDENTITY, ZERO, Vec, flat, inverse, rotate, up
from ...control.runtime.status import Phase
from ...control.runtime.supervisor import Supervisor
from ...control.signals import ON_GROUND, Stage
from ...control.vehicle import Vehicle
from ...core.model import Array
from ...settings.schema import Settings
from ..autopilot import AutopilotSink
from ..base import Finding, message_type, set_time, set_wxyz, set_xyz, wxyz
from ..gate import STALL_S, Gate
from .guided import Integrator
from .mode import OUR_MODES, NamedMode
from .parameters import Parameters
from .services import AUTOPILOT, KINDS, PLUGIN, Services

IGNORE_RATES, IGNORE_ATTITUDE, LANDED, CRITICAL = 7, 128, 1, 5
#: Seconds between readings of the parameters, and for MAVROS to fetch them after it connects.
READ_S, FETCH_S = 2.0, 30.0
#: The landed flag comes each second or more often, and the estimator's flags every other second.
FLAGS_TIMEOUT_S = 5.0
#: ArduCopter's attitude, beside another state source, is believed for this many seconds.
ATTITUDE_TIMEOUT_S = 1.0
#: While standing by: the rate asked for each radian of tilt, in 1/s.
LEVELLING = 2.0
#: ArduCopter's motors stand still for this many seconds after it arms, whatever it is sent.
ARMING_DELAY_S = 2.0
#: We idle for this many seconds before ArduCopter is told to land, so that clients see the stage.
IDLING_S = 0.3


class MavrosSink(AutopilotSink):
    """MAVROS turns our frames into the autopilot's."""

    levels = ("rates",)
    mode: NamedMode
    _witness, _suspects = "mavros/state that says connected", "MAVROS and its fcu_url"
    _landed_timeout_s = FLAGS_TIMEOUT_S

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        mavros, kind = settings.mavros, message_type("mavros_msgs", "AttitudeTarget")
        self.gate = Gate(mavros.state_timeout_s, mavros.resume_within_s, mavros.hand_over_after_s)
        self._services, self._parameters = Services(node, "mavros", *KINDS), Parameters({})
        self.mode = NamedMode(self._services, self.gate, mavros, self._stand_by)
        super().__init__(node, settings, vehicle)
        self._publisher, self._message = node.sender(kind, "mavros/setpoint_raw/attitude"), kind()
        self._integrator, self._resets = Integrator(IDENTITY), 0
        self._has_position = True
        self._attitude: Vec = IDENTITY  # the last that the autopilot gave
        self._estimated_at = self._read_at = self._busy_at = -math.inf
        self._connected_at = self._imu_at = -math.inf
        for name, topic, callback in (
            ("State", "state", self._on_state),
            ("ExtendedState", "extended_state", self._on_extended_state),
            ("EstimatorStatus", "estimator_status", self._on_estimator_status),
        ):
            kind = message_type("mavros_msgs", name)
            node.listen(kind, f"mavros/{topic}", callback, side=True)
        if settings.state_source != "mavros":  # a target's heading must be the autopilot's own
            kind = message_type("sensor_msgs", "Imu")
            node.listen(kind, "mavros/imu/data", self._on_imu, side=True)
        node.offer("~/take_control", self._take_control)

    def survey(self) -> None:
        """Read the parameters."""
        answers, before = self._services.answers(), self._parameters
        with self._node.lock:
            now = self._node.supervisor.read_clock()
            if not self.gate.fresh(now):
                return
            self._parameters = known = self._parameters.learn(answers)
            self.mode.name_for(known.is_px4)
            self._node.supervisor.adopt(known.settings() if known.is_whole else {})
        if abs(now - self._read_at) >= READ_S or len(known.wanted) > len(before.wanted):
            self._read_at = now
            self._services.read(PLUGIN, ["thrust_scaling"])
            self._services.read(AUTOPILOT, known.wanted)

    def findings(self) -> Iterator[Finding]:
        """Judge the parameters too."""
        yield from super().findings()
        if self.gate.fresh(self._node.supervisor.now):
            yield from self._parameters.findings(self._settings.mavros)

    def housekeeping(self) -> None:
        """Act on the parameters. Some releases of MAVROS do not load their `thrust_scaling`."""
        read_at = self._read_at
        self.survey()
        known = self._parameters
        if read_at != self._read_at and math.isnan(known.values.get("thrust_scaling", 1)):
            self._services.set_thrust_scaling(1.0)
        super().housekeeping()
        with self._node.lock:
            self._end_landing(self._node.supervisor)

    def _publish(self, command: Array, stamp: float) -> None:
        *rates, newtons = command.tolist()
        supervisor, known = self._node.supervisor, self._parameters
        set_time(self._message.header.stamp, stamp)
        target = None
        if known.is_arducopter:
            state, stage = supervisor.state, supervisor.controller.order.stage
            if self._settings.state_source == "mavros" and state.attitude:
                self._attitude = state.attitude
            attitude, elapsed = self._attitude, supervisor.now - self._sent_at
            resets, self._resets = self._resets, state.resets
            rests = stage is Stage.IDLE or (stage in ON_GROUND and self.landed(supervisor.now))
            if rests or resets != state.resets or not 0 <= elapsed < STALL_S:
                self._integrator, elapsed = Integrator(attitude), 0.0
            shaping = known.input_tc_s, known.accelerations
            target = self._integrator.advance(rates, elapsed, attitude, *shaping)
        self._send(rates, target, newtons / self.vehicle.trim[-1])

    def _hold(self) -> None:
        """Keep the throttle. PX4 stops turning, and ArduCopter levels."""
        set_xyz(self._message.body_rate, ZERO)
        set_wxyz(self._message.orientation, flat(wxyz(self._message.orientation)))
        self._publisher.publish(self._message)

    def _end_landing(self, supervisor: Supervisor) -> None:
        """In GUIDED, ArduCopter finds no landing, and winds up its motors against the ground."""
        now, is_active = supervisor.read_clock(), supervisor.phase is Phase.ACTIVE
        idles = is_active and supervisor.controller.order.stage is Stage.IDLE
        if not (idles and self.gate.open(now) and self.landed(now) is False):
            self._busy_at = now
        elif self._parameters.is_arducopter and abs(now - self._busy_at) > IDLING_S:
            self._busy_at = now
            self.mode.land()

    def _lacks(self, supervisor: Supervisor) -> str:
        now, settings, known = supervisor.now, supervisor.controller.settings, self._parameters
        flies_by_it = settings.mode == "position" and settings.state_source == "mavros"
        # PX4 goes on sending a position that it has lost. ArduCopter stops, and has no such flags.
        lost = not self._has_position and abs(now - self._estimated_at) < FLAGS_TIMEOUT_S
        if flies_by_it and lost:
            return "mavros/estimator_status says that position is lost"
        if flaw := known.flaw():
            return flaw
        # Without the flag, a vehicle on the ground could be given hover thrust.
        if not self.gate.flown and self.landed(now) is None:
            return (
                "no landed state on mavros/extended_state; utc_controller must run to ask for it, "
                "and MAVROS needs its command plugin"
            )
        if known.is_arducopter and not self._has_attitude(supervisor):
            return "no attitude on mavros/imu/data"
        return ""

    def _is_starting(self, now: float) -> bool:
        is_fetching = abs(now - self._connected_at) < FETCH_S and not self._parameters.is_whole
        return super()._is_starting(now) or (is_fetching and self.gate.fresh(now))

    def _has_attitude(self, supervisor: Supervisor) -> bool:
        if self._settings.state_source == "mavros":
            return not supervisor.state or bool(supervisor.state.attitude)
        return abs(supervisor.now - self._imu_at) < ATTITUDE_TIMEOUT_S

    def _stand_by(self) -> None:
        """PX4 wants a stream first, and flies it for up to a second before we hear that it does."""
        supervisor = self._node.supervisor
        state, hover = supervisor.state, supervisor.controller.estimator.thrust.scale
        if not self.gate.armed or self.landed(supervisor.now):
            return self._send(ZERO, None, 0.0)
        x, y, z = rotate(inverse((state and state.attitude) or IDENTITY), (0.0, 0.0, 1.0))
        self._send((-LEVELLING * y, LEVELLING * x, 0.0), None, hover / max(z, 0.7))

    def _send(self, rates: Vec, target: Vec | None, thrust_over_weight: float) -> None:
        supervisor, message, known = self._node.supervisor, self._message, self._parameters
        throttle = supervisor.controller.settings.autopilot.throttle(thrust_over_weight)
        if known.boosts and supervisor.state and supervisor.state.attitude:
            throttle *= max(up(supervisor.state.attitude)[2], 0.1)
        if not math.isnan(known.scaling):
            throttle /= known.scaling
        message.type_mask = IGNORE_RATES if target else IGNORE_ATTITUDE
        message.thrust = float(throttle)
        set_xyz(message.body_rate, rates)
        set_wxyz(message.orientation, target or IDENTITY)
        self._publisher.publish(message)

    def _take_control(self) -> str:
        self.gate.unlock(self._require_ready())
        return "the controller flies whenever the vehicle is armed and in OFFBOARD or GUIDED"

    def _on_state(self, message: Any) -> None:
        now, known = self._node.supervisor.read_clock(), self._parameters
        if not message.connected:  # the next autopilot may be set up otherwise
            self.gate.lose_contact()
            self._parameters = Parameters({})
            return
        if not self.gate.fresh(now):
            self._connected_at = now
        self._note_arming(now, message.armed)
        waits = known.is_arducopter and abs(now - self._disarmed_at) < ARMING_DELAY_S
        self.mode.hear(message.mode)
        ours, failsafe = message.mode in OUR_MODES, message.system_status >= CRITICAL
        # PX4 goes back to OFFBOARD by itself when the stream returns. ArduCopter stays where it is.
        self.gate.hear(now, message.armed and not waits, ours, failsafe, not known.is_arducopter)

    def _on_extended_state(self, message: Any) -> None:
        self._landed = message.landed_state == LANDED if message.landed_state else None
        self._landed_at = self._node.supervisor.read_clock()

    def _on_estimator_status(self, message: Any) -> None:
        self._has_position = message.pos_horiz_rel_status_flag or message.pos_horiz_abs_status_flag
        self._estimated_at = self._node.supervisor.read_clock()

    def _on_imu(self, message: Any) -> None:
        if 0.99 < math.hypot(*(attitude := wxyz(message.orientation))) < 1.01:
            self._attitude, self._imu_at = attitude, self._node.supervisor.read_clock()
