"""A multirotor as it looks through its autopilot's rate loop."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import Array, Model
from .multirotor import GRAVITY, MASS, ROTORS, Airframe, FreeFlight, body_motion

THRUST = 3


class RateLoop(Model):
    """Body rates that follow their commands through two lags: the motors', and the loop's own.

    Together these trail by `trail_s`. In a well-tuned loop each is about half of that, so
    `motor_lag_s` needs no constant of the rotors, and serves for the thrust too.
    """

    states: tuple[str, ...] = ("p", "q", "r")
    inputs = ("roll_rate", "pitch_rate", "yaw_rate", "thrust")
    outputs = ("p", "q", "r", "thrust")

    def __init__(self, dt: float, airframe: Airframe, trail_s: ArrayLike) -> None:
        super().__init__(dt)
        self.motor_lag_s = float(np.min(trail_s)) / 2
        self.trim = 0.0, 0.0, 0.0, airframe.mass * GRAVITY
        parameters = np.zeros(ROTORS)  # laid out as `body_motion` reads them
        # A loop that is quicker than the samples would make their integration unstable.
        parameters[:3] = 1 / np.maximum(np.subtract(trail_s, self.motor_lag_s), dt)
        parameters[MASS:] = airframe.mass, airframe.drag, airframe.rotor_drag, airframe.body_drag
        self.parameters = parameters

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """The loop's own lag. The motors' is the predictor's."""
        _follow(x, u, p, out)

    @staticmethod
    def output(x: Array, u: Array, p: Array, out: Array) -> None:
        """Body rates and thrust."""
        for i in range(3):
            out[i] = x[i]
        out[THRUST] = u[THRUST]


class RateLoopFlight(RateLoop):
    """The same with all six degrees of freedom."""

    states = FreeFlight.states

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """The rate loop, on a rigid body under thrust, gravity and drag."""
        _follow(x, u, p, out)
        body_motion(x, u[THRUST], p, out)


def _follow(x: Array, u: Array, p: Array, out: Array) -> None:
    for i in range(3):
        out[i] = p[i] * (u[i] - x[i])
