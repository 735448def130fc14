"""How well a loop keeps its rate."""

from __future__ import annotations

import math

from ..state import EARLY_TICK

#: A loop that misses this share of a second's ticks is overloaded.
OVERLOADED = 0.1
#: Missed ticks fade with this time constant, and an overload's effects outlast it by the second.
WINDOW_S, AFTERMATH_S = 1.0, 3.0
#: The key of `Pace.worst` on /diagnostics.
WORST_KEY = "missed ticks in the worst second %"


class Pace:
    """Follows the share of the last second's ticks that were missed."""

    def __init__(self) -> None:
        self.worst = 0.0
        self._share, self._missed_at, self._overloaded_at = 0.0, -math.inf, -math.inf

    def miss(self, now: float, lost_s: float) -> None:
        """Note that this tick follows missed ones, which were worth `lost_s`."""
        kept = math.exp(-abs(now - self._missed_at) / WINDOW_S)
        self._share, self._missed_at = min(self._share * kept + lost_s / WINDOW_S, 1.0), now
        self.worst = max(self.worst, self._share)
        if self._share >= OVERLOADED:
            self._overloaded_at = now

    def was_overloaded(self, now: float) -> bool:
        """Say whether what goes wrong now may be the effect of an overload."""
        return 0 <= now - self._overloaded_at < AFTERMATH_S


def missed_in(gap: float, dt: float) -> int:
    """Return how many ticks were missed between two that are `gap` apart."""
    return max(0, int(gap / dt + EARLY_TICK) - 1)
