"""Turns the fit into an airframe's constants, or says why it is not good enough for that."""

from __future__ import annotations

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from ..core.model import Array
from ..models.multirotor import GRAVITY
from .dynamics import COUPLING, DELAY, EFFECT, LAG, OTHER_AXIS, curve_of, linear, motors_of, place
from .flight import AXES, MANOEUVRES, Excerpts
from .intervals import Solution, Value
from .layouts import Layout
from .logs.record import FlightLog, Refusal
from .rotors import Curve

#: The widest intervals that are of use: of roll and pitch, of yaw, and of lag plus delay as a
#: share of it or in seconds.
WIDEST_TILT, WIDEST_YAW, WIDEST_RESPONSE, WIDEST_RESPONSE_S = 0.35, 0.5, 0.35, 0.02
#: No multirotor flies on a longer delay than this, in seconds.
LONGEST_DELAY_S = 0.1
#: Rotors that turn the other axis by more than this share are not where the layout has them.
MOST_CROSS_EFFECT = 0.4
#: Usual values: Izz over Ixx + Iyy, and a rotor's torque over its thrust times the arm.
FLATNESS, TWIST = Value(0.88, 0.25), Value(0.09, 0.07)
#: The share by which an accelerometer's calibration and unseen drag may mislead the thrust.
LIFT_ERROR = 0.02
#: The share of the time between logged outputs by which lag and delay can trade places unseen,
#: and the share by which one time constant fails to describe a motor.
BLUR, LAG_ERROR = 0.12, 0.025


@dataclass(frozen=True)
class Constants:
    """What the fit says of the vehicle.

    Attributes:
        effectiveness: The roll, pitch and yaw acceleration in hover, for each unit by which the
            outputs move in that axis's row of `Layout.patterns`.
        lag: Of the motors: the mean of speeding up and slowing down.
        delay: From a logged command to its first sign in the logged gyro.
        response: Their sum, which is known better than either.
        curve: From output to rotor speed.
        hover_output: The output that carries the weight.
        thrust_to_weight: At full output.
        exponent: The power of the output with which thrust grows in hover.
        thrust_share: The half width, as a share, of the thrust that a command gives in flight.
        inertia: For the arm that was given or guessed.
        twist: A rotor's torque over its thrust, likewise.
        centre: Where the thrusts balance: ahead and left of the layout's centre, in arms.
        lift: The rotors' thrust over the mass at each row of the flight.
        guessed_yaw: Whether the log could not tell yaw, so that usual values stand in.
    """

    effectiveness: tuple[Value, Value, Value]
    lag: Value
    delay: Value
    response: Value
    curve: Curve
    hover_output: Value
    thrust_to_weight: Value
    exponent: Value
    thrust_share: float
    inertia: tuple[Value, Value, Value]
    twist: Value
    centre: tuple[float, float]
    lift: Array
    guessed_yaw: bool


def usual_arm(mass: float) -> float:
    """Return a likely distance from the centre to a rotor. Control does not depend on it."""
    return float(f"{0.19 * mass**0.4:.2g}")


def with_sampling(fit: Solution, log: FlightLog) -> Solution:
    """Add the errors that come from how the outputs were logged, which no residual shows."""
    assert log.outputs
    p, blur_s = fit.parameters, BLUR / log.outputs.rate_hz
    errors = np.zeros((5, len(p)))
    errors[0, [LAG, DELAY]] = blur_s / math.exp(p[LAG]), -blur_s
    errors[1, [LAG, DELAY]] = LAG_ERROR, blur_s / 2
    for axis in range(3):
        errors[2 + axis, place(axis, EFFECT)] = log.output_error * linear(p, axis, EFFECT)
    return Solution(p, np.vstack([fit.errors, errors]))


def require_clear(fit: Solution, layout: Layout, log: FlightLog) -> None:
    """Refuse a fit that is too doubtful to fly on, or that contradicts the layout."""
    effects, response = _effects(fit), _response(fit)
    for axis, (name, effect) in enumerate(zip(AXES, effects, strict=True)):
        other = fit.value(itemgetter(place(axis, OTHER_AXIS)))
        crossed = abs(other.value) - other.half_width > MOST_CROSS_EFFECT * abs(effect.value)
        if effect.value < -effect.half_width or (crossed and name != "yaw"):
            raise Refusal(
                f"The motors do not {name} the vehicle as the layout ({layout.origin}) says. Check "
                "the motors' order and spin and the gyro's axes, or give the layout with --frame."
            )
    unclear = {
        name: effect
        for name, effect in zip(AXES[:2], effects[:2], strict=True)
        if effect.share > WIDEST_TILT or effect.value <= 0
    }
    vague = [
        f"the {name} effectiveness only to {min(e.share, 1):.0%}" for name, e in unclear.items()
    ]
    if response.half_width > max(WIDEST_RESPONSE * response.value, WIDEST_RESPONSE_S):
        vague.append(f"the lag plus the delay only to {1e3 * response.half_width:.0f} ms")
    if vague:
        raise Refusal(
            "The answer to the motor commands does not stand out from gusts, noise and the air's "
            f"other effects: the log tells {', '.join(vague)}. In calm air, "
            f"{'; then '.join(MANOEUVRES[name] for name in unclear or AXES[:2])}.{_if_slow(log)}"
        )
    delay = fit.value(lambda p: p[DELAY])
    if delay.value + delay.half_width < 0 or delay.value > LONGEST_DELAY_S:
        raise Refusal(
            f"The gyro answers {1e3 * abs(delay.value):.0f} ms or more "
            f"{'before' if delay.value < 0 else 'after'} the motor commands. Stamp both by one "
            "clock, at the time when they were measured or sent."
        )


