"""Tells measurement errors that are only noise from those that show a real disturbance."""

from __future__ import annotations

import numpy as np

from ...core.model import Array

#: Weights of a new sample in the running mean of the error, and in the noise's variance.
MEAN_WEIGHT, NOISE_WEIGHT = 0.25, 0.02
#: Alertness rises from 0 to 1 as that mean goes between these many standard deviations.
DOUBT, CERTAIN = 3.0, 6.0
#: The part of it that is left after each measurement.
KEPT = 0.975


class Alertness:
    """For each state, 0 while errors look like white noise and 1 when they lean one way.

    It starts at 1, and noise that is absent or not white keeps it there.
    """

    def __init__(self, size: int) -> None:
        self._level = np.ones(size)
        self._last, self._mean, self.variance = np.zeros((3, size))
        self._samples = 0

    def update(self, error: Array) -> Array:
        """Take a measurement's error, and return the levels."""
        self._samples += 1
        weight = max(NOISE_WEIGHT, 1 / self._samples)
        self.variance += weight * ((error - self._last) ** 2 / 2 - self.variance)
        self._mean += MEAN_WEIGHT * (error - self._mean)
        self._last[:] = error
        deviation = np.sqrt(self.variance * (MEAN_WEIGHT / (2 - MEAN_WEIGHT)) + 1e-30)
        raised = (abs(self._mean) / deviation - DOUBT) / (CERTAIN - DOUBT)
        self._level = np.maximum(KEPT * self._level, np.minimum(raised, 1))
        return self._level
