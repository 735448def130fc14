"""An autopilot's rate loop, between a controller at the rates level and the plant's motors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utc_ros import Settings

from .airframes import GRAVITY, MOST_ROTORS
from .forces import TICK_S
from .plant import TOLD_DELAY_S, Plant
from .vectors import Record, clip, compiled, record

#: From the controller to the autopilot.
LINK_TICKS = 2
#: The integral's corner, in rad/s, and the derivative's time as a share of the motors' lag.
INTEGRAL, DERIVATIVE = 1.3, 0.4
#: The integral's limit, in rad/s, and the share of a new slope that the derivative's filter takes.
MOST_INTEGRAL, SLOPE_SHARE = 2.0, 0.4
#: Yaw may take a motor's signal this far, before it is clipped to 1.
YAW_HEADROOM = 1.15

PID = np.dtype(
    [
        ("unmix", float, (MOST_ROTORS, 3)),
        *((name, float, 3) for name in ("gains", "derivative_s", "integral", "slope", "rates")),
        ("min_speed", float),
        ("span", float),
    ]
)


class RateLoop(NamedTuple):
    """`slowness` detunes the loop, and `added_s` is on top of the shortest link to it."""

    slowness: float = 1.0
    added_s: float = 0.0

    @property
    def link_ticks(self) -> int:
        """How long a command takes to reach it."""
        return LINK_TICKS + round(self.added_s / TICK_S)

    def gains(self, lag_s: float) -> np.ndarray:
        """Return the proportional gains, in 1/s, on motors with this lag."""
        return np.array([1, 1, 0.5]) / (self.slowness * _response_s(lag_s))


def trail_s(lag_s: float, slowness: float = 1.0) -> float:
    """Return how far the loop trails on motors with this lag; by default a well-tuned one."""
    return slowness * _response_s(lag_s) + DERIVATIVE * lag_s


def _response_s(lag_s: float) -> float:
    return 1.2 * (lag_s + TOLD_DELAY_S)


class Autopilot:
    """A PID on each rate, and a mixer that is linear in the ESC signal and gives up yaw first.

    It gets a throttle, as PX4 does, so a controller has to find out what thrust that gives.
    `settings` turn newtons into that throttle. Without them, a command holds the throttle itself.
    """

    def __init__(self, plant: Plant, settings: Settings | None, slowness: float = 1.0) -> None:
        self._plant, self._settings, frame = plant, settings, plant.airframe
        self._pid = pid = record(PID)
        pid.min_speed, pid.span = frame.min_speed, frame.max_speed - frame.min_speed
        slopes = frame.mixer * 2 * frame.hover_speed * pid.span
        pid.unmix[: frame.rotors] = np.linalg.pinv(slopes)[:, :3]
        pid.gains = RateLoop(slowness).gains(frame.lag_s)
        pid.derivative_s[:2] = DERIVATIVE * frame.lag_s
        self._gyro = plant.vehicle.gyro_stages[1]
        self._sent: list[np.ndarray] = []
        self.link_ticks = LINK_TICKS

    def speeds(self, command: np.ndarray) -> np.ndarray:
        """Take body rates and thrust; return this tick's rotor speeds."""
        if not self._sent:
            self._pid.rates = self._gyro
        self._sent.append(np.array(command, float))
        command = self._sent[max(len(self._sent) - 1 - self.link_ticks, 0)]
        throttle, speeds = float(command[3]), np.empty(self._plant.airframe.rotors)
        if self._settings:
            weight = self._settings.airframe.mass * GRAVITY
            throttle = self._settings.autopilot.throttle(throttle / weight)
        _control(self._pid, self._gyro, command, throttle, self._plant.data.ncon > 0, speeds)
        return speeds


@compiled
def _control(
    pid: Record,
    rates: np.ndarray,
    wanted: np.ndarray,
    throttle: float,
    is_landed: bool,
    speeds: np.ndarray,
) -> None:
    spin = np.empty(3)
    for i in range(3):
        pid.slope[i] += SLOPE_SHARE * ((rates[i] - pid.rates[i]) / TICK_S - pid.slope[i])
        pid.rates[i], error = rates[i], wanted[i] - rates[i]
        integral = clip(pid.integral[i] + INTEGRAL * TICK_S * error, -MOST_INTEGRAL, MOST_INTEGRAL)
        pid.integral[i] = 0.0 if is_landed else integral
        spin[i] = pid.gains[i] * (error + pid.integral[i] - pid.derivative_s[i] * pid.slope[i])
    unmix = pid.unmix[: len(speeds)]
    tilting, yawing = unmix[:, 0] * spin[0] + unmix[:, 1] * spin[1], unmix[:, 2] * spin[2]
    tilting *= min(1.0, min(throttle, 0.5) / max(-tilting.min(), 1e-9))
    top = min(throttle, 1 - tilting.max())
    room = max(min(top + tilting.min(), YAW_HEADROOM - top - tilting.max()), 0.0)
    share = min(1.0, room / max(yawing.max(), -yawing.min(), 1e-9))
    for i in range(len(speeds)):
        speeds[i] = pid.min_speed + pid.span * clip(top + tilting[i] + share * yawing[i], 0.0, 1.0)
