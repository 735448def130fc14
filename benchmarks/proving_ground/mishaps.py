"""What can be wrong with a vehicle, its sensor or its surroundings. Each changes a flight."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from utc_ros import State
from utc_ros.adapters.frames import Sensor
from utc_ros.control.geometry import level, multiply
from utc_ros.settings.schema import Mount

from .airframes import GRAVITY
from .forces import TICK_S
from .sensors import POSITION, VELOCITY
from .supervised import Supervised

#: Of a rope, over the vehicle's mass: its stiffness in 1/s^2 and its damping in 1/s.
STIFFNESS, DAMPING = 60.0, 6.0


def reverse_rotors(flight: Supervised, rotors: Sequence[int] | slice = slice(None)) -> None:
    """Let rotors turn the other way, on propellers that suit that."""
    flight.plant.vehicle.torque_coefficients[rotors] *= -1


def swap_motors(flight: Supervised, pair: Sequence[int]) -> None:
    """Plug two motors into each other's outputs."""
    vehicle, pair = flight.plant.vehicle, list(pair)
    for field in (vehicle.hubs, vehicle.torque_coefficients, vehicle.thrust_coefficients):
        field[pair] = field[pair[::-1]]


def mount_sensor(flight: Supervised, mount: Mount) -> None:
    """Take the state from a sensor there, and read it as the controller's settings say."""
    true, stated = Sensor(mount), Sensor(flight.controller.settings.mount)
    flight.corrupt = lambda state: stated.to_body(true.from_body(state))


def turn_heading(flight: Supervised, angle: float) -> None:
    """Let the estimate's heading be off, as with a disturbed compass."""
    flight.corrupt = lambda state: state._replace(attitude=multiply(level(angle), state.attitude))


def move_ground(flight: Supervised, velocity: Sequence[float]) -> None:
    """Make the ground a deck that moves steadily, by moving the odometry's frame against it."""

    def seen(state: State) -> State:
        position = np.add(state.position, np.multiply(velocity, state.time - flight.epoch))
        speed = np.add(state.velocity, velocity)
        return state._replace(position=position.tolist(), velocity=speed.tolist())

    flight.corrupt = seen


def fade_battery(flight: Supervised, share_per_s: float) -> None:
    """Take this share of the rotors' speed away each second."""
    vehicle = flight.plant.vehicle

    def fade() -> None:
        vehicle.drained += share_per_s * TICK_S

    _each_tick(flight, fade)


def tether(flight: Supervised, anchor: Sequence[float], length: float) -> None:
    """Tie the mass centre to a point."""
    plant = flight.plant

    def pull() -> None:
        row = plant.states[plant.tick]
        plant.shove(_tension(anchor - row[POSITION], -row[VELOCITY], length) / GRAVITY)

    _each_tick(flight, pull)


def sling_load(flight: Supervised, share: float, length: float) -> None:
    """Hang this share of the vehicle's mass on a rope from its mass centre."""
    plant = flight.plant
    place = plant.states[plant.tick, POSITION] - [0, 0, length]
    speed = plant.states[plant.tick, VELOCITY].copy()

    def swing() -> None:
        row = plant.states[plant.tick]
        pull = _tension(place - row[POSITION], speed - row[VELOCITY], length)
        plant.shove(pull / GRAVITY)
        speed[:] += TICK_S * (-pull / share - [0, 0, GRAVITY] - 0.05 * speed)
        place[:] += TICK_S * speed

    _each_tick(flight, swing)


def _tension(way: np.ndarray, parting: np.ndarray, length: float) -> np.ndarray:
    distance = float(np.linalg.norm(way))
    if distance <= length:
        return np.zeros(3)
    along = way / distance
    return max(STIFFNESS * (distance - length) + DAMPING * parting @ along, 0.0) * along


def _each_tick(flight: Supervised, act: Callable[[], None]) -> None:
    step = flight.plant.step

    def acted(command: np.ndarray) -> None:
        act()
        step(command)

    flight.plant.step = acted
