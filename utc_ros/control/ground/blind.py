"""The thrust for a gentle descent without a position."""

from __future__ import annotations

from ...models.multirotor import GRAVITY

#: Acceleration for each unit of error in the speed of descent, in 1/s, and its bound in m/s^2.
GAIN, MOST = 3.0, 0.4 * GRAVITY
#: Without a vertical speed, thrust is this share short of the weight, and more each second. An
#: error in the hover thrust can then delay the descent, but not turn it into a climb.
SHORTFALL, SHORTFALL_PER_S = 0.01, 0.003


class BlindDescent:
    """Flies on the measured vertical speed while there is one, and else on a reckoned one."""

    def __init__(self, time: float, climb: float, hover_lift: float) -> None:
        self._time, self._climb, self._hover, self._reckoned_s = time, climb, hover_lift, 0.0

    def lift(self, time: float, climb: float | None, speed: float) -> float:
        """Return the upward thrust over mass with which to sink at `speed`."""
        elapsed, self._time = time - self._time, time
        self._climb = self._climb if climb is None else climb
        wanted = min(max(-GAIN * (self._climb + speed), -MOST), MOST)
        self._climb += elapsed * wanted
        if climb is None:
            self._reckoned_s += elapsed
            kept = 1 - SHORTFALL - SHORTFALL_PER_S * self._reckoned_s
            return max(self._hover * kept + wanted, 0.0)
        self._hover = min(max(self._hover + elapsed * wanted, 0.0), 2 * GRAVITY)  # integral action
        return max(self._hover + wanted, 0.0)
