"""What the sinks that command an autopilot have in common."""

from __future__ import annotations

from collections.abc import Callable

from ..control.faults import Fault
from ..control.runtime.status import Phase
from ..control.runtime.supervisor import START_UP_S, Supervisor
from .base import Sink
from .gate import Gate


class AutopilotSink(Sink):
    """Commands only while its `gate` is open, and tells the user why it is not."""

    gate: Gate
    #: The status that the gate needs, in a sentence, and what to check if it does not come.
    _witness: str
    _suspects: str
    _began = 0.0

    def allowed(self, supervisor: Supervisor) -> bool:
        """Without position the autopilot's failsafe does better than our own blind descent."""
        now = supervisor.read_clock()
        ready = (self.gate.flown or not self._lacks(supervisor)) and not supervisor.is_position_lost
        return self.gate.open(now) and ready

    def _lacks(self, supervisor: Supervisor) -> str:
        """Say what is missing for a whole command; empty if nothing is."""
        raise NotImplementedError

    def _describe(self, supervisor: Supervisor, mode: str, cause: str) -> None:
        """Set `status`. After start-up, report a silent autopilot, or else `cause`."""
        now = supervisor.now
        self._began = self._began or now  # which is zero until simulated time begins
        self.status = f"{'armed' if self.gate.armed else 'disarmed'}, {mode}"
        if not self.gate.fresh(now):
            self.status, cause = "no status", f"no fresh {self._witness}; check {self._suspects}"
        if cause and now - self._began > START_UP_S:
            supervisor.report(Fault.AUTOPILOT, cause)

    def _require_ready(self, obstacle: Callable[[float], str] = lambda _: "") -> float:
        """Return the time, or refuse a user's request with ValueError."""
        supervisor = self._node.supervisor
        now = supervisor.read_clock()
        if supervisor.phase not in (Phase.ACTIVE, Phase.STANDBY):
            raise ValueError(f"the controller is not ready: {supervisor.phase.value}")
        if not self.gate.fresh(now):
            raise ValueError(f"there is no fresh {self._witness}")
        if reason := obstacle(now) or self._lacks(supervisor):
            raise ValueError(reason)
        return now
