"""The flights on which `utc tune` tries a tuning, and their score."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..control.laws.defaults import with_defaults
from ..control.vehicle import Vehicle, build_vehicle
from ..settings.schema import Settings
from ..settings.values import updated
from ..simulation.loop import Loop
from ..simulation.metrics import measure, rms
from ..simulation.recording import Recording
from .manoeuvres import sensors

FAILED = 1e3  # the error of a run that diverges


@dataclass(frozen=True)
class Case:
    """A trial flight. `shared` changes controller and plant alike; `plant` only the plant."""

    name: str
    shared: Mapping[str, Any]
    plant: Mapping[str, Any]

    def fly(self, settings: Settings) -> Recording | None:
        """Return the flight, or None if it diverged or planning failed."""
        shared = updated(settings, self.shared)
        loop = Loop(shared, updated(shared, self.plant))
        try:
            loop.run(shared.sim.duration_s)
        except Exception:  # a user's model can raise anything
            return None
        return None if loop.controller.planning_failure else loop.recorder.recording()


def cases(settings: Settings, held_out: bool) -> list[Case]:
    """Return flights sized to the vehicle. The held-out ones differ in shape, size and seed."""
    vehicle = build_vehicle(settings)
    late = settings.delay_s + max(settings.dt, settings.delay_s / 2)
    slow: dict[str, Any] = {"delay_s": late}
    if not vehicle.sends_rates:  # there, `sim.inertia_scale` stretches the autopilot's lag
        slow["actuators.lag_s"] = 1.25 * vehicle.lag_s
    make = _position_cases if with_defaults(settings, vehicle).plans else _rate_cases
    return make(settings, vehicle, slow, held_out)


def _position_cases(
    settings: Settings, vehicle: Vehicle, slow: dict[str, Any], held_out: bool
) -> list[Case]:
    assert vehicle.weight
    gust = vehicle.weight * np.array([0.1, -0.07, 0.1])
    inertia = settings.airframe.inertia if vehicle.rotors else 1.0
    torque = np.multiply(vehicle.even_authority, inertia) / 15
    light, heavy = ({"sim.inertia_scale": s, "sim.mass_scale": s**0.25} for s in (0.8, 1.25))
    rows: list[tuple[str, str, float, float, dict[str, Any]]] = [
        ("gust, light and late", "recover", 0.0, 1.0, {"sim.force": gust} | light | slow),
        ("chirp, heavy", "chirp", 0.15, 2.0, heavy),
        ("torque step", "recover", 0.0, 1.0, {"sim.torque": torque}),
        ("upset, late", "recover", 0.0, 1.0, {"sim.initial_attitude": [0.3, -0.2, 0]} | slow),
    ]
    if held_out:
        rows = [
            ("gust, heavy", "recover", 0.0, 1.0, {"sim.force": -1.3 * gust} | heavy),
            ("eight, light", "eight", 0.25, 0.3, light),
            ("torque step, late", "recover", 0.0, 1.0, {"sim.torque": -1.3 * torque} | slow),
            ("upset", "recover", 0.0, 1.0, {"sim.initial_attitude": [-0.2, 0.4, 0.2]}),
        ]
    calm: dict[str, Any] = {
        "sim.stuck": "",
        "sim.ground": False,
        "sim.keep_s": 0.0,
        "sim.disturb_at_s": 0.5,
        "sim.duration_s": 3 + held_out,
    }
    calm |= {
        "sim.initial_state": 0,
        "sim.initial_attitude": [0] * 3,
        "sim.torque": 0,
        "sim.force": [0] * 3,
    }
    calm |= sensors(settings)
    return [
        Case(name, calm | _scenario(scenario, size, hz, 100 * held_out + seed), plant)
        for seed, (name, scenario, size, hz, plant) in enumerate(rows)
    ]


def _scenario(name: str, amplitude: Any, frequency_hz: float, seed: int) -> dict[str, Any]:
    return {
        "reference.scenario": name,
        "reference.amplitude": amplitude,
        "reference.frequency_hz": frequency_hz,
        "sim.seed": seed,
    }


def _rate_cases(
    settings: Settings, vehicle: Vehicle, slow: dict[str, Any], held_out: bool
) -> list[Case]:
    dt, authority, ticks = settings.dt, vehicle.authority, 500 if held_out else 400
    # Rates that a third of the actuators' authority builds up in an eighth of the flight.
    size = (
        np.minimum(np.array(authority) * 50 * dt / 3, 1.5)
        if authority
        else np.array(settings.reference.amplitude)
    )
    push = np.array(authority) / 12 if authority else np.resize(size, vehicle.measured) / (100 * dt)
    torque = push * settings.airframe.inertia if vehicle.rotors else push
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
    calm |= {"sim.ground": False, "sim.keep_s": 0.0}
    calm |= {"sim.noise": settings.sim.noise or 0.01 * float(np.mean(size))}
    return [
        Case(
            name,
            calm
            | _scenario(scenario, scale * size, min(cycles / dt, 50), 100 * held_out + seed)
            | {"sim.duration_s": ticks * dt + (scenario in ("steps", "doublets"))},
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
