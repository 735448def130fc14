"""Readers that turn each format into a `FlightLog`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.multirotor import GRAVITY
from ..layouts import Layout
from . import ardupilot, columns, px4
from .record import FlightLog, LogError, Progress, Refusal, Series, turned


def read_log(path: Path, progress: Progress, layout: Layout | None = None) -> FlightLog:
    """Read a log, whose format is told by its first bytes. `layout` replaces the log's own.

    Raises:
        LogError: it is no log of a multirotor.
        Refusal: it lacks a signal.
    """
    try:
        with path.open("rb") as file:
            start = file.read(16)
        if not start:
            raise LogError("it is empty")
        reader = next((r for r in (px4, ardupilot) if start.startswith(r.MAGIC)), columns)
        log = _completed(reader.read(path, progress, layout))
    except OSError as error:
        raise LogError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise LogError(f"{path}: {error}") from None
    for what, series in (("motor outputs or throttle", log.throttle), ("body rates", log.rates)):
        if not series:
            raise Refusal(f"{log.name} holds no {what}. If the vehicle flew, {log.stack.faster}.")
    if not log.force:
        raise Refusal(
            f"{log.name} cannot show the thrust. Log the accelerometer, or else the attitude with "
            "the velocity or the position."
        )
    if log.layout and log.outputs and (motors := log.outputs.values.shape[1]) != len(log.layout.x):
        raise LogError(
            f"{path}: it has {motors} motors, but the layout {log.layout.origin} has "
            f"{len(log.layout.x)}"
        )
    return log


def _completed(log: FlightLog) -> FlightLog:
    """Work out the velocity, the accelerometer and the throttle from the rest, where missing."""
    velocity, force = log.velocity or (log.position and _slope(log.position)), log.force
    if not force and velocity and log.attitude:
        time, q = velocity.time, log.attitude.joined(velocity.time)
        felt = np.add(_slope(velocity).values, [0, 0, GRAVITY])
        force = Series.of(time, turned(q, felt, inverse=True))
    outputs = log.outputs
    mean = outputs and Series(outputs.time, outputs.values.mean(axis=1, keepdims=True))
    throttle = log.throttle if log.throttle and log.throttle.values.max() > 0 else mean
    if mean and throttle:
        asked, given = np.percentile([throttle.joined(mean.time), mean.values], 90, axis=(1, 2))
        if not asked / 2 <= given <= 2 * asked:  # the motors are on other pins, or on a bus
            outputs = None
    return replace(log, velocity=velocity, force=force, outputs=outputs, throttle=throttle)


def _slope(series: Series) -> Series:
    return Series(series.time, np.gradient(series.values, series.time, axis=0))
