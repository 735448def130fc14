"""The full-state NMPC peer, after Sun et al. (arXiv 2109.01365): one iteration for each state.

It plans rotor commands within their limits, for a model with drag and the motors' lag. The INDI
increment is part of that model and of the commands' targets, so the plan leaves room for it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from utc_ros import State

from .airframes import GRAVITY, Airframe
from .course import (
    ACCELERATION,
    COLUMNS,
    HEADING,
    HEADING_RATE,
    PACE,
    PLACE,
    TURNING,
    TURNING_RATE,
    look_up,
)
from .estimator import THRUST, commit, free_acceleration, free_spin
from .flying import Facts
from .iteration import STAGES, build, layout
from .peer import Peer
from .sensors import ATTITUDE, POSITION, RATES, STATE_SIZE, VELOCITY
from .tuning import Group, SharedTuning, knob, shared_guess
from .vectors import (
    UP,
    Record,
    Vector,
    add,
    clip,
    compiled,
    inverse,
    length,
    minus,
    multiply,
    records,
    rotate,
    scale,
    store,
)

#: The position weight, in 1/m. The others are searched against it.
POSITION_WEIGHT = 100.0
#: Iterations that make a plan from nothing, at the start or after a failure.
FIRST_ITERATIONS = 10
#: Of a planned attitude in one iteration, in rad.
LARGEST_TURN = 0.5
#: The residuals that measure tilt.
TILT = slice(6, 8)


@dataclass(frozen=True)
class NmpcTuning(SharedTuning):
    """Weights multiply errors, in SI units, before those are squared."""

    PACED = SharedTuning.PACED | {
        "torque_weight": -3.0,
        "thrust_weight": -2.0,
        "yaw_weight": -2.0,
        "velocity_weight": -1.0,
        "tilt_weight": -2.0,
        "rate_weight": -2.0,
    }

    horizon_s: float = knob(0.61, 3, 0.6, group=Group.LIMITS)
    #: The stages grow from this length by a constant factor, to fill the horizon.
    first_step_s: float = knob(0.008, 0.05)
    vertical_weight: float = knob(10, 1000)
    velocity_weight: float = knob(0.5, 200)
    tilt_weight: float = knob(0.3, 300, 1.5)
    rate_weight: float = knob(0.03, 30, 1.5)
    heading_weight: float = knob(1, 100, group=Group.LIMITS)
    #: On commands, in units of the hover speed, by what they do.
    torque_weight: float = knob(0.5, 1000)
    thrust_weight: float = knob(0.5, 1000)
    yaw_weight: float = knob(0.5, 1000, group=Group.LIMITS)
    #: The share of the way to the planned command that is taken at each tick.
    smoothing: float = knob(0.15, 1, 0.6)
    #: Beyond this distance, in m, the reference is approached at the cruising speed.
    leash: float = knob(0.1, 5, 1.5, group=Group.LIMITS)
    #: The miss, in m, beyond which the cost of position grows about linearly.
    soft_miss: float = knob(0.02, 100, 2.5, group=Group.LIMITS)
    #: A weight on changing the planned tilt, per metre by which the plan misses its targets.
    damping: float = knob(3, 3000, 1.5, group=Group.LIMITS)


class Nmpc(Peer):
    """The contestant.

    Attributes:
        buffer: What the iteration works on; an array of one `iteration.layout`.
        iterate: The compiled iteration, which takes the address of such a buffer.
    """

    name, Tuning = "nmpc", NmpcTuning

    def __init__(self, facts: Facts, tuning: NmpcTuning | None = None) -> None:
        super().__init__(facts, tuning)
        frame, tuning = facts.airframe, self.tuning
        self.iterate = build(frame.rotors)
        self.buffer = records(layout(frame.rotors), 1)
        self._problem, self._address = self.buffer[0], self.buffer.ctypes.data
        self._hover_speed, self._planned = frame.hover_speed, False

        problem, constants = self._problem, self._problem.constants
        problem.steps = _steps(tuning.first_step_s, tuning.horizon_s)
        problem.low = frame.min_speed / frame.hover_speed
        problem.high = frame.max_speed / frame.hover_speed
        problem.largest_turn = LARGEST_TURN
        problem.input_weight = _input_weight(frame, tuning)
        constants.mixer = frame.mixer * frame.hover_speed**2
        for name in ("coupling", "lag_s", "rotor_drag", "body_drag"):
            constants[name] = self._estimate[name]
        constants.damping = 1.0
        constants.weights = [
            *(POSITION_WEIGHT, POSITION_WEIGHT, tuning.vertical_weight),
            *(tuning.velocity_weight, tuning.velocity_weight, tuning.vertical_weight / 15),
            *(tuning.tilt_weight, tuning.tilt_weight, tuning.heading_weight),
            *(tuning.rate_weight, tuning.rate_weight, tuning.heading_weight / 4),
        ]

    @staticmethod
    def guess(airframe: Airframe) -> NmpcTuning:
        """Weigh commands so that the loop is about as fast as the delay allows."""
        agility = abs(airframe.mixer[:2]).sum(axis=1).mean() * airframe.hover_speed**2
        torque_weight = 0.7 * (agility / (1 + 10 * airframe.lag_s)) ** 0.6
        return NmpcTuning(
            **shared_guess(airframe),
            horizon_s=1.4 + 3 * airframe.lag_s,
            first_step_s=0.025,
            vertical_weight=130.0,
            velocity_weight=12.0,
            tilt_weight=8.0,
            rate_weight=1.0,
            heading_weight=4.0,
            torque_weight=torque_weight,
            thrust_weight=12.0,
            yaw_weight=15.0,
            smoothing=0.6,
            leash=0.7,
            soft_miss=0.15,
            damping=450.0,
        )

    def update(self, time: float, state: State) -> np.ndarray:
        """Return the command, after an iteration if the state is new."""
        problem, estimate, course = self._problem, self._estimate, self._course
        if self._observe(state):
            hover = self._hover_speed
            _pose(problem, estimate, self._knobs, course.table, course.to_setpoint, time, hover)
            if not (self._planned and self.iterate(self._address)):
                self._plan_afresh()
        _send(problem, estimate, self.tuning.smoothing, self._hover_speed, self._command)
        return self._sent

    def _plan_afresh(self) -> None:
        problem = self._problem
        problem.states[1:] = problem.states[0]
        problem.states[1:, RATES] = 0.0
        problem.inputs, problem.active = problem.input_targets, 0.0
        self._planned = all(self.iterate(self._address) for _ in range(FIRST_ITERATIONS))


def _steps(first_s: float, horizon_s: float) -> np.ndarray:
    powers = np.arange(STAGES)
    growth = brentq(lambda growth: first_s * (growth**powers).sum() - horizon_s, 0.0, 3.0)
    return first_s * growth**powers


def _input_weight(airframe: Airframe, tuning: NmpcTuning) -> np.ndarray:
    """Return the quadratic form on commands. Directions that do nothing are weighed as torque."""
    modes = airframe.mixer / np.linalg.norm(airframe.mixer, axis=1, keepdims=True)
    weight = tuning.torque_weight**2 * np.eye(airframe.rotors)
    for mode, own in zip(modes[2:], (tuning.yaw_weight, tuning.thrust_weight), strict=True):
        weight += (own**2 - tuning.torque_weight**2) * np.outer(mode, mode)
    return weight


@compiled
def _flat_state(estimate: Record, row: np.ndarray) -> tuple[Vector, Vector, float]:
    """Return the attitude, body rates and thrust that fly a row of the course."""
    velocity, axis, thrust = scale(row[PACE], 1.0), UP, GRAVITY
    for _ in range(3):  # drag depends on the answer
        lift = minus(row[ACCELERATION], free_acceleration(estimate, velocity, axis, thrust))
        axis, thrust = scale(lift, 1 / length(lift)), length(lift) / estimate.thrust_gain
    size = math.sqrt(2 + 2 * axis[2]) + 1e-9
    tilt = size / 2, -axis[1] / size, axis[0] / size, 0.0
    attitude = multiply(tilt, (math.cos(row[HEADING] / 2), 0.0, 0.0, math.sin(row[HEADING] / 2)))
    return attitude, add(rotate(inverse(attitude), row[TURNING]), UP, row[HEADING_RATE]), thrust


@compiled
def _shift(problem: Record, elapsed_s: float) -> None:
    """Move the planned states on in time, as the next iteration's starting point."""
    states, last = problem.states, len(problem.steps)
    for k in range(1, last + 1):
        stage = min(k, last - 1)
        share = min(elapsed_s / problem.steps[stage], 1.0)
        for i in range(STATE_SIZE):
            states[k, i] += share * (states[stage + 1, i] - states[stage, i])


