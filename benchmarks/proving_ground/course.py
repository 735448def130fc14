"""The peers' reference: a table of flat outputs, with a governor that leads to setpoints."""

from __future__ import annotations

import math

import numpy as np

from utc_ros import Trajectory

from .flights import POINT_S, headings, lift_vectors
from .flying import Facts
from .tuning import SharedTuning
from .vectors import clip, compiled

#: The columns of a row. `LIFT_RATE` is the jerk with drag allowed for, and `TURNING` is the
#: angular velocity of the thrust's direction. All are in the world frame.
PLACE, PACE, ACCELERATION, LIFT_RATE, TURNING, TURNING_RATE = (
    slice(3 * i, 3 * i + 3) for i in range(6)
)
HEADING, HEADING_RATE, COLUMNS = 18, 19, 20


class Course:
    """Holds `table`, which has a row for every `POINT_S` from time zero."""

    def __init__(self, facts: Facts, tuning: SharedTuning) -> None:
        self._airframe, self._speed = facts.airframe, tuning.cruise * facts.max_speed
        self._smoothing_s = tuning.ramp_s, tuning.onset_s, tuning.onset_s / 2
        self._straight = np.zeros((0, 3))
        self.table = np.zeros((1, COLUMNS))
        self.to_setpoint = True

    def follow(self, time: float, path: Trajectory) -> None:
        """Rebuild the table for a new reference."""
        self.to_setpoint = len(path.times) == 1
        if self.to_setpoint:
            position = self._approach(time, path.position[0])
            velocity = _slope(position)
            heading = np.full(len(position), headings(path.attitude)[0])
            self._tabulate(position, velocity, _slope(velocity), heading)
            return
        times = np.arange(0, path.times[-1], POINT_S)
        given = [path.position, path.velocity, path.acceleration, headings(path.attitude)[:, None]]
        *motion, heading = (
            np.column_stack([np.interp(times, path.times, column) for column in values.T])
            for values in given
        )
        self._straight = motion[0]
        self._tabulate(*motion, heading[:, 0])

    def _approach(self, time: float, goal: np.ndarray) -> np.ndarray:
        """Go straight to `goal` at the cruising speed, and smooth that by moving averages.

        An average is never faster than what it averages, and each adds a bounded derivative.
        """
        known = self._straight if len(self._straight) else goal[None]
        past = known[np.minimum(np.arange(round(time / POINT_S) + 1), len(known) - 1)]
        travel_s = max(np.linalg.norm(goal - past[-1]) / self._speed, POINT_S)
        ahead = np.arange(POINT_S, travel_s + sum(self._smoothing_s) + 0.2, POINT_S)
        line = past[-1] + np.outer(np.minimum(ahead / travel_s, 1), goal - past[-1])
        self._straight = smooth = np.vstack([past, line])
        for span_s in self._smoothing_s:
            weights = np.clip(span_s / POINT_S - np.arange(math.ceil(span_s / POINT_S)), 0, 1)
            moved = (np.convolve(x, weights)[: len(smooth)] for x in (smooth - smooth[0]).T)
            smooth = smooth[0] + np.column_stack(list(moved)) / weights.sum()
        return smooth

    def _tabulate(
        self,
        position: np.ndarray,
        velocity: np.ndarray,
        acceleration: np.ndarray,
        heading: np.ndarray,
    ) -> None:
        lift = lift_vectors(self._airframe, velocity, acceleration)
        axis = lift / np.linalg.norm(lift, axis=1, keepdims=True)
        turning = np.cross(axis, _slope(axis))
        columns = position, velocity, acceleration, _slope(lift), turning, _slope(turning)
        self.table = np.ascontiguousarray(np.column_stack([*columns, heading, _slope(heading)]))


def _slope(values: np.ndarray) -> np.ndarray:
    return np.gradient(values, POINT_S, axis=0)


@compiled
def look_up(table: np.ndarray, time: float, row: np.ndarray) -> None:
    """Write the row for `time`. The last one holds for ever."""
    place = clip(time / POINT_S, 0.0, len(table) - 1.000001)
    before = int(place)
    for i in range(COLUMNS):
        row[i] = table[before, i] + (place - before) * (table[before + 1, i] - table[before, i])
