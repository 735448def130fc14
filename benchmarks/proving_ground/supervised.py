"""The controller with its supervisor, as the node runs it, on the plant."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from utc_ros import Controller, Setpoint, Settings, State, Trajectory, updated
from utc_ros.control.runtime.stepped import Stepped
from utc_ros.control.signals import Stage

from .airframes import AIRFRAMES, Airframe
from .autopilot import Autopilot
from .flying import Facts
from .ours import all_stated, at_rates_level
from .plant import Conditions, Plant
from .sensors import GRADES, Grade

#: A stamp of zero would mean that a message has none.
EPOCH_S = 100.0


def take_turns(seed: int) -> tuple[Airframe, Grade]:
    """Return an airframe and a grade, so that consecutive seeds cover every pair."""
    airframes, grades = list(AIRFRAMES.values()), list(GRADES.values())
    return airframes[seed % len(airframes)], grades[seed // len(airframes) % len(grades)]


class Supervised:
    """A flight with the shipped defaults. `log` has every fault that was reported.

    The controller is told the facts with `changes`, or those `alone`.
    """

    def __init__(
        self,
        airframe: Airframe,
        grade: Grade,
        conditions: Conditions,
        duration_s: float,
        changes: dict[str, Any] | None = None,
        alone: bool = False,
    ) -> None:
        sends_rates = (changes or {}).get("command_level") == "rates"
        facts = (at_rates_level if sends_rates else all_stated)(Facts(airframe, grade))
        del facts["position.max_tilt"]
        self.controller = Controller(
            updated(Settings(), ({} if alone else facts) | (changes or {}))
        )
        self.plant = Plant(airframe, grade, conditions, duration_s)
        self.autopilot = Autopilot(self.plant, self.controller.settings) if sends_rates else None
        #: The controller's time at the start. Changing it makes the clock jump.
        self.epoch = EPOCH_S
        first = self.controller.command * conditions.rotors_running
        self.supervisor = Stepped(self.controller, lambda: self.now, first)
        self.log = self.supervisor.log
        #: Stands between the plant's estimate and the supervisor.
        self.corrupt: Callable[[State], State | None] = lambda state: state
        #: The autopilot's flag, and whether it takes our commands.
        self.landed: bool | None = None
        self.allowed = True
        self._sensed: State | None = None

    @property
    def now(self) -> float:
        """The controller's time."""
        return self.epoch + self.plant.time

    @property
    def stage(self) -> Stage:
        """Of the flight."""
        return self.controller.flight.stage

    def send(self, reference: Setpoint | Trajectory) -> None:
        """Give a reference, as a message would."""
        self.supervisor.accept_reference(reference.tracks)

    def step(self) -> bool:
        """Fly a tick; return whether there was a command. Without one, the last is held."""
        sample, held = None, self.supervisor.command
        if (state := self.plant.sense()) is not self._sensed:
            self._sensed, sample = state, self.corrupt(state._replace(time=self.epoch + state.time))
        self.supervisor.step(sample, self.allowed, self.landed)
        self.stall()
        return self.supervisor.command is not held

    def stall(self) -> None:
        """Fly a tick on the last command, without the controller."""
        command = self.supervisor.command
        self.plant.step(self.autopilot.speeds(command) if self.autopilot else command)

    def run(self, duration_s: float, position: Any = None, attitude: Any = None) -> None:
        """Fly on, streaming a setpoint if one is given."""
        for tick in range(round(duration_s * self.controller.settings.rate_hz)):
            if position is not None and not tick % 25:
                self.send(Setpoint(self.now, attitude=attitude, position=tuple(position)))
            self.step()
