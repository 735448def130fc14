"""The peers' searched numbers: how they are declared, stored and handed to compiled code."""

from __future__ import annotations

import json
from dataclasses import asdict, astuple, dataclass, field, fields, replace
from enum import Enum
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .airframes import Airframe
from .vectors import Record, records

TUNINGS = Path(__file__).with_name("tunings.json")


class Group(Enum):
    """Numbers that are searched together, and the flights on which they show most."""

    TRACKING = ("hover", "eight 60%", "eight 90%", "payload")
    LIMITS = ("eight 90%", "eight 115%", "tumble")
    GOVERNOR = ("setpoints",)


class Knob(NamedTuple):
    """A searched number's range, and how boldly to move it beside the others of its group."""

    low: float
    high: float
    stride: float
    group: Group


def knob(low: float, high: float, stride: float = 1.0, group: Group = Group.TRACKING) -> Any:
    """Declare a field of a tuning."""
    return field(metadata={Knob: Knob(low, high, stride, group)})


@dataclass(frozen=True)
class SharedTuning:
    """What both peers have: the estimator's bandwidths, in rad/s, and the governor's shape."""

    #: The power of the loop's pace with which each number roughly goes.
    PACED: ClassVar = dict.fromkeys(
        ("torque_filter", "yaw_filter", "force_filter", "vertical_force_filter"), 1.0
    )

    #: How far ahead to predict, beside the link to an autopilot.
    #: More than the told delay buys margin against an untold one.
    delay_s: float = knob(0.006, 0.032, 0.6)
    #: The two poles of the INDI filter in roll and pitch, and the double pole in yaw.
    rate_filter: float = knob(5, 500)
    torque_filter: float = knob(0.5, 100)
    yaw_filter: float = knob(1, 60)
    #: The poles of the force observer.
    velocity_filter: float = knob(3, 500)
    force_filter: float = knob(0.5, 100)
    vertical_force_filter: float = knob(0.5, 100)
    #: How fast the observed force is explained as wind, and as an error in thrust.
    learning: float = knob(0.05, 20, 1.5)
    #: The share of the allowed speed at which to approach a setpoint.
    cruise: float = knob(0.7, 1.0, 0.06, group=Group.GOVERNOR)
    #: How long the approach takes to reach that speed, and to reach its acceleration.
    ramp_s: float = knob(0.02, 2, group=Group.GOVERNOR)
    onset_s: float = knob(0.02, 1.5, group=Group.GOVERNOR)

    @classmethod
    def knobs(cls, group: Group) -> dict[str, Knob]:
        """Return the fields of one group."""
        knobs = {entry.name: entry.metadata[Knob] for entry in fields(cls)}
        return {name: knob for name, knob in knobs.items() if knob.group is group}

    def paced(self, factor: float) -> SharedTuning:
        """Return a tuning that is about this much quicker, within each number's range."""
        knobs = {entry.name: entry.metadata[Knob] for entry in fields(self)}
        values = {name: getattr(self, name) * factor**power for name, power in self.PACED.items()}
        return replace(
            self,
            **{name: min(max(x, knobs[name].low), knobs[name].high) for name, x in values.items()},
        )

    def as_record(self) -> Record:
        """Return the same fields in the form that compiled code reads."""
        knobs = records(np.dtype([(entry.name, float) for entry in fields(self)]), 1)
        knobs[0] = astuple(self)
        return knobs[0]


def shared_guess(airframe: Airframe) -> dict[str, float]:
    """Return a start for the search, from the airframe's lag and thrust."""
    spare = min(airframe.thrust_to_weight, 2.5) - 1
    return {
        "delay_s": 0.019,
        "rate_filter": 60.0,
        "torque_filter": 3 / airframe.lag_s**0.4,
        "yaw_filter": 6.0,
        "velocity_filter": 50.0,
        "force_filter": 14.0,
        "vertical_force_filter": 15.0,
        "learning": 3.0,
        "cruise": 0.96,
        "ramp_s": 0.3 / spare**0.5 + airframe.lag_s,
        "onset_s": 0.12 + 1.5 * airframe.lag_s,
    }


@dataclass(frozen=True)
class Found:
    """The result of a search: the trials so far, the best tuning and its geometric mean error."""

    trials: int
    error: float
    admissible: bool
    tuning: dict[str, float]


def load(peer: str, airframe: str, grade: str, level: str) -> Found | None:
    """Return what the search found, if it has been run."""
    entry = _stored().get(f"{level} {peer} {airframe} {grade}")
    return entry and Found(**entry)


def save(peer: str, airframe: str, grade: str, level: str, found: Found) -> None:
    """Store one result beside the others."""
    entries = _stored() | {f"{level} {peer} {airframe} {grade}": asdict(found)}
    draft = TUNINGS.with_suffix(".draft")
    draft.write_text(json.dumps(dict(sorted(entries.items())), indent=2) + "\n")
    draft.replace(TUNINGS)


def _stored() -> dict[str, Any]:
    return json.loads(TUNINGS.read_text()) if TUNINGS.exists() else {}
