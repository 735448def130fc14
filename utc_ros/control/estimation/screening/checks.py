"""The parts that state checks are built from. Each watches one measured quantity."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ...faults import Fault
from ...geometry import ZERO, Vec

Report = Callable[[Fault, str], None]

#: A value that stays away from its trail for this long has jumped, and is no outlier.
BRIDGE_S = 0.2
#: Nothing is carried across a longer gap between messages.
LONGEST_GAP_S = 0.5


class Interval(NamedTuple):
    """The time between two states.

    Attributes:
        clock: The sum of all intervals so far, which never goes back.
        length: In seconds.
        slack: How far the time of any part of a state may be off, in seconds.
        changed: Whether the source sent any new value. A constant stub proves nothing.
        broken: Whether nothing can be carried across it, as after an estimator's reset.
    """

    clock: float
    length: float
    slack: float
    changed: bool
    broken: bool


class Scatter:
    """Measures how far a source's values stray from one message to the next."""

    WARM_UP, MEMORY = 10, 100  # messages
    BOUND = 4  # mean steps, which is over six deviations

    def __init__(self) -> None:
        self._mean, self._count = 0.0, 0
        #: More than noise gives. It is infinite until it has been measured.
        self.bound = math.inf

    def add(self, size: float) -> None:
        """Take the size of one step that was believed."""
        if self._count < self.MEMORY:
            self._count += 1
        self._mean += (size - self._mean) / self._count
        if self._count >= self.WARM_UP:
            self.bound = self.BOUND * self._mean


class Repeats:
    """Tells a source that has frozen from a constant stub, or from a simulator at rest."""

    LIVELY = 10  # changes, after which a source is known to measure something
    SETTLING = 1e-6  # a change so small that a noiseless value may next come to a halt

    def __init__(self) -> None:
        self._last: Vec = ()
        self._changes = 0
        self.changed = self.frozen = False

    def see(self, values: Vec, moving: bool) -> None:
        """Take the next values, and whether there is reason for them to differ from the last."""
        last, self._last = self._last, values
        self.changed = values != last
        if self.changed:
            lively = len(last) == len(values) and math.dist(last, values) > self.SETTLING
            self._changes, self.frozen = self._changes + 1 if lively else 0, False
        elif moving and self._changes >= self.LIVELY:
            self.frozen = True


class Spikes:
    """Holds back one value that is out of reach of the last. A knock gets through a message late.

    `step` is the change that is always in reach, and `slope` what each second adds to that.
    """

    def __init__(self, step: float, slope: float) -> None:
        self._step, self._slope, self.scatter = step, slope, Scatter()
        self._last: Vec = ZERO
        self._held = 0.0
        #: The size of the spike that the latest value has shown to be one; otherwise zero.
        self.outlier = 0.0

    def screen(self, value: Vec, interval: Interval) -> Vec:
        """Return the value to believe."""
        held, self._held, self.outlier = self._held, 0.0, 0.0
        if not interval.broken:
            size = math.dist(value, self._last)
            if size < self._step + self._slope * interval.length + self.scatter.bound:
                self.scatter.add(size)
                self.outlier = held if size < held / 2 else 0.0
            elif not held:
                self._held = size
                return self._last
        self._last = value
        return value


class Kinematics(NamedTuple):
    """How a quantity follows from its rate, and how closely it must.

    Attributes:
        carry: Returns a value after some seconds at a rate.
        gap: Returns one value less another, as a vector.
        step: The unexplained change between two messages that is always believed.
        drift: The same for the sum of such changes.
        memory_s: The time constant with which that sum forgets.
        agility: Times a gap squared, the error of carrying a value across that gap.
    """

    carry: Callable[[Vec, Vec, float], Vec]
    gap: Callable[[Vec, Vec], Vec]
    step: float
    drift: float
    memory_s: float
    agility: float


class Trail:
    """Follows a quantity by its measured rate, and compares that with its measured value."""

    SCALE_ERROR = 0.05  # of the rate
    JUMPS, JUMP_MEMORY_S = 2.5, 3.0

    def __init__(self, kinematics: Kinematics) -> None:
        self._kinematics, self.scatter = kinematics, Scatter()
        self.value: Vec = ()
        self._rate: Vec = ZERO
        self._peak = self._away_s = self._away = self._jumps = 0.0
        #: The latest change that the rate does not explain, if it counts, and their recent sum.
        self.residual: Vec | None = None
        self.error: Vec = ZERO
        #: `error` over what is allowed; above one, value and rate disagree.
        self.strain = 0.0
        #: The size of an outlier that has just ended, and of a jump that was just followed.
        self.outlier = self.jump = 0.0

    @property
    def erratic(self) -> bool:
        """Whether the value keeps jumping."""
        return self._jumps > self.JUMPS

    def carry(self, value: Vec = (), rate: Vec = ZERO, duration: float = 0.0) -> Vec:
        """Go on from `value` without a measurement. With none, the next is taken as it is."""
        self.value = value and self._kinematics.carry(value, rate, duration)
        return self.value

    def follow(
        self, value: Vec, rate: Vec, interval: Interval, noise: float, rate_noise: float
    ) -> Vec:
        """Return the value to believe. The noises are the deviations that the user has stated."""
        carry, gap, step, drift, memory_s, agility = self._kinematics
        _, dt, slack, changed, broken = interval
        (a, b, c), (x, y, z), self._rate = self._rate, rate, rate
        mean = (a + x) / 2, (b + y) / 2, (c + z) / 2
        keep = math.exp(-dt / memory_s)
        self._peak = peak = max(keep * self._peak, math.hypot(x, y, z))
        self._jumps /= 1 + dt / self.JUMP_MEMORY_S
        self.outlier = self.jump = 0.0
        allowed = 2 * noise + self.scatter.bound + (peak + agility * slack) * slack
        self.residual = None
        if broken or not self.value:
            self._away = self._away_s = 0.0
        else:
            expected = carry(self.value, mean, dt)
            residual = gap(value, expected)
            size = math.hypot(*residual)
            if size < step + allowed:
                if changed and allowed < math.inf:
                    self.residual = residual
                self.scatter.add(size)
                self.outlier, self._away, self._away_s = self._away, 0.0, 0.0
            elif self._away_s < BRIDGE_S:
                self._away_s += dt
                value, self._away = expected, size
            else:
                self.jump, self._away, self._away_s = size, 0.0, 0.0
                self._jumps += 1
        (i, j, k), (x, y, z) = self.error, self.residual or ZERO
        self.error = error = keep * i + x, keep * j + y, keep * k + z
        allowed += drift + memory_s * (rate_noise + self.SCALE_ERROR * peak)
        self.value, self.strain = value, math.hypot(*error) / allowed
        return value


class Latch:
    """Keeps a fault beyond its cause, and for longer at each relapse, so that it does not flap."""

    #: In seconds: the first wait, the most that it doubles to, and how soon a return is a relapse.
    FIRST_S, LONGEST_S, RELAPSE_S = 1.0, 16.0, 30.0

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """End the fault, and forget those before it."""
        self._cause, self._until, self._wait = "", -math.inf, self.FIRST_S

    def cause(self, clock: float) -> str:
        """Return what began the fault, or nothing if it is over."""
        return self._cause if clock < self._until else ""

    def renew(self, clock: float, cause: str, for_good: bool = False) -> None:
        """Begin the fault, or prolong it."""
        if clock >= self._until:
            relapse = clock - self._until < self.RELAPSE_S
            self._wait = min(2 * self._wait, self.LONGEST_S) if relapse else self.FIRST_S
            self._cause = cause
        self._until = math.inf if for_good else max(self._until, clock + self._wait)
