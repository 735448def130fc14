"""The peers' shared view of the vehicle: INDI's filter, a force observer, and delay compensation.

INDI asks for the torque that the rotors now give, plus what the angular acceleration still
lacks. That is the same as cancelling the filtered difference between the measured and the
modelled angular acceleration, which is `spin_push` here. Rotor speeds are not measured, so they
come from the commands and the told lag.

At the rates level a peer still works out rotor speeds. It is told the autopilot's gains, and sends
the rates and the throttle for which that loop gives those speeds.
"""

from __future__ import annotations

import math

import numpy as np

from .airframes import GRAVITY, MOST_ROTORS
from .autopilot import DERIVATIVE, INTEGRAL, trail_s
from .flying import Facts
from .forces import TICK_S
from .plant import TOLD_DELAY_S
from .sensors import ATTITUDE, POSITION, RATES, STATE_SIZE, VELOCITY
from .vectors import (
    UP,
    Record,
    Vector,
    add,
    clip,
    compiled,
    dot,
    length,
    minus,
    record,
    rotate,
    scale,
    store,
    turned,
)

#: Ticks of history, which must cover the delay and the age of a state.
HISTORY = 64
#: An effort is roll, pitch and yaw acceleration, and then thrust over mass.
THRUST = 3
#: When position and velocity disagree, this share is blamed on the position. It is near the best
#: for both grades of estimate, where it takes about 5% off the position's error.
POSITION_BLAME = 0.3

ESTIMATE = np.dtype(
    [
        # The told constants. Drag is per unit of mass.
        ("rotors", int),
        ("mixer", float, (4, MOST_ROTORS)),
        ("unmixer", float, (MOST_ROTORS, 4)),
        ("authority", float, 4),
        ("coupling", float, 3),
        ("min_speed", float),
        ("max_speed", float),
        ("hover_speed", float),
        ("lag_s", float),
        ("rotor_drag", float),
        ("body_drag", float),
        ("max_tilt", float),
        ("max_approach", float),
        # What the model lacks: accelerations in the body's and the world's frame, and their causes.
        ("spin_push", float, 3),
        ("push", float, 3),
        ("wind", float, 3),
        ("thrust_gain", float),
        # The position's own error, how fast to forget it in 1/s, and the last measurement.
        ("position_error", float, 3),
        ("forgetting", float),
        ("measured", float, STATE_SIZE),
        # The filtered state at the time of the last measurement.
        ("stamp", float),
        ("filtered", float, STATE_SIZE),
        # The state and the rotors' speeds at the time when this tick's command will act.
        ("ahead", float, STATE_SIZE),
        ("speeds", float, MOST_ROTORS),
        # The mean effort that followed each recent command.
        ("tick", int),
        ("efforts", float, (HISTORY, 4)),
        # At the rates level: the loop's gains and integral, how fast it pulls the rates towards
        # those that each recent command expected, in 1/s, and the command to it.
        ("loop_gains", float, 3),
        ("integral", float, 3),
        ("pull", float, 3),
        ("expected", float, (HISTORY, 3)),
        ("sent", float, 4),
    ],
    align=True,
)


def new_estimate(facts: Facts) -> Record:
    """Return the estimate of a vehicle whose rotors are at hover speed."""
    frame, estimate = facts.airframe, record(ESTIMATE)
    ixx, iyy, izz = frame.inertia
    estimate.rotors, estimate.authority = frame.rotors, frame.authority
    estimate.mixer[:, : frame.rotors] = frame.mixer
    estimate.unmixer[: frame.rotors] = np.linalg.pinv(frame.mixer)
    estimate.coupling = (iyy - izz) / ixx, (izz - ixx) / iyy, (ixx - iyy) / izz
    estimate.min_speed, estimate.max_speed = frame.min_speed, frame.max_speed
    estimate.hover_speed, estimate.lag_s = frame.hover_speed, frame.lag_s
    estimate.rotor_drag = frame.rotor_drag / frame.mass
    estimate.body_drag = frame.body_drag / frame.mass
    estimate.max_tilt, estimate.max_approach = facts.max_tilt, facts.max_speed
    grade = facts.grade
    estimate.forgetting = POSITION_BLAME * grade.velocity.deviation / grade.position.deviation
    estimate.thrust_gain = 1.0
    estimate.speeds[: frame.rotors] = frame.hover_speed
    estimate.efforts[:, THRUST] = GRAVITY
    if loop := facts.rate_loop:
        estimate.loop_gains = loop.gains(frame.lag_s)
        estimate.pull = np.array([1, 1, 0.5]) / trail_s(frame.lag_s, loop.slowness)
    return estimate


