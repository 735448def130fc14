"""Flies seeded airframes as a pilot would for `utc identify`, and says what it should find."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from utc_ros import Settings, State, updated

from .airframes import AIRFRAMES, GRAVITY, Airframe
from .autopilot import Autopilot, trail_s
from .forces import TICK_S
from .plant import TOLD_DELAY_S, Conditions, Plant
from .sensors import ATTITUDE, GPS, MOCAP, VELOCITY

DURATION_S, HEIGHT = 45.0, 50.0
#: Of the accelerometer, in m/s^2: the deviations of its noise at 250 Hz and of its bias.
FORCE_NOISE, FORCE_BIAS = 0.7, 0.08
COLUMNS = "time p q r qw qx qy qz x y z vx vy vz ax ay az setpoint_p setpoint_q setpoint_r"


@dataclass(frozen=True)
class Truth:
    """A flight's true constants, in the terms of `Identification.values`, and what a user knows."""

    name: str
    mass: float
    frame: str
    values: dict[str, float]


def draw_airframe(random: np.random.Generator, seed: int) -> Airframe:
    """Return one of the six, from 30 g to 30 kg, with other proportions."""
    base = list(AIRFRAMES.values())[seed % len(AIRFRAMES)]
    size, inertia, lag, twist = np.exp(random.uniform(-0.35, 0.35, 4))
    thrust = size * random.uniform(0.95, 1.3)
    return replace(
        base,
        mass=base.mass * size,
        inertia=tuple(moment * size * inertia for moment in base.inertia),
        thrust_coefficient=base.thrust_coefficient * thrust,
        torque_coefficient=base.torque_coefficient * thrust * twist,
        lag_s=base.lag_s * lag,
    )


class Pilot:
    """Holds each stick for a moment, in an attitude mode, and roughly keeps the place."""

    def __init__(self, frame: Airframe, trail: float, random: np.random.Generator) -> None:
        self._frame, self._random = frame, random
        self._gain = min(0.45 / trail, 7.0, math.sqrt(frame.authority[:2].min()))
        self._turn = min(1.2, 0.4 * frame.authority[2])
        self._sticks, self._until = np.zeros((2, 4))
        self._boldness = random.uniform(0.25, 0.5)

    def command(self, state: State) -> np.ndarray:
        """Return body rates and thrust."""
        for i in np.flatnonzero(self._until <= state.time):
            self._sticks[i] = -math.copysign(self._random.uniform(0.4, 1), self._sticks[i])
            self._until[i] = state.time + self._random.uniform(0.4, 1.2) + 1 / self._gain
        w, x, y, z = state.attitude
        roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = math.asin(2 * (w * y - z * x))
        yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        east, north, up = state.velocity
        ahead = east * math.cos(yaw) + north * math.sin(yaw)
        left = north * math.cos(yaw) - east * math.sin(yaw)
        lean = self._boldness * self._sticks[:2] + (0.03 * left - roll, -0.03 * ahead - pitch)
        climb = 2.0 * self._sticks[3] + 0.5 * (HEIGHT - state.position[2]) - up
        thrust = self._frame.mass * (GRAVITY + climb) / max(math.cos(roll) * math.cos(pitch), 0.7)
        return np.array([*(self._gain * lean), self._turn * self._sticks[2], thrust])


