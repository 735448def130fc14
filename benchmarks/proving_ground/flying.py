"""Flies one contestant through one flight, and measures what truly happened."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from utc_ros import Settings, State, Trajectory

from .airframes import X500, Airframe
from .autopilot import Autopilot, RateLoop
from .flights import MAX_SPEED, MAX_TILT, SHOVE_S, Flight, headings
from .forces import TICK_S
from .plant import TOLD_DELAY_S, Plant
from .sensors import ATTITUDE, POSITION, RATES, VELOCITY, Grade

#: A flight is checked against its bounds, and ended if it has left them, this often.
CHECK_TICKS = 125
FINAL_TICKS, SETTLED_TICKS = round(1.0 / TICK_S), round(2.0 / TICK_S)
#: The x500 should be calm this many seconds after a shove; slower motors get this many more lags.
CALM_AFTER_S, CALM_LAGS = 0.8, 4


@dataclass(frozen=True)
class Facts:
    """All that a contestant is told. Of `grade`, that is the deviations alone."""

    airframe: Airframe
    grade: Grade
    rate_hz: float = 1 / TICK_S
    delay_s: float = TOLD_DELAY_S
    max_tilt: float = MAX_TILT
    max_speed: float = MAX_SPEED
    rate_loop: RateLoop | None = None


class Contestant(Protocol):
    """A controller, made afresh for each flight. `settings` are those for an `Autopilot`."""

    settings: Settings | None

    def follow(self, time: float, trajectory: Trajectory) -> None:
        """Take a new reference. One with a single point is a setpoint."""

    def update(self, time: float, state: State) -> np.ndarray:
        """Return the command. `state` is the same object until a newer one arrives."""


@dataclass(frozen=True)
class Outcome:
    """The measures of a flight, as far as it went.

    Attributes:
        crash: Why it counts as a crash; empty if it does not.
        error: RMS distance of the true position from the reference, in m, after the lead-in.
        heading_error: RMS, in rad, after the lead-in.
        activity: RMS change of a rotor command per tick, as a share of its range.
        peak_speed: In m/s.
        wobble: RMS roll and pitch rate over the last two seconds, in rad/s.
        swing: RMS of the commands about their means over that time, as a share of their range.
        rocking: The fastest roll and pitch rate once a shove should be over, in rad/s.
    """

    crash: str
    error: float
    heading_error: float
    activity: float
    peak_speed: float
    wobble: float
    swing: float
    rocking: float = 0.0


@dataclass(frozen=True)
class Run:
    """A flight's outcome, and one row for each tick: `sensors` names the columns of `states`."""

    outcome: Outcome
    times: np.ndarray
    states: np.ndarray
    reference: np.ndarray
    commands: np.ndarray


def fly(
    make: Callable[[Facts], Contestant], flight: Flight, grade: Grade, extra_delay_s: float = 0.0
) -> Run:
    """Fly until the end, or until a crash. The contestant is not told of `extra_delay_s`."""
    frame, loop, autopilot = flight.airframe, flight.rate_loop, None
    contestant = make(Facts(frame, grade, rate_loop=loop))
    plant = Plant(
        frame, grade, flight.conditions, flight.duration_s, 0.0 if loop else extra_delay_s
    )
    if loop:  # the autopilot is on board, so the delay comes before it
        autopilot = Autopilot(plant, contestant.settings, loop.slowness)
        autopilot.link_ticks = loop.link_ticks + round(extra_delay_s / TICK_S)
    times = TICK_S * np.arange(plant.ticks + 1)
    reference, heading = flight.reference(times)
    crash = _fly_until_crash(contestant, plant, flight, reference, autopilot)

    flown = slice(plant.tick + 1)
    times, states, reference = times[flown], plant.states[flown], reference[flown]
    commands = plant.commands[flown]
    commands[-1] = commands[max(plant.tick - 1, 0)]
    distance = np.linalg.norm(states[:, POSITION] - reference, axis=1)
    if not crash and _rms(distance[-FINAL_TICKS:]) > flight.bounds.final:
        crash = "not recovered"
    scored = times >= min(flight.scored_from_s, times[-1])
    turn = headings(states[:, ATTITUDE]) - heading[flown]
    tilting = np.linalg.norm(states[:, RATES][:, :2], axis=1)
    calm_from_s = SHOVE_S[1] + CALM_AFTER_S + CALM_LAGS * (frame.lag_s - X500.lag_s)
    outcome = Outcome(
        crash=crash,
        error=_rms(distance[scored]),
        heading_error=_rms((turn[scored] + math.pi) % math.tau - math.pi),
        activity=_rms(np.diff(commands, axis=0)) / (frame.max_speed - frame.min_speed),
        peak_speed=float(np.linalg.norm(states[:, VELOCITY], axis=1).max()),
        wobble=_rms(tilting[-SETTLED_TICKS:]),
        swing=_rms(commands[-SETTLED_TICKS:].std(axis=0)) / (frame.max_speed - frame.min_speed),
        rocking=float(tilting[times >= calm_from_s].max(initial=0)) if flight.shove else 0.0,
    )
    return Run(outcome, times, states, reference, commands)


def _fly_until_crash(
    contestant: Contestant,
    plant: Plant,
    flight: Flight,
    reference: np.ndarray,
    autopilot: Autopilot | None,
) -> str:
    events: dict[int, list[Callable[[], None]]] = {}
    for time, event in _events(contestant, plant, flight):
        if time < flight.duration_s:
            events.setdefault(round(time / TICK_S), []).append(event)
    floor = reference[:, 2].min() - flight.bounds.drop
    for start in range(0, plant.ticks, CHECK_TICKS):
        for tick in range(start, min(start + CHECK_TICKS, plant.ticks)):
            for event in events.get(tick, ()):
                event()
            try:
                command = contestant.update(tick * TICK_S, plant.sense())
            except ArithmeticError:
                return "not finite"
            if not math.isfinite(sum(command.tolist())):
                return "not finite"
            plant.step(autopilot.speeds(command) if autopilot else command)
        recent = slice(start, plant.tick + 1)
        position = plant.states[recent, POSITION]
        if position[:, 2].min() < floor:
            return "lost height"
        if not np.linalg.norm(position - reference[recent], axis=1).max() < flight.bounds.distance:
            return "flew away"
    return ""


def _events(
    contestant: Contestant, plant: Plant, flight: Flight
) -> list[tuple[float, Callable[[], None]]]:
    pushes = [flight.shove, (0, 0, 0)] if flight.shove else []
    return [
        *(
            (time, partial(plant.shove, np.array(push)))
            for time, push in zip(SHOVE_S, pushes, strict=False)
        ),
        *((o.time, lambda o=o: contestant.follow(o.time, o.trajectory)) for o in flight.orders),
        (flight.drop_payload_at_s, plant.drop_payload),
        (flight.kill_rotor_at_s, lambda: plant.kill_rotor(flight.killed_rotor)),
    ]


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(np.square(values))) if values.size else 0.0
