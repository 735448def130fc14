"""All that differs in flight between the two command levels."""

from __future__ import annotations

import math
from typing import NamedTuple


class Level(NamedTuple):
    """Thrusts are over the weight, and times in seconds.

    Attributes:
        guesses_thrust: Whether the thrust's size is only guessed, and must be found in flight.
        test_thrust: With which a test for the ground begins. It must not lift the vehicle.
        steering_thrust: The least that is planned, since idling rotors cannot turn the body.
        least_thrust: The least that is sent in the air. Autopilots give up turning below it.
        brushing: The share of the weight on the feet that ends a landing's wait for still air.
        if_too_weak: What to check when the vehicle does not lift off.
        if_tilt_is_wrong: And when roll or pitch does not turn as it is told.
        righting_thrust: With which a take-off that tips is ended, if something else can right it.
        unknown_delay_s: The middle and half width of the delays that an unstated one may be.
        sure_delay_s: The planner flies once the delay is known to within this.
        longest_delay_s: That is looked for. Near it, gusts throw a vehicle about by metres.
        probe_hz: The scale of the probe's tones. The slowest loop must still pass them.
        band: In which the answer is fitted, in rad/s.
        harmless_gap_s: Between two commands. An autopilot's rate loop rides it out.
        most_spin: The angular accelerations that a calibrated tuning counts on, in rad/s^2. A rate
            loop is quick only for small steps; for more, its autopilot gives up thrust and tilt.
    """

    guesses_thrust: bool
    test_thrust: float
    steering_thrust: float
    least_thrust: float
    brushing: float
    if_too_weak: str
    if_tilt_is_wrong: str
    righting_thrust: float
    unknown_delay_s: tuple[float, float]
    sure_delay_s: float
    longest_delay_s: float
    probe_hz: float
    band: tuple[float, float]
    harmless_gap_s: float
    most_spin: tuple[float, float, float]


ACTUATORS = Level(
    guesses_thrust=False,
    test_thrust=0.6,
    steering_thrust=0.15,
    least_thrust=0.0,
    brushing=math.inf,
    if_too_weak="airframe.mass and thrust_coefficient",
    if_tilt_is_wrong="the motors' order against airframe.rotor_x and rotor_y, "
    "the sensor's mount against mount.attitude, the balance, and that every rotor pulls",
    righting_thrust=0.0,
    unknown_delay_s=(0.055, 0.045),
    sure_delay_s=0.02,
    longest_delay_s=0.2,
    probe_hz=2.8,
    band=(9.0, 60.0),
    harmless_gap_s=0.0,
    most_spin=(math.inf, math.inf, math.inf),
)
RATES = Level(
    guesses_thrust=True,
    test_thrust=0.2,
    steering_thrust=0.3,
    least_thrust=0.3,
    brushing=0.06,
    if_too_weak="the propellers",
    if_tilt_is_wrong="the sensor's mount against mount.attitude, then the autopilot's motor order",
    righting_thrust=0.8,
    unknown_delay_s=(0.11, 0.1),
    sure_delay_s=0.035,
    longest_delay_s=0.4,
    probe_hz=1.6,
    band=(7.0, 40.0),
    harmless_gap_s=0.04,
    most_spin=(40.0, 40.0, 4.0),
)
