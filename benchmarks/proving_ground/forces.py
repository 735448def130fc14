"""The compiled part of the plant: motors, battery, air and gyro, around MuJoCo's step."""

from __future__ import annotations

import math
from pathlib import Path

import mujoco
import numpy as np
from llvmlite.binding import load_library_permanently
from numba import types

from .airframes import MOST_ROTORS
from .sensors import ATTITUDE, GYRO_FILTER_S, POSITION, RATES, VELOCITY
from .vectors import (
    Record,
    add,
    clip,
    compiled,
    cross,
    inverse,
    length,
    minus,
    rotate,
    scale,
    store,
)

TICK_S = 0.004
STEP_S = 0.002
STEPS_PER_TICK = round(TICK_S / STEP_S)
#: The gyro is read faster than the body moves, so that vibration is filtered before it aliases.
GYRO_READS_PER_STEP = 4
GYRO_READ_S = STEP_S / GYRO_READS_PER_STEP
#: The share of its input that each stage of the gyro's filter takes at a reading.
GYRO_SHARE = GYRO_READ_S / (GYRO_READ_S + GYRO_FILTER_S / 2)

# Called by name, so that the code which calls it can be cached.
load_library_permanently(str(next(Path(mujoco.__file__).parent.glob("libmujoco.*"))))
_mj_step = types.ExternalFunction("mj_step", types.void(types.uintp, types.uintp))

#: The true vehicle: first its constants, then what changes. Places are from the mass centre.
VEHICLE = np.dtype(
    [
        ("model_address", np.uintp),
        ("data_address", np.uintp),
        ("rotors", int),
        ("hubs", float, (MOST_ROTORS, 3)),
        ("thrust_coefficients", float, MOST_ROTORS),
        ("torque_coefficients", float, MOST_ROTORS),  # with their signs
        ("alive", float, MOST_ROTORS),
        ("min_speed", float),
        ("max_speed", float),
        ("hover_speed", float),
        ("lag_up_s", float),
        ("lag_down_s", float),
        ("delay_s", float),
        ("sag_at_full_power", float),
        ("drain_per_s", float),  # at hover power
        ("rotor_drag", float),  # of one rotor, per rad/s
        ("body_drag", float, 3),
        ("pressure_centre", float, 3),
        ("vibration", float),  # of one rotor at hover, before the filter
        ("steps_per_sample", int),
        ("tick", int),
        ("speeds", float, MOST_ROTORS),
        ("angles", float, MOST_ROTORS),
        ("drained", float),
        ("shove", float, 3),  # in the world frame
        ("gyro_stages", float, (2, 3)),
    ],
    align=True,
)


@compiled
def _spin_rotors(vehicle: Record, commands: np.ndarray, time: float) -> None:
    """Move each rotor for one step towards its delayed command, less the battery's sag."""
    power = 0.0
    for i in range(vehicle.rotors):
        power += (vehicle.speeds[i] / vehicle.max_speed) ** 3 / vehicle.rotors
    hover_power = (vehicle.hover_speed / vehicle.max_speed) ** 3
    vehicle.drained += STEP_S * vehicle.drain_per_s * power / hover_power
    load = (power - hover_power) / (1 - hover_power)
    voltage = 1 - vehicle.drained - vehicle.sag_at_full_power * load

    # A step may straddle the arrival of a command, and then takes its share of both.
    sent = (time - vehicle.delay_s) / TICK_S
    older = math.floor(sent + 1e-9)
    newer_share = max((sent - older - 1) * STEPS_PER_TICK + 1, 0.0)
    for i in range(vehicle.rotors):
        before = commands[older, i] if older >= 0 else vehicle.hover_speed
        after = commands[older + 1, i] if older >= -1 else vehicle.hover_speed
        target = vehicle.alive[i] * voltage * (before + newer_share * (after - before))
        lag_s = vehicle.lag_up_s if target > vehicle.speeds[i] else vehicle.lag_down_s
        vehicle.speeds[i] += (target - vehicle.speeds[i]) * (1 - math.exp(-STEP_S / lag_s))


