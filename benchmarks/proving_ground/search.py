"""Tunes a peer for one airframe and one grade of estimate, on the search flights alone.

The aim is the least geometric mean error under the rules. Each round takes the groups of
numbers in turn, and has SciPy's COBYQA improve one on the flights that show it. After each group
the tuning flies every flight, with and without the extra delay; only such a tuning can be kept.
The edge of stability is a cliff that COBYQA's models fit badly, so a round ends with a compass
search, which moves one number at a time.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from .airframes import Airframe
from .flights import KINDS, LEVELS, SHOVE, make_flight
from .flying import Outcome, fly
from .peer import Peer
from .rules import ACTIVITY_CAPS, EXTRA_DELAY_S, ROCKING_CAP, SPEED_CAP, oscillation
from .sensors import MOCAP, Grade
from .tuning import Found, Group, Knob, SharedTuning, load

#: The optimiser's first steps, in the logarithm of a number whose stride is one.
FIRST_STEP = 0.5
TRIALS_PER_KNOB = 6
#: How many of a group's best trials may be checked on its other late flights.
RUNNERS_UP = 15
#: The compass search follows up a move that lowers its group's errors by this share.
LEAST_GAIN = 0.002
#: A start that rocks after the shove is tried with each number moved by these strides, and so many
#: of the moves that end the rocking fly every flight.
DAMPING_STEPS, MOST_DAMPED = (-1, -0.5, 0.5, 1), 6
#: A start that still breaks a rule is also tried at these shares of its pace.
PACES = (0.85, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)


@dataclass(frozen=True)
class Trial:
    """A tuning, and its outcomes by kind of flight: at the `told` delay, and `late`.

    The shove is among the late flights, as it too tests steadiness, but has no extra delay.

    Attributes:
        cost: The mean logarithm of its errors.
        excesses: For activity, speed and steadiness: positive where it breaks that rule.
    """

    tuning: SharedTuning
    told: dict[str, Outcome]
    late: dict[str, Outcome]
    cost: float
    excesses: tuple[float, float, float]

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better, and any admissible tuning is better than any other."""
        return sum(max(excess, 0.0) for excess in self.excesses), self.cost


