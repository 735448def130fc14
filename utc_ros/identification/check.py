"""Compares the model, as the config will hold it, with a window that was not fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ..core.model import Array
from ..models.multirotor import Airframe
from .flight import LEAD, STEP_S, Excerpts
from .logs.record import Series
from .rotors import lagged

#: Both sides are smoothed above this, in Hz, or the gyro's noise would hide them.
SMOOTHED_HZ = 5.0


@dataclass(frozen=True)
class Check:
    """Roll, pitch and yaw acceleration and thrust over mass, in columns.

    Attributes:
        log: The file's name.
        time: By its clock.
        measured: By the gyro and the accelerometer.
        modelled: From the motor commands. Steady torques, such as the wind's, are taken out.
    """

    log: str
    time: Array
    measured: Array
    modelled: Array

    @property
    def explained(self) -> list[float]:
        """The share of each column's variance that the model accounts for."""
        left = (self.measured - self.modelled).var(axis=0)
        return (1 - left / (self.measured.var(axis=0) + 1e-12)).clip(min=0).tolist()


def compare(
    log: str, flight: Excerpts, speeds: Array, airframe: Airframe, lag_s: float, delay_s: float
) -> Check:
    """Run the model on `speeds`, which are the flight's commands."""
    time, rates, inertia = flight.time, flight.rates, np.array(airframe.inertia)
    late = Series(time, speeds).joined(time - delay_s)
    wrench = lagged(late, lag_s) ** 2 @ airframe.mixer().T
    wrench[:, :3] -= np.cross(rates, rates * inertia)
    sides = (
        np.c_[np.gradient(rates, STEP_S, axis=0), flight.force[:, 2]],
        wrench / [*inertia, airframe.mass],
    )
    smooth = butter(2, SMOOTHED_HZ, fs=1 / STEP_S, output="sos")
    measured, modelled = (
        sosfiltfilt(smooth, side, axis=0, padtype="even")[LEAD:] for side in sides
    )
    modelled[:, :3] += (measured - modelled)[:, :3].mean(axis=0)
    return Check(log, time[LEAD:], measured, modelled)
