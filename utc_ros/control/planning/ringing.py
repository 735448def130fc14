"""Notices a plan that swings from one limit to the other and back, again and again."""

from __future__ import annotations

import math
from collections.abc import Sequence

#: A swing counts from this share of the limit on one side to the same on the other.
SWING = 0.6
#: Swings are forgotten with a time constant of this many plan horizons.
MEMORY = 3.0
#: A recovery from a tumble, or a turn that is too tight, stays well below this many.
MOST_SWINGS = 8.0


class Ringing:
    """A tight loop rings when the inertia, lag or delay is far from what was stated."""

    def __init__(self) -> None:
        self._sides, self._swings = [0.0, 0.0], [0.0, 0.0]

    def update(self, shares: Sequence[float], horizons: float) -> bool:
        """Take roll and pitch acceleration over their limits, and the time since the last call."""
        kept = math.exp(-horizons / MEMORY)
        for axis, share in enumerate(shares):
            self._swings[axis] *= kept
            if abs(share) > SWING and share * self._sides[axis] <= 0:
                self._sides[axis] = share
                self._swings[axis] += 1
        return max(self._swings) > MOST_SWINGS
