"""Multirotors with any number of upward rotors. Body FLU, world ENU."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.model import Array, Model, add_squares, dot
from ..core.parameter import TINY, Vector, param

GRAVITY = 9.81
#: A vector as a tuple. Each part is a number, or a row of them with one for each sigma point.
Signals = tuple[Any, ...]

# Where the constants are in `p`. From ROTORS on there is a row of one value per rotor for
# each of roll, pitch and yaw acceleration, thrust, and angular momentum.
COUPLING, INVERSE_IXX, INVERSE_IYY, MASS, DRAGS, ROTORS = 0, 3, 4, 5, 6, 9


@dataclass(frozen=True)
class Airframe:
    """Physical constants; by default those of Luukkonen (2011), a plus frame."""

    mass: float = param(0.468, "Flying mass.", "kg", TINY)
    inertia: Vector = param(
        (4.856e-3, 4.856e-3, 8.801e-3), "Ixx, Iyy and Izz.", "kg m^2", TINY, sizes=(3,)
    )
    rotor_x: Vector = param(
        (0.225, 0.0, -0.225, 0.0), "How far each rotor is ahead of the mass centre.", "m"
    )
    rotor_y: Vector = param(
        (0.0, -0.225, 0.0, 0.225), "How far each rotor is to the left of the mass centre.", "m"
    )
    rotor_yaw: Vector = param(
        (-1.0, 1.0, -1.0, 1.0),
        "Sign of each rotor's yaw torque: 1 if it turns clockwise seen from above, else -1.",
        "",
        -1,
        1,
    )
    thrust_coefficient: float = param(2.980e-6, "Rotor thrust over speed squared.", "N s^2", TINY)
    torque_coefficient: float = param(1.140e-7, "Rotor torque over speed squared.", "N m s^2", TINY)
    rotor_inertia: float = param(
        3.357e-5, "The inertia of one rotor about its axis; 0 if it is unknown.", "kg m^2", 0
    )
    drag: float = param(0.0, "Drag force over airspeed, alike in every direction.", "N s/m", 0)
    printed_gyroscopic_sign: bool = param(
        False, "Give the rotors' gyroscopic torque the paper's sign, opposite to the physical one."
    )
    rotor_drag: float = param(
        0.0,
        "Further drag force over the airspeed in the rotors' plane, at hover thrust.",
        "N s/m",
        0,
    )
    body_drag: float = param(0.0, "Further drag force over the airspeed squared.", "N s^2/m^2", 0)

    def __post_init__(self) -> None:
        """Refuse a layout whose lists disagree."""
        sizes = len(self.rotor_x), len(self.rotor_y), len(self.rotor_yaw)
        if len(set(sizes)) > 1:
            raise ValueError(
                f"airframe.rotor_x, rotor_y and rotor_yaw need one value per rotor, got {sizes}"
            )

    def mixer(self) -> Array:
        """Return the matrix from squared rotor speeds to roll, pitch, yaw torque and thrust."""
        lift = np.full(len(self.rotor_x), self.thrust_coefficient)
        yaw = np.multiply(self.rotor_yaw, self.torque_coefficient)
        return np.array([lift * self.rotor_y, -lift * self.rotor_x, yaw, lift])

    def hover(self) -> Array:
        """Return the rotor speeds that carry the weight with no torque."""
        wanted = np.array([0, 0, 0, self.mass * GRAVITY])
        squares = np.linalg.pinv(self.mixer()) @ wanted
        if np.linalg.matrix_rank(self.mixer()) < 4 or (squares <= 0).any():
            raise ValueError(
                "this layout cannot hover and steer: check airframe.rotor_x, rotor_y and rotor_yaw"
            )
        return np.sqrt(squares)


def rate_dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
    """Write the angular acceleration for body rates x[0:3] and rotor speeds `u`."""
    roll, pitch, yaw = x[0], x[1], x[2]
    momentum = dot(p, ROTORS + 4 * len(u), u)
    out[0] = pitch * (p[COUPLING] * yaw - p[INVERSE_IXX] * momentum)
    out[1] = roll * (p[COUPLING + 1] * yaw + p[INVERSE_IYY] * momentum)
    out[2] = p[COUPLING + 2] * roll * pitch
    add_squares(p, ROTORS, u, out, 3)


def thrust(u: Any, p: Array) -> float:
    """Return the total thrust in newtons."""
    total = 0.0
    for i in range(len(u)):
        total = total + p[ROTORS + 3 * len(u) + i] * (u[i] * u[i])
    return total


def air_drag(
    airspeed: Signals, up: Signals, lift: Any, linear: float, rotor: float, body: float
) -> Signals:
    """Return the drag on a body whose z axis is `up`. Rotor drag grows with the rotors' speed."""
    x, y, z = airspeed
    edgewise = rotor * (abs(lift) / GRAVITY) ** 0.5  # NumPy's root is slow on plain numbers
    even = linear + edgewise + body * (x * x + y * y + z * z) ** 0.5
    along = edgewise * (x * up[0] + y * up[1] + z * up[2])
    return along * up[0] - even * x, along * up[1] - even * y, along * up[2] - even * z


