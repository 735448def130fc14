"""Offboard mode. PX4 has only one, and cannot tell one sender from another, so we must."""

from __future__ import annotations

import math
from typing import Any

from ...control.faults import Fault
from ...control.runtime.status import Phase
from ...control.runtime.supervisor import Supervisor
from ..base import publishers_of
from .bridge import Bridge
from .gate import Px4Gate
from .mode import Px4Mode

OFFBOARD = 14
SET_OFFBOARD = 176, 1.0, 6.0
#: Another sender's heartbeat, which PX4 wants twice a second, shows within this many seconds.
LISTEN_S = 1.0
#: After a stall, a status that tells of a failsafe gets this long to arrive. A heartbeat would
#: end that failsafe.
CATCH_UP_S = 0.03


class Offboard(Px4Mode):
    """Sends the heartbeat, and listens to its topic for any that is not the echo of ours."""

    service, name, nav_state = "~/offboard", "offboard", OFFBOARD

    def __init__(self, bridge: Bridge, gate: Px4Gate, sends_rates: bool) -> None:
        super().__init__(bridge, gate, sends_rates)
        self._flag = "body_rate" if sends_rates else "direct_actuator"
        self._heartbeat = bridge.outlet("offboard_control_mode")
        self._echoes = 0  # that are still to come
        self._has_beaten = self._line_is_free = False
        self._listening_since: float | None = None
        self._other_heard = -math.inf
        bridge.listen("offboard_control_mode", self._on_heartbeat)
        bridge.listen("failsafe_flags", self._on_failsafe_flags)

    def select(self) -> None:
        """Ask PX4 for offboard."""
        self._bridge.order(*SET_OFFBOARD)

    def offer(self, now: float, healthy: bool) -> bool:
        """Send a heartbeat, but only while commands flow, or would flow in offboard."""
        gate, phase = self._gate, self._bridge.node.supervisor.phase
        if not healthy or phase is Phase.STOPPED or abs(now - gate.woke) < CATCH_UP_S:
            return False
        if self._listening_since is None:
            self._listening_since = now
        listened = self._line_is_free or abs(now - self._listening_since) > LISTEN_S
        if not gate.engaged and (self._has_other_sender(now) or not listened):
            return False
        self._beat(True)
        return True

    def hand_over(self, now: float) -> None:
        """PX4 takes a heartbeat that asks for nothing as the loss of the signal."""
        if not self._has_other_sender(now):
            self._beat(False)

    def names_us(self, control_mode: Any) -> bool:
        """Say whether it is that of offboard."""
        return control_mode.flag_control_offboard_enabled and not getattr(
            control_mode, "source_id", 0
        )

    def obstacle(self, now: float) -> str:
        """Name a second sender."""
        if not self._has_other_sender(now):
            return ""
        node = self._bridge.node
        names = publishers_of(node, self._bridge.topic("offboard_control_mode"))
        if (ours := node.get_fully_qualified_name()) in names:
            names.remove(ours)
        sender = ", ".join(sorted(names)) or "a program on MAVLink"
        return f"{sender} also sends offboard heartbeats to PX4"

    def housekeeping(self, supervisor: Supervisor) -> None:
        """Report a second sender."""
        if other := self.obstacle(supervisor.now):
            flying = self._gate.engaged and not self._gate.locked
            supervisor.report(
                Fault.TWO_SENDERS, f"{other}; {'stop it' if flying else 'staying out'}"
            )

    def _beat(self, asks: bool) -> None:
        self._echoes, self._has_beaten = min(self._echoes + 1, 3), True
        self._heartbeat.send(**{self._flag: asks})

    def _has_other_sender(self, now: float) -> bool:
        return abs(now - self._other_heard) < LISTEN_S

    def _on_heartbeat(self, now: float, message: Any) -> None:
        if self._echoes and not message.timestamp:
            self._echoes -= 1
        else:
            self._note_other_sender(now)

    def _on_failsafe_flags(self, now: float, flags: Any) -> None:
        """A signal that PX4 has before our first heartbeat is another's, perhaps on MAVLink."""
        if flags.offboard_control_signal_lost:
            self._line_is_free = True
        elif not self._has_beaten:
            self._note_other_sender(now)

    def _note_other_sender(self, now: float) -> None:
        self._other_heard = now
        self._gate.withdraw_offer()