@compiled
def effort_now(estimate: Record, row: int) -> float:
    """Return one row of the effort that the modelled rotors give."""
    total = 0.0
    for i in range(estimate.rotors):
        total += estimate.mixer[row, i] * estimate.speeds[i] ** 2
    return total


@compiled
def free_spin(estimate: Record, rates: Vector) -> Vector:
    """Return the angular acceleration that does not come from the modelled rotors."""
    roll, pitch, yaw = rates[0], rates[1], rates[2]
    c = estimate.coupling
    return add(
        estimate.spin_push, (c[0] * pitch * yaw, c[1] * roll * yaw, c[2] * roll * pitch), 1.0
    )


@compiled
def free_acceleration(estimate: Record, velocity: Vector, axis: Vector, thrust: float) -> Vector:
    """Return the acceleration from everything but the `thrust` along `axis`."""
    airspeed = minus(velocity, estimate.wind)
    edgewise = add(airspeed, axis, -dot(axis, airspeed))
    total = add(estimate.push, UP, -GRAVITY)
    total = add(total, edgewise, -estimate.rotor_drag * math.sqrt(thrust / GRAVITY))
    return add(total, airspeed, -estimate.body_drag * length(airspeed))


@compiled
def _acceleration(estimate: Record, velocity: Vector, axis: Vector, thrust: float) -> Vector:
    free = free_acceleration(estimate, velocity, axis, thrust)
    return add(free, axis, estimate.thrust_gain * thrust)


@compiled
def _carry(estimate: Record, state: np.ndarray, start: float, end: float) -> None:
    """Move `state` on, between two times that are counted in ticks of the commands' clock."""
    while start < end - 1e-6:
        tick = math.floor(start + 1e-6)
        stop = min(tick + 1.0, end)
        step_s, effort = (stop - start) * TICK_S, estimate.efforts[tick % HISTORY]
        rates, velocity = scale(state[RATES], 1.0), scale(state[VELOCITY], 1.0)
        spin = add(free_spin(estimate, rates), effort, 1.0)
        behind, pull = minus(estimate.expected[tick % HISTORY], rates), estimate.pull
        spin = add(spin, (pull[0] * behind[0], pull[1] * behind[1], pull[2] * behind[2]), 1.0)
        turn = scale(add(rates, spin, step_s / 2), step_s)
        axis = rotate(turned(state[ATTITUDE], scale(turn, 0.5)), UP)
        gain = _acceleration(estimate, velocity, axis, effort[THRUST])
        store(state[POSITION], add(state[POSITION], add(velocity, gain, step_s / 2), step_s))
        store(state[VELOCITY], add(velocity, gain, step_s))
        store(state[ATTITUDE], turned(state[ATTITUDE], turn))
        store(state[RATES], add(rates, spin, step_s))
        start = stop


@compiled
def _gains(first_pole: float, second_pole: float, step_s: float) -> tuple[float, float]:
    """Return an observer's gains on a value and on its unmodelled slope."""
    a, b = math.exp(-first_pole * step_s), math.exp(-second_pole * step_s)
    return 1 - a * b, (1 - a) * (1 - b) / step_s


@compiled
def _explain_push(estimate: Record, share: float, thrust: float) -> None:
    """Move a share of `push` into the wind and the thrust gain, which hold as the body turns."""
    state = estimate.filtered
    velocity, axis = scale(state[VELOCITY], 1.0), rotate(state[ATTITUDE], UP)
    before = _acceleration(estimate, velocity, axis, thrust)
    along = dot(estimate.push, axis)
    gain = estimate.thrust_gain + share * along / max(thrust, GRAVITY)
    estimate.thrust_gain = clip(gain, 0.6, 1.4)
    slope = estimate.rotor_drag + 2 * estimate.body_drag * length(minus(velocity, estimate.wind))
    for i in range(2):
        across = estimate.push[i] - along * axis[i]
        estimate.wind[i] = clip(estimate.wind[i] + share * across / slope, -10.0, 10.0)
    explained = minus(_acceleration(estimate, velocity, axis, thrust), before)
    store(estimate.push, minus(estimate.push, explained))


