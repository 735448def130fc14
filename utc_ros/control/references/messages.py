"""What a user sends: setpoints and timed trajectories. Each is checked, and becomes tracks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.model import Array
from ..geometry import IDENTITY, ZERO, Vec, inverse, multiply, unit
from ..state import FASTEST, LARGEST, require_finite
from ..tracks import (
    POSE,
    Track,
    attitude_setpoint,
    outputs_setpoint,
    pose_setpoint,
    velocity_setpoint,
)
from .waypoints import curve, gentle_slopes, is_sparse

MAX_POINTS = 5000
#: In seconds. A time may count from 1970, so it may be larger than any other value.
LATEST = 1e11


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
        time, tracks = require_finite("the time", [self.time], LATEST)[0], {}
        if self.rates is not None:
            tracks["rate"] = outputs_setpoint(time, tuple(self.rates), LARGEST)
        if self.position is not None:
            attitude = IDENTITY if self.attitude is None else self.attitude
            tracks["position"] = pose_setpoint(time, self.position, attitude)
        elif self.attitude is not None:
            tracks["attitude"] = attitude_setpoint(time, self.attitude)
        if self.thrust is not None:
            if self.thrust < 0:
                raise ValueError(f"thrust must not be negative, got {self.thrust:g} N")
            tracks["thrust"] = outputs_setpoint(time, [self.thrust], LARGEST)
        if self.velocity is not None or self.yaw_rate is not None:
            if self.position is not None:
                raise ValueError("a position with a velocity is a Trajectory of one point")
            velocity = ZERO if self.velocity is None else self.velocity
            tracks["velocity"] = velocity_setpoint(time, velocity, self.yaw_rate or 0.0)
        if not tracks:
            raise ValueError("the setpoint has no rates, attitude, position, velocity or thrust")
        return tracks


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
        times, tracks = self.times, {}
        require_length(len(times))
        for name, values in vars(self).items():
            largest = LATEST if name == "times" else LARGEST
            if values is not None and not (abs(values) < largest).all():
                raise ValueError(f"the trajectory's {name} must be finite and in range")
        if (np.diff(times) <= 0).any():
            raise ValueError("the trajectory's times must rise from point to point")
        for name, width in (("attitude", 4), ("position", 3), ("velocity", 3), ("acceleration", 3)):
            if (values := getattr(self, name)) is not None and values.shape != (len(times), width):
                raise ValueError(f"the trajectory's {name} needs {len(times)} rows of {width}")
        if self.rates is not None and self.rates.shape[:-1] != (len(times),):
            raise ValueError(f"the trajectory's rates need {len(times)} rows")
        if self.position is not None and self.attitude is None:
            tracks["position"] = self._position_track(
                self.position, np.tile(IDENTITY, (len(times), 1))
            )
        if self.rates is not None:
            tracks["rate"] = Track.of(times, self.rates, self.rates.shape[1])
        if self.attitude is not None:
            q = np.array([unit(row) for row in self.attitude.tolist()])
            flips = np.cumprod(np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1))
            q[1:] *= flips[:, None]
            rates = self.rates
            if rates is None:
                change = multiply(inverse(list(q.T)), list(self._slope(q).T))
                rates = 2 * np.transpose(change[1:])
            tracks["attitude"] = Track.of(times, np.hstack([q, rates]), 4)
            if self.position is not None:
                tracks["position"] = self._position_track(self.position, q)
        elif self.position is None and self.velocity is not None:
            yaw_rate = 0 * times if self.rates is None else self.rates[:, -1]
            rows = np.column_stack([self.velocity, yaw_rate])
            if abs(rows).max() >= FASTEST:
                raise ValueError("the trajectory's velocity is out of range")
            tracks["velocity"] = Track.of(times, rows, 0)
        if not tracks:
            raise ValueError("the trajectory has neither transforms nor velocities")
        return tracks

    def _position_track(self, position: Array, q: Array) -> Track:
        yaw = np.unwrap(2 * np.arctan2(q[:, 3], q[:, 0]))
        if is_sparse(self.times):
            poses = np.column_stack([position, yaw])
            slopes = gentle_slopes(self.times, poses)
            if self.velocity is not None:
                slopes[:, :3] = self.velocity
            times, poses, slopes, bends = curve(self.times, poses, slopes)
            return Track.of(times, np.hstack([poses, slopes[:, :3], bends[:, :3]]), POSE)
        velocity = self._slope(position) if self.velocity is None else self.velocity
        acceleration = self._slope(velocity) if self.acceleration is None else self.acceleration
        rows = np.column_stack([position, yaw, velocity, acceleration])
        return Track.of(self.times, rows, POSE)

    def _slope(self, values: Array) -> Array:
        return np.gradient(values, self.times, axis=0) if len(values) > 1 else 0 * values


def require_length(points: int) -> None:
    """Refuse an empty or overlong trajectory."""
    if not 1 <= points <= MAX_POINTS:
        raise ValueError(f"a trajectory needs 1 to {MAX_POINTS} points, got {points}")
