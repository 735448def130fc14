"""Taking control from an autopilot and losing it, which is the same over every link."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..control.faults import Fault
from ..control.runtime.status import Phase
from ..control.runtime.supervisor import START_UP_S, Supervisor
from ..control.vehicle import Vehicle
from ..core.model import Array
from ..settings.schema import Settings
from .base import Finding, NotYet, Sink
from .gate import STALL_S, Gate

HEARTBEAT_S = 0.05
#: PX4 takes a mode only if our offer has stood for this many seconds.
WARM_UP_S = 0.5
#: A request that has had no effect is sent again after this many seconds, as it may be lost.
REPEAT_S = 1.0
#: The MAVLink command.
ARM = 400


class ControlMode:
    """The autopilot's mode in which we fly. Every method is called with the node's lock held."""

    #: The service that asks for it, and its name in a sentence.
    service = name = ""

    def arm(self) -> None:
        """Ask the autopilot to arm."""
        raise NotImplementedError

    def select(self) -> None:
        """Ask it for this mode."""
        raise NotImplementedError

    def offer(self, now: float, healthy: bool) -> bool:
        """Say whether we can fly, twenty times a second. Return whether an offer went out."""
        raise NotImplementedError

    def hand_over(self, now: float) -> None:
        """Have the autopilot take over now, in place of leaving it to time out."""
        raise NotImplementedError

    def obstacle(self, now: float) -> str:
        """Say why the user cannot have our mode now; empty if they can."""
        return ""

    def shown(self, selected: bool) -> str:
        """Say which mode the autopilot is in."""
        return self.name if selected else f"not {self.name}"

    def housekeeping(self, supervisor: Supervisor) -> None:
        """Do what is due ten times a second, whether or not the controller ticks."""

    def close(self) -> None:
        """Take leave of the autopilot."""


class AutopilotSink(Sink):
    """Commands only while its `gate` is open, and tells the user why it is not."""

    gate: Gate
    mode: ControlMode
    #: The status that the gate needs, in a sentence, and what to check if it does not come.
    _witness: str
    _suspects: str
    #: The autopilot's landed flag is believed for this many seconds.
    _landed_timeout_s: float

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        """Call this once `gate` and `mode` are set."""
        super().__init__(node, settings, vehicle)
        self._landed: bool | None = None
        self._began = 0.0
        self._landed_at = self._sent_at = self._beat = self._offering_since = -math.inf
        self._armed_at = self._disarmed_at = -math.inf  # when a status last said each
        node.offer("~/arm", self._arm)
        node.offer(self.mode.service, self._select)

    @property
    def is_armed(self) -> bool:
        """The autopilot's own word. The gate may be told later."""
        return self._armed_at > self._disarmed_at

    @property
    def is_opening(self) -> bool:
        """Whether it is armed in our mode."""
        return self.is_armed and self.gate.selected and not self.gate.locked

    def allowed(self, supervisor: Supervisor) -> bool:
        """Without position the autopilot's failsafe does better than our own blind descent."""
        now = supervisor.read_clock()
        ready = (self.gate.flown or not self._lacks(supervisor)) and not supervisor.is_position_lost
        return self.gate.open(now) and ready

    def landed(self, now: float) -> bool | None:
        """Return the autopilot's flag, while that is fresh."""
        return self._landed if abs(now - self._landed_at) < self._landed_timeout_s else None

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        self._publish(command, stamp)
        self._sent_at = self._node.supervisor.now
        self.gate.commanded(self._sent_at)

    def after_tick(self, supervisor: Supervisor) -> None:
        """Say whether we can fly, twenty times a second and at once when that ends."""
        gate, now, lacks = self.gate, supervisor.now, self._lacks(supervisor)
        # Also as the gate shuts, but not after a stall: a setpoint would end PX4's failsafe.
        may_send = gate.open(now) or abs(now - self._sent_at) < STALL_S
        if supervisor.phase is not Phase.ACTIVE and gate.flown and may_send:
            self._sent_at = -math.inf
            self._hold()
        was_locked = gate.locked
        gate.watch(supervisor, lacks)
        if abs(now - self._beat) < HEARTBEAT_S and gate.locked == was_locked:
            return
        self._beat = now
        self._report(supervisor, lacks)
        ready = gate.engaged or (supervisor.phase is Phase.STANDBY and not lacks)
        healthy = gate.willing(now) and ready
        if gate.handing_over(now):
            self.mode.hand_over(now)
        elif self.mode.offer(now, healthy):
            if abs(now - gate.offered) > WARM_UP_S:
                self._offering_since = now
            gate.note_offer(now)
        if healthy and supervisor.phase is Phase.ACTIVE:
            self._while_flying(supervisor)

    def housekeeping(self) -> None:
        """Look after the link, and speak for a controller that has been deactivated."""
        with self._node.lock:
            supervisor = self._node.supervisor
            supervisor.read_clock()
            self.mode.housekeeping(supervisor)
            if supervisor.phase is Phase.WAITING:
                self.after_tick(supervisor)

    def close(self) -> None:
        """Hand over at once. Messages can get lost, so say it more than once."""
        with self._node.lock:
            self._node.supervisor.read_clock()
            for _ in range(2):
                self._beat = -math.inf
                self.after_tick(self._node.supervisor)
            self.mode.close()

    def findings(self) -> Iterator[Finding]:
        """Say whether the autopilot is heard, and whether it would take our commands."""
        if self.gate.fresh(self._node.supervisor.now):
            lacks = self._lacks(self._node.supervisor)
            yield Finding("autopilot", not lacks, lacks or self._status())
        else:
            yield Finding("autopilot", False, self._silence())

    def _publish(self, command: Array, stamp: float) -> None:
        raise NotImplementedError

    def _hold(self) -> None:
        """Replace the last command by one that is safer to leave in force, if there is one."""
        raise NotImplementedError

    def _while_flying(self, supervisor: Supervisor) -> None:
        """Help the autopilot to notice a landing."""

    def _note_arming(self, now: float, armed: bool) -> None:
        if armed:
            self._armed_at, self._disarmed_at = now, min(self._disarmed_at, now - 1e-9)
        else:
            self._armed_at, self._disarmed_at = min(self._armed_at, now), now

    def _lacks(self, supervisor: Supervisor) -> str:
        """Say what is missing for a whole command; empty if nothing is."""
        raise NotImplementedError

    def _is_starting(self, now: float) -> bool:
        """Say whether what is missing may still come by itself."""
        return now - self._began <= START_UP_S

    def _status(self) -> str:
        parts = "armed" if self.is_armed else "disarmed", self.mode.shown(self.gate.selected)
        return ", ".join(filter(None, parts))

    def _silence(self) -> str:
        return f"no fresh {self._witness}; check {self._suspects}"

    def _report(self, supervisor: Supervisor, lacks: str) -> None:
        gate, now = self.gate, supervisor.now
        self._began = self._began or now  # which is zero until simulated time begins
        self.status = self._status()
        # What an aeroplane lacks is a throttle, which its user may send only once we stand by.
        self.awaited = self.mode.obstacle(now) or (lacks if self.vehicle.multirotor else "")
        if not gate.fresh(now):
            self.status, self.awaited = "no status", (lacks := self._silence())
        if gate.locked and gate.fresh(now) and not lacks:
            advice = f"call {self.mode.service} to take control"
            supervisor.report(Fault.AUTOPILOT, f"{gate.locked}; {advice}")
        elif lacks and not self._is_starting(now):
            supervisor.report(Fault.AUTOPILOT, lacks)

    def _require_ready(self) -> float:
        """Return the time, or have a user's request wait."""
        supervisor = self._node.supervisor
        now = supervisor.read_clock()
        if supervisor.phase not in (Phase.ACTIVE, Phase.STANDBY):
            raise NotYet(f"the controller is not ready: {supervisor.phase.value}")
        if not self.gate.fresh(now):
            raise NotYet(f"there is no fresh {self._witness}")
        if reason := self.mode.obstacle(now) or self._lacks(supervisor):
            raise NotYet(reason)
        return now

    def _arm(self, since: float = math.inf, asked: float = -math.inf) -> str:
        """Ask until a status says armed. A pilot who then disarms is not overruled."""
        now = self._require_ready()
        if self.is_armed or self._armed_at > since:
            return "armed"
        if abs(now - asked) >= REPEAT_S:
            self.mode.arm()
            asked = now
        reason = "the autopilot was asked, and has not armed; its pre-arm checks say why"
        raise NotYet(reason, partial(self._arm, min(since, now), asked))

    def _select(self) -> str:
        now = self._require_ready()
        self.gate.unlock(now)
        return self._await_mode(now, -math.inf)

    def _await_mode(self, since: float, asked: float) -> str:
        """Ask until a status names our mode. A pilot who then leaves it is not overruled."""
        gate, mode, now = self.gate, self.mode, self._node.supervisor.read_clock()
        if gate.locked:
            raise ValueError(gate.locked)
        if gate.selected or gate.selected_at > since:
            return f"in {mode.name}"
        is_warm = abs(now - gate.offered) < WARM_UP_S <= now - self._offering_since
        if is_warm and abs(now - asked) >= REPEAT_S:
            mode.select()
            asked = now
        reason = f"the autopilot has not entered {mode.name}; its messages say why"
        raise NotYet(reason, partial(self._await_mode, since, asked))
