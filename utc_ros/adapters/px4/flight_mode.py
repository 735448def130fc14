"""A flight mode of our own, which PX4 lists, checks and guards like those that it has built in."""

from __future__ import annotations

import math
import random
from typing import Any

from ...control.faults import Fault
from ...control.runtime.supervisor import Supervisor
from ...settings.values import SettingsError
from .bridge import Bridge
from .gate import ARMED, Px4Gate
from .mode import Px4Mode

SET_NAV_STATE, ALTITUDE_MODE, POSITION_MODE = 100001, 1.0, 2.0
#: PX4 has refused Position mode if we still fly this many seconds after asking for it.
REFUSED_S = 0.3
EXTERNAL_MODES = range(23, 31)
NAME_BYTES = 25
#: PX4 forgets a mode that does not answer within a second, so a retry leaves no dead one behind.
PROBE_S, RETRY_S = 0.3, 2.0
#: By this many seconds after a registration, vehicle_status lists the mode.
LISTED_S = 1.0


class FlightMode(Px4Mode):
    """Keeps the mode registered, and answers the arming checks that PX4 makes every 0.3 s."""

    service = "~/select"

    def __init__(self, bridge: Bridge, gate: Px4Gate, sends_rates: bool) -> None:
        super().__init__(bridge, gate, sends_rates)
        name = bridge.px4.mode_name
        if not (name.isascii() and 0 < len(name) < NAME_BYTES):
            raise SettingsError(
                f"px4.mode_name must be 1 to {NAME_BYTES - 1} ASCII characters, got '{name}'"
            )
        self.name = f"mode {name}"
        self._request = bridge.outlet("register_ext_component_request")
        self._leave = bridge.outlet("unregister_ext_component")
        self._reply = bridge.outlet("arming_check_reply")
        self._by_type = bridge.has("setpoint_config")  # from v1.18
        self._config = bridge.outlet(
            "setpoint_config" if self._by_type else "config_control_setpoints"
        )
        for outlet in (self._request, self._leave):
            outlet.message.name[:] = list(name.encode().ljust(NAME_BYTES, b"\0"))
        self._healthy = self._gets_replies = self._refused = self._probing = False
        self._asked_at = self._registered_at = -math.inf
        self._sticks_at = math.inf  # when they first moved
        self._check = 0  # the number of PX4's latest arming check
        self._intention = 0  # the mode that the pilot last chose
        self._predecessor: int | None = None
        bridge.listen("register_ext_component_reply", self._on_registration)
        bridge.listen("arming_check_request", self._on_check)
        if self._by_type:
            bridge.listen("manual_control_setpoint", self._on_sticks)

    def select(self) -> None:
        """Ask PX4 for the mode."""
        self._bridge.order(SET_NAV_STATE, float(self.nav_state or 0))

    def shown(self, selected: bool) -> str:
        """Say which mode PX4 is in. `utc check` registers none, and so cannot tell."""
        if self.nav_state is None:
            return "registering" * (self._asked_at > -math.inf)
        return super().shown(selected)

    def offer(self, now: float, healthy: bool) -> bool:
        """Keep our health for the next check. PX4 also takes a new answer to the last one."""
        changed, self._healthy = healthy != self._healthy, healthy
        if self.nav_state is None:
            return False
        if changed:
            self._answer(self._check)
        return healthy

    def hand_over(self, now: float) -> None:
        """Fail the latest check, and the next, which may be on its way as the node ends."""
        self._healthy = False
        if self.nav_state is not None:
            self._answer(self._check)
            self._answer((self._check + 1) % 256)

    def names_us(self, control_mode: Any) -> bool | None:
        """Before v1.18, it is a copy of what the selected mode asked for."""
        source = getattr(control_mode, "source_id", 0)
        if source:
            return source == self.nav_state
        # Offboard names no source, and another program's flags there can be the same as ours.
        return False if control_mode.flag_control_offboard_enabled else None

    def obstacle(self, now: float) -> str:
        """Say why the mode is not registered."""
        if self.nav_state is not None:
            return ""
        if self._refused:
            return "PX4 refused the flight mode: it takes none while armed, and eight at most"
        return "PX4 has not yet registered the flight mode"

    def on_status(self, now: float, status: Any) -> None:
        """Notice that PX4 has forgotten the mode, as it does when it reboots."""
        gate, listed = self._gate, status.can_set_nav_states_mask
        was_selected, self._intention = gate.selected, status.nav_state_user_intention
        if self.nav_state is not None and abs(now - self._registered_at) > LISTED_S:
            idle = status.arming_state != ARMED and self._intention != self.nav_state
            if not listed >> self.nav_state & 1:
                self.nav_state, self._gets_replies = None, False
            elif idle and self._predecessor and not listed >> self._predecessor & 1:
                self._unregister(now)  # and come back in the slot that the radio's switch knows
        chosen = self._intention == self.nav_state
        gate.on_status(now, status, self.nav_state, chosen)
        if self.nav_state == status.nav_state and not (was_selected or gate.locked):
            self._configure(selected=True)

    def housekeeping(self, supervisor: Supervisor) -> None:
        """Register, once PX4 is there."""
        now, gate = supervisor.now, self._gate
        if self.nav_state is not None or not gate.fresh(now):
            return
        if self._refused:
            supervisor.report(Fault.AUTOPILOT, self.obstacle(now))
        wait = PROBE_S if self._probing else RETRY_S
        if abs(now - self._asked_at) < wait or (self._refused and gate.armed):
            return
        # PX4's first reply after it boots is lost. Spend that on a request that it must refuse.
        self._asked_at, self._probing = now, not self._gets_replies
        self._request.send(
            request_id=random.getrandbits(63),
            px4_ros2_api_version=self._request.message.LATEST_PX4_ROS2_API_VERSION,
            register_mode=True,
            register_arming_check=not self._probing,
        )

    def close(self) -> None:
        """An armed PX4 would put the request by, and might apply it to our successor."""
        now = self._bridge.node.supervisor.now
        if self.nav_state is not None and self._gate.fresh(now) and not self._gate.armed:
            self._unregister(now)
        else:
            self.hand_over(now)

    def _on_registration(self, now: float, reply: Any) -> None:
        if reply.request_id != self._request.message.request_id:
            return
        self._gets_replies, self._refused = True, not (reply.success or self._probing)
        if reply.success:
            self.nav_state, self._registered_at = reply.mode_id, now
            self._reply.message.registration_id = reply.arming_check_id
            # PX4 keeps the mode of a killed controller for as long as it is selected.
            taken = self._intention in EXTERNAL_MODES and self._intention != reply.mode_id
            self._predecessor = self._intention if taken else None
            self._configure(selected=False)

    def _unregister(self, now: float) -> None:
        check = self._reply.message.registration_id
        self._leave.send(mode_id=self.nav_state, arming_check_id=check, mode_executor_id=-1)
        self.nav_state, self._asked_at = None, now

    def _on_check(self, now: float, request: Any) -> None:
        self._check = request.request_id
        if self.nav_state is not None:
            self._healthy = self._healthy and self._gate.willing(now)
            self._answer(self._check)
            self._configure(self._gate.selected)  # again, since PX4 does not confirm it

    def _on_sticks(self, now: float, sticks: Any) -> None:
        """From v1.18, PX4 lets the sticks take over only from offboard and its own modes."""
        gate, is_multirotor = self._gate, self._bridge.node.supervisor.controller.vehicle.multirotor
        if sticks.valid and sticks.sticks_moving and is_multirotor:
            self._sticks_at = min(self._sticks_at, now)
        if not gate.open(now):
            self._sticks_at = math.inf
        elif self._sticks_at <= now:
            is_refused = now - self._sticks_at > REFUSED_S
            self._bridge.order(SET_NAV_STATE, ALTITUDE_MODE if is_refused else POSITION_MODE)

    def _answer(self, check: int) -> None:
        settings = self._bridge.node.supervisor.controller.settings
        # PX4's estimate matters only if we fly by it. Its failsafes bring their own needs.
        ours = settings.state_source == "px4"
        self._reply.send(
            request_id=check,
            can_arm_and_run=self._healthy,
            mode_req_angular_velocity=True,
            mode_req_attitude=ours and settings.mode != "rate",
            mode_req_local_alt=ours and settings.mode == "position",
            mode_req_local_position=ours and settings.mode == "position",
        )

    def _configure(self, selected: bool) -> None:
        """Tell PX4 which of its controllers to run in our mode."""
        config, rates = self._config, self._sends_rates
        if self._by_type:
            kind = config.message.TYPE_RATES if rates else config.message.TYPE_DIRECT_ACTUATORS
            config.send(source_id=self.nav_state, type=kind, should_apply=selected)
        else:
            config.send(
                source_id=self.nav_state,
                flag_control_rates_enabled=rates,
                flag_control_allocation_enabled=rates,
                flag_control_offboard_enabled=True,  # lets the sticks take over, as in offboard
            )
