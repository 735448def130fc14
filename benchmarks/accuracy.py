"""Rate tracking of the UTC and its peers, and the search that tunes each of them alike."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import nmpc
import numpy as np
import pid
from scipy.optimize import differential_evolution

from utc_ros import Controller, load_settings, updated
from utc_ros.simulation.loop import Loop
from utc_ros.simulation.metrics import measure, rms

TUNINGS = Path(__file__).with_name("tunings.json")
#: The quadcopter at 250 Hz: 30 ms lag, 12 ms delay, 0.01 rad/s noise, rotors in 100..1000 rad/s.
BASE = load_settings(
    "quad", {"mode": "rate", "horizon": 5, "sim.initial_state": 0, "backend": "numba"}
)
#: Mean RMS change of a rotor command per tick, in rad/s: 2% of the range.
ACTIVITY_CAP = 18.0
#: Mean RMS thrust error over weight, so that no one buys rate accuracy with thrust.
THRUST_CAP = 0.05
POPULATION, GENERATIONS = 24, 40

OBSERVER = {
    "observer": (20, 400),
    "observer_yaw": (10, 300),
    "observer_quiet": (0.01, 1),
    "observer_inertia": (0.01, 1),
}
SPACES = {
    "UTC": {
        "p_err": (0.01, 100),
        "p_err_yaw": (0.01, 300),
    }
    | OBSERVER,
    "PID": pid.SPACE,
    "PID + FF": pid.FEED_FORWARD_SPACE,
    "NMPC RTI": nmpc.SPACE | OBSERVER,
}
#: IPOPT solves the same problem as the real-time iteration, so it takes the same weights.
TUNING_OF = {name: name for name in SPACES} | {"NMPC IPOPT": "NMPC RTI"}


@dataclass(frozen=True)
class Case:
    """A flight, scored from `scored_from_s` on."""

    changes: Mapping[str, Any]
    duration_s: float
    scored_from_s: float = 0.0


def cases(held_out: bool, seed: int = 0) -> dict[str, Case]:
    """Return the flights. The held-out ones differ in size, frequency and seed."""
    random = np.random.default_rng([held_out, seed])

    def follow(shape: str, size: float, hz: float) -> dict[str, Any]:
        amplitude = size * random.uniform(0.8, 1.2, 3) * [1, 1, 0.3]
        return {
            "reference.scenario": shape,
            "reference.amplitude": amplitude,
            "reference.frequency_hz": hz,
        }

    def push(size: float) -> np.ndarray:
        return size * random.choice([-1, 1], 3) * random.uniform(0.6, 1, 3) * [1, 1, 0.5]

    slow, fast, step, torque, inertia, start = (
        (0.5, 2.0, 0.5, 0.02, 1.3, 2.0) if held_out else (0.7, 1.6, 0.7, 0.03, 1.2, 1.5)
    )
    length = 2.5 if held_out else 1.5
    # A sine starts with a corner that nobody can follow, so its first half second is not scored.
    flights = {
        "recovery": Case({"sim.initial_state": push(start)}, length - 0.5),
        "slow sine": Case(follow("sine", 1, slow), length, 0.5),
        "fast sine": Case(follow("sine", 1, fast), length, 0.5),
        "steps": Case(follow("steps", step, 1.0), length + 0.5, 1.0),
        "torque step": Case({"sim.torque": push(torque), "sim.disturb_at_s": 0.5}, length, 0.5),
        "wrong inertia": Case(follow("sine", 1, 1.0) | {"sim.inertia_scale": inertia}, length, 0.5),
    }
    return {
        name: Case(
            {**case.changes, "sim.seed": int(random.integers(1e9))},
            case.duration_s,
            case.scored_from_s,
        )
        for name, case in flights.items()
    }


def make(name: str, gains: Mapping[str, float]) -> Any:
    """Return a fresh controller."""
    if name.startswith("PID"):
        return pid.Pid(BASE, gains)
    observer = {"observer_bandwidth": [gains["observer"], gains["observer"], gains["observer_yaw"]]}
    observer |= {key: min(gains[key], 1) for key in ("observer_quiet", "observer_inertia")}
    if name == "UTC":
        p_err = [gains["p_err"], gains["p_err"], gains["p_err_yaw"], BASE.p_err[0]]
        return Controller(updated(BASE, observer | {"p_err": p_err}))
    solver = nmpc.real_time_iteration(BASE) if name == "NMPC RTI" else nmpc.converged(BASE)
    return nmpc.Nmpc(updated(BASE, observer), solver, gains)


def fly(controller: Any, case: Case) -> tuple[float, float, float]:
    """Return the RMS rate error, the actuator activity and the relative RMS thrust error."""
    loop = Loop(updated(BASE, case.changes), controller=controller)
    try:
        loop.run(case.duration_s)
    except ArithmeticError:
        return 1e3, 1e3, 1e3
    run = loop.recorder.recording()
    thrust = rms(run.thrust[:, None] / run.vehicle.weight - 1)
    return rms(run.error[run.time >= case.scored_from_s]), measure(run).activity, thrust


def _cost(name: str, point: np.ndarray) -> float:
    gains = dict(zip(SPACES[name], np.exp(point), strict=True))
    error, activity, thrust = np.transpose(
        [fly(make(name, gains), c) for c in cases(False).values()]
    )
    excess = max(0, math.log(activity.mean() / ACTIVITY_CAP)) + max(
        0, math.log(thrust.mean() / THRUST_CAP)
    )
    return float(np.log(error).mean() + 10 * excess)


def search(name: str) -> None:
    """Tune one controller on the training flights, and store the result in tunings.json."""
    bounds = np.log(list(SPACES[name].values()))
    start = np.random.default_rng(0).uniform(*bounds.T, (POPULATION, len(bounds)))
    _cost(name, start[0])  # compiles before the workers fork
    with Pool() as pool:
        best = differential_evolution(
            partial(_cost, name),
            bounds,
            init=start,
            maxiter=GENERATIONS,
            tol=0,
            seed=0,
            mutation=(0.4, 0.9),
            polish=False,
            updating="deferred",
            workers=pool.map,
        )
    gains = {key: float(f"{x:.4g}") for key, x in zip(SPACES[name], np.exp(best.x), strict=True)}
    print(
        f"{name}: {best.nfev} trials, training error {math.exp(best.fun):.4f}, {gains}",
        file=sys.stderr,
    )
    TUNINGS.write_text(json.dumps(tunings() | {name: gains}, indent=2) + "\n")


def tunings() -> dict[str, dict[str, float]]:
    """Return what the last search found."""
    return json.loads(TUNINGS.read_text()) if TUNINGS.exists() else {}


def compare(seeds: int) -> dict[str, dict[str, dict[str, float]]]:
    """Return each controller's error, activity and thrust error in each held-out scenario."""
    results = {}
    for name, tuned_as in TUNING_OF.items():
        flights = [
            [fly(make(name, tunings()[tuned_as]), case) for case in cases(True, seed).values()]
            for seed in range(seeds)
        ]
        rows = np.sqrt(np.mean(np.square(flights), axis=0)).tolist()
        results[name] = {
            scenario: dict(zip(("error", "activity", "thrust_error"), row, strict=True))
            for scenario, row in zip(cases(True), rows, strict=True)
        }
    return results


def mean_error(scenarios: Mapping[str, Mapping[str, float]]) -> float:
    """Return the geometric mean over scenarios."""
    return math.exp(np.mean([math.log(row["error"]) for row in scenarios.values()]))
