"""Vehicles, rate loops and links drawn at random, of which the controller is told little."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .airframes import X500, Airframe
from .autopilot import LINK_TICKS, Autopilot, trail_s
from .candidates import random_airframe
from .flights import HOME, make_flight
from .flying import Facts
from .forces import STEP_S, TICK_S
from .ours import all_stated
from .plant import TOLD_DELAY_S, TRANSPORT_S, Conditions
from .sensors import ATTITUDE, GPS, MOCAP, POSITION, RATES, Grade, Link
from .supervised import Supervised

#: The most delay that is added to the plant's own, by command level.
MOST_ADDED_S = {"actuators": 0.08, "rates": 0.2}
RATE_LAGS_S = (0.02, 0.2)
#: What the controller is told of the delay. In the last, the link gets slower in flight.
TRIALS = ("truth", "nothing", "too short", "too long", "slower")
#: By how much a stated delay is wrong, or the link gets slower, and when that happens.
WRONG_S, SLOWER_AT_S = 0.04, 4.0
#: The error is scored over the last of these seconds: of most flights, and of that one.
DURATION_S, SCORED_S, SLOWER_DURATION_S, SLOWER_SCORED_S = 10.0, 6.0, 12.0, 1.0
#: A flight has crashed beyond this tilt in degrees, or this many metres from its path.
OVERTURNED_DEG, ASTRAY_M = 100.0, 10.0


class Case(NamedTuple):
    """`added_s` is on top of the plant's own delay, and `slowness` detunes the autopilot."""

    seed: int
    level: str
    airframe: Airframe
    grade: Grade = MOCAP
    link: Link = Link()
    added_s: float = 0.0
    slowness: float = 1.0

    @property
    def delay_s(self) -> float:
        """The true value of the parameter."""
        hidden = 0.0 if self.link.stamps else np.mean(self.link.latency_s) + TICK_S / 2
        own = LINK_TICKS * TICK_S if self.level == "rates" else 0.0
        return float(TOLD_DELAY_S + own + self.added_s + hidden)

    def told(self, truth: bool = False) -> dict[str, Any]:
        """Return the airframe, or at the rates level its mass; or all, and not to calibrate."""
        facts = all_stated(Facts(self.airframe, self.grade, delay_s=self.delay_s))
        facts |= {"command_level": self.level, "estimate.rate_hz": 1 / self.link.period_s}
        unknown = ["position.max_tilt"] + ["delay_s", "autopilot.", "estimate."] * (not truth)
        if self.level == "rates":
            unknown += ["airframe.", "actuators."]
            trail = max(trail_s(self.airframe.lag_s, self.slowness) - TOLD_DELAY_S, RATE_LAGS_S[0])
            facts["autopilot.rate_lag_s"] = trail * np.array([1, 1, 2])
        facts = {name: x for name, x in facts.items() if not name.startswith(tuple(unknown))}
        return facts | {"airframe.mass": self.airframe.mass, "calibrate": not truth}


class Outcome(NamedTuple):
    """The scored RMS error and the largest, in metres, and the steepest tilt in degrees."""

    error: float
    furthest: float
    tilt_deg: float
    crashed: bool
    log: list[str]


def draw(seed: int, level: str) -> Case:
    """Return 30 g to 30 kg, with state at 30 to 250 Hz that jitters and is lost."""
    random = np.random.default_rng([seed, 17])
    frame = random_airframe(random, 10 ** random.uniform(-1.5, 1.5))
    slowness = random.uniform(0.8, 1.5)
    if level == "rates":  # the motors are those on which the loop trails by the lag that is drawn
        lag_s = math.exp(random.uniform(*np.log(RATE_LAGS_S))) + TOLD_DELAY_S
        slope = trail_s(1.0, slowness) - trail_s(0.0, slowness)
        frame = replace(frame, lag_s=(lag_s - trail_s(0.0, slowness)) / slope)
    period_s = STEP_S * round(math.exp(-random.uniform(math.log(30), math.log(250))) / STEP_S)
    latency_s = 0.002, random.uniform(0.004, 0.012)
    link = Link(period_s, latency_s, random.uniform(0, 0.05), bool(random.random() < 0.5))
    grade = GPS if random.random() < 0.5 else MOCAP
    return Case(seed, level, frame, grade, link, random.uniform(0, MOST_ADDED_S[level]), slowness)


