"""The flights on which `utc tune` tries a tuning, and their score."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..control.laws.defaults import with_defaults
from ..control.vehicle import Vehicle, build_vehicle
from ..settings.schema import Settings
from ..simulation.metrics import measure, rms
from ..simulation.recording import Recording
from .campaign import SHARP, WEAK, Trial
from .draws import Place, draw
from .manoeuvres import CALM_START, Manoeuvre, scenario, sensors

FAILED = 1e3  # the error of a run that diverges or has a fault
#: The vehicles of the four flights, which the campaign also flies.
PLACES = SHARP, WEAK, Place(0, 0, 0, 0), Place(0, 0, 1, 0)
#: Held-out pushes and starts are this multiple of those that are searched on.
OTHER = -1.3


def cases(settings: Settings, held_out: bool) -> list[Trial]:
    """Return flights sized to the vehicle. The held-out ones differ in shape, size and seed."""
    vehicle = build_vehicle(settings)
    make = _position_tasks if with_defaults(settings, vehicle).plans else _rate_tasks
    rows = zip(make(settings, vehicle, held_out).items(), PLACES, strict=True)
    return [
        Trial(seed, name, Manoeuvre(CALM_START | values), draw(settings, vehicle, place, seed))
        for seed, ((name, values), place) in enumerate(rows, start=100 * held_out)
    ]


def _position_tasks(settings: Settings, vehicle: Vehicle, held_out: bool) -> dict[str, Any]:
    assert vehicle.weight
    size, path = (OTHER, ("eight", 0.25, 0.3)) if held_out else (1.0, ("chirp", 0.15, 2.0))
    inertia = settings.airframe.inertia if vehicle.rotors else 1.0
    torque = np.multiply(vehicle.even_authority, inertia) / 15
    hover = sensors(settings) | {"sim.disturb_at_s": 0.5} | scenario("recover", 0, 1, 3 + held_out)
    return {
        "gust": hover | {"sim.force": size * vehicle.weight * np.array([0.1, -0.07, 0.1])},
        path[0]: hover | scenario(*path, 3 + held_out),
        "torque step": hover | {"sim.torque": size * torque},
        "upset": hover | {"sim.initial_attitude": size * np.array([0.3, -0.2, 0.0])},
    }


def _rate_tasks(settings: Settings, vehicle: Vehicle, held_out: bool) -> dict[str, Any]:
    dt, authority, count = settings.dt, np.array(vehicle.authority), vehicle.measured
    other, jumps, ticks = (OTHER, "doublets", 500) if held_out else (1.0, "steps", 400)
    # Rates that a third of the actuators' authority builds up in an eighth of the flight.
    size = np.minimum(authority * 50 * dt / 3, 1.5)
    size = size if size.size else np.array(settings.reference.amplitude)
    push = authority / 12 if authority.size else np.resize(size, count) / (100 * dt)
    torque = push * settings.airframe.inertia if vehicle.rotors else push
    rest = {"mode": "rate", "sim.noise": settings.sim.noise or 0.01 * float(np.mean(size))}
    rest |= scenario("recover", 0, 1, ticks * dt)
    hertz = min(1 / ((200 if held_out else 275) * dt), 50)
    start = np.resize(size, count) * (-1) ** np.arange(count)
    return {
        jumps: rest | scenario(jumps, 0.6 * size, hertz, ticks * dt + 1),
        "sine": rest | scenario("sine", size, hertz, ticks * dt),
        "torque step": rest | {"sim.torque": other * torque, "sim.disturb_at_s": 50 * dt},
        "recovery": rest | {"sim.initial_state": other * start},
    }


class Score(NamedTuple):
    """Over some flights: the geometric mean of RMS error, and the mean actuator activity.

    Activity is the RMS change of a command from tick to tick, as a part of its range.
    """

    error: float
    activity: float


def score(flights: Iterable[Recording | None]) -> Score:
    """Score flights, as far as the first that failed."""
    errors, activities = [], []
    for run in flights:
        if run is None:
            return Score(FAILED, 1.0)
        span = run.vehicle.u_max - run.vehicle.u_min
        changes = np.diff(run.commands, axis=0) / np.where(np.isinf(span), 2.0, span)
        errors.append(math.log(measure(run).rms_error + 1e-12))
        activities.append(rms(changes) / len(span) ** 0.5)
    return Score(math.exp(np.mean(errors)), float(np.mean(activities)))
