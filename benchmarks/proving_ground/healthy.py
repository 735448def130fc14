"""Rough flights, far from the ground, in which nothing is wrong and no alarm may sound."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from utc_ros import Setpoint
from utc_ros.control.signals import Stage

from .flights import EIGHTS, HOME, level, make_flight
from .forces import TICK_S
from .supervised import Supervised, take_turns

DURATION_S = 60.0
UPDRAFT = 5.0  # the strongest, in m/s


class Healthy(NamedTuple):
    """What was reported, or done, in a flight that gave no cause."""

    name: str
    alarms: list[str]
    flown_s: float


def fly(seed: int, command_level: str = "actuators") -> Healthy:
    """Tumble with a payload, fly an eight, then dash, climb and dive through updrafts."""
    (airframe, grade), random = take_turns(seed), np.random.default_rng([seed, 8])
    tumble, loaded, eight = (
        make_flight("development", airframe, kind, seed)
        for kind in ("tumble", "payload", str(random.choice(list(EIGHTS))))
    )
    conditions = replace(tumble.conditions, payload=loaded.conditions.payload)
    changes = {
        "command_level": command_level,
        "position.max_speed": random.uniform(3, 8),
        "position.max_tilt": random.uniform(0.8, 1.5),
    }
    flight = Supervised(airframe, grade, conditions, DURATION_S, changes)
    times = TICK_S * np.arange(flight.plant.ticks)
    for start in random.uniform(0, DURATION_S, 6):
        edges = np.tanh((times - start) / 0.15) - np.tanh(
            (times - start - random.uniform(1, 4)) / 0.15
        )
        flight.plant.wind[:, 2] += random.uniform(-0.4, 1) * UPDRAFT * edges / 2

    alarms, place, facing = set(), HOME, tuple(level(0.0))
    drop_tick, path = random.integers(1000, flight.plant.ticks - 500), eight.orders[0].trajectory
    for tick in range(flight.plant.ticks):
        time = tick * TICK_S
        if tick == drop_tick:
            flight.plant.drop_payload()
        if tick == 2000:
            flight.send(replace(path, times=path.times + flight.now))
        if time > 20 and not tick % 1000:
            place = place + random.uniform([-8, -8, -14], [8, 8, 6]) * (random.random() < 0.7)
            facing = tuple(level(random.uniform(-math.pi, math.pi)))
        if not (7.5 < time < 20 or tick % 25):
            flight.send(Setpoint(flight.now, attitude=facing, position=tuple(place)))
        if not flight.step():
            alarms.add("stopped")
        if flight.stage is not Stage.FLYING:
            alarms.add(flight.stage.value)
    return Healthy(
        f"{seed}: {airframe.name}, {grade.name}", [*sorted(alarms), *flight.log], flight.plant.time
    )
