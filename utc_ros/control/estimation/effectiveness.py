"""Learns by what factor the model's accelerations are off, as they are with a wrong inertia."""

from __future__ import annotations

import math

#: The factor is kept in this range, or within this many deviations of one if that is wider.
LOWEST, HIGHEST, DEVIATIONS = 0.6, 1.6, 4
#: Its doubt returns to the configured deviation in about this time, in seconds.
MEMORY_S = 5.0
#: The `smoothing_s` for a loop as tight as the planner's.
PLANNER_SMOOTHING_S = 0.06


class Effectiveness:
    """The second stage of a two-stage Kalman filter, for one state.

    It tracks how the observer's state and disturbance would differ if the factor were one
    larger. A steady push leaves no trace in that. The onset of one does, and can mislead the
    factor until the next manoeuvre.

    In quick motion, an error in the delay or the lag looks like a weaker vehicle. Learning that
    would raise the loop's gain, and so bring more such motion. `smoothing_s` is the time constant
    of two filters that keep quick motion out of the lesson.
    """

    def __init__(self, deviation: float, smoothing_s: float = 0.0) -> None:
        self._variance = self._most = deviation * deviation
        reach = 1 + DEVIATIONS * deviation
        self._lowest, self._highest = min(LOWEST, 1 / reach), max(HIGHEST, reach)
        self._state = self._push = 0.0
        self._smoothing_s = smoothing_s
        self._filters = [[0.0, 0.0], [0.0, 0.0]] if smoothing_s else []  # each: slope, error

    def update(
        self,
        factor: float,
        error: float,
        noise: float,
        change: float,
        interval: float,
        gains: tuple[float, float],
    ) -> tuple[float, float, float]:
        """Return what to add to the factor, to the state and to the disturbance.

        `error` is the measurement's, with variance `noise`. `change` is how far the model
        moved the state in the `interval` before it, and `gains` are the observer's.
        """
        slope = self._state + interval * self._push + change / factor
        self._state = (1 - gains[0]) * slope
        self._push -= gains[1] * slope
        for held in self._filters:
            share = -math.expm1(-interval / self._smoothing_s)
            held[0] = slope = held[0] + share * (slope - held[0])
            held[1] = error = held[1] + share * (error - held[1])
            noise *= share
        shared = self._variance * slope
        # Counting the error itself as noise keeps a gust from dragging the factor along.
        spread = shared * slope + noise + error * error + 1e-30
        step = min(max(factor + shared * error / spread, self._lowest), self._highest) - factor
        for held in self._filters:  # the step has explained this much of the past errors
            held[1] -= step * held[0]
        self._variance -= shared * shared / spread
        self._variance += (self._most - self._variance) * min(interval / MEMORY_S, 1)
        return step, step * self._state, step * self._push
