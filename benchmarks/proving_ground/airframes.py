"""The vehicles' nominal constants, which every contestant is told. Body FLU, world ENU."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

GRAVITY = 9.81
MOST_ROTORS = 8


@dataclass(frozen=True)
class Airframe:
    """What a builder would measure or look up. The plant differs from it; see `plant`.

    Attributes:
        name: As it appears in reports.
        mass: In kg.
        inertia: Ixx, Iyy and Izz, in kg m^2.
        rotor_x: Each rotor ahead of the centre, in m.
        rotor_y: Each rotor left of the centre, in m.
        rotor_yaw: The sign of each rotor's yaw torque.
        thrust_coefficient: A rotor's thrust over its speed squared, in N s^2.
        torque_coefficient: A rotor's torque over its speed squared, in N m s^2.
        min_speed: The lowest command, in rad/s.
        max_speed: The highest command, in rad/s.
        lag_s: The motors' time constant.
        rotor_drag: Force over airspeed in the rotor plane, in N s/m, with the rotors at hover
            speed. It grows in proportion to their speed.
        body_drag: Force over airspeed squared, in N s^2/m^2, alike in every direction.
    """

    name: str
    mass: float
    inertia: tuple[float, float, float]
    rotor_x: tuple[float, ...]
    rotor_y: tuple[float, ...]
    rotor_yaw: tuple[float, ...]
    thrust_coefficient: float
    torque_coefficient: float
    min_speed: float
    max_speed: float
    lag_s: float
    rotor_drag: float
    body_drag: float

    @property
    def rotors(self) -> int:
        """The number of rotors."""
        return len(self.rotor_x)

    @property
    def arm(self) -> float:
        """From the centre to a rotor, in m."""
        return math.hypot(self.rotor_x[0], self.rotor_y[0])

    @property
    def hover_speed(self) -> float:
        """The rotor speed that carries the weight, in rad/s."""
        return math.sqrt(self.mass * GRAVITY / (self.rotors * self.thrust_coefficient))

    @property
    def thrust_to_weight(self) -> float:
        """Full thrust over weight."""
        return (self.max_speed / self.hover_speed) ** 2

    @property
    def mixer(self) -> np.ndarray:
        """From squared rotor speeds to roll, pitch and yaw acceleration, and thrust over mass."""
        lift = np.full(self.rotors, self.thrust_coefficient)
        yaw = np.multiply(self.rotor_yaw, self.torque_coefficient)
        wrench = np.array([lift * self.rotor_y, -lift * self.rotor_x, yaw, lift])
        return wrench / np.array([*self.inertia, self.mass])[:, None]

    @property
    def authority(self) -> np.ndarray:
        """The most that the rotors can add to each row of `mixer`, evenly about hover."""
        hover = self.hover_speed**2
        room = min(hover - self.min_speed**2, self.max_speed**2 - hover)
        return room * abs(self.mixer).sum(axis=1)

    def linear_drag(self, airspeed: float) -> float:
        """Return the one coefficient, in N s/m, that gives the level drag at `airspeed`."""
        return self.rotor_drag + self.body_drag * airspeed


def _cross(x: float, y: float) -> dict[str, tuple[float, ...]]:
    return {"rotor_x": (x, -x, x, -x), "rotor_y": (-y, y, y, -y), "rotor_yaw": (-1, -1, 1, 1)}


def _ring(rotors: int, arm: float) -> dict[str, tuple[float, ...]]:
    angles = [math.tau * (i + 0.5) / rotors for i in range(rotors)]
    return {
        "rotor_x": tuple(arm * math.cos(angle) for angle in angles),
        "rotor_y": tuple(arm * math.sin(angle) for angle in angles),
        "rotor_yaw": (1, -1) * (rotors // 2),
    }


#: Like a Crazyflie: brushed motors, and 1.8 times its weight in thrust.
TINY = Airframe(
    name="tiny",
    mass=0.03,
    inertia=(1.66e-5, 1.66e-5, 2.93e-5),
    **_cross(0.0325, 0.0325),
    thrust_coefficient=2.3e-8,
    torque_coefficient=1.4e-10,
    min_speed=200.0,
    max_speed=2400.0,
    lag_s=0.07,
    rotor_drag=0.009,
    body_drag=0.0006,
)
#: A five-inch racer, with 4.6 times its weight in thrust.
RACER = Airframe(
    name="racer",
    mass=0.75,
    inertia=(2.5e-3, 2.1e-3, 4.3e-3),
    **_cross(0.078, 0.116),
    thrust_coefficient=1.5e-6,
    torque_coefficient=2.4e-8,
    min_speed=200.0,
    max_speed=2380.0,
    lag_s=0.03,
    rotor_drag=0.2,
    body_drag=0.008,
)
#: The constants of config/x500.yaml, with drag added.
X500 = Airframe(
    name="x500",
    mass=2.0643,
    inertia=(0.0239, 0.0239, 0.0440),
    **_cross(0.174, 0.174),
    thrust_coefficient=8.54858e-6,
    torque_coefficient=1.3678e-7,
    min_speed=150.0,
    max_speed=1000.0,
    lag_s=0.02,
    rotor_drag=0.4,
    body_drag=0.025,
)
#: A camera hexacopter, with 2.2 times its weight in thrust.
HEXA = Airframe(
    name="hexa",
    mass=3.0,
    inertia=(0.06, 0.06, 0.11),
    **_ring(6, 0.35),
    thrust_coefficient=1.5e-5,
    torque_coefficient=3.0e-7,
    min_speed=100.0,
    max_speed=850.0,
    lag_s=0.05,
    rotor_drag=0.6,
    body_drag=0.04,
)
#: A lifter on slow motors. Each rotor gives 235 N at full speed.
HEAVY = Airframe(
    name="heavy",
    mass=30.0,
    inertia=(2.78, 4.88, 7.18),
    **_cross(0.53, 0.53),
    thrust_coefficient=235 / 430**2,
    torque_coefficient=0.0755 * 235 / 430**2,
    min_speed=50.0,
    max_speed=430.0,
    lag_s=0.15,
    rotor_drag=4.5,
    body_drag=0.25,
)
#: An octocopter on slow motors, with little yaw authority. It is not scored.
OCTO = Airframe(
    name="octo",
    mass=25.0,
    inertia=(2.6, 2.6, 4.8),
    **_ring(8, 0.8),
    thrust_coefficient=3.2e-4,
    torque_coefficient=1.1e-5,
    min_speed=50.0,
    max_speed=450.0,
    lag_s=0.13,
    rotor_drag=4.0,
    body_drag=0.25,
)
SCORED_AIRFRAMES = (TINY, RACER, X500, HEXA, HEAVY)
AIRFRAMES = {airframe.name: airframe for airframe in (*SCORED_AIRFRAMES, OCTO)}
