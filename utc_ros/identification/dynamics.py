"""The equations of a multirotor's turning and thrust, in the spectra of a flight's windows.

They are linear in all but five parameters, which describe the motors.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..core.model import Array
from ..models.multirotor import GRAVITY
from .flight import FEWEST, STEP_S, Excerpts
from .layouts import Layout
from .logs.record import turned
from .rotors import Curve, lagged
from .spectra import HZ, S, Spectrum, plain, tapered

#: The searched parameters. The lag is held as its logarithm.
LAG, SKEW, DELAY, IDLE, FACTOR = range(SEARCHED := 5)
#: Each axis has a row of linear parameters. These are the places of those that are used further.
EFFECT, OTHER_AXIS, DAMPING, COUPLING, AIRSPEED, SPIN_UP, CAUSES = 0, 1, 4, 5, 6, 7, 10
#: The thrust's row has its timing where the others have their first other axis.
TIMING = OTHER_AXIS
THRUST = 3
#: The thrust is fitted up to here, in Hz, below which the accelerometer's filters matter little.
THRUST_HZ = 3.0
#: How fast a reckoned velocity fades, in 1/s, much as drag would make it.
LEAK = 0.4


class Equations(NamedTuple):
    """For each axis, `measured` by window and bin, and `causes` by parameter, window and bin."""

    measured: Spectrum
    causes: Spectrum

    def left(self, effects: Array) -> Spectrum:
        """Return what these linear parameters leave over."""
        return self.measured - np.einsum("ak,akwb->awb", effects, self.causes)


def place(axis: int, cause: int) -> int:
    """Return where one of an axis's linear parameters is among all."""
    return SEARCHED + axis * CAUSES + cause


def linear(parameters: Array, axis: int, cause: int) -> float:
    """Return one of an axis's linear parameters."""
    return float(parameters[place(axis, cause)])


def curve_of(parameters: Array) -> Curve:
    """Return the curve."""
    return Curve(parameters[IDLE], parameters[FACTOR])


def thrusts_of(parameters: Array, outputs: Array) -> Array:
    """Return each rotor's share of its full thrust, for a row of outputs every step."""
    speeds = curve_of(parameters).speed(outputs)
    return lagged(speeds, math.exp(parameters[LAG]), parameters[SKEW]) ** 2


class Problem:
    """The equations of a flight, for any value of the searched parameters."""

    def __init__(self, flight: Excerpts, layout: Layout, highest_hz: float) -> None:
        self.flight, self.layout, self._inside = flight, layout, flight.inside
        rates, body = flight.rates, _body_velocity(flight)
        self._rates, self._airspeed = plain(flight, rates), plain(flight, body)
        # A steady wind is a sum of these two, as the body sees them.
        self._winds = np.array(
            [plain(flight, turned(flight.attitude, to, inverse=True)) for to in np.eye(3)[:2]]
        )
        self._products = plain(flight, np.roll(rates, -1, axis=1) * np.roll(rates, -2, axis=1))
        self._lift = plain(flight, flight.force[:, 2:])[0]
        self._mean_lift = flight.force[self._inside, 2].mean()
        self._mean_climb = body[self._inside, 2].mean()
        #: By setpoint, window and bin; zero where the log has none.
        self.instruments = tapered(plain(flight, flight.rate_setpoints))
        self._motors = lru_cache(8)(self._run_motors)
        # An axis that was hardly moved gets what the other manoeuvres show of it.
        lively = flight.lively | (flight.lively.sum(axis=0) < FEWEST)
        used = np.c_[lively, np.ones(len(lively))].T
        tops = np.minimum([highest_hz] * 3 + [THRUST_HZ], highest_hz)
        #: By axis, window and bin: 1 where the equation counts, else 0.
        self.used = used[:, :, None] * (tops[:, None, None] >= HZ)

    def _run_motors(self, searched: tuple[float, ...]) -> tuple[Spectrum, float]:
        """Return the spectra of the thrusts in each pattern, and the mean thrust of a rotor."""
        thrusts = thrusts_of(np.array(searched), self.flight.outputs)
        # In these units, a pattern of outputs moves its own row by 1 for each unit of slope.
        levers = self.layout.levers
        scaled = levers / (levers * self.layout.patterns).sum(axis=1, keepdims=True)
        pushes = thrusts @ scaled.T
        return plain(self.flight, pushes), pushes[self._inside, THRUST].mean()

    def hover_thrust(self, searched: Array, per_climb: float = 0.0) -> float:
        """Return the share of full thrust that carries the weight."""
        mean = self._motors(tuple(searched))[1]
        return mean * GRAVITY / (self._mean_lift - per_climb * self._mean_climb)

    def equations(self, searched: Array) -> Equations:
        """Return both sides of the equations of roll, pitch, yaw and thrust."""
        pushes, mean = self._motors(tuple(searched))
        pushes = pushes * np.exp(-S * searched[DELAY])
        lift = pushes[THRUST] / mean
        roll, pitch, yaw, up = pushes / curve_of(searched).slope(self.hover_thrust(searched))
        (u, v, w), none = self._airspeed, np.zeros_like(lift)
        (p, q, r), (qr, rp, pq) = self._rates, self._products
        climb = w - self._mean_climb * lift
        causes = [
            [roll, pitch, yaw, up, p, qr, v, w, *self._winds[:, 1]],
            [pitch, roll, yaw, up, q, rp, u, w, *self._winds[:, 0]],
            # A rotor that speeds up also pushes back on the body, ahead of its drag.
            [yaw, roll, pitch, up, r, pq, none, S * yaw / 10, none, none],
            # The size of the thrust's changes follows from its mean, and so tells the curve. It may
            # come sooner or later than the turning, because the two sensors' filters differ.
            [none, S * lift, none, none, none, none, climb, none, none, none],
        ]
        measured = [*(S * self._rates), self._lift - self._mean_lift * lift]
        return Equations(tapered(np.array(measured)), tapered(np.array(causes)))

    def driven(self, equations: Equations, effects: Array) -> Spectrum:
        """Return the part of each axis's motion that its own motor commands explain."""
        lift = tapered(self._lift) - equations.measured[THRUST]
        return np.array([*(effects[:3, EFFECT, None, None] * equations.causes[:3, EFFECT]), lift])


def _body_velocity(flight: Excerpts) -> Array:
    """Return the logged one. Where there is none, its quick part follows from tilt and thrust."""

    def integral(values: Array) -> Array:
        return lfilter([STEP_S], [1, STEP_S * LEAK - 1], values - values.mean(axis=0), axis=0)

    roll, pitch = integral(integral(flight.rates[:, :2])).T
    reckoned = np.c_[GRAVITY * pitch, -GRAVITY * roll, integral(flight.force[:, 2])]
    logged = turned(flight.attitude, flight.velocity, inverse=True)
    for log in np.unique(flight.log[np.isnan(logged).any(axis=1)]):
        logged[flight.log == log] = reckoned[flight.log == log]
    return logged
