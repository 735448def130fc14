"""An autopilot's rate loop, between a controller at the rates level and the plant's motors."""

from __future__ import annotations

import numpy as np

from utc_ros import Settings

from .airframes import GRAVITY
from .forces import TICK_S
from .plant import TOLD_DELAY_S, Plant

#: From the controller to the autopilot.
LINK_TICKS = 2
#: The integral's corner, in rad/s, and the derivative's time as a share of the motors' lag.
INTEGRAL, DERIVATIVE = 1.3, 0.4


def trail_s(lag_s: float, slowness: float = 1.0) -> float:
    """Return how far the loop trails on motors with this lag; by default a well-tuned one."""
    return slowness * _response_s(lag_s) + DERIVATIVE * lag_s


def _response_s(lag_s: float) -> float:
    """The inverse of the proportional gain."""
    return 1.2 * (lag_s + TOLD_DELAY_S)


class Autopilot:
    """A PID on each rate, and a mixer that is linear in the ESC signal and gives up yaw first.

    It gets a throttle, as PX4 does, so a controller has to find out what thrust that gives.
    `slowness` detunes it, and `link_ticks` is how long a command takes to reach it.
    """

    def __init__(self, plant: Plant, settings: Settings, slowness: float = 1.0) -> None:
        self._plant, self._settings, frame = plant, settings, plant.airframe
        self._span = frame.max_speed - frame.min_speed
        self._unmix = np.linalg.pinv(frame.mixer * 2 * frame.hover_speed * self._span)[:, :3]
        self._gains = np.array([1, 1, 0.5]) / (slowness * _response_s(frame.lag_s))
        self._integral, self._slope, self._rates = np.zeros((3, 3))
        self._sent: list[np.ndarray] = []
        self.link_ticks = LINK_TICKS

    def speeds(self, command: np.ndarray) -> np.ndarray:
        """Take body rates and thrust; return this tick's rotor speeds."""
        frame, rates = self._plant.airframe, self._plant.vehicle.gyro_stages[1].copy()
        if self._sent:
            self._slope += 0.4 * ((rates - self._rates) / TICK_S - self._slope)
        self._rates = rates
        self._sent.append(command)
        command = self._sent[max(len(self._sent) - 1 - self.link_ticks, 0)]
        error = command[:3] - rates
        weight = self._settings.airframe.mass * GRAVITY
        throttle = self._settings.autopilot.throttle(command[3] / weight)
        if self._plant.data.ncon:  # an autopilot holds its integrals while it is landed
            self._integral[:] = 0
        else:
            self._integral = (self._integral + INTEGRAL * TICK_S * error).clip(-2, 2)
        damping = DERIVATIVE * frame.lag_s * self._slope * (1, 1, 0)
        spin = self._gains * (error + self._integral - damping)
        tilting, yawing = self._unmix[:, :2] @ spin[:2], self._unmix[:, 2] * spin[2]
        tilting *= min(1.0, min(throttle, 0.5) / max(-tilting.min(), 1e-9))
        signals = tilting + min(throttle, 1 - tilting.max())
        room = max(min(signals.min(), 1.15 - signals.max()), 0.0)
        signals += yawing * min(1.0, room / max(abs(yawing).max(), 1e-9))
        return frame.min_speed + self._span * signals.clip(0, 1)
