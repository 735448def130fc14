"""Joins a new track to the one in force."""

from __future__ import annotations

import bisect
import math

import numpy as np

from ...core.model import Array
from ..geometry import ZERO, Vec, flat
from ..tracks import Track
from .messages import MAX_POINTS

#: In seconds: how much of the past is kept, the longest gap that a straight line bridges, and
#: how long a jump takes.
PAST_S, BRIDGE_S, JUMP_S = 0.1, 0.1, 1e-4
#: The most points that may lie before a new track's start.
MOST_QUEUED = 4 * MAX_POINTS


def splice(name: str, old: Track, new: Track, now: float, timeout: float) -> Track:
    """Return `old` from just before `now` until `new` starts, and then `new`.

    `name` is the mode, and `timeout` the age at which `old` is stale.
    """
    cut = new.times[0] - JUMP_S
    if cut < now - PAST_S:
        return new
    first = max(bisect.bisect(old.times, now - PAST_S) - 1, 0)
    kept = slice(first, bisect.bisect_left(old.times, cut))
    if kept.stop - first > MOST_QUEUED:
        raise ValueError(f"over {MOST_QUEUED} points are already waiting to be flown")
    times, rows = (part[kept] for part in old.arrays)
    if between := _between(name, old, cut, timeout):
        times = np.append(times, [time for time, _ in between])
        rows = np.vstack([rows, [row for _, row in between]])
    before = Track.of(times, _aligned(name, rows, new.rows[0]), new.held)
    return before.followed_by(new)


def _between(name: str, old: Track, cut: float, timeout: float) -> list[tuple[float, Vec]]:
    """Return the points that do what `old` would have done from its last kept point to `cut`."""
    end, last = old.times[-1], old.at(cut)
    if cut <= end:
        return [(cut, last)]
    if cut < end + BRIDGE_S:
        return []
    stale = end + max(timeout, 2 * JUMP_S)
    if name == "position" or not timeout or cut < stale + 2 * JUMP_S:
        return [(end + JUMP_S, last), (cut, last)]
    rest = [0.0] * len(last)
    if name == "attitude":  # this has the sign of `last`, so the jump is the short way round
        rest = [*flat(last[:4]), *ZERO]
    return [(end + JUMP_S, last), (stale, last), (stale + JUMP_S, rest), (cut, rest)]


def _aligned(name: str, rows: Array, following: Vec) -> Array:
    """Return the same rows, written so that no whole turn lies between them and the next."""
    rows = rows.copy()
    if name == "position":
        rows[:, 3] += math.tau * round((following[3] - rows[-1, 3]) / math.tau)
    elif name == "attitude" and rows[-1, :4] @ following[:4] < 0:
        rows[:, :4] *= -1
    return rows
