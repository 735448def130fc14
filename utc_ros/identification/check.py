"""Compares the model, as the config will hold it, with a window that was not fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ..core.model import Array
from ..models.multirotor import GRAVITY, Airframe
from ..settings.schema import Autopilot
from .flight import LEAD, STEP_S, Excerpts
from .logs.record import Series
from .rotors import lagged

#: Both sides are smoothed above this, in Hz, or the gyro's noise would hide them.
SMOOTHED_HZ = 5.0


@dataclass(frozen=True)
class Check:
    """Roll, pitch and yaw, and thrust over mass, in columns.

    Attributes:
        log: The file's name.
        time: By its clock.
        measured: By the gyro and the accelerometer.
        modelled: From the motor commands, with steady torques such as the wind's taken out; or from
            the rate setpoints and the throttle. NaN where the log has nothing to model it from.
        turning: The unit of the first three columns.
    """

    log: str
    time: Array
    measured: Array
    modelled: Array
    turning: str = "rad/s²"

    @property
    def explained(self) -> list[float]:
        """The share of each column's variance that the model accounts for."""
        left = (self.measured - self.modelled).var(axis=0)
        return np.nan_to_num(1 - left / (self.measured.var(axis=0) + 1e-12)).clip(min=0).tolist()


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
    measured, modelled = map(_smoothed, sides)
    modelled[:, :3] += (measured - modelled)[:, :3].mean(axis=0)
    return Check(log, time[LEAD:], measured, modelled)


def compare_rates(log: str, flight: Excerpts, autopilot: Autopilot) -> Check:
    """Run the rate loop's two lags on the flight's setpoints, and the thrust on its throttle."""
    throttle = flight.throttle if np.isfinite(flight.throttle).all() else flight.outputs
    share = throttle.mean(axis=1).clip(min=0) / autopilot.hover_throttle
    halves, rates = np.divide(autopilot.rate_lag_s, 2), flight.rate_setpoints.T
    columns = [lagged(lagged(c[:, None], h), h) for c, h in zip(rates, halves, strict=True)]
    columns.append(lagged(GRAVITY * share[:, None] ** autopilot.thrust_exponent, halves.min()))
    measured = _smoothed(np.c_[flight.rates, flight.force[:, 2]])
    return Check(log, flight.time[LEAD:], measured, _smoothed(np.hstack(columns)), "rad/s")


def _smoothed(rows: Array) -> Array:
    smooth = butter(2, SMOOTHED_HZ, fs=1 / STEP_S, output="sos")
    return sosfiltfilt(smooth, rows, axis=0, padtype="even")[LEAD:]
