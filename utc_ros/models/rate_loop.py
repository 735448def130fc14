"""A multirotor as it looks through its autopilot's rate loop."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import Array, Model
from .multirotor import GRAVITY, MASS, ROTORS, Airframe, FreeFlight, body_motion

YAW, THRUST = 2, 3


class PidLoop(NamedTuple):
    """For `Reshaper`: the sample time; by axis T, both factors of r'', the integral, c's slew."""

    dt: float
    axes: list[list[float]]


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

    def as_pid(self, damping: ArrayLike, integral: ArrayLike, slew: ArrayLike = np.inf) -> PidLoop:
        """Describe a PID loop that trails as this one does."""
        first, second = self.motor_lag_s, 1 / np.asarray(self.parameters)[:3]
        both = first * second
        axes = np.broadcast_arrays(first + second, both, both / np.square(damping), integral, slew)
        return PidLoop(self.dt, np.transpose(axes).tolist())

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


class Reshaper:
    """Converts between a `RateLoop`'s commands and those that move a PID loop in the same way.

    For a rate r that trails by T, the model has  m r'' + T r' + r = u,  where m is the product of
    its lags. The PID loop has  (m / damping^2) r'' + T r' + r = c + integral * sum(c - r) dt.
    An instance follows one flight, in one direction, and starts from rest.
    """

    def __init__(self) -> None:
        self._states = [(0.0, 0.0, 0.0, math.nan)] * 3  # r, r', the integral's part and c

    def convert(self, command: Array, loop: PidLoop, to_pid: bool) -> tuple[Array, Array]:
        """Take one sample's command of either kind; return u and c, with c's change limited."""
        dt, u, c = loop.dt, command.copy(), command.copy()
        for i, (trail, model, pid, integral, slew) in enumerate(loop.axes):
            (rate, slope, summed, last), asked = self._states[i], command.item(i)
            coasting, step = rate + (trail + dt) * slope, (trail + dt) * dt  # which is implicit
            if to_pid:
                asked += (pid - model) * (asked - coasting) / (model + step) - summed
            if abs(asked - last) > slew * dt:
                asked = last + math.copysign(slew * dt, asked - last)
            bend = (asked + summed - coasting) / (pid + step)
            u[i], c[i] = coasting + (model + step) * bend, asked
            slope += dt * bend
            rate += dt * slope
            self._states[i] = rate, slope, summed + dt * integral * (asked - rate), asked
        return u, c


def _follow(x: Array, u: Array, p: Array, out: Array) -> None:
    for i in range(3):
        out[i] = p[i] * (u[i] - x[i])
