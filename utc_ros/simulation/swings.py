"""Finds where a signal keeps swinging to and fro at a steady pace."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.model import Array

#: An oscillation is sustained after this many swings, which are half cycles, and this long.
LEAST_SWINGS, LEAST_S = 10, 1.5
#: Its cycles differ in length from their mean by less than this factor, and each is correlated
#: with the next by at least this much. Those of noise are not.
STEADY, ALIKE = 1.35, 0.8
#: Its last cycles are at least this share of the size of its earlier ones.
UNDAMPED = 0.75


class Oscillation(NamedTuple):
    """Its first and last sample, its half cycles, their usual size, and its frequency."""

    first: int
    last: int
    swings: int
    size: float
    hertz: float


def turns(values: Array, least: float) -> list[int]:
    """Return the samples at which `values` turn back, between moves of more than `least`."""
    if not np.ptp(values) > least:
        return []
    slopes = np.sign(np.diff(values))
    corners = [*(np.flatnonzero(slopes[1:] != slopes[:-1]) + 1).tolist(), len(values) - 1]
    found: list[int] = []
    low = high = direction = 0
    for i in corners:
        low, high = i if values[i] < values[low] else low, i if values[i] > values[high] else high
        if direction >= 0 and values[high] - values[i] > least:
            found += [high] * bool(direction)
            direction, low = -1, i
        elif direction <= 0 and values[i] - values[low] > least:
            found += [low] * bool(direction)
            direction, high = 1, i
    return found


def sustained(values: Array, least: float, dt: float) -> Iterator[Oscillation]:
    """Yield each steady oscillation whose swings are larger than `least`, and do not die away."""
    points, first = turns(values, least), 0
    while first + LEAST_SWINGS < len(points):
        last = first + 2
        while last + 1 < len(points):
            usual = 2 * (points[last] - points[first]) / (last - first)
            if not 1 / STEADY < (points[last + 1] - points[last - 1]) / usual < STEADY:
                break
            last += 1
        if found := _undamped(values, points[first : last + 1], dt):
            yield found
        first = last - 1


def _undamped(values: Array, points: list[int], dt: float) -> Oscillation | None:
    """Return the oscillation with these turns, up to where it fades, if that much is sustained."""
    sizes = abs(np.diff(values[points]))
    swings = int(np.flatnonzero(sizes >= UNDAMPED * np.median(sizes))[-1]) + 1
    first, last = points[0], points[swings]
    if swings < LEAST_SWINGS or dt * (last - first) < LEAST_S:
        return None
    early, size, late = map(np.median, np.array_split(sizes[:swings], 3))
    if late < UNDAMPED * max(early, size) or _likeness(values[first:last], swings) < ALIKE:
        return None
    return Oscillation(first, last, swings, size, swings / (2 * dt * (last - first)))


def _likeness(values: Array, swings: int) -> float:
    """Return the correlation of the swings with those a cycle later, whatever they ride on."""
    half = max(round(len(values) / swings), 1)
    cycle, moves = round(2 * len(values) / swings), values[half:] - values[:-half]
    return float(np.corrcoef(moves[cycle:], moves[:-cycle])[0, 1])
