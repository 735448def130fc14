"""Estimates state, actuators and disturbance, and predicts through the delay."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import Array
from ..core.predictor import Predictor
from .alertness import Alertness

#: Commands are remembered for the longest delay plus the longest state timeout, with margin.
MEMORY_S = 3.0


def observer_gains(bandwidth: float, interval: float) -> tuple[float, float]:
    """Return the gains on state and disturbance that put both error poles at `bandwidth`.

    A bandwidth of 0 takes the measurement as it is and estimates no disturbance.
    """
    pole = math.exp(-bandwidth * interval)
    return 1 - pole**2 if bandwidth else 1.0, (1 - pole) ** 2 / interval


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
        self.tune(np.zeros(predictor.n), 1.0, 0)

    def tune(self, bandwidth: Array, quiet: float, delay: int) -> None:
        """Set each state's bandwidth in rad/s, the part of it used in calm, and the delay in ticks."""
        self._bandwidth, self._quiet, self._delay = bandwidth, quiet, delay
        self._alertness = Alertness(len(bandwidth))
        self._gains: dict[int, tuple[Array, ...]] = {}
        self._predictor.disturbance[bandwidth == 0] = 0
        self._forget_prediction()

    def start(self, tick: int, x: ArrayLike, u: Array) -> None:
        """Start from a measurement, with the actuators settled at `u`."""
        self._commands = [u] * self.capacity
        self.estimate[:] = self._predictor.at_rest(x, u)
        self._x_before[:] = self._x
        self._alertness = Alertness(len(self._x))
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
            on_state, on_disturbance = self._gains_for(max(elapsed, 1), error)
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

    def _gains_for(self, ticks: int, error: Array) -> tuple[Array, ...]:
        if ticks not in self._gains:
            interval = ticks * self._predictor.dt
            self._gains[ticks] = tuple(
                np.array(gains)
                for rates in (self._bandwidth, self._quiet * self._bandwidth)
                for gains in zip(*(observer_gains(rate, interval) for rate in rates), strict=True)
            )
        state, push, calm_state, calm_push = self._gains[ticks]
        if self._quiet == 1:
            return state, push
        level = self._alertness.update(error)
        return calm_state + level * (state - calm_state), calm_push + level * (push - calm_push)

    def _run(self, state: Array, start: int, stop: int) -> None:
        for tick in range(start - self._delay, stop - self._delay):
            self._predictor.advance(state, self._commands[tick % self.capacity])

    def _forget_prediction(self) -> None:
        self._predicted[:] = self.estimate
        self._predicted_tick = self._tick
