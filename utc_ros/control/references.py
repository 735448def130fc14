"""Setpoints and timed trajectories, as rows of numbers over time."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np

from ..core.model import Array
from .geometry import ZERO, Vec, heading, inverse, multiply, unit
from .state import FASTEST, LARGEST, require_finite

MAX_POINTS = 5000
#: Derivatives of a track are differences over this many seconds to each side.
SPAN_S = 0.016


@dataclass(frozen=True)
class Track:
    """One mode's reference, interpolated linearly.

    A row is, by mode: the outputs (rate); a quaternion and body rates (attitude); position,
    heading, velocity and acceleration (position). Outside `times` the nearest row is held,
    with the values after its first `held` set to zero.
    """

    times: list[float]
    rows: list[Vec]
    held: int

    def at(self, time: float) -> Vec:
        """Return the row at `time`."""
        times, rows = self.times, self.rows
        if len(times) == 1 or not times[0] - 1e-6 <= time <= times[-1] + 1e-6:
            row = rows[0 if time < times[0] else -1]
            return (*row[: self.held], *[0.0] * (len(row) - self.held))
        i = bisect.bisect(times, time, 1, len(times) - 1)
        part = (time - times[i - 1]) / (times[i] - times[i - 1])
        return [a + part * (b - a) for a, b in zip(rows[i - 1], rows[i], strict=True)]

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


def outputs_setpoint(time: float, outputs: Vec, largest: float = FASTEST) -> Track:
    """Return a constant reference for body rates, or for a user's outputs."""
    return Track([time], [require_finite("the reference", outputs, largest)], len(outputs))


def attitude_setpoint(time: float, attitude: Vec) -> Track:
    """Return a constant attitude reference."""
    return Track([time], [(*unit(attitude), *ZERO)], 4)


def pose_setpoint(time: float, position: Vec, attitude: Vec) -> Track:
    """Return a constant position reference, with the heading of `attitude`."""
    row = (*require_finite("the position", position), heading(unit(attitude)), *ZERO, *ZERO)
    return Track([time], [row], 4)


@dataclass(frozen=True)
class Trajectory:
    """Timed references, one row per point. What is None is absent, or found by differences.

    Attributes:
        times: Seconds, rising.
        rates: In the body frame; or a user's outputs.
        attitude: Quaternions (w, x, y, z).
        position: In the world frame.
        velocity: In the world frame.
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
        times, tracks = self.times, {}
        require_length(len(times))
        for name, values in vars(self).items():
            if values is not None and not (abs(values) < LARGEST * 1e3 ** (name == "times")).all():
                raise ValueError(f"the trajectory's {name} must be finite and in range")
        if (np.diff(times) <= 0).any():
            raise ValueError("the trajectory's times must rise from point to point")
        if self.rates is not None:
            tracks["rate"] = Track(times.tolist(), self.rates.tolist(), self.rates.shape[1])
        if self.attitude is not None:
            q = np.array([unit(row) for row in self.attitude.tolist()])
            flips = np.cumprod(np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1))
            q[1:] *= flips[:, None]
            rates = self.rates
            if rates is None:
                change = multiply(inverse(list(q.T)), list(self._slope(q).T))
                rates = 2 * np.transpose(change[1:])
            tracks["attitude"] = Track(times.tolist(), np.hstack([q, rates]).tolist(), 4)
            if self.position is not None:
                tracks["position"] = self._position_track(self.position, q)
        if not tracks:
            raise ValueError("the trajectory has neither transforms nor velocities")
        return tracks

    def _position_track(self, position: Array, q: Array) -> Track:
        yaw = np.unwrap(2 * np.arctan2(q[:, 3], q[:, 0]))
        velocity = self._slope(position) if self.velocity is None else self.velocity
        acceleration = self._slope(velocity) if self.acceleration is None else self.acceleration
        rows = np.column_stack([position, yaw, velocity, acceleration])
        return Track(self.times.tolist(), rows.tolist(), 4)

    def _slope(self, values: Array) -> Array:
        return np.gradient(values, self.times, axis=0) if len(values) > 1 else 0 * values


def require_length(points: int) -> None:
    """Refuse an empty or overlong trajectory."""
    if not 1 <= points <= MAX_POINTS:
        raise ValueError(f"a trajectory needs 1 to {MAX_POINTS} points, got {points}")
