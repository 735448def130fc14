"""What a log holds, whatever its format. Body FLU, world ENU, SI units."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ...core.model import Array
from ...settings import extras
from ..layouts import Layout

#: Told how many more bytes have been read.
Progress = Callable[[int], object]
Mask = NDArray[np.bool_]
#: Turns a body vector between FRD and FLU.
FLIP = np.array([1.0, -1.0, -1.0])
#: No sensor reads this much; a damaged record can.
ABSURD = 1e7


class LogError(ValueError):
    """A file is not a log of a multirotor, or cannot be read. The message says which."""


class Refusal(ValueError):
    """The logs cannot tell. The message says what to fly or to log."""


@dataclass(frozen=True)
class Series:
    """Samples at rising times, one row each."""

    time: Array
    values: Array

    @staticmethod
    def of(time: ArrayLike, values: ArrayLike, scale: ArrayLike = 1.0) -> Series | None:
        """Keep the rows that hold numbers, in order of time; or nothing, if few do."""
        seconds = np.asarray(time, dtype=float)
        with np.errstate(invalid="ignore"):
            rows = np.multiply(values, scale).astype(float, copy=False)
            kept = np.flatnonzero((abs(rows) < ABSURD).all(axis=1) & np.isfinite(seconds))
        kept = kept[np.unique(seconds[kept], return_index=True)[1]]
        return Series(seconds[kept], rows[kept]) if len(kept) >= 4 else None

    @cached_property
    def rate_hz(self) -> float:
        """How often it is logged, dropouts aside."""
        steps = np.diff(self.time)
        return float(1 / steps[steps < 3 * np.median(steps)].mean())

    @property
    def longest_step_s(self) -> float:
        """Samples that are further apart than this have a dropout between them."""
        return max(0.06, 3.5 / self.rate_hz)

    def between(self, start: float, end: float) -> Series:
        """Return the samples in a span of time."""
        rows = slice(*np.searchsorted(self.time, [start, end]))
        return Series(self.time[rows], self.values[rows])

    def joined(self, times: Array) -> Array:
        """Return the values at any times, on straight lines that also bridge dropouts."""
        return np.transpose([np.interp(times, self.time, column) for column in self.values.T])

    def at(self, grid: Array) -> Array:
        """Return the values at evenly spaced times, with NaN in dropouts."""
        step, margin = grid[1] - grid[0], 2 * self.longest_step_s
        near = self.between(grid[0] - margin, grid[-1] + margin)
        time, values = near.time, near.values
        if len(time) < 2:
            return np.full((len(grid), values.shape[1]), np.nan)
        if self.rate_hz * step < 0.75:  # straight lines would take a part of the amplitude
            result = CubicSpline(time, values)(grid)
        else:  # the mean over each step, so that vibration does not alias
            edges = np.r_[time[0] - step, (time[1:] + time[:-1]) / 2, time[-1] + step]
            sums = np.cumsum(values * np.diff(edges)[:, None], axis=0)
            ends = np.r_[grid - step / 2, grid[-1] + step / 2]
            columns = [np.interp(ends, edges, np.r_[0, column]) for column in sums.T]
            result = np.diff(columns).T / step
        bounded = np.r_[-np.inf, time, np.inf]
        result[np.diff(bounded)[np.searchsorted(time, grid)] > self.longest_step_s] = np.nan
        return result


def attitudes(series: Series | None) -> Series | None:
    """Return quaternions (x, y, z, w) with signs that allow interpolation."""
    if not series:
        return None
    q = series.values
    signs = np.cumprod(np.r_[1, np.where((q[1:] * q[:-1]).sum(axis=1) < 0, -1, 1)])
    is_unit = abs(np.linalg.norm(q, axis=1) - 1) < 0.1
    return Series.of(series.time[is_unit], (q * signs[:, None])[is_unit])


def euler_attitudes(angles: Series | None, yaw_offset: float = 0.0) -> Series | None:
    """Return `attitudes` for roll, pitch and yaw."""
    if not angles:
        return None
    turns = Rotation.from_euler("xyz", np.add(angles.values, [0, 0, yaw_offset]))
    return attitudes(Series(angles.time, turns.as_quat()))


def turned(quaternions: Array, vectors: Array, inverse: bool = False) -> Array:
    """Turn body vectors into the world, or back. NaN passes through."""
    q = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
    axis = -q[:, :3] if inverse else q[:, :3]
    return vectors + 2 * np.cross(axis, np.cross(axis, vectors) + q[:, 3:] * vectors)


def enu(ned: Series | None) -> Series | None:
    """Turn north, east and down into east, north and up."""
    return ned and Series(ned.time, ned.values[:, [1, 0, 2]] * [1, 1, -1])


@dataclass(frozen=True)
class Stack:
    """What differs between the makers of logs.

    Attributes:
        name: As it appears in reports.
        link_s: The usual delay that flying from a companion computer adds, which its logs lack.
        faster: How to log the motors and the gyro faster.
        settings: What a config needs to fly on it.
        exact: Whether it logs a simulator's true state, which says nothing of the sensors.
    """

    name: str
    link_s: float
    faster: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    exact: bool = False


@dataclass(frozen=True)
class FlightLog:
    """One log. What it does not have is None.

    Attributes:
        name: Of the file.
        stack: What made it.
        outputs: Each motor's command, in 0..1.
        rates: The gyro.
        force: The accelerometer.
        attitude: See `attitudes`.
        velocity: In the world.
        position: In the world.
        rate_setpoints: What the autopilot's rate loop was asked for.
        throttle: The collective that the autopilot's mixer was given, or the outputs' mean.
        flying: 1 while the autopilot took itself to be in the air, else 0.
        layout: The rotors, if the log tells them.
        arm: From the centre to the farthest rotor, if the log can be trusted with that.
        speeds: If the commands were rotor speeds, the lowest allowed and that of output 1.
        thrust_factor: How far the autopilot bends an output on its way to the ESC, in 0..1.
        output_error: The share by which rebuilt outputs may swing too much or too little.
        stated_noise: The deviations of position and velocity by the estimator's own account.
        damaged: Whether a part of the file could not be read.
        notes: What the user should know about the reading.
    """

    name: str
    stack: Stack
    outputs: Series | None
    rates: Series | None
    force: Series | None = None
    attitude: Series | None = None
    velocity: Series | None = None
    position: Series | None = None
    rate_setpoints: Series | None = None
    throttle: Series | None = None
    flying: Series | None = None
    layout: Layout | None = None
    arm: float | None = None
    speeds: tuple[float, float] | None = None
    thrust_factor: float = 0.0
    output_error: float = 0.0
    stated_noise: tuple[float, float] = (0.0, 0.0)
    damaged: bool = False
    notes: tuple[str, ...] = ()


def missing_library(name: str, kind: str) -> LogError:
    """Return the error for a reader whose library is not installed."""
    return LogError(f"reading {kind} needs {name}; install it with {extras.cure('logs')}")
