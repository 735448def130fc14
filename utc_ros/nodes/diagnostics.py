"""The controller's health, as a diagnostic status."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ..control.faults import Fault
from ..control.runtime.supervisor import Phase, Supervisor

#: Faults that are errors even while commands flow.
GRAVE = {fault.value for fault in (Fault.AUTOPILOT, Fault.DEAD_ROTOR, Fault.POSITION_LOST)}


def describe(supervisor: Supervisor, active: bool) -> tuple[Any, str, dict[str, str]]:
    """Return the level, the one-line summary and the details. Call it with the lock held."""
    controller = supervisor.controller
    faults = {f.value: cause for f, cause in supervisor.faults.present(supervisor.now).items()}
    phase = supervisor.phase.value if active else "inactive"
    healthy = active and supervisor.phase in (Phase.ACTIVE, Phase.STANDBY)
    if healthy and not faults.keys() & GRAVE:
        level = DiagnosticStatus.WARN if faults else DiagnosticStatus.OK
    else:
        level = DiagnosticStatus.ERROR if faults and active else DiagnosticStatus.WARN
    shadow = " in shadow mode" if controller.settings.shadow else ""
    summary = "; ".join([phase + shadow, *(f"{name}: {why}" for name, why in faults.items())])
    details = {
        "phase": phase,
        "mode": controller.settings.mode,
        "horizon": str(controller.settings.horizon),
        "backend": controller.predictor.description,
        "ticks": str(supervisor.ticks),
        "missed ticks": str(supervisor.missed_ticks),
        "command": _numbers(controller.command.tolist()),
        "target": _numbers(np.ravel(controller.target)[-controller.predictor.p :].tolist()),
        "disturbance": _numbers(controller.predictor.disturbance.tolist()),
        "effectiveness": _numbers(controller.predictor.effectiveness.tolist()),
    }
    if controller.flight and supervisor.phase is Phase.ACTIVE:
        details["stage"] = controller.flight.stage.value
    if controller.flight and controller.vehicle.sends_rates:
        throttle = controller.settings.autopilot.throttle(controller.flight.hover.scale)
        details["hover throttle"] = f"{throttle:.3f}"
    if controller.settings.mode == "position":
        details["position law"] = controller.settings.position.law
    if state := supervisor.state:
        details |= {"state": _numbers(state.x), "state age s": f"{supervisor.now - state.time:.4f}"}
    counts = {f"times {fault.value}": str(n) for fault, n in supervisor.faults.counts.items()}
    return level, summary, details | faults | counts


def timing(durations: Sequence[float]) -> dict[str, str]:
    """Return the median and longest of recent tick durations."""
    if not durations:
        return {}
    return {
        "tick median ms": f"{1e3 * statistics.median(durations):.3f}",
        "tick longest ms": f"{1e3 * max(durations):.3f}",
    }


def status(name: str, level: Any, summary: str, details: dict[str, str]) -> Any:
    """Return the message."""
    values = [KeyValue(key=key, value=value) for key, value in details.items()]
    return DiagnosticStatus(
        level=level, name=name, message=summary, hardware_id="utc", values=values
    )


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.4g}" for value in values)
