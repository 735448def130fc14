"""Setpoints and timed trajectories, as rows of numbers over time."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.model import Array
from ..geometry import IDENTITY, ZERO, Vec, heading, inverse, multiply, unit
from ..state import FASTEST, LARGEST, require_finite
from .waypoints import curve, gentle_slopes, is_sparse

MAX_POINTS = 5000
#: Derivatives of a track are differences over this many seconds to each side.
SPAN_S = 0.016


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
    to zero.
    """

    times: list[float]
    rows: list[Vec]
    held: int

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


@dataclass(eq=False)
class References(MutableMapping[str, Track]):
    """A track for each mode and for thrust, or None. It is also a mapping of those that are set."""

    rate: Track | None = None
    attitude: Track | None = None
    position: Track | None = None
    thrust: Track | None = None

    def __getitem__(self, name: str) -> Track:
        if (track := vars(self)[name]) is None:
            raise KeyError(name)
        return track

    def __setitem__(self, name: str, track: Track) -> None:
        vars(self)[name] = track

    def __delitem__(self, name: str) -> None:
        if name not in self:
            raise KeyError(name)
        vars(self)[name] = None

    def __iter__(self) -> Iterator[str]:
        return (name for name, track in vars(self).items() if track is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)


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
    return Track([time], [row], 4)


def velocity_setpoint(time: float, velocity: Vec, yaw_rate: float) -> Track:
    """Return a velocity in the world frame and a yaw rate, which `Timeline` turns into a path."""
    if len(velocity) != 3:
        raise ValueError(f"the velocity has {len(velocity)} values, not 3")
    return Track([time], [require_finite("the velocity", (*velocity, yaw_rate), FASTEST)], 0)


@dataclass(frozen=True)
class Setpoint:
    """A reference that holds until the next. What is None is left as it was.

    Attributes:
        time: When it was given, in seconds. It goes stale `reference_timeout_s` later.
        rates: In the body frame; or a user's outputs.
        attitude: A quaternion (w, x, y, z).
        position: In the world frame. Its heading is that of `attitude`, or else east.
        thrust: In newtons, for the rate and attitude modes.
        velocity: In the world frame, in place of a position. It ends when it goes stale.
        yaw_rate: About the vertical, with `velocity` or alone.
    """

    time: float
    rates: Vec | None = None
    attitude: Vec | None = None
    position: Vec | None = None
    thrust: float | None = None
    velocity: Vec | None = None
    yaw_rate: float | None = None

    def tracks(self) -> dict[str, Track]:
        """Return a track for each part that is given; raise ValueError if one is invalid."""
        time, tracks = require_finite("the time", [self.time], 1e3 * LARGEST)[0], References()
        if self.rates is not None:
            tracks.rate = outputs_setpoint(time, tuple(self.rates), LARGEST)
        if self.position is not None:
            attitude = IDENTITY if self.attitude is None else self.attitude
            tracks.position = pose_setpoint(time, self.position, attitude)
        elif self.attitude is not None:
            tracks.attitude = attitude_setpoint(time, self.attitude)
        if self.thrust is not None:
            if self.thrust < 0:
                raise ValueError(f"thrust must not be negative, got {self.thrust:g} N")
            tracks.thrust = outputs_setpoint(time, [self.thrust], LARGEST)
        if self.velocity is not None or self.yaw_rate is not None:
            if self.position is not None:
                raise ValueError("a position with a velocity is a Trajectory of one point")
            velocity = ZERO if self.velocity is None else self.velocity
            tracks["velocity"] = velocity_setpoint(time, velocity, self.yaw_rate or 0.0)
        if not tracks:
            raise ValueError("the setpoint has no rates, attitude, position, velocity or thrust")
        return dict(tracks)


@dataclass(frozen=True)
class Trajectory:
    """Timed references, one row per point. What is None is absent, or found by differences.

    Attributes:
        times: Seconds, rising.
        rates: In the body frame; or a user's outputs.
        attitude: Quaternions (w, x, y, z).
        position: In the world frame. Its heading is that of `attitude`, or else east.
        velocity: In the world frame. Without `attitude` and `position` it is flown by itself,
            with the last of `rates` as the yaw rate.
        acceleration: In the world frame.
    """

    times: Array
    rates: Array | None = None
    attitude: Array | None = None
    position: Array | None = None
    velocity: Array | None = None
    acceleration: Array | None = None

    def tracks(self) -> dict[str, Track]:
        """Return a track for each mode that this can serve; raise ValueError if it is invalid."""
        times, tracks = self.times, References()
        require_length(len(times))
        for name, values in vars(self).items():
            if values is not None and not (abs(values) < LARGEST * 1e3 ** (name == "times")).all():
                raise ValueError(f"the trajectory's {name} must be finite and in range")
        if (np.diff(times) <= 0).any():
            raise ValueError("the trajectory's times must rise from point to point")
        for name, width in (("attitude", 4), ("position", 3), ("velocity", 3), ("acceleration", 3)):
            if (values := getattr(self, name)) is not None and values.shape != (len(times), width):
                raise ValueError(f"the trajectory's {name} needs {len(times)} rows of {width}")
        if self.rates is not None and self.rates.shape[:-1] != (len(times),):
            raise ValueError(f"the trajectory's rates need {len(times)} rows")
        if self.position is not None and self.attitude is None:
            tracks.position = self._position_track(
                self.position, np.tile(IDENTITY, (len(times), 1))
            )
        if self.rates is not None:
            tracks.rate = Track.of(times, self.rates, self.rates.shape[1])
        if self.attitude is not None:
            q = np.array([unit(row) for row in self.attitude.tolist()])
            flips = np.cumprod(np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1))
            q[1:] *= flips[:, None]
            rates = self.rates
            if rates is None:
                change = multiply(inverse(list(q.T)), list(self._slope(q).T))
                rates = 2 * np.transpose(change[1:])
            tracks.attitude = Track.of(times, np.hstack([q, rates]), 4)
            if self.position is not None:
                tracks.position = self._position_track(self.position, q)
        elif self.position is None and self.velocity is not None:
            yaw_rate = 0 * times if self.rates is None else self.rates[:, -1]
            rows = np.column_stack([self.velocity, yaw_rate])
            if abs(rows).max() >= FASTEST:
                raise ValueError("the trajectory's velocity is out of range")
            tracks["velocity"] = Track.of(times, rows, 0)
        if not tracks:
            raise ValueError("the trajectory has neither transforms nor velocities")
        return dict(tracks)

    def _position_track(self, position: Array, q: Array) -> Track:
        yaw = np.unwrap(2 * np.arctan2(q[:, 3], q[:, 0]))
        if is_sparse(self.times):
            poses = np.column_stack([position, yaw])
            slopes = gentle_slopes(self.times, poses)
            if self.velocity is not None:
                slopes[:, :3] = self.velocity
            times, poses, slopes, bends = curve(self.times, poses, slopes)
            return Track.of(times, np.hstack([poses, slopes[:, :3], bends[:, :3]]), 4)
        velocity = self._slope(position) if self.velocity is None else self.velocity
        acceleration = self._slope(velocity) if self.acceleration is None else self.acceleration
        rows = np.column_stack([position, yaw, velocity, acceleration])
        return Track.of(self.times, rows, 4)

    def _slope(self, values: Array) -> Array:
        return np.gradient(values, self.times, axis=0) if len(values) > 1 else 0 * values


def require_length(points: int) -> None:
    """Refuse an empty or overlong trajectory."""
    if not 1 <= points <= MAX_POINTS:
        raise ValueError(f"a trajectory needs 1 to {MAX_POINTS} points, got {points}")
