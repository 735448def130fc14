"""Turns the fit into an airframe's constants."""

from __future__ import annotations

import math
from operator import itemgetter
from typing import Any

import numpy as np

from ..core.model import Array
from ..models.multirotor import GRAVITY
from .dynamics import COUPLING, DELAY, EFFECT, LAG, curve_of, linear, place, thrusts_of
from .flight import AXES, Excerpts
from .intervals import Solution, Value
from .layouts import Layout
from .logs.record import FlightLog

#: Yaw is taken as usual if its interval is wider than this share, or if it is less than this share
#: of the usual. The kick of a rotor that speeds up has then hidden it.
WIDEST_YAW, LEAST_YAW = 0.5, 0.3
#: An autopilot's log has no rotor speeds, so full output is called this, in rad/s.
NOMINAL_SPEED = 1000.0
#: No command goes below this share of it, since a rotor that hardly turns has no authority.
LEAST_SPEED = 0.15
#: Usual values: Izz over Ixx + Iyy, and a rotor's torque over its thrust times the arm.
FLATNESS, TWIST = Value(0.88, 0.25), Value(0.09, 0.07)
#: The share by which an accelerometer's calibration and unseen drag may mislead the thrust.
LIFT_ERROR = 0.02
#: The share of the time between logged outputs by which lag and delay can trade places unseen,
#: and the share by which one time constant fails to describe a motor.
BLUR, LAG_ERROR = 0.12, 0.025


def with_logging(fit: Solution, log: FlightLog) -> Solution:
    """Add the errors that come from how the flight was logged, which no residual shows."""
    assert log.outputs
    p, blur_s = fit.parameters, BLUR / log.outputs.rate_hz
    errors = np.zeros((6, len(p)))
    errors[0, [LAG, DELAY]] = blur_s / math.exp(p[LAG]), -blur_s
    errors[1, [LAG, DELAY]] = LAG_ERROR, blur_s / 2
    errors[2, -1] = LIFT_ERROR * p[-1]
    for axis in range(3):
        errors[3 + axis, place(axis, EFFECT)] = log.output_error * linear(p, axis, EFFECT)
    return Solution(p, np.vstack([fit.errors, errors]))


