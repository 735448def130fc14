"""Estimates state, actuators and disturbance, and predicts through the delay."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.model import Array, as_vector
from ...core.predictor import Predictor
from ...settings.schema import Settings
from ..gains import observer_gains
from .alertness import Alertness
from .effectiveness import PLANNER_SMOOTHING_S, Effectiveness

#: Commands are remembered for the longest delay plus the longest state timeout, with margin.
MEMORY_S, SPARE_TICKS = 3.0, 8
#: Motion below this share of the gyro's stated noise says nothing of the inertia.
LEAST_MOTION = 0.05
#: A measurement this close to a tick, in ticks, is taken to be at it.
SAME_TICK = 1e-3


class _Gains(NamedTuple):
    """For one interval between measurements."""

    on_state: Array
    on_push: Array
    #: For each state: the first gain when quiet and what alertness adds, then the same for the
    #: root of the second. That goes with the square of the bandwidth, which keeps the damping.
    blends: list[list[float]]


class Observer:
    """Runs the model on the commands that were really sent, and corrects it by measurements.

    Time is counted in ticks. The command of tick k acts from tick k + `delay`. Actuators are
    never measured: their lag is stable, so the model's copy converges by itself. Because the
    model sees limited commands, the disturbance estimate does not wind up.
    """

    def __init__(self, predictor: Predictor, settings: Settings) -> None:
        self._predictor, self._settings = predictor, settings
        #: The disturbance and the effectiveness. The model reads them, and only this writes them.
        self._corrections = predictor.corrections
        self._capacity = math.ceil(MEMORY_S / predictor.dt) + SPARE_TICKS
        self._commands = [predictor.trim] * self._capacity
        self.estimate = predictor.at_rest(np.zeros(predictor.n), predictor.trim)
        self._x = self.estimate[: predictor.n]
        self._x_before = self._x.copy()
        # From the estimate's tick on, a row for each: the state, and then the actuators.
        self._path = np.zeros((self._capacity, predictor.n + predictor.m))
        self._rows = list(self._path[:, : predictor.size])
        self._tick = self._foreseen = self._recorded = 0
        self.tune(settings)

    def tune(self, settings: Settings) -> None:
        """Take over new settings."""
        bandwidth = as_vector("observer_bandwidth", settings.observer_bandwidth, len(self._x))
        if settings.airframe != self._settings.airframe:  # a measured inertia has the factor in it
            self._corrections[1] = 1
        self._settings, self._bandwidth = settings, bandwidth
        self._gains: dict[int, _Gains] = {}
        self._least_noise = (LEAST_MOTION * settings.estimate.gyro_noise) ** 2 * settings.plans
        self._corrections[0, bandwidth == 0] = 0
        self._corrections[1, (bandwidth == 0) | (not settings.observer_inertia)] = 1
        self._start_learning()

    def forget(self) -> None:
        """Go back to the model as it was configured."""
        self._corrections[:] = [[0], [1]]

    def start(self, tick: int, x: ArrayLike, u: Array) -> None:
        """Start from a measurement, with the actuators settled at `u`."""
        self._commands = [u] * self._capacity
        self.estimate[:] = self._predictor.at_rest(x, u)
        self._x_before[:] = self._x
        self._tick, self._recorded = tick, tick - 1
        self._start_learning()

    def hold(self, tick: int) -> None:
        """Note that the last command stayed in force until `tick`, as after a missed tick."""
        while self._recorded < tick - 1:
            self.record(self._commands[self._recorded % self._capacity])

    def record(self, u: Array) -> None:
        """Note the next tick's command, which must not be changed afterwards."""
        self._recorded += 1
        self._commands[self._recorded % self._capacity] = u

    def correct(self, when: float, x: ArrayLike, jumped: bool = False) -> None:
        """Use a measurement taken at tick `when`. One that `jumped` says nothing of forces."""
        tick = max(math.ceil(when - SAME_TICK), self._tick)
        elapsed = tick - self._tick
        earlier = self._x.copy() if self._settings.observer_inertia else None
        if elapsed:
            self._run(self.estimate, self._tick, tick - 1)
            self._x_before[:] = self._x
            self._run(self.estimate, tick - 1, tick)
            self._tick = tick
        error = np.subtract(x, self._x)
        if tick - when > SAME_TICK:
            error += min(tick - when, 1) * (self._x - self._x_before)
        correction = error if jumped else self._learn(error, elapsed, earlier)
        self._x += correction
        self._x_before += correction
        self._forget_prediction()

    def stop_actuator(self, index: int, value: float) -> None:
        """Learn that an actuator has been at `value`, which was so far taken for a disturbance."""
        predictor = self._predictor
        self._commands = [np.where(np.arange(len(u)) == index, value, u) for u in self._commands]
        if predictor.lagged:
            self.estimate[predictor.n + index] = value
        self.forget()
        self._start_learning()

    def predict(self, tick: int) -> Array:
        """Return the full state at the moment when this tick's command will begin to act."""
        predictor, rows, delay = self._predictor, self._rows, self._settings.predicted_steps
        for due in range(self._tick + self._foreseen - delay, tick):
            if self._foreseen == len(rows) - 1:  # a state this old is only carried on
                self.estimate[:], self._tick = rows[-1], self._tick + self._foreseen
                self._forget_prediction()
            command, self._foreseen = self._commands[due % self._capacity], self._foreseen + 1
            (row := rows[self._foreseen])[:] = rows[self._foreseen - 1]
            predictor.advance(row, command)
            if not predictor.lagged:
                self._path[self._foreseen - 1 : self._foreseen + 1, predictor.n :] = command
        return rows[self._foreseen]

    @property
    def path(self) -> Array:
        """The rows that the last prediction went through."""
        return self._path[: self._foreseen + 1]

    def _learn(self, error: Array, ticks: int, earlier: Array | None) -> Array:
        """Update the disturbance and effectiveness; return what to add to the state."""
        settings, corrections = self._settings, self._corrections
        gains = self._gains.get(ticks) or self._new_gains(ticks)
        if settings.observer_quiet == 1 and earlier is None:
            corrections[0] += gains.on_push * error
            return gains.on_state * error
        # For a few states, plain numbers are several times faster than arrays.
        pushes, factors = corrections.tolist()
        added, interval = error.tolist(), ticks * settings.dt
        moved = None if earlier is None else (self._x - earlier).tolist()
        for i, (alertness, effectiveness) in enumerate(self._learners):
            miss, (quiet_state, more_state, quiet_root, more_root) = added[i], gains.blends[i]
            level = alertness.update(miss)
            on_state = quiet_state + level * more_state
            on_push = (quiet_root + level * more_root) ** 2
            step = on_factor_state = on_factor_push = 0.0
            if moved:
                step, on_factor_state, on_factor_push = effectiveness.update(
                    factors[i],
                    miss,
                    max(alertness.variance, self._least_noise),
                    moved[i] - interval * pushes[i],
                    interval,
                    (on_state, on_push),
                )
            factors[i] += step
            added[i] = on_state * miss + on_factor_state
            pushes[i] += on_push * miss + on_factor_push
        corrections[:] = pushes, factors
        return np.array(added)

    def _new_gains(self, ticks: int) -> _Gains:
        interval = max(ticks, 1) * self._settings.dt
        (on_state, on_push), (quiet_state, quiet_push) = (
            np.transpose([observer_gains(part * rate, interval) for rate in self._bandwidth])
            for part in (1, self._settings.observer_quiet)
        )
        quiet_root = np.sqrt(quiet_push)
        blends = quiet_state, on_state - quiet_state, quiet_root, np.sqrt(on_push) - quiet_root
        self._gains[ticks] = _Gains(on_state, on_push, np.transpose(blends).tolist())
        return self._gains[ticks]

    def _start_learning(self) -> None:
        deviations = self._settings.observer_inertia * (self._bandwidth > 0)
        smoothing_s = PLANNER_SMOOTHING_S if self._settings.plans else 0.0
        self._learners = [(Alertness(), Effectiveness(d, smoothing_s)) for d in deviations.tolist()]
        self._forget_prediction()

    def _run(self, state: Array, start: int, stop: int) -> None:
        delay = self._settings.predicted_steps
        for tick in range(start - delay, stop - delay):
            self._predictor.advance(state, self._commands[tick % self._capacity])

    def _forget_prediction(self) -> None:
        self._rows[0][:], self._foreseen = self.estimate, 0
        if not self._predictor.lagged:
            self._path[0, self._predictor.n :] = self._commands[self._recorded % self._capacity]
