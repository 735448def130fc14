"""What the contestants see: a state that is late, and wrong in ways that wander."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from utc_ros import State

from .vectors import compiled, store, turned

#: The delay of the gyro's low-pass filter, which is two equal first-order stages.
GYRO_FILTER_S = 0.004
#: Of the filtered gyro's error in hover, in rad/s: the rotors' vibration, and white noise.
GYRO_VIBRATION, GYRO_NOISE = 0.019, 0.006

#: The columns of a row of state, true or measured.
POSITION, ATTITUDE, VELOCITY, RATES = slice(0, 3), slice(3, 7), slice(7, 10), slice(10, 13)
STATE_SIZE = 13


@dataclass(frozen=True)
class Wander:
    """A smooth random error on each of three axes, with white `jitter` on top."""

    deviation: float
    correlation_s: float
    jitter: float = 0.0

    def draw(self, random: np.random.Generator, count: int, step_s: float) -> np.ndarray:
        """Return `count` rows: a Gauss-Markov process, smoothed over a tenth of its time."""
        slow, fast = (math.exp(-step_s / (part * self.correlation_s)) for part in (1, 0.1))
        kicks = random.normal(size=(count, 3))
        kicks[1:] *= math.sqrt(1 - slow**2)
        rough = lfilter([1], [1, -slow], kicks, axis=0)
        smooth, _ = lfilter([1 - fast], [1, -fast], rough, axis=0, zi=fast * rough[:1])
        restored = math.sqrt(1.1) * self.deviation  # smoothing takes a part of the variance
        return restored * smooth + self.jitter * random.normal(size=(count, 3))


@dataclass(frozen=True)
class Grade:
    """The quality of a state estimate, in SI units. Contestants are told the deviations."""

    name: str
    position: Wander
    velocity: Wander
    attitude: Wander
    gyro_deviation: float = round(math.hypot(GYRO_VIBRATION, GYRO_NOISE), 3)


MOCAP = Grade("mocap", Wander(0.002, 0.5, 3e-4), Wander(0.01, 0.1, 3e-3), Wander(0.004, 1.0, 5e-4))
GPS = Grade("gps", Wander(0.15, 8.0, 2e-3), Wander(0.05, 1.0, 5e-3), Wander(0.015, 3.0, 5e-4))
GRADES = {grade.name: grade for grade in (MOCAP, GPS)}


@dataclass(frozen=True)
class Link:
    """How states arrive. Without `stamps` each bears the time of its arrival, and hides its age."""

    period_s: float = 0.01
    latency_s: tuple[float, float] = (0.002, 0.008)
    loss: float = 0.0
    stamps: bool = True


class Sensors:
    """Turns the plant's samples into the messages that have arrived."""

    def __init__(self, grade: Grade, link: Link, seed: int, count: int) -> None:
        random = np.random.default_rng([seed, 1])
        parts = grade.position, grade.attitude, grade.velocity, Wander(0.0, 1.0, GYRO_NOISE)
        self._errors = np.stack([part.draw(random, count, link.period_s) for part in parts], axis=1)
        arrivals = link.period_s * np.arange(count) + random.uniform(*link.latency_s, count)
        self._link, self._lost = link, [False, *(random.random(count) < link.loss).tolist()]
        # The first is there from the start, so that nobody begins blind.
        self._arrivals = [0.0, *arrivals[1:].tolist(), math.inf]
        self._next, self._measured = 0, np.zeros(STATE_SIZE)

    def read(self, time: float, samples: np.ndarray) -> State:
        """Return the newest state that has arrived: the same object until another does."""
        while self._arrivals[self._next] <= time:
            if not self._lost[self._next]:
                _measure(samples, self._errors, self._next, self._measured)
                row = self._measured.tolist()
                stamp = self._next * self._link.period_s if self._link.stamps else time
                self._state = State(stamp, row[RATES], row[ATTITUDE], row[POSITION], row[VELOCITY])
            self._next += 1
        return self._state


@compiled
def _measure(samples: np.ndarray, errors: np.ndarray, index: int, out: np.ndarray) -> None:
    true, error = samples[index], errors[index]
    position, attitude, velocity, rates = error[0], error[1], error[2], error[3]
    store(out[ATTITUDE], turned(true[ATTITUDE], attitude))
    for i in range(3):
        out[POSITION][i] = true[POSITION][i] + position[i]
        out[VELOCITY][i] = true[VELOCITY][i] + velocity[i]
        out[RATES][i] = true[RATES][i] + rates[i]
