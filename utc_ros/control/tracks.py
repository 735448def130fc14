"""A reference as rows of numbers over time, which is how every part of the controller reads one."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.model import Array
from ..models.multirotor import GRAVITY
from ..settings.schema import Settings
from .geometry import ZERO, Vec, heading, unit
from .state import FASTEST, require_finite

#: Derivatives of a track are differences over this many seconds to each side.
SPAN_S = 0.016
#: The values of a position track that are held beyond its ends: the position and the heading.
POSE = 4
#: The most acceleration, in m/s^2, with which a motion that we draw ourselves starts and stops.
COMFORT = 4.0


class PathPoint(NamedTuple):
    """A row of a position track, in the world frame."""

    position: Vec
    heading: float
    velocity: Vec
    acceleration: Vec

    @staticmethod
    def of(row: Vec) -> PathPoint:
        """Name the parts of a row."""
        return PathPoint(row[:3], row[3], row[4:7], row[7:])


class AttitudePoint(NamedTuple):
    """A row of an attitude track."""

    attitude: Vec
    rates: Vec

    @staticmethod
    def of(row: Vec) -> AttitudePoint:
        """Name the parts of a row."""
        return AttitudePoint(unit(row[:4]), row[4:])


@dataclass(frozen=True)
class Track:
    """One mode's reference, interpolated linearly.

    A row is, by mode: the outputs, an `AttitudePoint` or a `PathPoint`; or else a velocity and a
    yaw rate. Outside `times` the nearest row is held, with the values after its first `held` set
    to zero. A velocity that `is_body` is along the heading, and turns with it.
    """

    times: list[float]
    rows: list[Vec]
    held: int
    is_body: bool = False

    @staticmethod
    def of(times: Array, rows: Array, held: int) -> Track:
        """Return the track of these arrays, which it keeps as its `arrays`."""
        track = Track(times.tolist(), rows.tolist(), held)
        vars(track)["arrays"] = np.array(times, dtype=float), np.array(rows, float, order="C")
        return track

    def followed_by(self, later: Track) -> Track:
        """Return this track's points, and then those of one that starts after them."""
        track = Track(self.times + later.times, self.rows + later.rows, later.held)
        vars(track)["arrays"] = tuple(
            np.concatenate(pair) for pair in zip(self.arrays, later.arrays, strict=True)
        )
        return track

    def at(self, time: float) -> Vec:
        """Return the row at `time`."""
        times, rows = self.times, self.rows
        if len(times) == 1 or not times[0] - 1e-6 <= time <= times[-1] + 1e-6:
            row = rows[0 if time < times[0] else -1]
            return (*row[: self.held], *[0.0] * (len(row) - self.held))
        i = bisect.bisect(times, time, 1, len(times) - 1)
        part = (time - times[i - 1]) / (times[i] - times[i - 1])
        return [a + part * (b - a) for a, b in zip(rows[i - 1], rows[i], strict=True)]

    @cached_property
    def arrays(self) -> tuple[Array, Array]:
        """`times` and `rows` as arrays."""
        return np.array(self.times, dtype=float), np.array(self.rows, dtype=float)

    def coasting_from(self, time: float) -> Track:
        """Return a track that ends at `time`, and so tells nothing of what comes after."""
        start = time - 4 * SPAN_S
        return Track([start, time], [self.at(start), self.at(time)], self.held)

    def slope(self, time: float) -> Vec | None:
        """Return each column's first derivative; None near the ends."""
        if not self.times[0] + SPAN_S <= time <= self.times[-1] - SPAN_S:
            return None
        before, after = self.at(time - SPAN_S), self.at(time + SPAN_S)
        return [(b - a) / (2 * SPAN_S) for a, b in zip(before, after, strict=True)]

    def curvature(self, time: float) -> Vec | None:
        """Return each column's second derivative: zero at a jump or corner, None near the ends."""
        if not self.times[0] + 2 * SPAN_S <= time <= self.times[-1] - 2 * SPAN_S:
            return None
        found = []
        for a, b, c, d, e in zip(*(self.at(time + k * SPAN_S) for k in range(-2, 3)), strict=True):
            before, here, after = a - 2 * b + c, b - 2 * c + d, c - 2 * d + e
            smooth = before * here > 0 < here * after
            found.append(here / SPAN_S**2 if smooth and abs(here) < abs(before + after) else 0.0)
        return found


def comfortable_acceleration(settings: Settings) -> float:
    """Return `COMFORT`, or less where that would take over half of what the tilt limit allows."""
    return min(COMFORT, GRAVITY * math.tan(settings.position.max_tilt) / 2)


def outputs_setpoint(time: float, outputs: Vec, largest: float = FASTEST) -> Track:
    """Return a constant reference for body rates, or for a user's outputs."""
    return Track([time], [require_finite("the reference", outputs, largest)], len(outputs))


def attitude_setpoint(time: float, attitude: Vec) -> Track:
    """Return a constant attitude reference."""
    return Track([time], [(*unit(attitude), *ZERO)], 4)


def pose_setpoint(time: float, position: Vec, attitude: Vec) -> Track:
    """Return a constant position reference, with the heading of `attitude`."""
    if len(position) != 3:
        raise ValueError(f"the position has {len(position)} values, not 3")
    row = (*require_finite("the position", position), heading(unit(attitude)), *ZERO, *ZERO)
    return Track([time], [row], POSE)


def velocity_setpoint(time: float, velocity: Vec, yaw_rate: float) -> Track:
    """Return a velocity in the world frame and a yaw rate, which `Timeline` turns into a path."""
    if len(velocity) != 3:
        raise ValueError(f"the velocity has {len(velocity)} values, not 3")
    return Track([time], [require_finite("the velocity", (*velocity, yaw_rate), FASTEST)], 0)
