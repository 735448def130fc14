"""The faults that the controller reports, and the record of those that are present."""

from __future__ import annotations

import traceback
from collections import Counter
from collections.abc import Callable
from enum import Enum

#: A fault stays on show this long after it last occurred; only then is it logged again.
SHOWN_S = 3.0


class Fault(Enum):
    """Each value is the fault's key on /diagnostics. docs/node.md has the responses."""

    NO_STATE = "missing state"
    STALE_STATE = "stale state"
    BAD_STATE = "invalid state"
    OUT_OF_ORDER = "state out of order"
    LATE_STATE = "late state"
    ESTIMATOR_RESET = "estimator reset"
    OUTLIER = "state outlier"
    DISAGREEMENT = "state disagrees"
    POSITION_LOST = "position lost"
    WAITING_REFERENCE = "reference not yet due"
    TWO_SENDERS = "two senders"
    FENCE = "fence"
    CANNOT_FOLLOW = "cannot follow"
    THRUST = "thrust running out"
    HEADING = "wrong heading"
    DEAD_ROTOR = "dead rotor"
    TILTED = "not level"
    TAKE_OFF = "take-off failed"
    LANDING = "landing failed"
    STALE_REFERENCE = "stale reference"
    BAD_REFERENCE = "invalid reference"
    CLOCK = "clock jump"
    QOS = "incompatible QoS"
    OVERRUN = "overrun"
    MODEL = "model error"
    PLANNING = "planning failed"
    CALIBRATION = "calibration failed"
    CONTRADICTED = "setting contradicted"
    RINGING = "ringing"
    TOO_SLOW = "loop too slow"
    COVARIANCE = "covariance reset"
    AUTOPILOT = "autopilot"
    INTERNAL = "internal error"


#: Faults that are errors even while commands flow.
GRAVE = {Fault.AUTOPILOT, Fault.DEAD_ROTOR, Fault.POSITION_LOST, Fault.TOO_SLOW}
#: Faults that say what limits a flight, and not that control has gone wrong.
ADVISORY = {Fault.FENCE, Fault.CANNOT_FOLLOW, Fault.THRUST}
#: Faults that are inferred from how the vehicle answers, which late commands also change.
INFERRED = {
    Fault.PLANNING,
    Fault.RINGING,
    Fault.CALIBRATION,
    Fault.CONTRADICTED,
    Fault.TOO_SLOW,
    Fault.TAKE_OFF,
    Fault.DEAD_ROTOR,
}


class Faults:
    """Keeps each present fault's cause, and logs a fault once however long it lasts."""

    def __init__(self, log: Callable[[str], object]) -> None:
        self._log = log
        self._seen: dict[Fault, tuple[float, str]] = {}
        self.counts: Counter[Fault] = Counter()
        self._traced: set[tuple[object, ...]] = set()

    def report(self, fault: Fault, now: float, cause: str) -> None:
        """Note that a fault occurred, or still does."""
        last = self._seen.get(fault)
        if last is None or now - last[0] > SHOWN_S:
            self.counts[fault] += 1
            self._log(f"{fault.value}: {cause}")
        self._seen[fault] = now, cause

    def report_bug(self, error: Exception, now: float) -> None:
        """Report an internal error, and log its traceback the first time that it comes that way."""
        self.report(Fault.INTERNAL, now, f"{type(error).__name__}: {error}")
        frames = traceback.walk_tb(error.__traceback__)
        path = type(error), *((frame.f_code, line) for frame, line in frames)
        if path not in self._traced:
            self._traced.add(path)
            self._log("".join(traceback.format_exception(error)).rstrip())

    def present(self, now: float) -> dict[Fault, str]:
        """Return the faults on show, with their latest causes."""
        return {f: cause for f, (time, cause) in self._seen.items() if now - time <= SHOWN_S}

    def rewind(self, now: float) -> None:
        """Move the record to a clock that has gone back."""
        self._seen = {f: (min(time, now), cause) for f, (time, cause) in self._seen.items()}
