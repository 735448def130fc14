"""The flights on which `utc tune` tries a tuning, and their score."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..control.laws.defaults import with_defaults
from ..control.vehicle import Vehicle, build_vehicle
from ..settings.schema import Settings
from ..simulation.metrics import measure, rms
from ..simulation.recording import Recording
from .campaign import Trial
from .draws import Draw
from .manoeuvres import CALM_START, Manoeuvre, scenario, sensors

FAILED = 1e3  # the error of a run that diverges or has a fault
#: A trial's name, its scenario and sensors, and what differs in the plant alone.
Case = tuple[str, dict[str, Any], dict[str, Any]]


def cases(settings: Settings, held_out: bool) -> list[Trial]:
    """Return flights sized to the vehicle. The held-out ones differ in shape, size and seed."""
    vehicle = build_vehicle(settings)
    late = settings.delay_s + max(settings.dt, settings.delay_s / 2)
    slow: dict[str, Any] = {"delay_s": late}
    if not vehicle.sends_rates:  # there, `sim.inertia_scale` stretches the autopilot's lag
        slow["actuators.lag_s"] = 1.25 * vehicle.lag_s
    make = _position_cases if with_defaults(settings, vehicle).plans else _rate_cases
    rows = enumerate(make(settings, vehicle, slow, held_out), start=100 * held_out)
    return [
        Trial(seed, name, Manoeuvre(CALM_START | values), Draw(plant, name))
        for seed, (name, values, plant) in rows
    ]


def _position_cases(
    settings: Settings, vehicle: Vehicle, slow: dict[str, Any], held_out: bool
) -> list[Case]:
    assert vehicle.weight
    gust = vehicle.weight * np.array([0.1, -0.07, 0.1])
    inertia = settings.airframe.inertia if vehicle.rotors else 1.0
    torque = np.multiply(vehicle.even_authority, inertia) / 15
    light, heavy = ({"sim.inertia_scale": s, "sim.mass_scale": s**0.25} for s in (0.8, 1.25))

    def flight(name: str, size: float, hertz: float) -> dict[str, Any]:
        air = sensors(settings) | {"sim.disturb_at_s": 0.5}
        return air | scenario(name, size, hertz, duration_s=3 + held_out)

    hover = flight("recover", 0.0, 1.0)
    if held_out:
        return [
            ("gust, heavy", hover, {"sim.force": -1.3 * gust} | heavy),
            ("eight, light", flight("eight", 0.25, 0.3), light),
            ("torque step, late", hover, {"sim.torque": -1.3 * torque} | slow),
            ("upset", hover, {"sim.initial_attitude": [-0.2, 0.4, 0.2]}),
        ]
    return [
        ("gust, light and late", hover, {"sim.force": gust} | light | slow),
        ("chirp, heavy", flight("chirp", 0.15, 2.0), heavy),
        ("torque step", hover, {"sim.torque": torque}),
        ("upset, late", hover, {"sim.initial_attitude": [0.3, -0.2, 0]} | slow),
    ]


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
    noisy = {"mode": "rate", "sim.noise": settings.sim.noise or 0.01 * float(np.mean(size))}

    def flight(name: str, scale: float, cycles: float) -> dict[str, Any]:
        duration_s = ticks * dt + (name in ("steps", "doublets"))
        return noisy | scenario(name, scale * size, min(cycles / dt, 50), duration_s)

    rest = flight("recover", 0.0, 1.0)
    if held_out:
        return [
            ("doublets, heavy", flight("doublets", 0.7, 1 / 200), {"sim.inertia_scale": 1.2}),
            ("sine, light", flight("sine", 0.8, 1 / 200), {"sim.inertia_scale": 0.85}),
            ("torque step, late", rest, {"sim.torque": -1.3 * torque} | slow),
            ("recovery", rest, {"sim.initial_state": -1.2 * start}),
        ]
    return [
        ("steps, light and late", flight("steps", 0.6, 1 / 300), {"sim.inertia_scale": 0.8} | slow),
        ("sine, heavy", flight("sine", 1.0, 1 / 250), {"sim.inertia_scale": 1.25}),
        ("torque step", rest, {"sim.torque": torque, "sim.disturb_at_s": 50 * dt}),
        ("recovery, late", rest, {"sim.initial_state": start} | slow),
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
