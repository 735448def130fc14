"""Learns by what factor the model's accelerations are off, as they are with a wrong inertia."""

from __future__ import annotations

import numpy as np

from ...core.model import Array

#: The factor is kept in this range.
LOWEST, HIGHEST = 0.6, 1.6
#: Its doubt returns to the configured deviation in about this time, in seconds.
MEMORY_S = 5.0


class Effectiveness:
    """The second stage of a two-stage Kalman filter, one scalar for each state.

    It tracks how the observer's state and disturbance would differ if the factor were one
    larger. A steady push leaves no trace in that. The onset of one does, and can mislead the
    factor until the next manoeuvre.
    """

    def __init__(self, factor: Array, deviation: Array) -> None:
        self._factor, self._most = factor, deviation**2
        self._variance = self._most.copy()
        self._state, self._push = np.zeros((2, len(factor)))

    def update(
        self, error: Array, noise: Array, change: Array, interval: float, gains: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        """Adjust the factor in place; return what to add to the state and to the disturbance.

        `error` is the measurement's, with variance `noise`. `change` is how far the model
        moved the state in the `interval` before it, and `gains` are the observer's.
        """
        slope = self._state + interval * self._push + change / self._factor
        self._state = (1 - gains[0]) * slope
        self._push -= gains[1] * slope
        # Counting the error itself as noise keeps a gust from dragging the factor along.
        spread = self._variance * slope**2 + noise + error**2 + 1e-30
        step = self._variance * slope * error / spread
        step = np.clip(self._factor + step, LOWEST, HIGHEST) - self._factor
        self._variance -= (self._variance * slope) ** 2 / spread
        self._variance += (self._most - self._variance) * min(interval / MEMORY_S, 1)
        self._factor += step
        return step * self._state, step * self._push