@compiled
def _pose(
    problem: Record,
    estimate: Record,
    tuning: Record,
    table: np.ndarray,
    to_setpoint: bool,
    time: float,
    hover_speed: float,
) -> None:
    """Write the first state, the disturbances and the targets."""
    constants, row = problem.constants, np.empty(COLUMNS)
    _shift(problem, time - problem.time)
    problem.time = time
    store(problem.states[0], estimate.ahead)
    for i in range(estimate.rotors):
        problem.states[0, STATE_SIZE + i] = estimate.speeds[i] / hover_speed
    store(constants.spin_push, estimate.spin_push)
    store(constants.push, estimate.push)
    store(constants.wind, estimate.wind)
    constants.thrust_gain = estimate.thrust_gain

    # Gauss-Newton leaves out a curvature in tilt that grows with the plan's miss. Without a
    # stand-in for it, the plan swings to and fro when the reference cannot be flown.
    miss = 0.0
    for k in range(len(problem.steps)):
        miss = max(miss, length(minus(problem.states[k + 1], problem.targets[k])))
    # Large misses also count for less than their square, which keeps the rotors off their limits.
    softened = 1 / math.sqrt(1 + miss / tuning.soft_miss)
    constants.weights[:2] = softened * POSITION_WEIGHT
    constants.weights[2] = softened * tuning.vertical_weight
    stiffness = tuning.damping * softened * miss / math.sqrt(1 + miss)
    constants.damping[TILT] = math.hypot(1.0, stiffness / tuning.tilt_weight)

    # Far from the reference, the targets start near the vehicle and close at the cruising speed.
    time += tuning.delay_s
    look_up(table, time, row)
    away = minus(estimate.ahead[POSITION], row[PLACE])
    distance, cruise = max(length(away), 1e-9), tuning.cruise * estimate.max_approach
    offset = max(distance - tuning.leash, 0.0)
    if to_setpoint:  # the leash's own pull would add to the speed
        offset += tuning.leash * (1 - math.exp(-offset / tuning.leash))

    for k in range(len(problem.steps)):
        step_s, target = problem.steps[k], problem.targets[k]
        look_up(table, time + step_s / 2 + estimate.lag_s, row)
        _aim_rotors(estimate, row, hover_speed, problem.input_targets[k])
        time += step_s
        closed = min(offset, cruise * step_s)
        offset -= closed
        look_up(table, time, row)
        attitude, rates, _ = _flat_state(estimate, row)
        store(target[POSITION], add(row[PLACE], away, offset / distance))
        store(target[VELOCITY], add(row[PACE], away, -closed / step_s / distance))
        store(target[ATTITUDE], attitude)
        store(target[RATES], rates)


@compiled
def _aim_rotors(estimate: Record, row: np.ndarray, hover_speed: float, out: np.ndarray) -> None:
    """Write the speeds that fly a row of the course against the observed disturbances."""
    attitude, rates, thrust = _flat_state(estimate, row)
    spin = minus(rotate(inverse(attitude), row[TURNING_RATE]), free_spin(estimate, rates))
    for i in range(estimate.rotors):
        square = estimate.unmixer[i, THRUST] * thrust
        for axis in range(3):
            square += estimate.unmixer[i, axis] * spin[axis]
        square = clip(square, estimate.min_speed**2, estimate.max_speed**2)
        out[i] = math.sqrt(square) / hover_speed


@compiled
def _send(
    problem: Record,
    estimate: Record,
    smoothing: float,
    hover_speed: float,
    command: np.ndarray,
) -> None:
    for i in range(estimate.rotors):
        planned = clip(problem.inputs[0, i], problem.low, problem.high) * hover_speed
        command[i] += smoothing * (planned - command[i])
    commit(estimate, command)
