"""Tells measurement errors that are only noise from those that show a real disturbance."""

from __future__ import annotations

import math

#: Weights of a new sample in the running mean of the error, and in the noise's variance.
MEAN_WEIGHT, NOISE_WEIGHT = 0.25, 0.02
#: Alertness rises from 0 to 1 as that mean goes between these many standard deviations.
SUSPECT, CERTAIN = 3.0, 6.0
#: The part of it that is left after each measurement.
KEPT = 0.975


class Alertness:
    """For one state, 0 while errors look like white noise and 1 when they lean one way.

    It starts at 1, and noise that is absent or not white keeps it there. A greater `wariness`
    raises it sooner, and lets it fall more slowly.
    """

    def __init__(self, wariness: float = 1.0) -> None:
        self._level, self._wariness, self._kept = 1.0, wariness, KEPT ** (wariness**-2)
        self._last = self._mean = self.variance = 0.0
        self._samples = 0

    def update(self, error: float) -> float:
        """Take a measurement's error, and return the level."""
        self._samples += 1
        weight, change = max(NOISE_WEIGHT, 1 / self._samples), error - self._last
        self.variance += weight * (change * change / 2 - self.variance)
        self._mean += MEAN_WEIGHT * (error - self._mean)
        self._last = error
        deviation = math.sqrt(self.variance * (MEAN_WEIGHT / (2 - MEAN_WEIGHT)) + 1e-30)
        raised = (self._wariness * abs(self._mean) / deviation - SUSPECT) / (CERTAIN - SUSPECT)
        self._level = max(self._kept * self._level, min(raised, 1.0))
        return self._level