class Multirotor(Model):
    """Body rates. Thrust is a fourth output, so that no input direction goes unseen."""

    states: tuple[str, ...] = ("p", "q", "r")
    outputs: tuple[str, ...] = ("p", "q", "r", "thrust")

    def __init__(self, dt: float, airframe: Airframe | None = None) -> None:
        super().__init__(dt)
        self.airframe = frame = airframe or Airframe()
        self.inputs = [f"rotor_{i + 1}" for i in range(len(frame.rotor_x))]
        self.trim = frame.hover()
        ixx, iyy, izz = frame.inertia
        sign = 1 if frame.printed_gyroscopic_sign else -1
        momentum = np.multiply(frame.rotor_yaw, sign * frame.rotor_inertia)
        rotors = np.vstack([frame.mixer() / [[ixx], [iyy], [izz], [1]], momentum])
        coupling = (iyy - izz) / ixx, (izz - ixx) / iyy, (ixx - iyy) / izz
        body = 1 / ixx, 1 / iyy, frame.mass, frame.drag, frame.rotor_drag, frame.body_drag
        self.parameters = np.array([*coupling, *body, *rotors.ravel()])

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """Euler's equations, with the rotors' gyroscopic torque."""
        rate_dynamics(x, u, p, out)

    @staticmethod
    def output(x: Array, u: Array, p: Array, out: Array) -> None:
        """Body rates, and thrust if it is an output."""
        for i in range(3):
            out[i] = x[i]
        for i in range(3, len(out)):
            out[i] = thrust(u, p)


class PaperQuadcopter(Multirotor):
    """The paper's model: body rates and Euler angles, with the rates alone as outputs."""

    states = ("p", "q", "r", "roll", "pitch", "yaw")
    outputs = ("p", "q", "r")

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """Rates, and the Euler kinematics, which are singular at 90 degrees of pitch."""
        rate_dynamics(x, u, p, out)
        sin, cos = np.sin(x[3]), np.cos(x[3])
        turn = x[1] * sin + x[2] * cos
        out[3] = x[0] + turn * np.tan(x[4])
        out[4] = x[1] * cos - x[2] * sin
        out[5] = turn / np.cos(x[4])


class FreeFlight(Multirotor):
    """All six degrees of freedom: rates, quaternion, then world velocity and position."""

    states = ("p", "q", "r", "qw", "qx", "qy", "qz", "vx", "vy", "vz", "x", "y", "z")

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """A rigid body under thrust, gravity and drag."""
        rate_dynamics(x, u, p, out)
        body_motion(x, thrust(u, p), p, out)


def body_motion(x: Array, newtons: float, p: Array, out: Array) -> None:
    """Write how the attitude, velocity and position of `FreeFlight` change under a thrust."""
    qw, qx, qy, qz = x[3], x[4], x[5], x[6]
    out[3] = -(qx * x[0] + qy * x[1] + qz * x[2]) / 2
    out[4] = (qw * x[0] + qy * x[2] - qz * x[1]) / 2
    out[5] = (qw * x[1] + qz * x[0] - qx * x[2]) / 2
    out[6] = (qw * x[2] + qx * x[1] - qy * x[0]) / 2
    lift = newtons / p[MASS]
    up = 2 * (qx * qz + qw * qy), 2 * (qy * qz - qw * qx), 1 - 2 * (qx * qx + qy * qy)
    drag = air_drag((x[7], x[8], x[9]), up, lift, p[DRAGS], p[DRAGS + 1], p[DRAGS + 2])
    for i in range(3):
        out[7 + i] = lift * up[i] + drag[i] / p[MASS]
        out[10 + i] = x[7 + i]
    out[9] -= GRAVITY
