"""Flies a configuration on plants that differ from its model as much as they may."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..control.faults import ADVISORY, Fault
from ..control.vehicle import build_vehicle
from ..settings.files import CONTROLLER, Section, values_for
from ..settings.schema import Settings
from ..settings.values import updated
from ..simulation.loop import Loop
from ..simulation.metrics import rms, saturated
from ..simulation.recording import Recording
from ..simulation.verdict import judge
from .draws import Corner, Draw, draw
from .manoeuvres import LARGE, LONGEST_S, REVERSALS, SMALL, UPSET, Manoeuvre, manoeuvres

#: The ends of the intervals at which loops fail: too much gain at high frequency, too much phase
#: lag, too little authority, and a plant that is earlier than the controller predicts.
SHARP, LATE = Corner(1, -1, 1, 1), Corner(1, 1, 1, -1)
WEAK, EARLY = Corner(-1, 1, 1, -1), Corner(1, -1, -1, 1)
#: The first flights, with those that fail most often first. Later ones are drawn at random.
CORNERS = (
    (SMALL, SHARP),
    (REVERSALS, WEAK),
    (UPSET, WEAK),
    (LARGE, LATE),
    (UPSET, SHARP),
    (LARGE, WEAK),
    (REVERSALS, LATE),
    (SMALL, EARLY),
)
FLIGHTS = 12
#: At rest, the most RMS motion of the roll and pitch rates, in rad/s, and of the actuators, as a
#: share of their range.
RESTING_RATE, RESTING_TRAVEL = 0.5, 0.17
#: The kinds of failure, from the mildest on.
KINDS = ("", "misses", "restless", "rings", "fault", "lost control")


@dataclass(frozen=True)
class Outcome:
    """How a flight went.

    Attributes:
        flight: What was flown.
        kind: One of `KINDS`; empty if it passed.
        reason: What went wrong, in words.
        duration_s: It ends as soon as it has passed or failed.
        saturation: The part of it in which a command was at a limit.
    """

    flight: Trial
    kind: str
    reason: str
    duration_s: float
    saturation: float = 0.0

    @property
    def badness(self) -> tuple[int, float]:
        """Orders outcomes: failures by how soon they came, passes by how slowly they rested."""
        task = self.flight.manoeuvre
        if self.kind:
            return KINDS.index(self.kind), -self.duration_s
        return 0, self.duration_s - task.begins_s - task.watch_s if task.rest_s else 0.0

    def as_dict(self) -> dict[str, Any]:
        """Return plain data for JSON."""
        return {
            "number": self.flight.number,
            "manoeuvre": self.flight.name,
            "plant": self.flight.plant.values,
            "passed": not self.kind,
            "failure": self.kind or None,
            "reason": self.reason or None,
            "duration_s": self.duration_s,
            "saturation": self.saturation,
        }


@dataclass(frozen=True)
class Trial:
    """A manoeuvre on one plant. Its number, from 1, seeds the plant and the noise."""

    number: int
    name: str
    manoeuvre: Manoeuvre
    plant: Draw

    def __str__(self) -> str:
        return f"flight {self.number}, {self.name} with {self.plant.words}"

    @property
    def shared(self) -> dict[str, Any]:
        """The settings that change for the controller and the plant alike."""
        return self.manoeuvre.values | {"sim.seed": self.number}

    def sections(self, given: list[Section], simulator: str) -> list[Section]:
        """Return the parameters that repeat it. What `given` says of the plant alone is dropped."""
        return [
            Section(str(self), "/**", values_for(given, CONTROLLER) | self.shared),
            Section(str(self), f"/**{simulator}", self.plant.values),
        ]

    def as_stated(self) -> Trial:
        """Return the same flight on a plant that is just what the controller is told."""
        return replace(self, plant=Draw({}, "the stated constants"))

    def start(self, settings: Settings) -> Loop:
        """Return its loop, before the first tick."""
        shared = updated(settings, self.shared)
        return Loop(shared, updated(shared, self.plant.values))

    def record(self, settings: Settings) -> Recording | None:
        """Fly all of it without judging it. Return None if it diverged or had a fault."""
        loop = self.start(settings)
        try:
            loop.run(loop.plant.settings.sim.duration_s)
        except Exception:  # a user's model can raise anything
            return None
        return None if _faults(loop) else loop.recorder.recording()

    def fly(self, settings: Settings) -> Outcome:
        """Fly until the vehicle rests at the reference, or has failed to."""
        loop, task = self.start(settings), self.manoeuvre
        limit_s = allowed_s = loop.plant.settings.sim.duration_s
        stage_s = min(0.4 * task.rest_s or limit_s / 2, limit_s)
        ahead_s = min(task.begins_s + task.watch_s + task.rest_s + stage_s, limit_s)
        while True:
            try:
                loop.run(ahead_s)
            except Exception as error:  # a user's model can raise anything
                reason = f"{type(error).__name__}: {error}"
                return Outcome(self, "lost control", reason, loop.plant.time + settings.dt)
            run = loop.recorder.recording()
            outcome = self.outcome(run, loop)
            if not run.vehicle.weight and task.rest_s and _is_on_its_way(run, task.rest_s):
                limit_s = min(loop.plant.time + allowed_s, LONGEST_S)
            ahead_s = min(stage_s, limit_s - loop.plant.time)
            is_open = outcome.kind in ("misses", "restless") or not (outcome.kind or task.rest_s)
            if not is_open or ahead_s < settings.dt:
                return outcome

    def outcome(self, run: Recording, loop: Loop) -> Outcome:
        """Judge this flight as if it ended with `run`, which is what `loop` has recorded."""
        plant = loop.plant.settings
        verdict = judge(run, plant)
        troubles = {
            "lost control": verdict.lost_control,
            "fault": _faults(loop),
            "rings": verdict.ringing,
            **_unrest(run, self.manoeuvre),
        }
        kind = next((kind for kind, reason in troubles.items() if reason), "")
        duration_s, saturation = round(len(run.time) * plant.dt, 6), float(saturated(run).mean())
        return Outcome(self, kind, troubles.get(kind, ""), duration_s, saturation)


def _is_on_its_way(run: Recording, span_s: float) -> bool:
    """Say whether the error shrank all through the last `span_s`, with a command at its limit."""
    last = run.time >= run.time[-1] - span_s
    errors = np.linalg.norm(run.error[last], axis=1)
    return bool(saturated(run)[last].all() and (np.diff(errors) < 0).all())


def _unrest(run: Recording, task: Manoeuvre) -> dict[str, str]:
    """Return why the end of `run` is no rest at the reference, by the kind of failure."""
    if not task.rest_s:
        return {}
    last, vehicle = run.time >= run.time[-1] - task.rest_s, run.vehicle
    travel = run.actuators[last] / (vehicle.u_max - vehicle.u_min) / math.sqrt(len(vehicle.names))
    motions = [
        ("the error", run.error[last], task.still, f" {run.unit}".rstrip()),
        ("the actuators", 100 * travel, 100 * RESTING_TRAVEL, "% of their range"),
    ]
    if vehicle.weight:
        motions.append(("the roll and pitch rates", run.x[last, :2], RESTING_RATE, " rad/s"))
    for name, values, most, unit in motions:
        if (motion := rms(values - values.mean(axis=0))) > most:
            return {"restless": f"it never rests, with {name} moving by {motion:.3g}{unit} RMS"}
    miss = float(np.linalg.norm(run.error[last].mean(axis=0)))
    far = f"{miss:.3g} {run.unit}".strip()
    return {"misses": f"it stays {far} from the reference"} if miss > task.near else {}


def flights(settings: Settings, numbers: Iterable[int] = range(1, FLIGHTS + 1)) -> list[Trial]:
    """Return the flights with these numbers. Each depends on the settings and its number alone."""
    vehicle = build_vehicle(settings)
    tasks, found = manoeuvres(settings, vehicle), []
    for number in numbers:
        at_random = list(tasks)[(number - 1) % len(tasks)], Corner()
        name, corner = CORNERS[number - 1] if number <= len(CORNERS) else at_random
        found.append(Trial(number, name, tasks[name], draw(settings, vehicle, corner, number)))
    return found


def first_failure(settings: Settings, first: int = 1) -> Outcome | None:
    """Fly the campaign, beginning with flight `first`, until a flight fails."""
    ordered = sorted(flights(settings), key=lambda flight: flight.number != first)
    outcomes = (flight.fly(settings) for flight in ordered)
    return next((outcome for outcome in outcomes if outcome.kind), None)


@dataclass(frozen=True)
class Campaign:
    """The outcomes, and whether the worst flight fails even with the stated constants."""

    outcomes: tuple[Outcome, ...]
    fails_as_stated: bool = False

    @staticmethod
    def flown(settings: Settings, planned: Iterable[Trial]) -> Campaign:
        """Fly every flight."""
        campaign = Campaign(tuple(flight.fly(settings) for flight in planned))
        again = campaign.worst.kind and campaign.worst.flight.as_stated().fly(settings).kind
        return replace(campaign, fails_as_stated=bool(again))

    @property
    def passed(self) -> int:
        """The number of flights that passed."""
        return sum(not outcome.kind for outcome in self.outcomes)

    @property
    def worst(self) -> Outcome:
        """The gravest failure, or else the flight that took longest to come to rest."""
        return max(self.outcomes, key=lambda outcome: outcome.badness)

    def command(self, source: str) -> str:
        """Return what repeats the worst flight. `source` is the config and its `-p` options."""
        worst = self.worst
        return f"utc sim {source} --flight {worst.flight.number} --duration {worst.duration_s:g}"

    def as_dict(self, source: str) -> dict[str, Any]:
        """Return plain data for JSON."""
        return {
            "flown": len(self.outcomes),
            "passed": self.passed,
            "share_passed": self.passed / len(self.outcomes),
            "worst": self.worst.as_dict() | {"command": self.command(source)},
            "flights": [outcome.as_dict() for outcome in self.outcomes],
        }

    def lines(self, source: str) -> list[str]:
        """Return the result for a person to read."""
        flown, worst = len(self.outcomes), self.worst
        lines = [f"Campaign: {self.passed} of {flown} flights passed ({self.passed / flown:.0%})"]
        for name in (SMALL, LARGE, REVERSALS, UPSET):
            kinds = [outcome.kind for outcome in self.outcomes if outcome.flight.name == name]
            failures = ", ".join(sorted(set(kinds) - {""}))
            lines.append(f"  {name:12}{kinds.count('')} of {len(kinds)}  {failures}".rstrip())
        result = worst.reason or f"it passed, after {worst.duration_s:.1f} s"
        lines.append(f"  worst       {worst.flight}:")
        lines += textwrap.wrap(result, 100, initial_indent=" " * 14, subsequent_indent=" " * 14)
        return [*lines, f"  repeat it   {self.command(source)}"]


def _faults(loop: Loop) -> str:
    """A trial judges for itself how far the vehicle falls behind."""
    found = loop.faults.items()
    return "; ".join(f"{name}: {text}" for name, text in found if Fault(name) not in ADVISORY)