@compiled
def _fused_position(estimate: Record, measured: np.ndarray, step_s: float) -> Vector:
    """Return the measured position, less a share of the moves that velocity did not confirm."""
    last = estimate.measured
    moved = minus(measured[POSITION], last[POSITION])
    unconfirmed = add(moved, add(measured[VELOCITY], last[VELOCITY], 1.0), -step_s / 2)
    kept = scale(estimate.position_error, math.exp(-estimate.forgetting * step_s))
    store(estimate.position_error, add(kept, unconfirmed, POSITION_BLAME))
    return minus(measured[POSITION], estimate.position_error)


@compiled
def correct(estimate: Record, tuning: Record, stamp: float, measured: np.ndarray) -> None:
    """Take in a new state, and predict from it to when this tick's command will act."""
    state, step_s = estimate.filtered, stamp - estimate.stamp
    then = (stamp - tuning.delay_s) / TICK_S
    if estimate.tick == 0:
        store(state, measured)
    else:
        _carry(estimate, state, then - step_s / TICK_S, then)
        store(state[POSITION], _fused_position(estimate, measured, step_s))
        store(state[ATTITUDE], measured[ATTITUDE])
        for i in range(3):
            on_value, on_slope = _gains(tuning.rate_filter, tuning.torque_filter, step_s)
            if i == 2:
                on_value, on_slope = _gains(tuning.yaw_filter, tuning.yaw_filter, step_s)
            miss = measured[RATES][i] - state[RATES][i]
            state[RATES][i] += on_value * miss
            estimate.spin_push[i] += on_slope * miss

            pole = tuning.vertical_force_filter if i == 2 else tuning.force_filter
            on_value, on_slope = _gains(tuning.velocity_filter, pole, step_s)
            miss = measured[VELOCITY][i] - state[VELOCITY][i]
            state[VELOCITY][i] += on_value * miss
            estimate.push[i] += on_slope * miss
        thrust = estimate.efforts[math.floor(then) % HISTORY, THRUST]
        _explain_push(estimate, tuning.learning * step_s, thrust)
    estimate.stamp = stamp
    store(estimate.measured, measured)
    store(estimate.ahead, state)
    _carry(estimate, estimate.ahead, then, float(estimate.tick))


@compiled
def _invert_rate_loop(estimate: Record, command: np.ndarray) -> None:
    """Write what to send so that the autopilot commands these rotor speeds."""
    rates, mean = scale(estimate.ahead[RATES], 1.0), command.mean()
    store(estimate.expected[estimate.tick % HISTORY], rates)
    free = free_spin(estimate, rates)
    for axis in range(3):
        wanted = 0.0
        for i in range(estimate.rotors):
            wanted += estimate.mixer[axis, i] * 2 * estimate.hover_speed * (command[i] - mean)
        error = wanted / estimate.loop_gains[axis] - estimate.integral[axis]
        # Its gyro shows the rates of a little earlier than the command acts.
        spin = free[axis] + effort_now(estimate, axis)
        error += DERIVATIVE * estimate.lag_s * spin * (axis < 2)
        estimate.integral[axis] += INTEGRAL * TICK_S * error
        estimate.sent[axis] = rates[axis] - TOLD_DELAY_S * spin + error
    estimate.sent[THRUST] = (mean - estimate.min_speed) / (estimate.max_speed - estimate.min_speed)


@compiled
def commit(estimate: Record, command: np.ndarray) -> None:
    """Note this tick's command, and move the prediction on to the next tick."""
    if estimate.loop_gains[0]:
        _invert_rate_loop(estimate, command)
    effort = estimate.efforts[estimate.tick % HISTORY]
    for row in range(4):
        effort[row] = effort_now(estimate, row) / 2
    share = 1 - math.exp(-TICK_S / estimate.lag_s)
    for i in range(estimate.rotors):
        estimate.speeds[i] += share * (command[i] - estimate.speeds[i])
    for row in range(4):
        effort[row] += effort_now(estimate, row) / 2
    _carry(estimate, estimate.ahead, float(estimate.tick), estimate.tick + 1.0)
    estimate.tick += 1
