"""A rate PID as flight stacks have it, with optional previewed feed-forward."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from utc_ros import Controller, Settings, State

#: Each gain's search range. Gains are in angular acceleration, so inertia is known to the PID.
SPACE = {
    "p": (3, 120),
    "i": (0.2, 40),  # over p
    "d": (0.002, 0.06),  # over p
    "p_yaw": (2, 100),
    "i_yaw": (0.2, 40),
    "d_yaw": (0.0005, 0.06),
    "cutoff_hz": (5, 120),
}
FEED_FORWARD_SPACE = SPACE | {"feed_forward": (0.5, 1.6), "lead_s": (0.004, 0.08)}


class Pid(Controller):
    """Filtered derivative, conditional integration, and a mixer that gives up yaw first."""

    def __init__(self, settings: Settings, gains: Mapping[str, float]) -> None:
        super().__init__(settings)  # for its references, and so that the same runtime can fly it
        vehicle, self._dt = self.vehicle, settings.dt
        self._p, i, d = (np.array([gains[k], gains[k], gains[f"{k}_yaw"]]) for k in "pid")
        self._i, self._d = i * self._p, d * self._p
        self._smoothing = 1 - math.exp(-math.tau * gains["cutoff_hz"] * self._dt)
        self._feed_forward, self._lead = gains.get("feed_forward", 0), gains.get("lead_s", 0)
        frame = settings.airframe
        self._mixer = np.linalg.pinv(frame.mixer()) * [*frame.inertia, vehicle.weight]
        self._low, self._high = vehicle.u_min**2, vehicle.u_max**2
        self._integral, self._derivative = np.zeros(3), np.zeros(3)
        self._last: np.ndarray | None = None

    def update(self, time: float, state: State, *_: object) -> np.ndarray:
        """Return rotor speeds."""
        track, dt = self.references.tracks["rate"], self._dt
        error = np.subtract(track.at(time), state.x)
        # The derivative acts on the measurement, so a step gives no kick. With feed-forward it
        # also sees the announced slope, so that it does not fight the manoeuvre.
        change = -np.subtract(state.x, state.x if self._last is None else self._last) / dt
        self._last = np.array(state.x)
        ahead = np.zeros(3)
        if self._feed_forward:
            change += np.subtract(track.at(time), track.at(time - dt)) / dt
            later = time + self._lead
            ahead = np.subtract(track.at(later + dt), track.at(later - dt)) / (2 * dt)
        self._derivative += self._smoothing * (change - self._derivative)
        wanted = self._p * error + self._integral + self._d * self._derivative
        squares, limited = self._mix(wanted + self._feed_forward * ahead)
        self._integral += dt * self._i * error * ~(limited & (error * wanted > 0))
        return np.sqrt(squares)

    def _mix(self, acceleration: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit roll and pitch, moving thrust if need be; then add the yaw that has room."""
        tilt = self._mixer[:, :2] @ acceleration[:2]
        fit = min(1.0, (self._high[0] - self._low[0]) / (np.ptp(tilt) or 1.0))
        squares = fit * tilt + self._mixer[:, 3]
        squares += max(0, (self._low - squares).max()) - max(0, (squares - self._high).max())
        yaw = self._mixer[:, 2] * acceleration[2]
        room = np.where(yaw > 0, self._high - squares, squares - self._low)
        share = min(1.0, (room / (abs(yaw) + 1e-9)).min())
        squares = (squares + share * yaw).clip(self._low, self._high)
        return squares, np.array([fit < 1, fit < 1, share < 1])