class Search:
    """Starts from the stored tuning; or that for motion capture, or for the motors; or a guess."""

    def __init__(self, peer: type[Peer], airframe: Airframe, grade: Grade, level: str) -> None:
        self._peer, self._grade, self._level = peer, grade, level
        kinds = KINDS if level == "rates" else (*KINDS, SHOVE)
        self._flights = {kind: make_flight("search", airframe, kind, 0, level) for kind in kinds}
        keys = (grade.name, level), (MOCAP.name, level), (MOCAP.name, LEVELS[0])
        stored = [load(peer.name, airframe.name, *key) for key in keys]
        self._trials = stored[0].trials if stored[0] else 0
        start = next(filter(None, stored), None)
        tuning = peer.Tuning(**start.tuning) if start else peer.guess(airframe)
        self.best = self._judge(tuning, KINDS, kinds)
        if SHOVE in kinds and self._unsteadiness(SHOVE, self.best.late[SHOVE]) > 0:
            self._damp(tuning)
        for pace in PACES:
            if max(self.best.excesses) > 0:
                self._verify(tuning.paced(pace))
        self._current = self.best

    def run_round(self, first_step: float = FIRST_STEP) -> Found:
        """Improve each group once, and return the best tuning so far."""
        start = self._current
        for group in Group:
            self._current = self._verify(self._improve(group, first_step))
        if max(self._current.excesses) > 0:  # part of the way may still be admissible
            old, new = asdict(start.tuning), asdict(self._current.tuning)
            for share in (0.75, 0.5, 0.25):
                between = {name: old[name] * (new[name] / old[name]) ** share for name in old}
                self._verify(_changed(start.tuning, between))
        return self.polish(first_step / 2)

    def polish(self, step: float) -> Found:
        """Move each number up, or else down, for as long as that improves the best tuning."""
        for group in reversed(Group):  # the governor first, which mends too much speed cheaply
            for name, knob in self._peer.Tuning.knobs(group).items():
                for direction in (1, -1):
                    factor, before = math.exp(direction * step * knob.stride), self.best
                    while self._move(name, knob, factor):
                        pass
                    if self.best is not before:
                        break
        self._current = self.best
        excess, cost = self.best.rank
        return Found(self._trials, round(math.exp(cost), 5), excess == 0, asdict(self.best.tuning))

    def _damp(self, start: SharedTuning) -> None:
        """Try each number alone against the shove, as one weight costs less than a slower pace."""
        knobs = start.knobs(Group.TRACKING) | start.knobs(Group.LIMITS)
        shoved = {}
        for (name, knob), step in itertools.product(knobs.items(), DAMPING_STEPS):
            tuning = _scaled(start, name, knob, math.exp(step * knob.stride))
            shoved[tuning] = self._fly(tuning, [SHOVE], 0.0)[SHOVE]
        self._trials += len(shoved)
        calm = [t for t, outcome in shoved.items() if self._unsteadiness(SHOVE, outcome) <= 0]
        for tuning in sorted(calm, key=lambda tuning: shoved[tuning].error)[:MOST_DAMPED]:
            self._verify(tuning)

    def _move(self, name: str, knob: Knob, factor: float) -> bool:
        """Keep one number's change if it is better, flying no more than it takes to know."""
        best = self.best
        tuning = _scaled(best.tuning, name, knob, factor)
        if tuning == best.tuning:
            return False
        self._trials += 1
        told = self._fly(tuning, knob.group.value, 0.0)
        gain = self._cost({kind: best.told[kind] for kind in told}) - self._cost(told)
        if gain < LEAST_GAIN and max(best.excesses) <= 0:
            return False
        told |= self._fly(tuning, (kind for kind in KINDS if kind not in told), 0.0)
        late: dict[str, Outcome] = {}
        for kind in sorted(
            self._flights, key=lambda kind: -self._unsteadiness(kind, best.late[kind])
        ):
            if self._rate(tuning, told, late).rank >= best.rank:
                return False
            late |= self._fly(tuning, [kind], EXTRA_DELAY_S)
        self.best = min(best, self._rate(tuning, told, late), key=lambda trial: trial.rank)
        return self.best is not best

    def _verify(self, tuning: SharedTuning) -> Trial:
        trial = self._judge(tuning, KINDS, self._flights)
        self.best = min(self.best, trial, key=lambda trial: trial.rank)
        return trial

    def _improve(self, group: Group, first_step: float) -> SharedTuning:
        """Return the current tuning with the best values found for one group."""
        start, knobs = self._current, self._peer.Tuning.knobs(group)
        strides = np.array([knob.stride for knob in knobs.values()])
        ranges = np.log([(knob.low, knob.high) for knob in knobs.values()]) / strides[:, None]
        # Tracking decides whether a late loop settles; the other groups, whether it crashes.
        settling = [kind for kind, flight in self._flights.items() if flight.ends_at_rest]
        among = settling if group is Group.TRACKING else group.value
        scored = [kind for kind in among if kind != SHOVE]
        frailest = max(scored, key=lambda kind: self._unsteadiness(kind, start.late[kind]))
        sample = [frailest, *[SHOVE] * (SHOVE in self._flights and group is not Group.GOVERNOR)]
        trials: dict[SharedTuning, Trial] = {}

        def attempt(point: np.ndarray) -> Trial:
            tuning = _changed(start.tuning, dict(zip(knobs, np.exp(point * strides), strict=True)))
            if tuning not in trials:
                trials[tuning] = self._judge(tuning, group.value, sample, group)
            return trials[tuning]

        point = np.log([getattr(start.tuning, name) for name in knobs]) / strides
        attempt(point)
        minimize(
            lambda point: attempt(point).cost,
            point,
            method="COBYQA",
            bounds=ranges,
            constraints=NonlinearConstraint(lambda point: attempt(point).excesses, -np.inf, -0.01),
            options={
                "maxfev": TRIALS_PER_KNOB * len(knobs),
                "initial_tr_radius": first_step,
                "final_tr_radius": 0.03,
            },
        )
        # The trials saw one late flight. Take the best that also stands the others.
        best = None
        for trial in sorted(trials.values(), key=lambda trial: trial.rank)[:RUNNERS_UP]:
            late = trial.late | self._fly(trial.tuning, among, EXTRA_DELAY_S)
            flown = [*trial.told.items(), *late.items()]
            unsteadiness = max(self._unsteadiness(*pair) for pair in flown)
            checked = replace(trial, excesses=(*trial.excesses[:2], unsteadiness))
            best = checked if best is None or checked.rank < best.rank else best
            if unsteadiness <= 0:
                break
        return best.tuning

    def _judge(
        self,
        tuning: SharedTuning,
        kinds: Iterable[str],
        late_kinds: Iterable[str],
        group: Group | None = None,
    ) -> Trial:
        """Fly `kinds` and `late_kinds`. With a `group`, these are a sample of the flights."""
        self._trials += 1
        told, late = self._fly(tuning, kinds, 0.0), self._fly(tuning, late_kinds, EXTRA_DELAY_S)
        return self._rate(tuning, told, late, group)

    def _cost(self, told: dict[str, Outcome]) -> float:
        errors = [self._flights[k].bounds.distance if o.crash else o.error for k, o in told.items()]
        return float(np.log(errors).mean())

    def _rate(
        self,
        tuning: SharedTuning,
        told: dict[str, Outcome],
        late: dict[str, Outcome],
        group: Group | None = None,
    ) -> Trial:
        activity = np.mean([outcome.activity for outcome in told.values()])
        if group:
            known = self._current.told
            change = activity - np.mean([known[kind].activity for kind in told])
            reach = 1.0 if group is Group.TRACKING else len(told) / len(known)
            activity = np.mean([outcome.activity for outcome in known.values()]) + reach * change
        speed = told["setpoints"].peak_speed if "setpoints" in told else 0.0
        unsteadiness = max(self._unsteadiness(*flown) for flown in [*told.items(), *late.items()])
        excesses = (
            _excess(activity, ACTIVITY_CAPS[self._level]),
            _excess(speed, SPEED_CAP),
            unsteadiness,
        )
        return Trial(tuning, told, late, self._cost(told), excesses)

    def _fly(
        self, tuning: SharedTuning, kinds: Iterable[str], extra_delay_s: float
    ) -> dict[str, Outcome]:
        make = partial(self._peer, tuning=tuning)
        return {
            k: fly(make, self._flights[k], self._grade, extra_delay_s * (k != SHOVE)).outcome
            for k in kinds
        }

    def _unsteadiness(self, kind: str, outcome: Outcome) -> float:
        """Return a number between -1 and 1 that is positive if this is not still flying."""
        flight = self._flights[kind]
        if outcome.crash:
            return 1.0
        if flight.shove:
            return _excess(outcome.rocking, ROCKING_CAP)
        if flight.ends_at_rest:
            return _excess(oscillation(outcome), 1.0)
        return outcome.error / flight.bounds.distance - 1


def _changed(tuning: SharedTuning, values: dict[str, float]) -> SharedTuning:
    return replace(tuning, **{name: float(f"{value:.4g}") for name, value in values.items()})


def _scaled(tuning: SharedTuning, name: str, knob: Knob, factor: float) -> SharedTuning:
    return _changed(tuning, {name: min(max(factor * getattr(tuning, name), knob.low), knob.high)})


def _excess(value: float, cap: float) -> float:
    """Return a number between -1 and 1 that is positive when `value` is over `cap`."""
    return float((value - cap) / (value + cap))
