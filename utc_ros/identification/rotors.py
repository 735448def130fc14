"""From a motor's output to its rotor's thrust: a curve, and a lag."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..core.model import Array
from .flight import STEP_S


class Curve(NamedTuple):
    """The curve that the PX4 sink can undo. Speed and thrust are 1 at full output.

    Attributes:
        idle: The speed at output 0.
        factor: 0 if the speed is linear in the output. At 1, it goes with the output's root.
    """

    idle: float
    factor: float

    def speed(self, output: Any) -> Any:
        """Return the steady speed."""
        linear = 1 - self.factor
        signal = 2 * output / (linear + np.sqrt(linear**2 + 4 * self.factor * output) + 1e-12)
        return self.idle + (1 - self.idle) * signal

    def output(self, thrust: float) -> float:
        """Return the output that gives a thrust."""
        signal = (math.sqrt(thrust) - self.idle) / (1 - self.idle)
        return self.factor * signal**2 + (1 - self.factor) * signal

    def slope(self, thrust: float) -> float:
        """Return the change of thrust with output, at a thrust."""
        signal = (math.sqrt(thrust) - self.idle) / (1 - self.idle)
        return 2 * math.sqrt(thrust) * (1 - self.idle) / (1 + self.factor * (2 * signal - 1))


def lagged(wanted: Array, lag_s: float, skew: float = 0.0) -> Array:
    """Return speeds that follow each column, with `lag_s` times 1 - `skew` up and 1 + `skew` down.

    That is one linear lag, whose input is raised by `skew` times the size of its own error. A few
    passes of a linear filter find it far more quickly than a loop over the samples.
    """
    half = STEP_S / (2 * lag_s * (1 - skew**2))
    zeros, poles = np.array([half, half]) / (1 + half), [1, (half - 1) / (1 + half)]
    change = np.ascontiguousarray((wanted - wanted[0]).T)
    speeds = lfilter(zeros, poles, change)
    for _ in range(4 if skew else 0):
        speeds = lfilter(zeros, poles, change + skew * abs(change - speeds))
    return speeds.T + wanted[0]
