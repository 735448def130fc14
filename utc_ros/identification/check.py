"""Compares the model, as the config will hold it, with a window that was not fitted."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ..core.model import Array
from ..models.multirotor import GRAVITY
from ..settings.schema import Autopilot, Settings
from .flight import AXES, LEAD, STEP_S, Excerpts
from .logs.record import Series
from .rotors import lagged

#: The turning is compared in this band, in Hz. The air acts below it, and there is noise above it.
BAND_HZ = 0.7, 5.0
#: The times, in seconds after a setpoint, at which the motors may answer it.
ANSWER_S = np.linspace(0, 0.25, 6)


@dataclass(frozen=True)
class Check:
    """Roll, pitch and yaw, and thrust over mass, in columns.

    Attributes:
        log: The file's name.
        time: By its clock.
        measured: By the gyro and the accelerometer.
        modelled: From the motor commands, or from the rate setpoints and the throttle. NaN where
            the log has nothing to model it from.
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

    def draw(self, path: Path) -> None:
        """Save a picture of the log and the model."""
        from ..simulation.plots import LEGEND, new_figure  # matplotlib is slow to import

        title = f"{self.log}: a part that was not fitted".replace("$", r"\$")
        labels = [*(f"{axis} ({self.turning})" for axis in AXES), "thrust over mass (m/s²)"]
        figure, panels = new_figure(title, len(labels), sharex=True)
        for i, (panel, share) in enumerate(zip(panels, self.explained, strict=True)):
            panel.plot(self.time, self.measured[:, i], "k", linewidth=1, label="log")
            panel.plot(self.time, self.modelled[:, i], "C1", label=f"model,\nexplains {share:.0%}")
            panel.set_ylabel(labels[i])
            panel.legend(**LEGEND)
        panels[-1].set_xlabel("time by the log's clock (s)")
        figure.savefig(path)


def compare(log: str, flight: Excerpts, speeds: Array, settings: Settings) -> Check:
    """Run the model on `speeds`, which are the flight's commands.

    Where that predicts better, only their part that follows the rate setpoints is used. The rest
    is aliased vibration that the rotors never got, or answers gusts that the model does not know.
    """
    airframe = settings.airframe
    time, rates, inertia = flight.time, flight.rates, np.array(airframe.inertia)
    late = Series(time, speeds).joined(time - settings.delay_s)
    wrench = lagged(late, settings.actuators.lag_s[0]) ** 2 @ airframe.mixer().T
    wrench[:, :3] -= np.cross(rates, rates * inertia)
    sides = (
        np.c_[np.gradient(rates, STEP_S, axis=0), flight.force[:, 2]],
        wrench / [*inertia, airframe.mass],
    )
    measured, modelled = map(_banded, sides)
    setpoints = Series(time, np.nan_to_num(flight.rate_setpoints))
    asked = np.array([_banded(setpoints.joined(time - late_s)) for late_s in ANSWER_S])
    for axis, seen in enumerate(measured.T[:3]):
        whole, basis = modelled[:, axis], asked[:, :, axis].T
        following = basis @ np.linalg.lstsq(basis, whole, rcond=None)[0]
        if (seen - following).var() < (seen - whole).var():
            modelled[:, axis] = following
    return Check(log, time[LEAD:], measured, modelled)


def compare_rates(log: str, flight: Excerpts, autopilot: Autopilot) -> Check:
    """Run the rate loop's two lags on the flight's setpoints, and the thrust on its throttle."""
    share = flight.throttle.clip(min=0) / autopilot.hover_throttle
    halves, rates = np.divide(autopilot.rate_lag_s, 2), flight.rate_setpoints.T
    columns = [lagged(lagged(c[:, None], h), h) for c, h in zip(rates, halves, strict=True)]
    columns.append(lagged(GRAVITY * share**autopilot.thrust_exponent, halves.min()))
    measured = _banded(np.c_[flight.rates, flight.force[:, 2]])
    return Check(log, flight.time[LEAD:], measured, _banded(np.hstack(columns)), "rad/s")


def _banded(rows: Array) -> Array:
    slow, smooth = (
        sosfiltfilt(
            butter(2, hz, fs=1 / STEP_S, output="sos"), rows, axis=0, padtype="even", padlen=LEAD
        )
        for hz in BAND_HZ
    )
    return (smooth - slow * (np.arange(rows.shape[1]) < 3))[LEAD:]
