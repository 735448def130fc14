"""Notices a plan that swings from one limit to the other and back, again and again."""

from __future__ import annotations

import math
from collections.abc import Sequence

#: A swing counts from this share of the limit on one side to the same on the other.
SWING = 0.6
#: Swings are counted twice. Each count has a time constant, in plan horizons, with which it
#: forgets, and a limit that a tumble or a turn that is too tight stays well below. The short one
#: stops quick ringing before the saturated motors have spun the vehicle up.
COUNTS = ((3.0, 8.0), (1.0, 3.7))


class Ringing:
    """A tight loop rings when the inertia, lag or delay is far from what was stated."""

    def __init__(self) -> None:
        self._sides = [0.0, 0.0]
        self._swings = [[0.0] * len(COUNTS) for _ in self._sides]

    def update(self, shares: Sequence[float], horizons: float) -> bool:
        """Take roll and pitch acceleration over their limits, and the time since the last call."""
        rings = False
        for axis, share in enumerate(shares):
            swung = abs(share) > SWING and share * self._sides[axis] <= 0
            if swung:
                self._sides[axis] = share
            swings = self._swings[axis]
            for i, (memory, most) in enumerate(COUNTS):
                swings[i] = swings[i] * math.exp(-horizons / memory) + swung
                rings |= swings[i] > most
        return rings
