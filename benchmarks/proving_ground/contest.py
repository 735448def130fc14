"""Runs the flights and the searches in a pool of processes."""

from __future__ import annotations

import itertools
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from tqdm import tqdm

from . import ours, tuning
from .airframes import SCORED_AIRFRAMES, Airframe
from .flatness import Flatness
from .flights import KINDS, SHOVE, make_flight
from .flying import Outcome, fly
from .nmpc import Nmpc
from .peer import Peer
from .rules import EXTRA_DELAY_S
from .scoring import Result
from .search import Search
from .sensors import GRADES, MOCAP, Grade

CONTESTANTS = {"utc": ours.utc, "cascade": ours.cascade, "flatness": Flatness, "nmpc": Nmpc}
SEARCHED = (Nmpc, Flatness)


class Heat(NamedTuple):
    """One flight that everyone flies."""

    flight_set: str
    airframe: Airframe
    grade: Grade
    kind: str
    repeat: int
    level: str


def fly_heat(heat: Heat) -> Result:
    """Fly everyone, at the told delay and with the extra one. The cascade sends no rates."""
    flight = make_flight(heat.flight_set, heat.airframe, heat.kind, heat.repeat, heat.level)
    entered = [name for name in CONTESTANTS if not (flight.rate_loop and name == "cascade")]

    def outcomes(delay_s: float) -> dict[str, Outcome]:
        return {
            name: fly(CONTESTANTS[name], flight, heat.grade, delay_s).outcome for name in entered
        }

    told, late = outcomes(0.0), {} if flight.shove else outcomes(EXTRA_DELAY_S)
    names = heat.airframe.name, heat.grade.name, heat.kind
    return Result(*names, heat.repeat, flight.ends_at_rest, told, late)


def fly_all(flight_set: str, repeats: int, level: str, jobs: int | None) -> list[Result]:
    """Fly every kind of flight, and the shove, on every scored airframe in both grades."""
    choices = SCORED_AIRFRAMES, GRADES.values(), (*KINDS, SHOVE), range(repeats)
    heats = [Heat(flight_set, *choice, level) for choice in itertools.product(*choices)]
    _compile([ours.utc, *SEARCHED], level)
    return list(_in_pool(fly_heat, heats, jobs, f"Flying, {level}"))


def search_all(rounds: int, level: str, jobs: int | None) -> None:
    """Go on with every search, and store each result as it comes."""
    _compile(SEARCHED, level)
    for grade in GRADES.values():  # motion capture first, as the other search may start from it
        tasks = list(itertools.product(SEARCHED, SCORED_AIRFRAMES, [grade], [level], [rounds]))
        results = _in_pool(_search, tasks, jobs, f"Searching, {level}, {grade.name}")
        for (peer, airframe, *_), found in zip(tasks, results, strict=True):
            tuning.save(peer.name, airframe.name, grade.name, level, found)


def _search(task: tuple[type[Peer], Airframe, Grade, str, int]) -> tuning.Found:
    *case, rounds = task
    search = Search(*case)
    return [search.run_round() for _ in range(rounds)][-1]


def _compile(contestants: Sequence[Callable[..., Any]], level: str) -> None:
    """Fly each for a moment with each number of rotors, so that the workers inherit the code."""
    airframes = {airframe.rotors: airframe for airframe in SCORED_AIRFRAMES}.values()
    for make, airframe in tqdm(list(itertools.product(contestants, airframes)), "Compiling"):
        fly(
            make, replace(make_flight("search", airframe, "hover", 0, level), duration_s=0.1), MOCAP
        )


def _in_pool(work: Callable[[Any], Any], tasks: list, jobs: int | None, title: str) -> Iterator:
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork")) as pool:
        yield from tqdm(pool.map(work, tasks), title, len(tasks))