class Linked(Supervised):
    """A case that is taken over in the air, untrimmed and in wind, and flies a gentle eight."""

    def __init__(self, case: Case, told: dict[str, Any], duration_s: float = DURATION_S) -> None:
        self.case = case
        self.path = make_flight("development", case.airframe, "eight 30%", case.seed)
        conditions = replace(self.path.conditions, link=case.link)
        super().__init__(case.airframe, case.grade, conditions, duration_s, told, alone=True)
        if self.autopilot:
            self.autopilot = Autopilot(self.plant, self.controller.settings, case.slowness)
        self.delay(case.added_s)
        path = self.path.orders[0].trajectory
        self.send(replace(path, times=path.times + self.now))

    def delay(self, added_s: float) -> None:
        """Make commands take this much longer than the plant's own delay."""
        if self.autopilot:
            self.autopilot.link_ticks = LINK_TICKS + round(added_s / TICK_S)
        else:
            self.plant.vehicle.delay_s = TRANSPORT_S + added_s

    def outcome(self, scored_s: float = SCORED_S) -> Outcome:
        """Fly on to the end, or to a crash; and judge that part of the flight."""
        plant, began = self.plant, self.plant.tick
        wanted = self.path.reference(TICK_S * np.arange(plant.ticks + 1))[0]
        while True:
            self.run(0.2)
            flown = slice(began, plant.tick + 1)
            errors = np.linalg.norm(plant.states[flown, POSITION] - wanted[flown], axis=1)
            chord = np.hypot(*plant.states[flown, ATTITUDE][:, 1:3].T).max()
            tilt = math.degrees(2 * math.asin(min(chord, 1)))
            crashed = bool(tilt > OVERTURNED_DEG or errors.max() > ASTRAY_M)
            if crashed or plant.tick >= plant.ticks:
                error = math.sqrt(np.mean(errors[-round(scored_s / TICK_S) :] ** 2))
                return Outcome(error, float(errors.max()), tilt, crashed, self.log)


def fly(case: Case, trial: str) -> Outcome:
    """Fly one of `TRIALS`. The link that gets slower ends up as the case's own, or at 40 ms."""
    if trial in ("too short", "slower"):
        case = case._replace(added_s=max(case.added_s, WRONG_S))
    told = case.told(truth=trial == "truth")
    if trial in ("too short", "too long"):
        told["delay_s"] = case.delay_s + (WRONG_S if trial == "too long" else -WRONG_S)
    if trial != "slower":
        return Linked(case, told).outcome()
    flight = Linked(case._replace(added_s=case.added_s - WRONG_S), told, SLOWER_DURATION_S)
    flight.run(SLOWER_AT_S)
    flight.delay(case.added_s)
    return flight.outcome(SLOWER_SCORED_S)


def shoves(seed: int, share: float = 0.6, count: int = 1) -> list[tuple[float, float]]:
    """Push the x500 sideways for 1 s, every 7 s.

    Returns how far each moved it, and its fastest roll or pitch rate from 0.8 s after each.
    """
    flight = Supervised(X500, MOCAP, Conditions(seed, tuple(HOME)), 4 + 7 * count)
    flight.run(4, HOME)
    found, bearing = [], np.random.default_rng([seed, 18]).uniform(0, math.tau)
    for _ in range(count):
        began = flight.plant.tick
        for seconds, size in ((1, share), (6, 0.0)):
            flight.plant.shove(size * np.array([math.cos(bearing), math.sin(bearing), 0.0]))
            flight.run(seconds, HOME)
        states = flight.plant.states[began : flight.plant.tick]
        rates = np.hypot(*states[round(1.8 / TICK_S) :, RATES][:, :2].T)
        furthest = np.linalg.norm(states[:, POSITION] - HOME, axis=1).max()
        found.append((float(furthest), float(rates.max())))
    return found