def _if_slow(log: FlightLog) -> str:
    assert log.outputs and log.rates
    if min(log.outputs.rate_hz, log.rates.rate_hz) > 90:
        return ""
    return (
        f" Also, the motors are known at {log.outputs.rate_hz:.0f} Hz and the gyro at "
        f"{log.rates.rate_hz:.0f} Hz. To log them faster, {log.stack.faster}."
    )


def _effects(fit: Solution) -> list[Value]:
    return [fit.value(itemgetter(place(axis, EFFECT))) for axis in range(3)]


def _response(fit: Solution) -> Value:
    return fit.value(lambda p: math.exp(p[LAG]) + p[DELAY])


def constants_of(
    fit: Solution, flight: Excerpts, layout: Layout, mass: float, arm: float
) -> Constants:
    """Work them out. The last parameter of the fit is the share of full thrust in hover."""
    p, count = fit.parameters, len(layout.x)
    curve, lag = curve_of(p), fit.value(lambda p: math.exp(p[LAG]))
    delay = fit.value(lambda p: p[DELAY])
    if not curve.idle**2 < p[-1] < 0.95:
        raise Refusal(
            f"The vehicle seems to need {p[-1]:.0%} of its full thrust to hover, which leaves "
            "nothing to steer with. Check the range of the logged outputs."
        )
    fit = Solution(p, np.vstack([fit.errors, LIFT_ERROR * p * (np.arange(len(p)) == len(p) - 1)]))
    reach = (layout.levers * layout.patterns).sum(axis=1)

    def push(p: Array, axis: int) -> float:
        """The thrust, at a lever of one arm, that a unit of the axis's pattern moves."""
        return float(reach[axis] * curve_of(p).slope(p[-1]) * mass * GRAVITY / (count * p[-1]))

    ixx, iyy = (
        fit.value(lambda p, i=i: arm * push(p, i) / linear(p, i, EFFECT))  # type: ignore[misc]
        for i in range(2)
    )
    izz = _yaw_inertia(fit, ixx, iyy)
    roll, pitch, yaw = _effects(fit)
    guessed_yaw = yaw.value <= 0 or yaw.share > WIDEST_YAW
    if guessed_yaw:
        usual = TWIST.value * arm * push(p, 2) / izz.value
        yaw = Value(usual, TWIST.share * usual)
    twist = yaw.value * izz.value / push(p, 2)

    thrusts = motors_of(p).thrusts(flight.outputs)
    lift, shares = GRAVITY * thrusts.mean(axis=1) / p[-1], thrusts[flight.inside].mean(axis=0)
    means = flight.windows(np.c_[flight.force[:, 2], lift]).mean(axis=2)
    drift = 2 * np.std(means[:, 0] / means[:, 1])  # mostly the battery's
    # The curve's error counts as far as it tells on a third more than hover thrust.
    climbing = curve.output(min(1.33 * p[-1], 1.0))
    thrust = fit.value(lambda p: curve_of(p).speed(climbing) ** 2 / p[-1])
    return Constants(
        (roll, pitch, yaw),
        # A delay that came out a little below zero belongs to the lag.
        Value(max(lag.value + min(delay.value, 0.0), 0.0), lag.half_width),
        Value(max(delay.value, 0.0), delay.half_width),
        _response(fit),
        curve,
        hover_output=fit.value(lambda p: curve_of(p).output(p[-1])),
        thrust_to_weight=fit.value(lambda p: 1 / p[-1]),
        exponent=fit.value(lambda p: curve_of(p).slope(p[-1]) * curve_of(p).output(p[-1]) / p[-1]),
        thrust_share=math.hypot(thrust.share, drift),
        inertia=(ixx, iyy, izz),
        twist=Value(twist, twist * math.hypot(yaw.share, izz.share)),
        centre=(shares @ layout.x / shares.sum(), shares @ layout.y / shares.sum()),
        lift=lift,
        guessed_yaw=guessed_yaw,
    )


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
