"""The closed loop without ROS: the runtime that the node runs, in lockstep with a plant."""

from __future__ import annotations

import math
from contextlib import suppress

from ..control.controller import Controller
from ..control.faults import Fault
from ..control.runtime.stepped import Stepped
from ..settings.schema import Settings
from ..settings.values import SettingsError, updated
from .plant import Plant
from .recording import Recorder, Recording
from .scenario import Scenario


class Loop:
    """A controller, a plant and a scenario. The plant may have settings of its own."""

    def __init__(
        self,
        settings: Settings,
        plant: Settings | None = None,
        controller: Controller | None = None,
    ) -> None:
        told = updated(settings, told_of_ground(settings, plant or settings))
        self.controller = controller or Controller(told)
        self.plant = Plant(plant or settings)
        require_same_loop(settings, self.plant.settings)
        if len(self.plant.vehicle.names) != len(self.controller.vehicle.names):
            raise SettingsError("the plant and the controller have different numbers of actuators")
        self.scenario = Scenario(settings, self.plant.vehicle.tracked)
        self.recorder = Recorder(self.plant, self.scenario)
        self.supervisor = Stepped(
            self.controller, lambda: self.plant.time, self.plant.first_command
        )
        #: When the controller is told to land.
        self.lands_at_s = math.inf

    @property
    def faults(self) -> dict[str, str]:
        """Each fault that the supervisor has logged since the start, with its latest cause."""
        return {fault.value: cause for fault, cause in self.supervisor.faults.present(0.0).items()}

    def step(self, record: bool = True) -> None:
        """Run one tick."""
        plant, time = self.plant, self.plant.time
        if plant.steps % self.scenario.period_steps == 0:
            self.supervisor.accept_window(self.scenario.tracks(time))
        if time >= self.lands_at_s:
            self.lands_at_s = math.inf
            with suppress(ValueError):  # it is not flying
                self.controller.land()
        command = self.supervisor.step(plant.measure())
        if Fault.BAD_STATE in self.supervisor.faults.counts:  # the plant's can only be too large
            raise OverflowError(f"the simulation diverged after {time:.2f} s")
        if record:
            self.recorder.add(command)
        plant.step(command)

    def run(self, duration_s: float, record: bool = True) -> None:
        """Run on for `duration_s`."""
        for _ in range(max(1, round(duration_s * self.plant.settings.rate_hz))):
            self.step(record)


def told_of_ground(controller: Settings, plant: Settings) -> dict[str, str]:
    """Return the setting that spares the controller a test for ground that the plant lacks."""
    needless = controller.ground.start == "auto" and not plant.sim.ground
    return {"ground.start": "air"} if needless else {}


def require_same_loop(controller: Settings, plant: Settings) -> None:
    """Refuse a plant that cannot step together with the controller."""
    if controller.rate_hz != plant.rate_hz:
        raise SettingsError(
            f"rate_hz is {controller.rate_hz:g} for the controller but {plant.rate_hz:g} for the "
            "simulator; in lockstep they must agree, so set it under '/**:'"
        )


def simulate(settings: Settings, plant: Settings | None = None) -> Recording:
    """Run the configured scenario to its end.

    Raises:
        ArithmeticError: the loop diverged.
    """
    loop = Loop(settings, plant)
    loop.run(loop.plant.settings.sim.duration_s)
    return loop.recorder.recording()
