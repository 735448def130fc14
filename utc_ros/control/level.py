"""All that differs in flight between the two command levels."""

from __future__ import annotations

import math
from typing import NamedTuple


class Level(NamedTuple):
    """Thrusts are over the weight.

    Attributes:
        guesses_thrust: Whether the thrust's size is only guessed, and must be found in flight.
        test_thrust: With which a test for the ground begins. It must not lift the vehicle.
        steering_thrust: The least that is planned, since idling rotors cannot turn the body.
        least_thrust: The least that is sent in the air. Autopilots give up turning below it.
        brushing: The share of the weight on the feet that ends a landing's wait for still air.
        if_too_weak: What to check when the vehicle does not lift off.
    """

    guesses_thrust: bool
    test_thrust: float
    steering_thrust: float
    least_thrust: float
    brushing: float
    if_too_weak: str


ACTUATORS = Level(False, 0.6, 0.15, 0.0, math.inf, "airframe.mass and thrust_coefficient")
RATES = Level(True, 0.2, 0.3, 0.3, 0.06, "the propellers")
