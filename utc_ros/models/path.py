"""The model that a multirotor's flight is planned on."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..core.model import Array, Model
from .multirotor import GRAVITY, Signals, air_drag

# Where the parts of the state are. The first three follow the inputs, behind the motors' lag.
LAGGED, RATES, ATTITUDE, VELOCITY, POSITION = 0, 3, 6, 10, 13
# Where the constants are in `p`. Those on the second line change in flight.
DT, LAG_END, LAG_MEAN, LAG_DOUBLE_MEAN, MAX_CHORD, MAX_RATE = range(6)
TILT_WEIGHT, FORCES = 7, 8
# Where each is within the forces.
PUSH, LIFT_GAIN, WIND, ROTOR_DRAG, BODY_DRAG, DRAG, FORCE_COUNT = 0, 3, 4, 6, 7, 8, 9


def acceleration(forces: Any, lift: float, up: Signals, velocity: Signals) -> Signals:
    """Return the acceleration of a body whose z axis is `up`, for thrust over mass `lift`."""
    airspeed = velocity[0] - forces[WIND], velocity[1] - forces[WIND + 1], velocity[2]
    drag = air_drag(airspeed, up, lift, forces[DRAG], forces[ROTOR_DRAG], forces[BODY_DRAG])
    true_lift = forces[LIFT_GAIN] * lift
    return (
        true_lift * up[0] + drag[0] + forces[PUSH],
        true_lift * up[1] + drag[1] + forces[PUSH + 1],
        true_lift * up[2] + drag[2] + forces[PUSH + 2] - GRAVITY,
    )


class PathModel(Model):
    """Position, velocity, attitude and body rates, driven by what the rate loop can deliver.

    The inputs are roll and pitch acceleration, and thrust over mass. The yaw rate is held: it
    is left to the heading loop, so that weak yaw never competes with position. The last two
    outputs are zero within the limits on tilt and on body rates, and grow beyond them.
    """

    discrete = True
    inputs = ("roll_acceleration", "pitch_acceleration", "lift")
    states = (*inputs, "p", "q", "r", "qw", "qx", "qy", "qz", "vx", "vy", "vz", "x", "y", "z")
    outputs = ("x", "y", "z", "vx", "vy", "vz", "p", "q", "excess_tilt", "excess_rate")
    trim = (0.0, 0.0, GRAVITY)

    def __init__(self, dt: float, lag_s: float, max_tilt: float, max_rates: Array) -> None:
        super().__init__(dt)
        limits = 2 * math.sin(max_tilt / 2), *max_rates[:2]
        self.parameters = np.array(
            [dt, *lag_shares(lag_s, dt), *limits, 1.0, *np.zeros(FORCE_COUNT)]
        )
        self.parameters[FORCES + LIFT_GAIN] = 1.0

    @staticmethod
    def dynamics(x: Array, u: Array, p: Array, out: Array) -> None:
        """One step: exact for the lag and the rates, and by the midpoint rule for the rest."""
        dt = p[DT]
        for i in range(3):
            out[LAGGED + i] = u[i] + p[LAG_END] * (x[LAGGED + i] - u[i])
        roll, pitch, lift = x[LAGGED] - u[0], x[LAGGED + 1] - u[1], x[LAGGED + 2] - u[2]
        out[RATES] = x[RATES] + dt * (u[0] + p[LAG_MEAN] * roll)
        out[RATES + 1] = x[RATES + 1] + dt * (u[1] + p[LAG_MEAN] * pitch)
        out[RATES + 2] = x[RATES + 2]
        half_turn = (
            dt / 2 * (x[RATES] + dt / 2 * (u[0] + p[LAG_DOUBLE_MEAN] * roll)),
            dt / 2 * (x[RATES + 1] + dt / 2 * (u[1] + p[LAG_DOUBLE_MEAN] * pitch)),
            dt / 2 * x[RATES + 2],
        )
        attitude = x[ATTITUDE], x[ATTITUDE + 1], x[ATTITUDE + 2], x[ATTITUDE + 3]
        halfway = turned_slightly(attitude, half_turn)
        attitude = turned_slightly(halfway, half_turn)
        for i in range(4):
            out[ATTITUDE + i] = attitude[i]

        qw, qx, qy, qz = halfway
        up = 2 * (qx * qz + qw * qy), 2 * (qy * qz - qw * qx), 1 - 2 * (qx * qx + qy * qy)
        lift = u[2] + p[LAG_MEAN] * lift
        # Drag is small, so thrust and gravity alone give the velocity at which it is taken.
        velocity = (
            x[VELOCITY] + dt / 2 * lift * up[0],
            x[VELOCITY + 1] + dt / 2 * lift * up[1],
            x[VELOCITY + 2] + dt / 2 * (lift * up[2] - GRAVITY),
        )
        gained = acceleration(p[FORCES:], lift, up, velocity)
        for i in range(3):
            out[VELOCITY + i] = x[VELOCITY + i] + dt * gained[i]
            out[POSITION + i] = x[POSITION + i] + dt * (x[VELOCITY + i] + dt / 2 * gained[i])

    @staticmethod
    def output(x: Array, u: Array, p: Array, out: Array) -> None:
        """Position, velocity, body rates, and how far tilt and rates are beyond their limits."""
        for i in range(3):
            out[i], out[3 + i] = x[POSITION + i], x[VELOCITY + i]
        chord = 2 * np.sqrt(x[ATTITUDE + 1] * x[ATTITUDE + 1] + x[ATTITUDE + 2] * x[ATTITUDE + 2])
        roll, pitch = x[RATES], x[RATES + 1]
        out[6], out[7], out[8] = roll, pitch, p[TILT_WEIGHT] * _excess(chord, p[MAX_CHORD])
        out[9] = _excess(np.abs(roll), p[MAX_RATE]) + _excess(np.abs(pitch), p[MAX_RATE + 1])


def lag_shares(lag_s: float, span_s: float) -> tuple[float, float, float]:
    """Return the part of a lag's error left after `span_s`, in its mean, and in its integral's."""
    if not lag_s:
        return 0.0, 0.0, 0.0
    mean = -math.expm1(-span_s / lag_s) * lag_s / span_s
    return math.exp(-span_s / lag_s), mean, 2 * (1 - mean) * lag_s / span_s


def _excess(value: float, limit: float) -> float:
    beyond = value - limit
    return (beyond + np.abs(beyond)) / 2


def turned_slightly(q: Signals, turn: Signals) -> Signals:
    """Turn by a small rotation vector. This form keeps the length, and needs no sine."""
    x, y, z = turn[0] / 4, turn[1] / 4, turn[2] / 4
    scale = 2 / (1 + x * x + y * y + z * z)
    w, x, y, z = scale - 1, scale * x, scale * y, scale * z
    return (
        q[0] * w - q[1] * x - q[2] * y - q[3] * z,
        q[0] * x + q[1] * w + q[2] * z - q[3] * y,
        q[0] * y - q[1] * z + q[2] * w + q[3] * x,
        q[0] * z + q[1] * y - q[2] * x + q[3] * w,
    )
