"""Faint tones on each axis, by whose answer `estimation/calibration.py` measures the vehicle."""

from __future__ import annotations

import math

import numpy as np

from ...core.model import Array
from ..geometry import ramp
from ..vehicle import Vehicle

#: Each axis's two tones, over the level's `probe_hz`. Two tell a lag from a delay.
TONES = np.array([[1.0, 2.4], [1.4, 3.0], [0.7, 1.7], [1.2, 2.0]])
#: What each tone would move on a vehicle with no lag: rad/s, and m/s along the thrust.
SIZES = np.array([0.12, 0.12, 0.08, 0.03])
#: All of an axis's tones take at most this share of its authority.
MOST_AUTHORITY = 0.25
#: A rate loop passes only a part of a tone, so it is sent this much more.
THROUGH_LAG = 1.5
#: On a gyro whose noise is above the first, in rad/s, they grow with it, up to this factor.
QUIET_GYRO, LOUDEST = 0.03, 3.0
#: They fade in over this many seconds.
FADE_S = 0.1


class Probe:
    """Holds the change of command for each tone."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._speeds = math.tau * vehicle.level.probe_hz * TONES
        self._sizes = np.c_[SIZES] * self._speeds
        frame, self._most = vehicle.settings.airframe, np.full((4, 1), math.inf)
        if vehicle.rotors:
            self._most[:3] = np.c_[list(vehicle.even_authority)] * MOST_AUTHORITY / 2
            slopes = 2 * vehicle.trim * frame.mixer() / np.c_[[*frame.inertia, frame.mass]]
            self._to_command = np.linalg.pinv(slopes)
        else:
            self._sizes[:3] = np.c_[SIZES[:3]] * THROUGH_LAG
            self._to_command = np.diag([1, 1, 1, frame.mass])

    def at(self, age: float, gyro_noise: float) -> Array:
        """Return what to add to the command."""
        louder = min(max(gyro_noise / QUIET_GYRO, 1.0), LOUDEST)
        sizes = np.minimum(self._sizes * np.c_[[louder, louder, 1, 1]], self._most)
        tones = (sizes * np.cos(self._speeds * age)).sum(axis=1)
        return ramp(age, 0.0, FADE_S) * self._to_command.dot(tones)
