"""Seeded flights from a slope, and back to it, in gusty wind."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from utc_ros.control.signals import Stage

from .airframes import Airframe
from .flights import level
from .forces import TICK_S
from .plant import LEG_LENGTH, Conditions, Ground
from .sensors import ATTITUDE, POSITION, Grade
from .supervised import Supervised, take_turns

STEEPEST_DEG = 8.0
#: A sortie fails beyond this tilt over the slope while a foot is down, or this time to idle.
MOST_TILT_DEG, LONGEST_IDLE_S = 10.0, 2.0


class Sortie(NamedTuple):
    """The worst tilt beyond the slope in contact, and the time from touchdown to idle."""

    name: str
    failure: str
    tilt_deg: float
    idle_s: float


class OnSlope(Supervised):
    """A vehicle that starts on its feet, with its rotors still. It notes when a foot is down."""

    def __init__(
        self,
        airframe: Airframe,
        grade: Grade,
        seed: int,
        slope: float,
        heading: float,
        changes: dict[str, Any] | None = None,
        duration_s: float = 40.0,
    ) -> None:
        pose = Rotation.from_euler("zy", [heading, -slope])
        start = Conditions(
            seed,
            position=tuple(pose.apply([0, 0, LEG_LENGTH * airframe.arm])),
            attitude=tuple(np.roll(pose.as_quat(), 1)),
            rotors_running=False,
            ground=Ground(slope),
        )
        super().__init__(airframe, grade, start, duration_s, changes)
        self.slope, self.home, self.contacts = slope, np.array(start.position), []
        self.landing_tick = 0

    def step(self) -> bool:
        """Fly a tick."""
        commanded = super().step()
        self.contacts.append(self.plant.data.ncon > 0)
        return commanded

    def tilt_deg(self) -> float:
        """Return the most by which it tilted beyond the slope with a foot down."""
        q = self.plant.states[1 : self.plant.tick + 1, ATTITUDE][self.contacts]
        return math.degrees(2 * np.arcsin(np.hypot(q[:, 1], q[:, 2]).max()) - self.slope)

    def idle_s(self, since_tick: int) -> float:
        """Return the time from the first touch after a tick until the commands stay at idle."""
        commands = self.plant.commands[: self.plant.tick]
        busy = np.flatnonzero((commands > self.plant.airframe.min_speed).any(axis=1))[-1] + 1
        touched = since_tick + np.argmax(self.contacts[since_tick:])
        return math.inf if busy == len(commands) else (busy - touched) * TICK_S


def fly(seed: int, command_level: str = "actuators") -> Sortie:
    """Leave by the service or by a setpoint, move a few metres, and land by the service."""
    (airframe, grade), random = take_turns(seed), np.random.default_rng([seed, 7])
    slope, heading = math.radians(random.uniform(0, STEEPEST_DEG)), random.uniform(-3, 3)
    flight = OnSlope(airframe, grade, seed, slope, heading, {"command_level": command_level})
    failure = _fly(flight, heading, random)
    tilt, idle = flight.tilt_deg(), 0.0
    if not failure:
        idle = flight.idle_s(flight.landing_tick)
        late = idle > LONGEST_IDLE_S or flight.stage is not Stage.IDLE
        failure = (
            "tilted" if tilt > MOST_TILT_DEG else "not idle" if late else "; ".join(flight.log)
        )
    name = f"{seed}: {airframe.name}, {grade.name}, {math.degrees(slope):.1f} degrees"
    return Sortie(name, failure, tilt, idle)


def _fly(flight: OnSlope, heading: float, random: np.random.Generator) -> str:
    flight.run(2.0)
    if flight.stage is not Stage.IDLE:
        return "did not idle at first"
    place, facing = flight.home + np.array([0, 0, 1.5]), tuple(level(heading))
    if random.random() < 0.5:
        flight.controller.takeoff()
        flight.run(3.5)
    else:
        flight.run(3.5, place, facing)
    flight.run(3.0, place + np.array([*random.uniform(-2, 2, 2), 0]), facing)
    if (
        flight.stage is not Stage.FLYING
        or flight.plant.states[flight.plant.tick, POSITION][2] < 0.7
    ):
        return "did not take off"
    flight.landing_tick = flight.plant.tick
    flight.controller.land()
    while flight.stage is not Stage.IDLE and flight.plant.time < 25:
        flight.run(0.1, place, facing)  # a setpoint that goes on must not lift it again
    flight.run(1.5, place, facing)
    return ""