def fly(seed: int, path: Path) -> Truth:
    """Fly in gusty wind under a PID autopilot, and write what it would log as CSV.

    The gyro and the estimate are logged at 100 Hz. The motors are logged at 250 Hz, or for every
    other airframe of a kind at 50 Hz, as PX4's default logging shows them.
    """
    random = np.random.default_rng([seed, 2])
    frame, extra_delay_s = draw_airframe(random, seed), random.uniform(0, 0.015)
    conditions = Conditions(seed, position=(0.0, 0.0, HEIGHT))
    plant = Plant(frame, (MOCAP, GPS)[random.integers(2)], conditions, DURATION_S, extra_delay_s)
    span = frame.max_speed - frame.min_speed
    hover = (frame.hover_speed - frame.min_speed) / span
    told = {
        "airframe.mass": frame.mass,
        "autopilot.hover_throttle": hover,
        "autopilot.thrust_exponent": 2 * hover * span / frame.hover_speed,
    }
    slowness = random.uniform(1.0, 1.5) * (1 + extra_delay_s / (frame.lag_s + TOLD_DELAY_S))
    autopilot = Autopilot(plant, updated(Settings(), told), slowness)
    pilot = Pilot(frame, slowness * trail_s(frame.lag_s), random)
    states, setpoints, last, trim = [], [], None, _trim(plant)
    for _ in range(plant.ticks):
        if (state := plant.sense()) is not last:
            last, command = state, pilot.command(state)
            states.append([state.time, *state.x, *state.attitude, *state.position, *state.velocity])
        setpoints.append(command[:3])
        plant.step(trim * autopilot.speeds(command))

    time = TICK_S * np.arange(plant.ticks)
    felt = np.gradient(plant.states[:, VELOCITY], TICK_S, axis=0) + np.array([0, 0, GRAVITY])
    force = Rotation.from_quat(np.roll(plant.states[:, ATTITUDE], -1, axis=1)).inv().apply(felt)
    force += random.normal(0, FORCE_NOISE, force.shape) + random.normal(0, FORCE_BIAS, 3)
    every = 5 if seed // len(AIRFRAMES) % 2 else 1
    outputs = np.full((plant.ticks, frame.rotors), np.nan)
    outputs[::every] = (plant.commands[: plant.ticks : every] - frame.min_speed) / span
    ticks = np.c_[time, np.full((plant.ticks, 13), np.nan), force[:-1], setpoints, outputs]
    table = np.r_[ticks, np.c_[states, np.full((len(states), 6 + frame.rotors), np.nan)]]
    names = [*COLUMNS.split(), *(f"output_{i + 1}" for i in range(frame.rotors))]
    table = table[table[:, 0].argsort(kind="stable")]
    np.savetxt(path, table, "%.6g", ",", header=",".join(names), comments="")
    return _truth(plant, f"{frame.name} {seed}", extra_delay_s)


def _trim(plant: Plant) -> np.ndarray:
    """The shares of speed that balance the true vehicle, as a settled integrator has them."""
    vehicle, count = plant.vehicle, plant.airframe.rotors
    thrusts, (x, y, _) = vehicle.thrust_coefficients[:count], vehicle.hubs[:count].T
    torques = np.array([thrusts * y, thrusts * x, vehicle.torque_coefficients[:count]])
    return np.sqrt(1 - np.linalg.pinv(torques) @ torques.sum(axis=1))


def _truth(plant: Plant, name: str, extra_delay_s: float) -> Truth:
    """Linearise the true vehicle about hover, with the battery as it is halfway."""
    frame, vehicle, count = plant.airframe, plant.vehicle, plant.airframe.rotors
    mass, voltage = float(plant.model.body_mass[-1]), 1 - vehicle.drained / 2
    thrusts, hubs = vehicle.thrust_coefficients[:count], vehicle.hubs[:count]
    speed, span = math.sqrt(mass * GRAVITY / thrusts.sum()), frame.max_speed - frame.min_speed
    torques = thrusts * hubs[:, 1], -thrusts * hubs[:, 0], vehicle.torque_coefficients[:count]
    patterns = frame.mixer[:3] / abs(frame.mixer[:3]).max(axis=1, keepdims=True)
    effects = (patterns * torques).sum(axis=1) * 2 * speed * voltage * span
    effects /= np.diag(plant._inertia)
    # A logged command is held for a tick, which delays it by half of one.
    delay_s = TOLD_DELAY_S + extra_delay_s + TICK_S / 2
    rotors = zip(frame.rotor_x, frame.rotor_y, frame.rotor_yaw, strict=True)
    return Truth(
        name,
        mass,
        " ".join(
            f"{math.degrees(math.atan2(-y, x)):.2f}{'cw' if yaw > 0 else 'ccw'}"
            for x, y, yaw in rotors
        ),
        {
            "roll_effectiveness": effects[0],
            "pitch_effectiveness": effects[1],
            "yaw_effectiveness": effects[2],
            "lag": frame.lag_s,
            "logged_delay": delay_s,
            "lag_plus_logged_delay": frame.lag_s + delay_s,
            "hover_output": (speed / voltage - frame.min_speed) / span,
        },
    )


def effectiveness(settings: Settings) -> dict[str, tuple[float, float]]:
    """Return each axis's effectiveness as a config has it, and the half width that it states."""
    frame, px4 = settings.airframe, settings.px4
    span, factor = px4.at_max[0] - px4.at_min[0], px4.thrust_model_factor
    speed = math.sqrt(frame.mass * GRAVITY / (len(frame.rotor_x) * frame.thrust_coefficient))
    signal = (speed - px4.at_min[0]) / span
    levers = frame.mixer()[:3] - frame.mixer()[:3].mean(axis=1, keepdims=True)
    effects = (levers**2).sum(axis=1) / abs(levers).max(axis=1) / frame.inertia
    effects *= 2 * speed * span / (2 * factor * signal + 1 - factor)
    rows = zip(("roll", "pitch", "yaw"), effects, settings.uncertainty.effectiveness, strict=True)
    return {f"{axis}_effectiveness": (effect, share * effect) for axis, effect, share in rows}
