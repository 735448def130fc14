"""The differential-flatness peer, after Sun et al. (arXiv 2109.01365).

It has their drag model, feed-forward of jerk and snap, tilt-prioritised attitude control, INDI
and constrained allocation. To those it adds a force observer, prediction over the delay,
compensation of the motors' lag, and braking curves for large errors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from utc_ros import State

from .airframes import GRAVITY, Airframe
from .allocation import allocate
from .course import (
    ACCELERATION,
    COLUMNS,
    HEADING,
    HEADING_RATE,
    LIFT_RATE,
    PACE,
    PLACE,
    TURNING_RATE,
    look_up,
)
from .estimator import THRUST, commit, effort_now, free_acceleration, free_spin
from .peer import Peer
from .sensors import ATTITUDE, POSITION, RATES, VELOCITY
from .tuning import Group, SharedTuning, knob, shared_guess
from .vectors import (
    UP,
    Record,
    Vector,
    add,
    clip,
    compiled,
    cross,
    dot,
    inverse,
    length,
    minus,
    rotate,
    scale,
)

#: Upward thrust over mass that is always asked for, so that tilt still steers.
LEAST_LIFT = 0.15 * GRAVITY
#: In allocation, against 1 for roll and pitch.
YAW_PRIORITY = 0.02


@dataclass(frozen=True)
class FlatnessTuning(SharedTuning):
    """Each loop's gain is a multiple of the next outer one's, which suits the search."""

    PACED = SharedTuning.PACED | dict.fromkeys(
        ("position_gain", "vertical_frequency", "yaw_frequency", "torque_boost", "thrust_boost"),
        1.0,
    )

    #: Speed per unit of position error, in 1/s, and the three loops within it.
    position_gain: float = knob(0.3, 15, 0.6)
    velocity_ratio: float = knob(1, 8, 0.5)
    tilt_ratio: float = knob(0.6, 8, 0.5)
    rate_ratio: float = knob(1, 8, 0.5)
    #: The natural frequencies of height and heading, in rad/s.
    vertical_frequency: float = knob(1, 40)
    yaw_frequency: float = knob(1, 15, group=Group.LIMITS)
    #: How many times faster than their lag the motors are driven.
    torque_boost: float = knob(0.3, 15)
    thrust_boost: float = knob(0.3, 15)
    #: How much further ahead than the delay and the remaining lag the feed-forward is read.
    preview: float = knob(0.2, 4)
    #: The shares of the angular and the linear authority that braking curves count on.
    tilt_braking: float = knob(0.05, 2, group=Group.LIMITS)
    braking: float = knob(0.05, 2, group=Group.LIMITS)
    #: In allocation, against 1 for roll and pitch.
    thrust_priority: float = knob(0.03, 3, 1.5, group=Group.LIMITS)
    #: The acceleration, in m/s^2, at which the position loop's feedback levels off.
    feedback_limit: float = knob(2, 100, 1.5, group=Group.LIMITS)
    #: The most thrust that the position loop asks for, as a share of all there is.
    thrust_limit: float = knob(0.7, 3, 0.4, group=Group.LIMITS)


class Flatness(Peer):
    """The contestant."""

    name, Tuning = "flatness", FlatnessTuning

    @staticmethod
    def guess(airframe: Airframe) -> FlatnessTuning:
        """Space the loops evenly below what the delay and the boosted motors allow."""
        boost = max(1.0, (airframe.lag_s / 0.025) ** 0.7)
        rate_gain = 0.9 / (0.018 + airframe.lag_s / boost)
        return FlatnessTuning(
            **shared_guess(airframe),
            position_gain=rate_gain / 9,
            velocity_ratio=2.2,
            tilt_ratio=2.0,
            rate_ratio=2.1,
            vertical_frequency=rate_gain / 3,
            yaw_frequency=2.0,
            torque_boost=boost,
            thrust_boost=boost,
            preview=1.0,
            tilt_braking=0.7,
            braking=0.5,
            thrust_priority=0.3,
            feedback_limit=8 * airframe.thrust_to_weight,
            thrust_limit=1.5,
        )

    def update(self, time: float, state: State) -> np.ndarray:
        """Return the command."""
        self._observe(state)
        _control(self._estimate, self._knobs, self._course.table, time, self._command)
        return self._sent


@compiled
def _closing_gain(error: float, gain: float, deceleration: float) -> float:
    """Return `gain`, or less if the speed that it asks for could not be braked in time."""
    if error * gain**2 <= deceleration:
        return gain
    return math.sqrt(2 * deceleration * error - (deceleration / gain) ** 2) / error


@compiled
def _wanted_lift(estimate: Record, tuning: Record, row: np.ndarray) -> Vector:
    """Return the thrust over mass that the position loop asks for, in the world frame."""
    state = estimate.ahead
    most = estimate.thrust_gain * estimate.mixer[THRUST].sum() * estimate.max_speed**2
    sideways = tuning.braking * math.sqrt(max(most**2 - GRAVITY**2, 1.0))
    upward = tuning.braking * clip(most - GRAVITY, 1.0, GRAVITY)
    east, north, up = minus(row[PLACE], state[POSITION])
    level = _closing_gain(math.hypot(east, north), tuning.position_gain, sideways)
    vertical = _closing_gain(abs(up), tuning.vertical_frequency / 1.7, upward)
    approach = level * east, level * north, vertical * up
    allowed = tuning.cruise * estimate.max_approach
    approach = scale(approach, allowed / max(length(approach), allowed))

    east, north, up = minus(add(row[PACE], approach, 1.0), state[VELOCITY])
    gain = tuning.position_gain * tuning.velocity_ratio
    feedback = gain * east, gain * north, 1.7 * tuning.vertical_frequency * up
    feedback = scale(feedback, 1 / math.hypot(1.0, length(feedback) / tuning.feedback_limit))
    axis, thrust = rotate(state[ATTITUDE], UP), effort_now(estimate, THRUST)
    free = free_acceleration(estimate, scale(state[VELOCITY], 1.0), axis, thrust)
    east, north, up = minus(add(row[ACCELERATION], feedback, 1.0), free)

    # Height comes first when thrust or tilt runs out.
    most *= tuning.thrust_limit
    up = clip(up, LEAST_LIFT, 0.95 * most)
    room = min(math.sqrt(most**2 - up**2), up * math.tan(estimate.max_tilt))
    share = room / max(math.hypot(east, north), room)
    return share * east, share * north, up


@compiled
def _turning(row: np.ndarray, lift: Vector) -> Vector:
    """Return the angular velocity that the reference's jerk gives to the direction of `lift`."""
    return scale(cross(lift, row[LIFT_RATE]), 1 / dot(lift, lift))


