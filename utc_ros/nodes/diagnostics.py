"""The controller's health, as a diagnostic status."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ..control.faults import GRAVE
from ..control.runtime.status import Phase, Status

FORMATS = {"hover throttle": ".3f", "state age s": ".4f"}
#: Follows the node's name in that of the status which it sends until it is ready.
STARTING = ": start-up"


def starting(name: str, progress: str) -> Any:
    """Return the message of a controller that is still being built."""
    return DiagnosticStatus(
        level=DiagnosticStatus.WARN, name=name + STARTING, message=progress, hardware_id="utc"
    )


def describe(
    name: str,
    status: Status,
    active: bool,
    autopilot: str,
    awaited: str,
    durations: Sequence[float],
) -> Any:
    """Return the message. `autopilot` and `awaited` are the sink's; `durations`, of ticks."""
    settings, phase = status.settings, status.phase.value if active else "inactive"
    faults = {fault.value: cause for fault, cause in status.faults.items()}
    is_ready = active and status.phase in (Phase.ACTIVE, Phase.STANDBY)
    if waits := active and status.phase is Phase.STANDBY and awaited:
        phase, is_ready = "waiting for the autopilot", False
    if is_ready and not status.faults.keys() & GRAVE:
        level = DiagnosticStatus.WARN if faults else DiagnosticStatus.OK
    else:
        level = DiagnosticStatus.ERROR if faults and active else DiagnosticStatus.WARN
    shadow = " in shadow mode" if settings.shadow else ""
    summary = "; ".join([phase + shadow, *(f"{name}: {why}" for name, why in faults.items())])
    details: dict[str, object] = {
        "phase": phase,
        "mode": settings.mode,
        "horizon": settings.horizon,
        "backend": status.backend,
    }
    if status.stage:
        details["stage"] = status.stage.value
    if settings.mode == "position":  # with no commands, it is the law that would fly
        details["position law"] = status.law.value if status.law else settings.position.law
    if status.ignores_stream:
        details["reference"] = "ignored since hold, until it pauses or jumps"
    if status.measured:
        details |= status.measured.in_words()
    if autopilot:
        details["autopilot status"] = autopilot
    if waits:
        details["waiting for"] = awaited
    if durations:
        details["tick median ms"] = f"{1e3 * statistics.median(durations):.3f}"
        details["tick longest ms"] = f"{1e3 * max(durations):.3f}"
    for key, row in status.numbers.items():
        details[key] = " ".join(format(x, FORMATS.get(key, ".4g")) for x in row)
    values = [KeyValue(key=k, value=str(v)) for k, v in (details | faults | status.counts).items()]
    return DiagnosticStatus(
        level=level, name=name, message=summary, hardware_id="utc", values=values
    )
