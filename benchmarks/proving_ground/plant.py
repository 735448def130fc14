"""The true vehicle: a MuJoCo body that differs from its `Airframe` by seeded amounts."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import mujoco
import numpy as np

from utc_ros import State

from . import forces
from .airframes import GRAVITY, Airframe
from .forces import STEP_S, TICK_S
from .sensors import GYRO_FILTER_S, GYRO_VIBRATION, RATES, Grade, Link, Sensors, Wander
from .vectors import record

#: From a command to the motors.
TRANSPORT_S = 0.008
#: The delay that contestants are told.
TOLD_DELAY_S = TRANSPORT_S + GYRO_FILTER_S

#: Typical relative errors. Each is drawn at half to one and a half times this, of either sign.
MASS_ERROR, INERTIA_ERROR, THRUST_ERROR, DRAG_ERROR = 0.05, 0.10, 0.04, 0.20
#: As shares of the arm: the error in the mass centre, how far body drag acts from it along each
#: axis, how far the rotors are above it, and how far the feet are below.
CENTRE_ERROR, PRESSURE_OFFSET, ROTOR_HEIGHT, LEG_LENGTH = 0.03, 0.05, 0.15, 0.6
#: The motors' time constants over the nominal one.
LAG_UP, LAG_DOWN = 0.7, 1.3
#: The share of rotor speed that the battery loses at full power, and in each second of hover.
SAG_AT_FULL_POWER, DRAIN_PER_S = 0.04, 0.0005
#: In m/s. Vertical gusts are half as strong.
WIND, GUSTS = 3.0, Wander(deviation=1.0, correlation_s=1.5)


@dataclass(frozen=True)
class Ground:
    """A plane through the origin that rises towards the east."""

    slope_rad: float = 0.0
    friction: float = 0.8


@dataclass(frozen=True)
class Payload:
    """A point mass that nobody is told of: its share of the nominal mass, and its place in arms."""

    share: float
    place: tuple[float, float, float]


@dataclass(frozen=True)
class Conditions:
    """How a flight starts, and its surroundings. `wind` scales the gusts too."""

    seed: int = 0
    position: tuple[float, ...] = (0.0, 0.0, 0.0)
    attitude: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0)
    velocity: tuple[float, ...] = (0.0, 0.0, 0.0)
    rates: tuple[float, ...] = (0.0, 0.0, 0.0)
    rotors_running: bool = True
    wind: float = WIND
    payload: Payload | None = None
    ground: Ground | None = None
    link: Link = Link()


class Plant:
    """Call `sense` and then `step` at 250 Hz.

    Attributes:
        states: The true state at each tick, in the columns that `sensors` names.
        commands: The command of each tick, within the rotors' limits.
        wind: The air's velocity at each tick.
        vehicle: The true constants and the rotors' speeds; see `forces.VEHICLE`.
        model: MuJoCo's model.
        data: MuJoCo's data, with the feet's contacts.
    """

    def __init__(
        self,
        airframe: Airframe,
        grade: Grade,
        conditions: Conditions,
        duration_s: float,
        extra_delay_s: float = 0.0,
    ) -> None:
        self.airframe, self._ground = airframe, conditions.ground
        self._random = np.random.default_rng([conditions.seed, 0])
        self.ticks, self.tick = round(duration_s / TICK_S), 0
        self._draw_body()
        self._draw_rotors(conditions.rotors_running)
        self.vehicle.delay_s = TRANSPORT_S + extra_delay_s
        self.wind = self._draw_wind(conditions.wind)

        pose = [*conditions.position, *conditions.attitude]
        twist = [*conditions.velocity, *conditions.rates]
        self.commands = np.zeros((self.ticks + 1, airframe.rotors))
        self.states = np.tile(np.array(pose + twist, dtype=float), (self.ticks + 1, 1))
        link = conditions.link
        self.vehicle.steps_per_sample = round(link.period_s / STEP_S)
        self._samples = np.tile(self.states[0], (math.ceil(duration_s / link.period_s) + 2, 1))
        self.vehicle.gyro_stages[:] = self.states[0, RATES]
        self._sensors = Sensors(grade, link, conditions.seed, len(self._samples))
        self._build(conditions.payload, pose, twist)

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self.tick * TICK_S

    def sense(self) -> State:
        """Return the newest estimate that has arrived."""
        return self._sensors.read(self.tick * TICK_S, self._samples)

    def step(self, command: np.ndarray) -> None:
        """Send finite rotor speeds, and fly for one tick."""
        if self.tick >= self.ticks or len(command) != len(self.airframe.rotor_x):
            raise ValueError("a step needs one speed for each rotor, and a flight that is not over")
        forces.advance(self.vehicle, command, *self._arrays)
        self.tick += 1

    def drop_payload(self) -> None:
        """Let the payload go."""
        self._build(None, self.data.qpos, self.data.qvel)

    def shove(self, force: np.ndarray) -> None:
        """Push on the mass centre with this share of the weight, until the next call."""
        self.vehicle.shove[:] = self._mass * GRAVITY * force

    def kill_rotor(self, index: int) -> None:
        """Let one rotor run down, whatever it is commanded."""
        self.vehicle.alive[index] = 0.0

    def _error(self, typical: float, count: int | None = None) -> np.ndarray:
        return typical * self._random.choice([-1, 1], count) * self._random.uniform(0.5, 1.5, count)

    def _draw_body(self) -> None:
        frame = self.airframe
        self._mass = frame.mass * (1 + self._error(MASS_ERROR))
        # Errors go on the mass's spread along each axis, so that the inertia stays possible.
        spread = sum(frame.inertia) / 2 - np.array(frame.inertia)
        spread *= 1 + self._error(INERTIA_ERROR, 3)
        self._inertia = np.diag(spread.sum() - spread)
        off = cmath.rect(frame.arm * self._error(CENTRE_ERROR), self._random.uniform(0, math.tau))
        self._centre = np.array([off.real, off.imag, 0.0])
        self._pressure_centre = frame.arm * self._error(PRESSURE_OFFSET, 3)

    def _draw_rotors(self, running: bool) -> None:
        frame, count = self.airframe, self.airframe.rotors
        self.vehicle = vehicle = record(forces.VEHICLE)
        vehicle.rotors, vehicle.hover_speed = count, frame.hover_speed
        vehicle.min_speed, vehicle.max_speed = frame.min_speed, frame.max_speed
        strength = 1 + self._error(THRUST_ERROR, count)
        vehicle.thrust_coefficients[:count] = frame.thrust_coefficient * strength
        vehicle.torque_coefficients[:count] = frame.torque_coefficient * strength * frame.rotor_yaw
        vehicle.lag_up_s, vehicle.lag_down_s = LAG_UP * frame.lag_s, LAG_DOWN * frame.lag_s
        vehicle.sag_at_full_power, vehicle.drain_per_s = SAG_AT_FULL_POWER, DRAIN_PER_S
        rotor_drag = frame.rotor_drag * (1 + self._error(DRAG_ERROR))
        vehicle.rotor_drag = rotor_drag / (count * frame.hover_speed)
        vehicle.body_drag[:] = frame.body_drag * (1 + self._error(DRAG_ERROR, 3))
        vehicle.alive[:] = 1.0
        vehicle.speeds[:count] = frame.hover_speed if running else 0.0
        vehicle.angles[:count] = self._random.uniform(0, math.tau, count)
        turn = cmath.rect(1 - forces.GYRO_SHARE, frame.hover_speed * forces.GYRO_READ_S)
        passed = abs(forces.GYRO_SHARE / (1 - turn)) ** 2
        vehicle.vibration = GYRO_VIBRATION / passed / math.sqrt(count / 2)

    def _draw_wind(self, speed: float) -> np.ndarray:
        steady = cmath.rect(speed, self._random.uniform(0, math.tau))
        gusts = GUSTS.draw(self._random, self.ticks, TICK_S) * [1, 1, 0.5]
        return np.ascontiguousarray(speed / WIND * gusts + [steady.real, steady.imag, 0.0])

    def _build(self, payload: Payload | None, pose: np.ndarray, twist: np.ndarray) -> None:
        """Make MuJoCo's model for the body as it now is."""
        frame, mass, centre, inertia = self.airframe, self._mass, self._centre, self._inertia
        if payload:
            added, lever = payload.share * frame.mass, frame.arm * np.array(payload.place) - centre
            share = added / (mass + added)
            inertia = inertia + mass * share * (lever @ lever * np.eye(3) - np.outer(lever, lever))
            mass, centre = mass + added, centre + share * lever
        self.model = mujoco.MjModel.from_xml_string(self._xml(mass, centre, inertia))
        self.data = data = mujoco.MjData(self.model)
        data.qpos[:], data.qvel[:] = pose, twist

        vehicle, heights = self.vehicle, np.full(frame.rotors, ROTOR_HEIGHT * frame.arm)
        vehicle.model_address, vehicle.data_address = self.model._address, data._address
        vehicle.hubs[: frame.rotors] = (
            np.transpose([frame.rotor_x, frame.rotor_y, heights]) - centre
        )
        vehicle.pressure_centre[:] = self._pressure_centre - centre
        shared = data.qpos, data.qvel, data.qacc, data.xfrc_applied[-1]
        self._arrays = *shared, self.wind, self.commands, self.states, self._samples

    def _xml(self, mass: float, centre: np.ndarray, inertia: np.ndarray) -> str:
        ground, arm, plane, feet = self._ground, self.airframe.arm, "", ""
        if ground:
            friction, radius = f'friction="{ground.friction}"', 0.05 * arm
            plane = f'<geom type="plane" size="0 0 1" euler="0 {-ground.slope_rad} 0" {friction}/>'
            feet = "".join(
                f'<geom size="{radius}" pos="{x} {y} {radius - LEG_LENGTH * arm}" {friction}/>'
                for x in (-arm / 2, arm / 2)
                for y in (-arm / 2, arm / 2)
            )
        moments = [*np.diag(inertia), *inertia[np.triu_indices(3, 1)]]
        return f"""
            <mujoco>
              <compiler angle="radian"/>
              <size memory="256K"/>
              <option timestep="{STEP_S}" gravity="0 0 {-GRAVITY}" integrator="Euler"
                      cone="elliptic" impratio="10">
                <flag constraint="{"enable" if ground else "disable"}"/>
              </option>
              <worldbody>
                {plane}
                <body>
                  <freejoint/>
                  <inertial mass="{mass}" pos="{" ".join(map(str, centre))}"
                            fullinertia="{" ".join(map(str, moments))}"/>
                  {feet}
                </body>
              </worldbody>
            </mujoco>"""
