"""Says when the vehicle cannot do what is ordered, or soon will not, and what it lacks."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise
from operator import mul

import numpy as np

from ...settings.schema import Settings
from ..faults import Fault
from ..geometry import up
from ..signals import Estimate, Order, Stage
from ..state import SIGMAS
from ..tracks import PathPoint

#: It is judged this often, on this many of the last judgements: three seconds.
PERIOD_S, PER_S, KEPT = 0.1, 10, 31
#: Thrust is running out once a hover takes this share of it, as the rest is needed to steer; or
#: takes the second share, and this factor more in each of those seconds. A new load is one step.
MOST_THRUST, MUCH_THRUST, FADING = 0.9, 0.45, 1.04
#: The vehicle is behind from this many metres, with an error of speed counted over these seconds.
#: It stays so while that way keeps its direction, down to this cosine.
BEHIND, SPEED_S, SAME_WAY = 0.6, 0.5, 0.7
#: It cannot follow if it has been behind throughout, and in no second has made up this share of the
#: way, this share of what `position.max_speed` allows, or these metres.
PROGRESS, SLOWEST, SLOW = 0.15, 0.3, 0.6
#: It leans all it may from this share of `position.max_tilt`.
LEANING = 0.7


class Shortfall:
    """Call `judge` each tick. It only reports: the pilot or the mission decides."""

    def __init__(self) -> None:
        self.faults: dict[Fault, str] = {}
        self._due = -math.inf
        self._shares: deque[float] = deque(maxlen=KEPT)  # of the thrust, for a hover
        self._closing: deque[float] = deque(maxlen=KEPT)  # speeds, while it has been behind
        self._way = np.zeros(3)

    def judge(self, clock: float, order: Order, estimate: Estimate, settings: Settings) -> None:
        """Compare the order with the motion. `clock` never goes back."""
        if clock < self._due:
            return
        self._due, self.faults = max(self._due + PERIOD_S, clock), {}
        if not (estimate.motion and order.track and order.stage in (Stage.FLYING, Stage.LANDING)):
            self._shares.clear()
            return self._closing.clear()
        self._shares.append(share := estimate.hover_share)
        seconds = list(self._shares)[::PER_S]
        fades = len(self._shares) == KEPT and all(b > FADING * a > 0 for a, b in pairwise(seconds))
        if share > (MUCH_THRUST if fades else MOST_THRUST):
            self.faults[Fault.THRUST] = (
                f"a hover takes {min(share, 1):.0%} of it{', and ever more' * fades}; land, and "
                "check the battery and the load"
            )
        gap, opening = _gap(order, estimate)
        distance = math.hypot(*gap)
        way = [x + SPEED_S * v for x, v in zip(gap, opening, strict=True)]
        is_near = math.hypot(*way) < BEHIND + SIGMAS * settings.estimate.position_noise
        if is_near or estimate.motion.up[2] < 0:  # a tumble is recovered first
            return self._closing.clear()
        if not self._closing or np.dot(way, self._way) < SAME_WAY * math.hypot(*way):
            self._closing.clear()  # a turn that is cut short, or another setpoint
            self._way = np.divide(way, math.hypot(*way))
        self._closing.append(-sum(map(mul, gap, opening)) / (distance or 1))
        if len(self._closing) < KEPT:
            return
        gained = np.convolve(self._closing, np.full(PER_S, PERIOD_S), "valid").max()
        if gained < min(PROGRESS * distance, SLOWEST * settings.position.max_speed, SLOW):
            self.faults[Fault.CANNOT_FOLLOW] = (
                f"it is {distance:.1f} m and {math.hypot(*opening):.1f} m/s from the reference, "
                f"and gets no nearer; {self._cause(estimate, settings)}"
            )

    def _cause(self, estimate: Estimate, settings: Settings) -> str:
        assert estimate.state.attitude
        if Fault.THRUST in self.faults:
            return "it lacks thrust, or something holds it down"
        if up(estimate.state.attitude)[2] < math.cos(LEANING * settings.position.max_tilt):
            return "it leans near position.max_tilt, as against a tether, a gale or its own drag"
        return "something holds it, or the reference is too fast"


def _gap(order: Order, estimate: Estimate) -> tuple[list[float], list[float]]:
    """Return the way to the reference as the fence leaves it, and how fast that is opening."""
    assert order.track and estimate.motion
    point, motion = PathPoint.of(order.track.at(estimate.motion.time)), estimate.motion
    place, speed = point.position, point.velocity
    if box := order.box:  # which also brakes what is heading for a wall
        later = [x + KEPT * PERIOD_S * v for x, v in zip(place, speed, strict=True)]
        speed = [v * (a == b) for v, a, b in zip(speed, later, box.nearest(later), strict=True)]
        place = box.nearest(place)
    return (
        [a - b for a, b in zip(place, motion.position, strict=True)],
        [a - b for a, b in zip(speed, motion.velocity, strict=True)],
    )
