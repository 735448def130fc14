"""Keeps a motion inside a box: towards each wall, no faster than it could still stop there.

These functions create no arrays, so that Numba can compile them as they are.
"""

from __future__ import annotations

from typing import NamedTuple

from ...core.model import Array
from ...models.multirotor import Signals
from ..geometry import Vec
from .attitude import approach

#: From outside the box it comes back at this speed, in m/s.
RETURN_SPEED = 1.0


class Walls(NamedTuple):
    """A box's corners, and the acceleration with which to stop on each axis."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    braking: float


NO_WALLS = Walls((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0)


def inside(place: Vec | Signals, walls: Walls) -> Signals:
    """Return the nearest place in the box."""
    if not walls.braking:
        return place[0], place[1], place[2]
    low, high = walls.low, walls.high
    return (
        min(max(place[0], low[0]), high[0]),
        min(max(place[1], low[1]), high[1]),
        min(max(place[2], low[2]), high[2]),
    )


def braked(
    wanted: Vec | Signals,
    position: Vec | Array,
    velocity: Vec | Signals,
    gains: tuple[Vec, Vec],
    walls: Walls,
) -> Signals:
    """Return the acceleration nearest to `wanted` with which a loop still stops at the walls.

    `gains` are that loop's on position and on velocity, by axis.
    """
    if not walls.braking:
        return wanted[0], wanted[1], wanted[2]
    return (
        _braked(0, wanted[0], position[0], velocity[0], gains, walls),
        _braked(1, wanted[1], position[1], velocity[1], gains, walls),
        _braked(2, wanted[2], position[2], velocity[2], gains, walls),
    )


def _braked(
    axis: int, wanted: float, place: float, speed: float, gains: tuple[Vec, Vec], walls: Walls
) -> float:
    low, high, on_place, on_speed = (
        walls.low[axis],
        walls.high[axis],
        gains[0][axis],
        gains[1][axis],
    )
    ahead = place + speed / on_speed  # by when a change of speed has taken effect
    least = approach(low - ahead, on_place, 1e9, walls.braking)
    most = approach(high - ahead, on_place, 1e9, walls.braking)
    back_down = -RETURN_SPEED if place > high else -1e9
    back_up = RETURN_SPEED if place < low else 1e9
    least, most = min(max(least, back_down), back_up), min(max(most, back_down), back_up)
    return min(max(wanted, on_speed * (least - speed)), on_speed * (most - speed))