@compiled
def _wanted_rates(estimate: Record, tuning: Record, row: np.ndarray, lift: Vector) -> Vector:
    """Return body rates that turn the thrust onto `lift` the shortest way, and fix the heading."""
    attitude = estimate.ahead[ATTITUDE]
    x, y, z = rotate(inverse(attitude), scale(lift, 1 / length(lift)))
    sine = max(math.hypot(x, y), 1e-9)
    angle = math.atan2(sine, z)
    gain = tuning.position_gain * tuning.velocity_ratio * tuning.tilt_ratio
    agility = tuning.tilt_braking * min(estimate.authority[0], estimate.authority[1])
    closing = _closing_gain(angle, gain, agility) * angle / sine

    heading = 2 * math.atan2(attitude[3], attitude[0])
    behind = (row[HEADING] - heading + math.pi) % math.tau - math.pi
    yaw_gain = _closing_gain(abs(behind), tuning.yaw_frequency / 2, 0.3 * estimate.authority[2])
    yaw = max(z, 0.0) * yaw_gain * behind + row[HEADING_RATE]
    forward = rotate(inverse(attitude), _turning(row, lift))
    return forward[0] - closing * y, forward[1] + closing * x, yaw


@compiled
def _control(
    estimate: Record, tuning: Record, table: np.ndarray, time: float, command: np.ndarray
) -> None:
    row, state = np.empty(COLUMNS), estimate.ahead
    attitude, rates = state[ATTITUDE], scale(state[RATES], 1.0)
    look_up(table, time + tuning.delay_s, row)
    lift = _wanted_lift(estimate, tuning, row)
    roll, pitch, yaw = minus(_wanted_rates(estimate, tuning, row, lift), rates)

    # Thrust and torque are aimed at where the reference will be once the motors have followed.
    lead_s = tuning.preview * estimate.lag_s
    lift = add(lift, row[LIFT_RATE], lead_s / tuning.thrust_boost)
    axis = rotate(attitude, add(UP, cross(rates, UP), lead_s / tuning.thrust_boost))
    thrust = max(dot(lift, axis) / length(axis), 0.0) / estimate.thrust_gain
    turning = rotate(inverse(attitude), _turning(row, lift))
    look_up(table, time + tuning.delay_s + lead_s / tuning.torque_boost, row)
    forward = minus(rotate(inverse(attitude), row[TURNING_RATE]), cross(rates, turning))
    gain = tuning.position_gain * tuning.velocity_ratio * tuning.tilt_ratio * tuning.rate_ratio
    spin = forward[0] + gain * roll, forward[1] + gain * pitch, 2 * tuning.yaw_frequency * yaw
    roll, pitch, yaw = minus(spin, free_spin(estimate, rates))

    effort = (
        _boosted(estimate, 0, roll, tuning.torque_boost),
        _boosted(estimate, 1, pitch, tuning.torque_boost),
        clip(yaw, -estimate.authority[2], estimate.authority[2]),
        _boosted(estimate, THRUST, thrust, tuning.thrust_boost),
    )
    allocate(estimate, effort, (1.0, 1.0, YAW_PRIORITY, tuning.thrust_priority), command)
    commit(estimate, command)


@compiled
def _boosted(estimate: Record, row: int, wanted: float, boost: float) -> float:
    now = effort_now(estimate, row)
    return now + boost * (wanted - now)
