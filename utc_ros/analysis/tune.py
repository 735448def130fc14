"""Searches for a tuning of the rate loop with SciPy's differential evolution."""

from __future__ import annotations

import math
import os
import signal
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from tqdm import tqdm

from ..control.tuning import build_tuning
from ..control.vehicle import build_vehicle
from ..settings.schema import Settings
from ..settings.values import SettingsError, updated
from ..simulation.loop import Loop, simulate
from ..simulation.metrics import measure, rms
from ..simulation.recording import Recording
from .local import MARGINAL, LocalLoop

POPULATION = 20
FAILED = 1e3  # the error of a run that diverges
#: The loop must bear as much delay again as it is told of, and at least this many ticks.
LEAST_MARGIN_STEPS = 3


@dataclass(frozen=True)
class Case:
    """A trial flight. `shared` changes controller and plant alike; `plant` only the plant."""

    name: str
    shared: Mapping[str, Any]
    plant: Mapping[str, Any]

    def fly(self, settings: Settings) -> Recording | None:
        """Return the flight, or None if it diverged."""
        shared = updated(settings, self.shared)
        try:
            return simulate(shared, updated(shared, self.plant))
        except ArithmeticError:
            return None


def cases(settings: Settings, held_out: bool) -> list[Case]:
    """Return flights sized to the vehicle. The held-out ones differ in shape, size and seed."""
    vehicle, dt = build_vehicle(settings), settings.dt
    ticks = 400 if not held_out else 500
    authority = build_tuning(
        updated(settings, {"repairs.scaled": False}), vehicle, vehicle.predictor("numpy")
    ).authority
    # Rates that a third of the actuators' authority builds up in an eighth of the flight.
    size = (
        np.minimum(np.array(authority) * 50 * dt / 3, 1.5)
        if authority
        else np.array(settings.reference.amplitude)
    )
    push = np.array(authority) / 12 if authority else np.resize(size, vehicle.measured) / (100 * dt)
    torque = push * settings.airframe.inertia if vehicle.rotors else push
    late = settings.delay_s + max(dt, settings.delay_s / 2)
    slow = {"delay_s": late, "actuators.lag_s": 1.25 * vehicle.lag_s}
    start = np.resize(size, vehicle.measured) * (-1) ** np.arange(vehicle.measured)
    rows: list[tuple[str, str, float, float, dict[str, Any]]] = [
        ("steps, light and late", "steps", 0.6, 1 / 300, {"sim.inertia_scale": 0.8} | slow),
        ("sine, heavy", "sine", 1.0, 1 / 250, {"sim.inertia_scale": 1.25}),
        ("torque step", "recover", 0.0, 1.0, {"sim.torque": torque, "sim.disturb_at_s": 50 * dt}),
        ("recovery, late", "recover", 0.0, 1.0, {"sim.initial_state": start} | slow),
    ]
    if held_out:
        rows = [
            ("doublets, heavy", "doublets", 0.7, 1 / 200, {"sim.inertia_scale": 1.2}),
            ("sine, light", "sine", 0.8, 1 / 200, {"sim.inertia_scale": 0.85}),
            ("torque step, late", "recover", 0.0, 1.0, {"sim.torque": -1.3 * torque} | slow),
            ("recovery", "recover", 0.0, 1.0, {"sim.initial_state": -1.2 * start}),
        ]
    calm = {"mode": "rate", "sim.initial_state": 0, "sim.torque": 0, "sim.stuck": ""}
    calm |= {"sim.noise": settings.sim.noise or 0.01 * float(np.mean(size))}
    return [
        Case(
            name,
            calm
            | {
                "reference.scenario": scenario,
                "reference.amplitude": scale * size,
                "reference.frequency_hz": min(cycles / dt, 50),
                "sim.duration_s": ticks * dt + (scenario in ("steps", "doublets")),
                "sim.seed": 100 * held_out + seed,
            },
            plant,
        )
        for seed, (name, scenario, scale, cycles, plant) in enumerate(rows)
    ]


