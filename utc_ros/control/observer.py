"""Estimates state, actuators and disturbance, and predicts through the delay."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import Array
from ..core.predictor import Predictor

#: Commands are remembered for the longest delay plus the longest state timeout, with margin.
MEMORY_S = 3.0


def observer_gains(bandwidth: ArrayLike, interval: float) -> tuple[Array, Array]:
    """Return the gains on state and disturbance that put both error poles at `bandwidth`.

    A bandwidth of 0 takes the measurement as it is and estimates no disturbance.
    """
    rate = np.asarray(bandwidth, dtype=float)
    pole = np.exp(-rate * interval)
    return np.where(rate > 0, 1 - pole**2, 1.0), (1 - pole) ** 2 / interval


class Observer:
    """Runs the model on the commands that were really sent, and corrects it by measurements.

    Time is counted in ticks. The command of tick k acts from tick k + `delay`. Actuators are
    never measured: their lag is stable, so the model's copy converges by itself. Because the
    model sees limited commands, the disturbance estimate does not wind up.
    """

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self.capacity = math.ceil(MEMORY_S / predictor.dt) + 8
        self._commands = [predictor.trim] * self.capacity
        self.estimate = predictor.at_rest(np.zeros(predictor.n), predictor.trim)
        self._x = self.estimate[: predictor.n]
        self._x_before = self._x.copy()
        self._predicted = self.estimate.copy()
        self._tick = self._predicted_tick = self._recorded = 0
        self.tune(np.zeros(predictor.n), 0)

    def tune(self, bandwidth: Array, delay: int) -> None:
        """Set the bandwidth of each state, in rad/s, and the delay, in ticks."""
        self._bandwidth, self._delay = bandwidth, delay
        self._gains: dict[int, tuple[Array, Array]] = {}
        self._predictor.disturbance[bandwidth == 0] = 0
        self._forget_prediction()

    def start(self, tick: int, x: ArrayLike, u: Array) -> None:
        """Start from a measurement, with the actuators settled at `u`."""
        self._commands = [u] * self.capacity
        self.estimate[:] = self._predictor.at_rest(x, u)
        self._x_before[:] = self._x
        self._tick, self._recorded = tick, tick - 1
        self._forget_prediction()

    def hold(self, tick: int) -> None:
        """Note that the last command stayed in force until `tick`, as after a missed tick."""
        while self._recorded < tick - 1:
            self.record(self._commands[self._recorded % self.capacity])

    def record(self, u: Array) -> None:
        """Note the next tick's command, which must not be changed afterwards."""
        self._recorded += 1
        self._commands[self._recorded % self.capacity] = u

    def correct(self, when: float, x: ArrayLike, jumped: bool = False) -> None:
        """Use a measurement taken at tick `when`. One that `jumped` says nothing of forces."""
        tick = max(math.ceil(when - 1e-3), self._tick)
        elapsed = tick - self._tick
        if elapsed:
            self._run(self.estimate, self._tick, tick - 1)
            self._x_before[:] = self._x
            self._run(self.estimate, tick - 1, tick)
            self._tick = tick
        error = x - self._x
        if tick - when > 1e-3:
            error += min(tick - when, 1) * (self._x - self._x_before)
        if not jumped:
            if elapsed not in self._gains:
                interval = max(elapsed, 1) * self._predictor.dt
                self._gains[elapsed] = observer_gains(self._bandwidth, interval)
            on_state, on_disturbance = self._gains[elapsed]
            self._predictor.disturbance += on_disturbance * error
            error *= on_state
        self._x += error
        self._x_before += error
        self._forget_prediction()

    def predict(self, tick: int) -> Array:
        """Return the full state at the moment when this tick's command will begin to act."""
        self._run(self._predicted, self._predicted_tick, tick + self._delay)
        self._predicted_tick = tick + self._delay
        return self._predicted

    def _run(self, state: Array, start: int, stop: int) -> None:
        for tick in range(start - self._delay, stop - self._delay):
            self._predictor.advance(state, self._commands[tick % self.capacity])

    def _forget_prediction(self) -> None:
        self._predicted[:] = self.estimate
        self._predicted_tick = self._tick
