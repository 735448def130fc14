"""What a controller says of itself, as it was at one moment."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from ...settings.schema import Settings
from ..faults import Fault
from ..geometry import Vec
from ..measured import Measured
from ..signals import Law, Stage


class Phase(Enum):
    """Commands leave only in ACTIVE."""

    WAITING = "waiting for state"
    STANDBY = "standing by"
    ACTIVE = "active"
    STOPPED = "stopped"


class Status(NamedTuple):
    """Each part is None where it does not apply. `stage` and `law` apply while commands flow.

    Attributes:
        settings: In force.
        backend: What computes the step.
        faults: Those on show, with their causes.
        counts: Of ticks and of each fault, by their key on /diagnostics.
        ignores_stream: Whether references are coming that `hold` has interrupted.
        measured: What calibration knows.
        numbers: The last command, the estimates and the state, likewise.
    """

    phase: Phase
    stage: Stage | None
    law: Law | None
    settings: Settings
    backend: str
    faults: dict[Fault, str]
    counts: dict[str, int]
    ignores_stream: bool
    measured: Measured | None
    numbers: dict[str, Vec]
