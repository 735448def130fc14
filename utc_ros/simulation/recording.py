"""What happened in a run, sample by sample."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass

import numpy as np

from ..control.geometry import Vec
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
#: Reports of the reference that are further apart than this, in seconds, have none between them.
GAP_S = 0.5


@dataclass(frozen=True)
class Recording:
    """True values, one row per sample. What the vehicle does not have is None.

    Attributes:
        vehicle: The plant's actuators and their limits.
        axes: Names of the tracked values.
        unit: Their unit.
        time: Seconds from the start.
        tracked: Body rates, Euler angles, position or a user's outputs, by mode.
        reference: What `tracked` should be; NaN where that is not known.
        error: Tracked minus reference; for attitude, the rotation vector between them.
        x: Body rates, or a user's states.
        angles: Roll, pitch and yaw.
        position: East, north and up.
        commands: As the controller sent them.
        actuators: Where the actuators were.
        thrust: In newtons.
        grounded: Whether it stood on the ground.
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
    grounded: Array | None = None


class Recorder:
    """Collects samples cheaply, and works out the rest afterwards.

    With `sim.keep_s` it forgets old samples, so that a run of any length fits in memory.
    """

    def __init__(self, plant: Plant, scenario: Scenario) -> None:
        self._plant, self._scenario = plant, scenario
        self._values, self._followed = array("d"), array("d")
        sim, rate = plant.settings.sim, plant.settings.rate_hz
        #: The number of samples that are kept; 0 is all.
        self.kept = math.ceil(sim.keep_s * rate)
        self.samples = 0

    def add(self, command: Array) -> None:
        """Note the plant as it is now, and the command that it is about to get."""
        true, actuators = self._plant.truth(), self._plant.actuators
        row = [
            true.time,
            *true.x,
            *command.tolist(),
            *actuators.tolist(),
            *(true.attitude or ()),
            *(true.position or ()),
        ]
        extend_within(self._values, row, self.kept)
        self.samples += 1

    def add_followed(self, age_s: float, position: Vec) -> None:
        """Note the position that the controller followed `age_s` ago, in place of a scenario's."""
        time = self.samples * self._plant.settings.dt - age_s
        if not self._followed or time > self._followed[-4]:
            extend_within(self._followed, [time, *position], self.kept)

    def recording(self) -> Recording:
        """Return the samples that are kept; there must be at least one."""
        from scipy.spatial.transform import Rotation  # slow to import, so not at start-up

        vehicle, mode = self._plant.vehicle, self._scenario.mode
        m = len(vehicle.names)
        sizes = np.cumsum(
            [1, vehicle.measured, m, m, 4 * vehicle.body_rates, 3 * vehicle.multirotor]
        )
        rows = np.array(self._values).reshape(-1, sizes[-1])[-self.kept :]
        time, x, commands, actuators, q, position = np.split(rows, sizes[:-1], axis=1)
        reference = self._scenario.values(time[:, 0])  # it starts again when the plant is reset
        elapsed = np.arange(self.samples - len(rows), self.samples) / self._plant.settings.rate_hz
        if self._followed and mode == "position":
            reference = _between(np.array(self._followed).reshape(-1, 4), elapsed)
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
        if turn is not None and mode == "attitude" and not self._scenario.silent:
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
            position[:, 2] <= 0 if vehicle.multirotor and self._plant.settings.sim.ground else None,
        )


def extend_within(values: array[float], row: Vec, rows: int) -> None:
    """Add a row, and now and then forget all but the last `rows`; 0 forgets nothing."""
    values.extend(row)
    if rows and len(values) > 1.1 * rows * len(row):
        del values[: -rows * len(row)]


def _between(reports: Array, times: Array) -> Array:
    """Interpolate rows of a time and a position. Outside them, and across a gap, it is NaN."""
    known = reports[:, 0]
    values = np.column_stack([np.interp(times, known, axis) for axis in reports[:, 1:].T])
    gaps = np.diff(known, prepend=-np.inf, append=np.inf)
    values[gaps[np.searchsorted(known, times, "right")] > GAP_S] = np.nan
    return values
