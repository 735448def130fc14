"""Finds a wrong heading: the vehicle then accelerates to one side of where its thrust leans.

Horizontal vectors are complex numbers here, so that an error of heading is a phase.
"""

from __future__ import annotations

import cmath
import math

from ...faults import Fault
from ...geometry import Vec, level, multiply
from .checks import Interval, Report

#: The motion is compared between these rates, in rad/s. Wind is below them, and noise above.
BAND = (0.7, 5.0)
#: Over this many seconds. A gale that sets in can fit for a moment, so a fit must last these.
MEMORY_S, CONFIRM_S = 1.0, 0.35
#: The filters need this long after a start, or after the vehicle was upside down.
SETTLING_S = 0.7
#: It takes this RMS acceleration, in m/s^2. The thrust must explain this share of it, and be of
#: the same size within this factor. Gusts, a rope and the ground meet neither.
LEAST_MOTION, COHERENCE, SIZE = 1.0, 0.96, 1.3
#: In a turn, drag looks just like such an error. These are the usual and the most drag, in 1/s.
USUAL_DRAG, MOST_DRAG = 0.25, 0.8
#: A smaller error than this, in radians, is flown on.
NOTABLE = 0.35


class HeadingCheck:
    """`error` is by how much the source's heading is too far to the left."""

    def __init__(self, report: Report) -> None:
        self._report, self.error, self.jumps = report, 0.0, 0
        self._restart()

    def _restart(self) -> None:
        self._due: list[complex] = []
        self._speed: list[complex] = []
        self._both = self._dragged = 0j
        self._asked = self._moved = self._clear_s = self._age_s = self._doubt = 0.0

    def corrected(self, attitude: Vec, has_jumped: bool) -> Vec:
        """Return the attitude to believe. A source that has jumped may have found its error."""
        if has_jumped:
            self.error = 0.0
        if not self.error:
            return attitude
        self._report(
            Fault.HEADING,
            f"the estimate's heading is {abs(math.degrees(self.error)):.0f} degrees too far to the "
            f"{'left' if self.error > 0 else 'right'}, to judge by the motion; flying on the "
            "corrected one. Land, and check the compass, or the frame of the position",
        )
        return multiply(level(-self.error), attitude)

    def observe(self, thrust: Vec | None, velocity: Vec | None, interval: Interval) -> None:
        """Take the thrust over mass along the corrected attitude, and a believed velocity."""
        if interval.broken or not (thrust and velocity) or thrust[2] < 0:
            return self._restart()
        dt, speed = interval.length, complex(*velocity[:2])
        if not self._due:
            self._due, self._speed = [complex(*thrust[:2])] * 3, [speed] * 3
            # The filters start as if in steady flight. In a manoeuvre, that is wrong by up to this.
            self._doubt = (math.hypot(*thrust[:2]) + MOST_DRAG * abs(speed)) ** 2
        if not dt:
            return
        before = self._speed[1] - self._speed[2]
        due, speed = _passed(self._due, complex(*thrust[:2]), dt), _passed(self._speed, speed, dt)
        came, share = (speed - before) / dt, -math.expm1(-dt / MEMORY_S)
        self._both += share * (came * due.conjugate() - self._both)
        self._dragged += share * (speed * due.conjugate() - self._dragged)
        self._asked += share * (abs(due) ** 2 - self._asked)
        self._moved += share * (abs(came + USUAL_DRAG * speed) ** 2 - self._moved)
        self._doubt -= share * self._doubt
        self._age_s += dt
        is_enough = self._asked > LEAST_MOTION**2 and self._age_s > SETTLING_S
        angle = self._angle() if is_enough else 0.0
        self._clear_s = self._clear_s + dt if angle else 0.0
        if self._clear_s > CONFIRM_S:
            self.error, self.jumps = math.remainder(self.error - angle, math.tau), self.jumps + 1
            self.error *= abs(self.error) > NOTABLE
            self._restart()

    def _angle(self) -> float:
        """Return the angle from the thrust to the acceleration, if nothing else explains it."""
        none, usual, most = (self._both + d * self._dragged for d in (0, USUAL_DRAG, MOST_DRAG))
        is_clear = abs(usual) ** 2 > COHERENCE * self._asked * self._moved
        if not (is_clear and 1 / SIZE < abs(usual) / self._asked < SIZE):
            return 0.0
        least = min(abs(cmath.phase(none)), abs(cmath.phase(most)))
        is_beyond = least > NOTABLE + 2 * math.sqrt(self._doubt / self._asked)
        is_one_side = none.imag * most.imag > 0 or usual.real < 0
        return cmath.phase(usual) if is_beyond and is_one_side else 0.0


def _passed(stages: list[complex], value: complex, dt: float) -> complex:
    """Run the band's filter, whose three states are `stages`, and return its output."""
    slow, fast = -math.expm1(-dt * BAND[0]), -math.expm1(-dt * BAND[1])
    stages[0] += fast * (value - stages[0])
    stages[1] += fast * (stages[0] - stages[1])
    stages[2] += slow * (stages[1] - stages[2])
    return stages[1] - stages[2]
