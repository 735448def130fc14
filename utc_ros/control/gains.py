"""The gains that every observer here uses, and that the default tuning reckons with."""

import math


def observer_gains(bandwidth: float, interval: float) -> tuple[float, float]:
    """Return the gains on state and disturbance that put both error poles at `bandwidth`.

    A bandwidth of 0 takes the measurement as it is and estimates no disturbance.
    """
    pole = math.exp(-bandwidth * interval)
    return 1 - pole**2 if bandwidth else 1.0, (1 - pole) ** 2 / interval
