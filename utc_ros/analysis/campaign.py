"""Flies a configuration on plants that differ from its model as much as they may."""

from __future__ import annotations

import math
import textwrap
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..control.faults import ADVISORY, Fault
from ..control.signals import Stage
from ..control.vehicle import build_vehicle
from ..settings.files import CONTROLLER, Section, values_for
from ..settings.schema import Settings
from ..settings.values import SCHEMA, updated
from ..simulation.loop import Loop
from ..simulation.metrics import rms, saturated
from ..simulation.recording import Recording
from ..simulation.verdict import judge
from .draws import Draw, Place, draw
from .manoeuvres import LARGE, LONGEST_S, REVERSALS, SMALL, UPSET, WHOLE, Manoeuvre, manoeuvres

#: Four facts that are each half-way to an end of their intervals are as likely as one at its end.
#: Loops fail with too much gain at high frequency, and with too little authority.
SHARP, WEAK = Place(0.5, -0.5, 0.5, 0.5), Place(-0.5, 0.5, 0.5, -0.5)
#: The first flights. The stated vehicle's shows what each of the next four facts costs by itself.
#: Later ones are drawn at random.
PLAN = (
    (LARGE, Place(0, 0, 0, 0)),
    (LARGE, Place(1, 0, 0, 0)),
    (LARGE, Place(0, 1, 0, 0)),
    (LARGE, Place(0, 0, 1, 0)),
    (LARGE, Place(0, 0, 0, -1)),
    (UPSET, WEAK),
    (UPSET, SHARP),
    (REVERSALS, WEAK),
)
FLIGHTS = 12
#: The ticks of extra delay that are tried, in search of the most that a loop bears.
DELAYS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64)
#: A trial judges for itself how far the vehicle falls behind, and knows that the plant differs.
EXPECTED = ADVISORY | {Fault.CONTRADICTED}
#: At rest, the most RMS motion of the body rates, in rad/s, and of the commands, as a share of
#: their range.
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
        strain: The RMS error times the RMS of the body rates or states, until it should rest.
    """

    flight: Trial
    kind: str
    reason: str
    duration_s: float
    saturation: float = 0.0
    strain: float = math.inf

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

    def start(self, settings: Settings) -> Loop:
        """Return its loop, before the first tick."""
        shared = updated(settings, self.shared)
        loop = Loop(shared, updated(shared, self.plant.values))
        loop.lands_at_s = self.manoeuvre.lands_at_s
        return loop

    def record(self, settings: Settings) -> Recording | None:
        """Fly all of it without judging it. Return None if it diverged or had a fault."""
        loop = self.start(settings)
        try:
            loop.run(loop.plant.settings.sim.duration_s)
        except Exception:  # a user's model can raise anything
            return None
        return None if _faults(loop) else loop.recorder.recording()

    def fly(self, settings: Settings) -> Outcome:
        """Fly until the vehicle rests at the reference or has landed, or has failed to."""
        loop, task = self.start(settings), self.manoeuvre
        limit_s = allowed_s = loop.plant.settings.sim.duration_s
        stage_s = 0.4 * task.rest_s or 1.0
        ahead_s = min(task.begins_s + task.watch_s + task.rest_s + stage_s, limit_s)
        while True:
            try:
                loop.run(ahead_s)
            except Exception as error:  # a user's model can raise anything
                reason = f"{type(error).__name__}: {error}"
                return Outcome(self, "lost control", reason, loop.plant.time + settings.dt)
            run = loop.recorder.recording()
            outcome = self.outcome(run, loop)
            if task.rest_s and _is_on_its_way(run, task.rest_s, settings):
                limit_s = min(loop.plant.time + allowed_s, LONGEST_S)
            ahead_s = min(stage_s, limit_s - loop.plant.time)
            if outcome.kind not in ("misses", "restless") or ahead_s < settings.dt:
                return outcome

    def outcome(self, run: Recording, loop: Loop) -> Outcome:
        """Judge this flight as if it ended with `run`, which is what `loop` has recorded."""
        plant, task = loop.plant.settings, self.manoeuvre
        verdict = judge(run, plant)
        troubles = {
            "lost control": verdict.lost_control,
            "fault": _faults(loop),
            "rings": verdict.ringing,
            **(_unfinished(run, loop) if self.name == WHOLE else _unrest(run, task)),
        }
        kind = next((kind for kind, reason in troubles.items() if reason), "")
        duration_s, saturation = round(len(run.time) * plant.dt, 6), float(saturated(run).mean())
        early = run.time <= task.begins_s + task.rest_s
        strain = rms(run.error[early]) * rms(run.x[early]) + 1e-12
        return Outcome(self, kind, troubles.get(kind, ""), duration_s, saturation, strain)


def _unfinished(run: Recording, loop: Loop) -> dict[str, str]:
    """Return what is missing from a flight from the ground to the ground."""
    flight, highest = loop.controller.flight, run.tracked[:, 2].max()
    if highest < run.reference[:, 2].max() / 2:
        return {"misses": f"it takes off only to {highest:.2f} m"}
    return {} if flight and flight.stage is Stage.IDLE else {"misses": "its landing does not end"}


def _is_on_its_way(run: Recording, span_s: float, settings: Settings) -> bool:
    """Say whether the error shrank all through the last `span_s`, as fast as a limit lets it."""
    last = run.time >= run.time[-1] - span_s
    errors = np.linalg.norm(run.error[last], axis=1)
    if settings.mode == "position":
        return bool(errors[0] - errors[-1] > span_s * settings.position.max_speed / 2)
    return bool(not run.vehicle.weight and saturated(run)[last].all() and all(np.diff(errors) < 0))


def _unrest(run: Recording, task: Manoeuvre) -> dict[str, str]:
    """Return why the end of `run` is no rest at the reference, by the kind of failure."""
    if not task.rest_s:
        return {}
    last, vehicle = run.time >= run.time[-1] - task.rest_s, run.vehicle
    travel = run.commands[last] / (vehicle.u_max - vehicle.u_min) / math.sqrt(len(vehicle.names))
    motions = [
        ("the error", run.error[last], task.still, f" {run.unit}".rstrip()),
        ("the commands", 100 * travel, 100 * RESTING_TRAVEL, "% of their range"),
    ]
    if vehicle.weight:
        motions.append(("the body rates", run.x[last], RESTING_RATE, " rad/s"))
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
    gentle = WHOLE if WHOLE in tasks else SMALL
    later = gentle, UPSET, gentle, LARGE, REVERSALS
    for number in numbers:
        at_random = later[(number - len(PLAN) - 1) % len(later)], Place()
        name, place = PLAN[number - 1] if number <= len(PLAN) else at_random
        plant = draw(settings, vehicle, place, number)
        if number > 1 and not plant.facts:  # this model lacks the fact, so fly something new
            name, plant = gentle, draw(settings, vehicle, Place(), number)
        found.append(Trial(number, name, tasks[name], plant))
    return found


def first_failure(settings: Settings, first: int = 1) -> Outcome | None:
    """Fly the campaign, beginning with flight `first`, until a flight fails."""
    ordered = sorted(flights(settings), key=lambda flight: flight.number != first)
    outcomes = (flight.fly(settings) for flight in ordered)
    return next((outcome for outcome in outcomes if outcome.kind), None)


@dataclass(frozen=True)
class Campaign:
    """The outcomes of `flights`, in their order."""

    settings: Settings
    outcomes: tuple[Outcome, ...]

    @cached_property
    def fails_as_stated(self) -> bool:
        """Whether the worst flight fails even on the vehicle that the config describes."""
        stated = replace(self.worst.flight, plant=self.outcomes[0].flight.plant)
        return bool(self.worst.kind and stated.fly(self.settings).kind)

    @cached_property
    def delay_borne_s(self) -> float:
        """The most delay that can be added to the first flight before it fails."""
        first, dt = self.outcomes[0].flight, self.settings.dt
        values, longest_s = first.plant.values, SCHEMA["delay_s"].rule.high

        def fails(ticks: int) -> bool:
            delay_s = values.get("delay_s", 0.0) + ticks * dt
            later = replace(first, plant=Draw(values | {"delay_s": delay_s}, ""))
            return delay_s > longest_s or bool(later.fly(self.settings).kind)

        return dt * (0, *DELAYS)[bisect_left(DELAYS, True, key=fails)]

    @property
    def matters_most(self) -> Outcome | None:
        """Of the flights with one fact at the end of its interval, the one that differs most."""
        stated, *others = self.outcomes[:5]
        alike = [o for o in others if o.flight.name == LARGE and not stated.kind]
        return max(
            alike,
            key=lambda o: (KINDS.index(o.kind), abs(math.log(o.strain / stated.strain))),
            default=None,
        )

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
            "delay_borne_s": None if self.worst.kind else round(self.delay_borne_s, 6),
            "matters_most": self.matters_most and self.matters_most.flight.plant.facts[0],
            "worst": self.worst.as_dict() | {"command": self.command(source)},
            "flights": [outcome.as_dict() for outcome in self.outcomes],
        }

    def lines(self, source: str) -> list[str]:
        """Return the result for a person to read."""
        flown, worst = len(self.outcomes), self.worst
        lines = [f"Campaign: {self.passed} of {flown} flights passed ({self.passed / flown:.0%})"]
        for name in dict.fromkeys(outcome.flight.name for outcome in self.outcomes):
            kinds = [outcome.kind for outcome in self.outcomes if outcome.flight.name == name]
            failures = ", ".join(sorted(set(kinds) - {""}))
            lines.append(f"  {name:21}{kinds.count('')} of {len(kinds)}  {failures}".rstrip())
        result = worst.reason or f"it passed, after {worst.duration_s:.1f} s"
        lines.append(f"  worst                {worst.flight}:")
        lines += textwrap.wrap(result, 100, initial_indent=" " * 23, subsequent_indent=" " * 23)
        return [*lines, f"  repeat it            {self.command(source)}"]


def _faults(loop: Loop) -> str:
    found = loop.faults.items()
    return "; ".join(f"{name}: {text}" for name, text in found if Fault(name) not in EXPECTED)