@dataclass(frozen=True)
class Score:
    """Over some flights: the geometric mean of RMS error, and the mean actuator activity.

    Activity is the RMS change of a command from tick to tick, as a part of its range.
    """

    error: float
    activity: float


def score(flights: Sequence[Recording | None]) -> Score:
    """Score flights."""
    errors, activities = [], []
    for run in flights:
        if run is None:
            return Score(FAILED, 1.0)
        span = run.vehicle.u_max - run.vehicle.u_min
        changes = np.diff(run.commands, axis=0) / np.where(np.isinf(span), 2.0, span)
        errors.append(math.log(measure(run).rms_error + 1e-12))
        activities.append(rms(changes) / len(span) ** 0.5)
    return Score(math.exp(np.mean(errors)), float(np.mean(activities)))


def has_margin(settings: Settings) -> bool:
    """Say whether the loop, in the configured mode, is stable with and without extra delay."""
    vehicle = build_vehicle(settings)
    loop = LocalLoop(build_tuning(settings, vehicle, vehicle.predictor("numpy")), vehicle)
    extra = max(settings.delay_steps, LEAST_MARGIN_STEPS)
    return max(loop.radius(), loop.radius(extra)) < 1 + MARGINAL


def _values(point: Sequence[float]) -> dict[str, Any]:
    horizon, q_u, p_err, bandwidth, *yaw = (float(f"{math.exp(x):.3g}") for x in point)
    bandwidths = (bandwidth, bandwidth, *yaw) if yaw else bandwidth
    return {"horizon": round(horizon), "q_u": q_u, "p_err": p_err, "observer_bandwidth": bandwidths}


def _cost(settings: Settings, trials: list[Case], cap: float, point: Sequence[float]) -> float:
    try:
        candidate = updated(settings, _values(point))
        if not has_margin(candidate):
            return 2 * FAILED
    except SettingsError:  # such as a horizon too short to reach an output
        return 2 * FAILED
    found = score([case.fly(candidate) for case in trials])
    return math.log(found.error) + 10 * max(0.0, math.log(found.activity / cap + 1e-12))


def search(settings: Settings, activity_cap: float, generations: int, seed: int) -> dict[str, Any]:
    """Return the best horizon, covariances and observer bandwidth found, on all cores."""
    if not 0 < activity_cap <= 1:
        raise SettingsError(f"activity must be above 0 and at most 100, got {100 * activity_cap:g}")
    vehicle = Loop(settings).controller.vehicle  # this compiles once, for all the workers
    settings = updated(settings, {"repairs.scaled": True})
    # Weak yaw authority turns gyro noise into actuator activity, so yaw gets its own bandwidth.
    apart = vehicle.body_rates and len(vehicle.model.states) == 3
    bandwidth = 0.01 * settings.rate_hz, 0.5 * settings.rate_hz
    bounds = np.log([(2, 50), (1, 50), (0.1, 300)] + [bandwidth] * (1 + apart))
    cost = partial(_cost, settings, cases(settings, held_out=False), activity_cap)
    pool = get_context("spawn").Pool(os.cpu_count(), signal.signal, (signal.SIGINT, signal.SIG_IGN))
    with pool, tqdm(total=POPULATION * (generations + 1), desc="Tuning", unit="trial") as bar:

        def evaluate(function: Any, points: Any) -> list[float]:
            costs = []
            for value in pool.imap(function, points):
                costs.append(value)
                bar.update()
            return costs

        best = differential_evolution(
            cost,
            bounds,
            maxiter=generations,
            popsize=POPULATION // len(bounds),
            tol=0,
            seed=seed,
            polish=False,
            updating="deferred",
            workers=evaluate,
        )
    if best.fun >= math.log(FAILED):
        raise SettingsError(
            "no tuning that was tried is stable with a delay margin; check the model, and lower "
            "the attitude and position gains, which the search does not change"
        )
    return _values(best.x) | {"repairs.scaled": True}
