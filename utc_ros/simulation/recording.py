"""What happened in a run, sample by sample."""

from __future__ import annotations

from array import array
from dataclasses import dataclass

import numpy as np

from ..control.vehicle import Vehicle
from ..core.model import Array
from ..core.predictor import Predictor
from .plant import Plant
from .scenario import Scenario

AXES = {
    "rate": (("p", "q", "r"), "rad/s"),
    "attitude": (("roll", "pitch", "yaw"), "rad"),
    "position": (("x", "y", "z"), "m"),
}


@dataclass(frozen=True)
class Recording:
    """True values, one row per sample. What the vehicle does not have is None.

    Attributes:
        vehicle: The plant's actuators and their limits.
        axes: Names of the tracked values.
        unit: Their unit.
        time: Seconds from the start.
        tracked: Body rates, Euler angles, position or a user's outputs, by mode.
        reference: What `tracked` should be.
        error: Tracked minus reference; for attitude, the rotation vector between them.
        x: Body rates, or a user's states.
        angles: Roll, pitch and yaw.
        position: East, north and up.
        commands: As the controller sent them.
        actuators: Where the actuators were.
        thrust: In newtons.
    """

    vehicle: Vehicle
    axes: tuple[str, ...]
    unit: str
    time: Array
    tracked: Array
    reference: Array
    error: Array
    x: Array
    angles: Array | None
    position: Array | None
    commands: Array
    actuators: Array
    thrust: Array | None


class Recorder:
    """Collects samples cheaply, and works out the rest afterwards."""

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant, self._scenario = plant, scenario
        self._values = array("d")
        self.samples = 0

    def add(self, command: Array) -> None:
        """Note the plant as it is now, and the command that it is about to get."""
        true, actuators = self._plant.truth(), self._plant.actuators
        self._values.extend(
            [
                true.time,
                *true.x,
                *command.tolist(),
                *actuators.tolist(),
                *(true.attitude or ()),
                *(true.position or ()),
            ]
        )
        self.samples += 1

    def recording(self) -> Recording:
        """Return all samples so far; there must be at least one."""
        from scipy.spatial.transform import Rotation  # slow to import, so not at start-up

        vehicle, mode = self._plant.vehicle, self._scenario.mode
        m = len(vehicle.names)
        sizes = np.cumsum(
            [1, vehicle.measured, m, m, 4 * vehicle.body_rates, 3 * vehicle.multirotor]
        )
        rows = np.array(self._values).reshape(-1, sizes[-1])
        time, x, commands, actuators, q, position = np.split(rows, sizes[:-1], axis=1)
        reference = self._scenario.values(time[:, 0])  # it starts again when the plant is reset
        elapsed = np.arange(len(rows)) / self._plant.settings.rate_hz
        turn = Rotation.from_quat(np.roll(q, -1, axis=1)) if vehicle.body_rates else None
        angles = turn.as_euler("xyz") if turn is not None else None
        axes: tuple[str, ...]
        if angles is None:
            axes, unit = tuple(vehicle.model.outputs), ""
            tracked = Predictor(vehicle.model).output(x.T, actuators.T).T
        else:
            axes, unit = AXES[mode]
            tracked = {"rate": x, "attitude": angles, "position": position}[mode]
        error = tracked - reference
        if turn is not None and mode == "attitude":
            error = (Rotation.from_euler("xyz", reference).inv() * turn).as_rotvec()
        return Recording(
            vehicle,
            axes,
            unit,
            elapsed,
            tracked,
            reference,
            error,
            x,
            angles,
            position if vehicle.multirotor else None,
            commands,
            actuators,
            np.array([*map(vehicle.thrust, actuators.tolist())]) if vehicle.multirotor else None,
        )
