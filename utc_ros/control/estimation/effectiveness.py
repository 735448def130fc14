"""Learns by what factor the model's accelerations are off, as they are with a wrong inertia."""

from __future__ import annotations

import math

#: The factor is kept in this range, or within this many deviations of one if that is wider.
LOWEST, HIGHEST, DEVIATIONS = 0.6, 1.6, 4
#: Its variance returns to the configured deviation in about this time, in seconds.
MEMORY_S = 5.0
#: The `smoothing_s` for a loop as tight as the planner's.
PLANNER_SMOOTHING_S = 0.1
#: The slow motion of about this many seconds keeps the factor from falling, once it asks for
#: this much more.
SLOW_MEMORY_S, LEEWAY = 1.0, 0.15


class Effectiveness:
    """The second stage of a two-stage Kalman filter, for one state.

    It tracks how the observer's state and disturbance would differ if the factor were one
    larger. A steady push leaves no trace in that. The onset of one does, and can mislead the
    factor until the next manoeuvre.

    In quick motion, an error in the delay or the lag looks like a weaker vehicle. Learning that
    would raise the loop's gain, and so bring more such motion. With `smoothing_s`, the factor
    therefore does not fall while the motion that is slower than that time asks for a higher one.
    """

    def __init__(self, deviation: float, smoothing_s: float = 0.0) -> None:
        self._variance = self._most = deviation * deviation
        reach = 1 + DEVIATIONS * deviation
        self._lowest, self._highest = min(LOWEST, 1 / reach), max(HIGHEST, reach)
        self._state = self._push = 0.0
        self._smoothing_s = smoothing_s
        self._slow = [[0.0, 0.0], [0.0, 0.0]]  # two filters in a row, of the slope and the error
        self._fit = self._motion = 0.0  # their ratio is how much more the slow motion asks for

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
        shared = self._variance * slope
        # Counting the error itself as noise keeps a gust from dragging the factor along.
        spread = shared * slope + noise + error * error + 1e-30
        step = min(max(factor + shared * error / spread, self._lowest), self._highest) - factor
        if self._smoothing_s:
            step = self._checked_by_slow_motion(step, slope, error, interval)
        self._variance -= shared * shared / spread
        self._variance += (self._most - self._variance) * min(interval / MEMORY_S, 1)
        return step, step * self._state, step * self._push

    def _checked_by_slow_motion(
        self, step: float, slope: float, error: float, interval: float
    ) -> float:
        """Return `step`, or zero if it leads down while the slow motion clearly asks for more."""
        share = -math.expm1(-interval / self._smoothing_s)
        kept = math.exp(-interval / SLOW_MEMORY_S)
        for held in self._slow:
            held[0] = slope = held[0] + share * (slope - held[0])
            held[1] = error = held[1] + share * (error - held[1])
        self._fit = kept * self._fit + slope * error
        self._motion = kept * self._motion + slope * slope
        if step < 0 and self._fit > LEEWAY * self._motion:
            return 0.0
        self._fit -= step * self._motion  # the step explains this much of the past errors
        for held in self._slow:
            held[1] -= step * held[0]
        return step
