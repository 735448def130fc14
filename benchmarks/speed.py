"""Time per step, called from Python. Contestants take turns, so noise falls on all alike."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial

import accuracy
import numpy as np

from utc_ros import UTC, Controller, LinearModel, Predictor, load_settings, updated
from utc_ros.simulation.loop import Loop

#: A function, and the arguments of each call to it.
Contestant = tuple[Callable[..., object], Sequence[tuple]]
CHUNK = 50  # calls between readings of the clock, which costs a tenth of a step


def race(contestants: dict[str, Contestant], rounds: int) -> dict[str, float]:
    """Return each contestant's median time per call, in microseconds."""
    times: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, (function, calls) in contestants.items():
            for start in range(0, len(calls), CHUNK):
                chunk = calls[start : start + CHUNK]
                began = time.perf_counter()
                for arguments in chunk:
                    function(*arguments)
                times[name].append((time.perf_counter() - began) / len(chunk))
    return {name: 1e6 * statistics.median(values) for name, values in times.items()}


def _recorded(name: str, owner: Callable[[Controller], object]) -> Contestant:
    """Return a controller's own `step` with what it was given in the held-out flights."""
    calls = []
    for case in accuracy.cases(held_out=True).values():
        controller = accuracy.make(name, accuracy.tunings()[accuracy.TUNING_OF[name]])
        step = owner(controller).step

        def noting(*arguments: object, step: Callable[..., object] = step) -> object:
            calls.append(tuple(np.array(argument) for argument in arguments))
            return step(*arguments)

        owner(controller).step = noting
        accuracy.fly(controller, case)
    return step, calls


def steps(rounds: int) -> dict[str, float]:
    """Race the steps at N = 5 on the quadcopter with motor lag."""
    utc = _recorded("UTC", lambda controller: controller.tuning.utc)
    rti = _recorded("NMPC RTI", lambda controller: controller)
    ipopt = accuracy.make("NMPC IPOPT", accuracy.tunings()["NMPC RTI"])
    plain = Controller(updated(accuracy.BASE, {"backend": "numpy"})).tuning.utc
    fast = race({"UTC": utc, "NMPC RTI": rti}, rounds)
    slow = {"UTC on NumPy": (plain.step, utc[1][:500]), "NMPC IPOPT": (ipopt.step, rti[1][:500])}
    return fast | race(slow, 1)


def updates() -> dict[str, float]:
    """Time the whole update of config/quad.yaml. It is the mean, since not every tick plans."""
    times = {}
    for mode, backend in (("rate", "numba"), ("position", "numba"), ("position", "numpy")):
        loop, spent = Loop(load_settings("quad", {"mode": mode, "backend": backend})), []
        update = loop.controller.update

        def timed(*arguments: object, update: Callable = update, spent: list = spent) -> object:
            began = time.perf_counter()
            command = update(*arguments)
            spent.append(time.perf_counter() - began)
            return command

        loop.controller.update = timed
        loop.run(4.0, record=False)
        times[f"{mode}, {backend}"] = 1e6 * statistics.mean(spent)
    return times


def by_horizon(rounds: int) -> dict[str, float]:
    """Time the quadcopter's step for N up to 50."""
    contestants = {}
    for horizon in (1, 5, 10, 20, 30, 40, 50):
        controller = Controller(updated(accuracy.BASE, {"horizon": horizon}))
        vehicle = controller.vehicle
        x = controller.predictor.at_rest(np.zeros(3), vehicle.trim)
        r = np.array([0, 0, 0, vehicle.weight])
        contestants[str(horizon)] = partial(controller.tuning.utc.step, x, r), [()] * 500
    return race(contestants, rounds)


def by_inputs(rounds: int) -> dict[str, float]:
    """Time the step at N = 5 on a random linear model with 6 states and up to 40 inputs."""
    contestants, random = {}, np.random.default_rng(0)
    for inputs in (4, 10, 20, 40):
        model = LinearModel(0.95 * np.eye(6), random.normal(size=(6, inputs)), np.eye(6)[:3])
        utc = UTC(Predictor(model, backend="numba"), horizon=5)
        calls = [(random.normal(size=6), np.zeros(3)) for _ in range(200)]
        contestants[str(inputs)] = utc.step, calls
    return race(contestants, rounds)