def constants_of(
    fit: Solution, flight: Excerpts, log: FlightLog, layout: Layout, mass: float, arm: float
) -> tuple[dict[str, Value], dict[str, Any], bool]:
    """Return the report's values, the config's parameters, and whether yaw is only a guess.

    An effectiveness is the acceleration in hover for each unit by which the outputs move in that
    axis's row of `Layout.patterns`. The fit's last parameter is the share of full thrust in hover.
    """
    p, count = fit.parameters, len(layout.x)
    curve, lag = curve_of(p), fit.value(lambda p: math.exp(p[LAG]))
    delay = fit.value(lambda p: p[DELAY])
    reach = (layout.levers * layout.patterns).sum(axis=1)

    def push(p: Array, axis: int) -> float:
        """The thrust, at a lever of one arm, that a unit of the axis's pattern moves."""
        return float(reach[axis] * curve_of(p).slope(p[-1]) * mass * GRAVITY / (count * p[-1]))

    ixx, iyy = (
        fit.value(lambda p, i=i: arm * push(p, i) / linear(p, i, EFFECT))  # type: ignore[misc]
        for i in range(2)
    )
    izz = _yaw_inertia(fit, ixx, iyy)
    roll, pitch, yaw = (fit.value(itemgetter(place(axis, EFFECT))) for axis in range(3))
    usual = TWIST.value * arm * push(p, 2) / izz.value
    if guessed_yaw := yaw.value < LEAST_YAW * usual or yaw.share > WIDEST_YAW:
        yaw = Value(usual, TWIST.share * usual)
    twist = yaw.value * izz.value / push(p, 2)

    lift, shares = lift_of(p, flight), thrusts_of(p, flight.outputs)[flight.inside].mean(axis=0)
    means = flight.windows(np.c_[flight.force[:, 2], lift]).mean(axis=2)
    drift = 2 * np.std(means[:, 0] / means[:, 1])  # mostly the battery's
    # The curve's error counts as far as it tells on a third more than hover thrust.
    climbing = curve.output(min(1.33 * p[-1], 1.0))
    thrust = fit.value(lambda p: curve_of(p).speed(climbing) ** 2 / p[-1])
    values = {
        **{f"{axis}_effectiveness": v for axis, v in zip(AXES, (roll, pitch, yaw), strict=True)},
        # A delay that came out a little below zero belongs to the lag.
        "lag": Value(max(lag.value + min(delay.value, 0.0), 0.0), lag.half_width),
        "logged_delay": Value(max(delay.value, 0.0), delay.half_width),
        "lag_plus_logged_delay": response_of(fit),
        "hover_output": fit.value(lambda p: curve_of(p).output(p[-1])),
        "thrust_to_weight": fit.value(lambda p: 1 / p[-1]),
        "thrust_exponent": fit.value(
            lambda p: curve_of(p).slope(p[-1]) * curve_of(p).output(p[-1]) / p[-1]
        ),
        **dict(zip(("ixx", "iyy", "izz"), (ixx, iyy, izz), strict=True)),
        "torque_over_thrust": Value(twist, twist * math.hypot(yaw.share, izz.share)),
    }
    top, centre = log.speeds[1] if log.speeds else NOMINAL_SPEED, shares / shares.sum()
    coefficient = mass * GRAVITY / (count * p[-1] * top**2)
    least = round(top * max(curve.idle, min(LEAST_SPEED, 0.4 * p[-1] ** 0.5)), 1)
    parameters = {
        "airframe.mass": mass,
        "airframe.inertia": [ixx.value, iyy.value, izz.value],
        "airframe.rotor_x": arm * (layout.x - centre @ layout.x),
        "airframe.rotor_y": arm * (layout.y - centre @ layout.y),
        "airframe.rotor_yaw": layout.yaw,
        "airframe.thrust_coefficient": coefficient,
        "airframe.torque_coefficient": coefficient * twist,
        "airframe.rotor_inertia": 0.0,
        "actuators.min": log.speeds[0] if log.speeds else least,
        "actuators.max": top,
        "actuators.lag_s": values["lag"].value,
        "uncertainty.effectiveness": [roll.share, pitch.share, yaw.share],
        "uncertainty.thrust": math.hypot(thrust.share, drift),
        "uncertainty.lag": values["lag"].share,
    }
    outputs = {
        "autopilot.thrust_exponent": values["thrust_exponent"].value,
        "px4.at_min": round(top * curve.idle, 1),
        "px4.at_max": top,
        "px4.thrust_model_factor": round(curve.factor, 3),
    }
    return values, parameters | ({} if log.speeds else outputs), guessed_yaw


def lift_of(parameters: Array, flight: Excerpts) -> Array:
    """Return the rotors' thrust over the mass at each row."""
    return GRAVITY * thrusts_of(parameters, flight.outputs).mean(axis=1) / parameters[-1]


def response_of(fit: Solution) -> Value:
    """Return the lag plus the delay, which is known better than either."""
    return fit.value(lambda p: math.exp(p[LAG]) + p[DELAY])


def _yaw_inertia(fit: Solution, ixx: Value, iyy: Value) -> Value:
    """Izz shows only in how a turn couples roll with pitch, so the usual flatness has its say."""
    x, y = ixx.value, iyy.value
    opinions = [
        Value(FLATNESS.value * (x + y), FLATNESS.half_width * (x + y)),
        fit.value(lambda p: y - x * linear(p, 0, COUPLING)).widened(0.05 * (x + y)),
        fit.value(lambda p: x + y * linear(p, 1, COUPLING)).widened(0.05 * (x + y)),
    ]
    weights = np.array([opinion.half_width**-2 for opinion in opinions])
    mean = np.average([opinion.value for opinion in opinions], weights=weights)
    izz = float(np.clip(mean, 0.7 * max(x, y), x + y))
    return Value(izz, weights.sum() ** -0.5).widened(izz * max(ixx.share, iyy.share))
