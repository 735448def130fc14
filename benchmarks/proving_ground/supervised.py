"""The controller with its supervisor, as the node runs it, on the plant."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from utc_ros import Controller, Setpoint, Settings, State, Trajectory, updated
from utc_ros.control.faults import Faults
from utc_ros.control.flight.stages import Stage
from utc_ros.control.runtime.supervisor import Supervisor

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
    """A flight with the shipped defaults. `log` has every fault that was reported."""

    def __init__(
        self,
        airframe: Airframe,
        grade: Grade,
        conditions: Conditions,
        duration_s: float,
        changes: dict[str, Any] | None = None,
    ) -> None:
        sends_rates = (changes or {}).get("command_level") == "rates"
        facts = (at_rates_level if sends_rates else all_stated)(Facts(airframe, grade))
        del facts["position.max_tilt"]
        self.controller = Controller(updated(Settings(), facts | (changes or {})))
        self.plant, self.log = Plant(airframe, grade, conditions, duration_s), []
        self.autopilot = Autopilot(self.plant, self.controller.settings) if sends_rates else None
        self._held = self.controller.command * conditions.rotors_running
        self.supervisor = Supervisor(
            self.controller, lambda: (self.now,) * 2, Faults(self.log.append)
        )
        #: Stands between the plant's estimate and the supervisor.
        self.corrupt: Callable[[State], State] = lambda state: state
        self._sensed: State | None = None

    @property
    def now(self) -> float:
        """The controller's time."""
        return EPOCH_S + self.plant.time

    @property
    def stage(self) -> Stage:
        """Of the flight."""
        return self.controller.flight.stage

    def send(self, reference: Setpoint | Trajectory) -> None:
        """Give a reference, as a message would."""
        self.supervisor.accept_reference(reference.tracks)

    def step(self) -> bool:
        """Fly a tick; return whether there was a command. Without one, the last is held."""
        if (state := self.plant.sense()) is not self._sensed:
            self._sensed = state
            self.supervisor.accept_state(self.corrupt(state._replace(time=EPOCH_S + state.time)))
        command = self.supervisor.tick()
        self._held = self._held if command is None else command
        self.stall()
        return command is not None

    def stall(self) -> None:
        """Fly a tick on the last command, without the controller."""
        self.plant.step(self.autopilot.speeds(self._held) if self.autopilot else self._held)

    def run(self, duration_s: float, position: Any = None, attitude: Any = None) -> None:
        """Fly on, streaming a setpoint if one is given."""
        for tick in range(round(duration_s * self.controller.settings.rate_hz)):
            if position is not None and not tick % 25:
                self.send(Setpoint(self.now, attitude=attitude, position=tuple(position)))
            self.step()
