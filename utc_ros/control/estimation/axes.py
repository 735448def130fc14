"""Checks in a take-off that each axis turns as it is told.

Delay, gain and balance are not known yet. So an axis is wrong only for what none of their possible
values explains: it keeps turning one way, beyond all that was asked of it lately.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ...core.model import Array
from ...settings.schema import Settings
from ..measured import Value
from ..signals import Miswiring
from ..state import SIGMAS, State
from ..vehicle import Vehicle

#: The check lasts this many seconds, which covers a spool-up and a probe.
CHECK_S = 5.0
#: An axis answers with between these multiples of what is asked.
WEAKEST, STRONGEST = 0.5, 2.0
#: The torque that imbalance and wind may add on each axis, over that of all rotors in hover.
IMBALANCE = (0.12, 0.12, 0.2)
#: The rate that they may leave behind an autopilot, in rad/s, on a vehicle of 1 kg. It goes with
#: the inverse of a vehicle's size.
RATE_ERROR = (1.0, 1.0, 0.6)
#: What is unexplained must add up to this many rad/s beyond the gyro's noise; behind an autopilot,
#: to this many radians.
EXCESS_RATE, EXCESS_ANGLE = 0.05, 0.1
#: The feet can hold a body, or stop it. So an axis counts only while it turns this fast, in rad/s,
#: and has not slowed to this share of its fastest.
TURNING, SLOWING = 0.2, 0.8
GROUPS = (1, 1, 0), (0, 0, 1)


class AxisCheck:
    """Call `record` each tick, and `observe` with each state. `delay` is what is known of that."""

    def __init__(self, vehicle: Vehicle, settings: Settings, delay: Value) -> None:
        self._vehicle, frame, self._most = vehicle, settings.airframe, EXCESS_ANGLE
        self._ages = delay.value - delay.half_width, delay.value + delay.half_width
        self._lags = np.array(settings.autopilot.rate_lag_s)
        self._allowed = np.divide(RATE_ERROR, frame.mass ** (1 / 3))
        if vehicle.rotors:
            self._lags = np.full(3, max(vehicle.mean_lag_s, 1e-6))
            self._allowed = IMBALANCE * (abs(frame.mixer()[:3]) @ vehicle.trim**2) / frame.inertia
            noise = 2**0.5 * settings.estimate.gyro_noise  # of the change between two states
            self._most = EXCESS_RATE + SIGMAS * noise
        self._asked: deque[tuple[float, Array]] = deque()  # after the lag, with their times
        self._last: State | None = None
        self._excess, self._sum, self._age_s = np.zeros(2), np.zeros(3), 0.0
        self._peak = np.zeros(2)
        self._axis: int | None = None

    @property
    def found(self) -> Miswiring | None:
        """The first axis that was wrong."""
        return None if self._axis is None else Miswiring(self._axis, self._sum.tolist())

    @property
    def is_over(self) -> bool:
        """Whether the vehicle has passed."""
        return self._axis is None and self._age_s > CHECK_S

    def record(self, time: float, command: Array) -> None:
        """Note what the actuators get from `time` on."""
        efforts = self._vehicle.efforts(command)[:3]
        before, lagged = self._asked[-1] if self._asked else (time, efforts)
        elapsed = time - before
        self._asked.append((time, efforts + np.exp(-elapsed / self._lags) * (lagged - efforts)))
        while self._asked[0][0] < time - self._ages[1] - 1:
            self._asked.popleft()
        self._sum, self._age_s = self._sum + elapsed * efforts, self._age_s + elapsed

    def observe(self, state: State) -> None:
        """Compare the turning since the last state with what may have been due."""
        last, self._last = self._last, state
        if self._axis is not None or not last or (elapsed := state.time - last.time) <= 0:
            return
        first, latest = last.time - self._ages[1], state.time - self._ages[0]
        if not (due := [efforts for time, efforts in self._asked if first <= time <= latest]):
            return
        # Roll and pitch count as one turn, in which a wrong axis makes the body spiral outwards.
        for i, axes in enumerate(GROUPS):
            rates, before = np.multiply([state.x, last.x], axes)
            size = float(np.linalg.norm(rates))
            way = rates / (size or 1)
            most = float((due @ way).max())
            most = most * (STRONGEST if most > 0 else WEAKEST) + np.linalg.norm(way * self._allowed)
            came = size - way @ before if self._vehicle.rotors else elapsed * size
            is_turning = min(size, way @ before) > TURNING
            self._peak[i] = max(self._peak[i], size) * is_turning
            if size < SLOWING * self._peak[i]:  # it does answer, if only as fast as it can
                is_turning = False
            self._excess[i] = max(self._excess[i] + came - elapsed * most, 0) * is_turning
            if self._excess[i] > self._most:
                return self.suspect(int(abs(way).argmax()))

    def suspect(self, axis: int) -> None:
        """Take another check's word for it."""
        self._axis = axis if self._axis is None else self._axis
