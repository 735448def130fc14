"""The last seconds of commands and motion, and what is read from them."""

from __future__ import annotations

import math
from bisect import bisect
from collections import deque
from typing import NamedTuple

import numpy as np

from ...core.model import Array
from ...models.multirotor import GRAVITY
from ..geometry import Vec, up
from ..measured import AXES, Measured, Quality
from ..state import State
from ..vehicle import Vehicle
from .response import SETTLING_S, STEP_S, Axis, loop_shapes

#: The signals' length is a multiple of this, which the FFT is quick at.
BLOCK = 64
# The columns of a state's row, after its time. `CLIMBED` is the speed that the thrust has given,
# and `ASTRAY` the position less the integral of the velocity.
RATES, CLIMBED, ASTRAY = slice(1, 4), 4, slice(5, 8)
#: The gyro's noise is what is left in differences of this order, where motion has all but gone.
#: Their median size is this multiple of its deviation.
ORDER, MEDIAN_SIZE = 4, 0.6745 * math.sqrt(70)
#: A position's slow error cannot be seen in flight. From motion capture to GPS it is about this
#: multiple of the square of the velocity's, and at most what that gives in these seconds.
POSITION_PER_SQUARE, POSITION_S = 20.0, 2.0
#: A source's own deviation has the slow errors in it, but may be a mere placeholder. It is believed
#: up to this multiple of what the states show.
MOST_HIDDEN = 4.0
#: A filter's velocity can be off by this multiple of its own deviation, as PX4's is in its SIH.
UNDERSTATED = 3.5


class Excerpt(NamedTuple):
    """Rows that start with a time. Only the rotors and the air have acted `since` that time."""

    commands: list[tuple[float, ...]]
    states: list[tuple[float, ...]]
    since: float

    def quality(self, of_position: Vec, of_velocity: Vec) -> Quality:
        """Return the rate and the errors that the states show, given the source's own variances."""
        rows = np.array(self.states)
        rate_hz = (len(rows) - 1) / (rows[-1, 0] - rows[0, 0])
        gyro = np.median(abs(np.diff(rows[:, RATES], ORDER, axis=0)), axis=0).max() / MEDIAN_SIZE
        # Position and velocity drift apart by the errors of both. A steady drift may be a bias,
        # or a wrong frame, so it counts only as far as the source admits to errors.
        halves = np.array_split(rows - rows[0], 2)
        early, late = (np.polyfit(half[:, 0], half[:, ASTRAY], 1)[0] for half in halves)
        seen = math.sqrt(np.mean((late - early) ** 2) / 2)
        sideways = math.sqrt((early**2 + late**2)[:2].max() / 2)
        admitted = min(sideways, UNDERSTATED * _deviation(of_velocity))
        velocity = max(_believed(seen, of_velocity), admitted)
        position = _believed(min(POSITION_PER_SQUARE * seen, POSITION_S) * seen, of_position)
        return Quality(float(rate_hz), float(gyro), position, velocity)


def _deviation(variances: Vec) -> float:
    return max((float(each) for each in variances if each > 0), default=0.0) ** 0.5


def _believed(seen: float, variances: Vec) -> float:
    return min(max(_deviation(variances), seen), MOST_HIDDEN * seen)


class History:
    """It keeps what a fit over `longest_s` needs. Only `axes` may be called in another thread."""

    def __init__(self, vehicle: Vehicle, longest_s: float) -> None:
        self._vehicle = vehicle
        self._lead_s = vehicle.level.longest_delay_s + SETTLING_S
        size = math.ceil((longest_s + self._lead_s) * vehicle.settings.rate_hz)
        self._commands: deque[tuple[float, ...]] = deque(maxlen=size)
        self._states: deque[tuple[float, ...]] = deque(maxlen=size)
        self._last: State | None = None
        self._climbed, self._astray = 0.0, [0.0, 0.0, 0.0]

    def record(self, time: float, command: Vec) -> None:
        """Note what the actuators get from `time` on."""
        self._commands.append((time, *command))

    def observe(self, time: float, state: State, jumped: bool) -> None:
        """Note a state, which was measured at `time`."""
        last, self._last = self._last, state
        if last and last.velocity and state.velocity and state.attitude:
            elapsed, axis = time - self._states[-1][0], up(state.attitude)
            self._climbed += elapsed * GRAVITY * axis[2]
            for i, (before, now) in enumerate(zip(last.velocity, state.velocity, strict=True)):
                self._climbed += axis[i] * (now - before)
                if last.position and state.position and not jumped:
                    moved = state.position[i] - last.position[i]
                    self._astray[i] += moved - elapsed * (before + now) / 2
        self._states.append((time, *state.x, self._climbed, *self._astray))

    def excerpt(self, span_s: float, since: float) -> Excerpt:
        """Return a copy of what a fit over the last `span_s` needs."""
        start = (self._states[-1][0] - span_s - self._lead_s,)
        commands, states = list(self._commands), list(self._states)
        first = max(bisect(commands, start) - 1, 0)  # which is still in force at the start
        return Excerpt(commands[first:], states[bisect(states, start) :], since)

    def axes(self, excerpt: Excerpt, span_s: float, prior: Measured) -> list[Axis]:
        """Return the accelerations that were due and those that came, for the axes of `prior`."""
        commands, states = np.array(excerpt.commands), np.array(excerpt.states)
        vehicle, size = self._vehicle, BLOCK * math.ceil((span_s + self._lead_s) / STEP_S / BLOCK)
        edges = states[-1, 0] + STEP_S * np.arange(-size, 1)
        is_free = edges[:-1] >= max(excerpt.since, states[0, 0])
        is_due = edges[:-1] >= max(excerpt.since - prior.delay.value, commands[0, 0])
        efforts = vehicle.efforts(commands[:, 1:])
        ticks = np.append(commands[:, 0], commands[-1, 0] + 1)  # a command holds until the next
        sums = np.cumsum(np.r_[0 * efforts[:1], efforts * np.diff(ticks)[:, None]], axis=0)

        def slope(times: Array, values: Array) -> Array:
            return np.diff(np.interp(edges, times, values)) / STEP_S

        # A trim error is a torque that is there from the start, and that grows with the thrust.
        is_start = states[-1, 0] - span_s < excerpt.since + SETTLING_S
        steady = [is_free, np.cumsum(is_free)] if is_start else []
        lifted = (slope(states[:, 0], states[:, CLIMBED]) - GRAVITY) * is_free
        period_s, found = (states[-1, 0] - states[0, 0]) / (len(states) - 1), []
        for i, (lag, gain) in enumerate(zip(prior.lags, prior.gains, strict=True)):
            due, tilts = slope(ticks, sums[:, i]), AXES[i] in ("roll", "pitch")
            shapes = [prior.shapes[i]]
            if AXES[i] == "thrust":
                due, came = due - GRAVITY, lifted
            else:
                came = slope(states[:, 0], states[:, 1 + i]) * is_free
                if vehicle.sends_rates:
                    due = np.gradient(np.where(is_due, due, due[is_due.argmax()]), STEP_S)
                    shapes = (
                        loop_shapes(vehicle.settings.autopilot, i) if lag.half_width else shapes
                    )
            others = np.reshape(steady + [lifted] * tilts, (-1, size))
            found.append(Axis(due * is_due, came, others, period_s, shapes, lag, gain, tilts))
        return found