@compiled
def body_wrench(vehicle: Record, airspeed: tuple, rates: tuple) -> tuple:
    """Return the force and the torque of the rotors and the air, all in the body frame."""
    speed, drag = length(airspeed), vehicle.body_drag
    force = scale((drag[0] * airspeed[0], drag[1] * airspeed[1], drag[2] * airspeed[2]), -speed)
    torque = cross(vehicle.pressure_centre, force)
    for i in range(vehicle.rotors):
        hub, spin = vehicle.hubs[i], vehicle.speeds[i]
        dragged = scale(add(airspeed, cross(rates, hub), 1.0), -vehicle.rotor_drag * spin)
        pull = dragged[0], dragged[1], vehicle.thrust_coefficients[i] * spin**2
        reaction = 0.0, 0.0, vehicle.torque_coefficients[i] * spin**2
        force = add(force, pull, 1.0)
        torque = add(add(torque, cross(hub, pull), 1.0), reaction, 1.0)
    return force, torque


@compiled
def _read_gyro(vehicle: Record, before: tuple, after: tuple) -> None:
    """Filter one step's body rates, with each rotor's imbalance shaking the sensor."""
    first, second = vehicle.gyro_stages[0], vehicle.gyro_stages[1]
    for read in range(GYRO_READS_PER_STEP):
        raw = add(before, minus(after, before), (read + 1) / GYRO_READS_PER_STEP)
        for i in range(vehicle.rotors):
            angle = (vehicle.angles[i] + GYRO_READ_S * vehicle.speeds[i]) % math.tau
            vehicle.angles[i] = angle
            cos, sin = math.cos(angle), math.sin(angle)
            size = vehicle.vibration * (vehicle.speeds[i] / vehicle.hover_speed) ** 2
            raw = add(raw, (cos, sin, (cos + sin) / math.sqrt(2)), size)
        store(first, add(first, minus(raw, first), GYRO_SHARE))
        store(second, add(second, minus(first, second), GYRO_SHARE))


@compiled
def advance(
    vehicle: Record,
    command: np.ndarray,
    pose: np.ndarray,
    twist: np.ndarray,
    acceleration: np.ndarray,
    wrench: np.ndarray,
    wind: np.ndarray,
    commands: np.ndarray,
    states: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Fly one tick, and add to the logs `commands`, `states` and `samples`.

    `pose`, `twist`, `acceleration` and `wrench` are views of MuJoCo's own data.
    """
    tick = vehicle.tick
    for i in range(vehicle.rotors):
        commands[tick, i] = clip(command[i], vehicle.min_speed, vehicle.max_speed)
    now = states[tick + 1]
    store(now, states[tick])
    for step in range(tick * STEPS_PER_TICK, (tick + 1) * STEPS_PER_TICK):
        attitude, rates = now[ATTITUDE], scale(now[RATES], 1.0)
        airspeed = rotate(inverse(attitude), minus(now[VELOCITY], wind[tick]))
        force, torque = body_wrench(vehicle, airspeed, rates)
        store(wrench[:3], add(rotate(attitude, force), vehicle.shove, 1.0))
        store(wrench[3:], rotate(attitude, torque))
        _mj_step(vehicle.model_address, vehicle.data_address)
        _spin_rotors(vehicle, commands, step * STEP_S)

        store(now[POSITION], pose[:3])
        store(now[ATTITUDE], pose[3:])
        # MuJoCo's Euler step is a leapfrog, whose velocities are half a step behind its poses.
        store(now[VELOCITY], add(twist[:3], acceleration[:3], STEP_S / 2))
        store(now[RATES], add(twist[3:], acceleration[3:], STEP_S / 2))
        _read_gyro(vehicle, rates, scale(now[RATES], 1.0))
        if (step + 1) % vehicle.steps_per_sample == 0:
            sample = samples[(step + 1) // vehicle.steps_per_sample]
            store(sample, now)
            store(sample[RATES], vehicle.gyro_stages[1])
    vehicle.tick += 1
