"""The flights, sized by each airframe's physics, in three sets that share nothing."""

from __future__ import annotations

import functools
import math
import zlib
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from utc_ros import Trajectory

from .airframes import GRAVITY, Airframe
from .autopilot import RateLoop
from .plant import Conditions, Payload

#: The peers are tuned on the first and the UTC on the second. Nobody is tuned on the third.
SETS = ("search", "development", "scored")
#: The envelope that contestants are told: tilt in rad, and approach to a setpoint in m/s.
MAX_TILT, MAX_SPEED = 1.5, 3.0
#: For each eight: its pace as a share of the airframe's limit, its relative size, and how fast
#: its heading turns, in rad/s.
EIGHTS = {
    "eight 30%": (0.3, 0.5, 0.0),
    "eight 60%": (0.6, 0.8, 0.3),
    "eight 90%": (0.9, 1.0, 0.0),
    "eight 115%": (1.15, 1.0, 0.0),
}
KINDS = ("hover", *EIGHTS, "setpoints", "payload", "tumble")
#: One more flight shows the damping, and is not scored. It pushes sideways with this share of the
#: weight, from and until these seconds.
SHOVE, SHOVE_SHARE, SHOVE_S = "shove", 0.6, (4.0, 5.0)
LEVELS = ("actuators", "rates")
#: At the rates level each airframe has a rate loop and a link of its own, drawn from these ranges.
SLOWNESS, ADDED_S = (0.8, 1.5), (0.0, 0.1)
#: Time for observers to learn the wind and the mass, which is not scored.
LEAD_IN_S = 2.0
#: A trajectory has points this far apart, and goes on for this long after its flight.
POINT_S, PREVIEW_S = 0.01, 3.0
HOME = np.array([0.0, 0.0, 50.0])


@dataclass(frozen=True)
class Order:
    """A reference that contestants get at `time`, and not before. A setpoint has one point."""

    time: float
    trajectory: Trajectory


@dataclass(frozen=True)
class Bounds:
    """Beyond any of these, in metres, a flight has crashed.

    Attributes:
        distance: From the reference, at any time.
        drop: Below the reference's lowest point, at any time.
        final: RMS distance from the reference over the last second.
    """

    distance: float = 3.0
    drop: float = 2.0
    final: float = 1.0


@dataclass(frozen=True)
class Flight:
    """One task for one airframe."""

    kind: str
    airframe: Airframe
    conditions: Conditions
    orders: tuple[Order, ...]
    duration_s: float
    scored_from_s: float = LEAD_IN_S
    bounds: Bounds = Bounds()
    drop_payload_at_s: float = math.inf
    kill_rotor_at_s: float = math.inf
    killed_rotor: int = 0
    shove: tuple[float, float, float] | None = None
    rate_loop: RateLoop | None = None

    @property
    def ends_at_rest(self) -> bool:
        """Whether the last reference is a setpoint."""
        return len(self.orders[-1].trajectory.times) == 1

    def reference(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the position and the heading that are asked for at `times`."""
        rows = np.zeros((len(times), 4))
        for order in self.orders:
            path, later = order.trajectory, times >= order.time - 1e-9
            for i, column in enumerate([*path.position.T, headings(path.attitude)]):
                rows[later, i] = np.interp(times[later], path.times, column)
        return rows[:, :3], rows[:, 3]


def headings(attitudes: np.ndarray) -> np.ndarray:
    """Return the turn about the vertical that is left when each attitude's tilt is undone."""
    return np.unwrap(2 * np.arctan2(attitudes[:, 3], attitudes[:, 0]))


def level(heading: np.ndarray | float) -> np.ndarray:
    """Return the level attitude of a heading, or of each."""
    half = np.asarray(heading) / 2
    return np.stack([np.cos(half), 0 * half, 0 * half, np.sin(half)], axis=-1)


def setpoint(time: float, position: np.ndarray, heading: float) -> Order:
    """Return an order to go to `position` and stay there."""
    return Order(time, Trajectory(np.array([time]), None, level([heading]), np.array([position])))


def lift_vectors(airframe: Airframe, velocity: np.ndarray, acceleration: np.ndarray) -> np.ndarray:
    """Return the thrust over mass, in the world frame, that a path needs in still air."""
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    needed = acceleration + [0, 0, GRAVITY] + airframe.body_drag / airframe.mass * speed * velocity
    lift = needed
    for _ in range(4):  # rotor drag depends on the thrust's size and direction
        size = np.linalg.norm(lift, axis=1, keepdims=True)
        edgewise = velocity - lift * (lift * velocity).sum(axis=1, keepdims=True) / size**2
        lift = needed + airframe.rotor_drag / airframe.mass * np.sqrt(size / GRAVITY) * edgewise
    return lift


def _eight(axes: np.ndarray, phase: np.ndarray, pace: np.ndarray, gain: np.ndarray) -> tuple:
    """Return position, velocity and acceleration, given the phase and its two derivatives."""
    harmonics = np.array([1, 2])
    angles = np.outer(phase, harmonics)
    slope, bend = harmonics * np.cos(angles) @ axes, -(harmonics**2) * np.sin(angles) @ axes
    pace, gain = pace[:, None], gain[:, None]
    return np.sin(angles) @ axes, slope * pace, bend * pace**2 + slope * gain


def limiting_pace(airframe: Airframe, axes: np.ndarray) -> float:
    """Return the pace, in rad/s, at which the nominal vehicle's commands first meet a limit.

    This counts thrust, drag, the torque to tilt and the motors' lag. It leaves out yaw, which a
    controller may give up, and everything that contestants are not told.
    """
    phase = np.linspace(-0.1, math.tau + 0.1, 600)
    unmixer = np.linalg.pinv(airframe.mixer)

    def room(pace: float) -> float:
        step_s = (phase[1] - phase[0]) / pace
        lift = lift_vectors(airframe, *_eight(axes, phase, pace + 0 * phase, 0 * phase)[1:])
        thrust = np.linalg.norm(lift, axis=1)
        x, y, z = lift.T / thrust
        tilt = Rotation.from_quat(np.column_stack([-y, x, 0 * z, 1 + z]))
        turning = np.cross(lift / thrust[:, None], np.gradient([x, y, z], step_s, axis=1).T)
        roll, pitch, _ = tilt.inv().apply(np.gradient(turning, step_s, axis=0)).T
        speeds = np.sqrt(np.maximum(unmixer @ [roll, pitch, 0 * roll, thrust], 0))
        commands = (speeds + airframe.lag_s * np.gradient(speeds, step_s, axis=1))[:, 4:-4]
        return min(airframe.max_speed - commands.max(), commands.min() - airframe.min_speed)

    pace = 0.1
    while room(1.1 * pace) > 0:
        pace *= 1.1
    return brentq(room, pace, 1.1 * pace, xtol=1e-4)


def _fly_eight(hover: Flight, heading: float, random: np.random.Generator) -> Flight:
    share, relative_size, turn_rate = EIGHTS[hover.kind]
    reach = 12 * math.sqrt(hover.airframe.arm) * relative_size * random.uniform(0.85, 1.15)
    # The long axis climbs a little, and points anywhere.
    shape = [[1, 0, random.uniform(-0.12, 0.12)], [0, random.choice([-1, 1]) * 0.5, 0]]
    axes = reach * Rotation.from_euler("z", random.uniform(0, math.tau)).apply(shape)
    pace = share * limiting_pace(hover.airframe, axes)

    duration_s, start_s, ease_s = 10.0, random.uniform(0.8, 1.2), random.uniform(2.5, 3.0)
    times = POINT_S * np.arange(round((duration_s + PREVIEW_S) / POINT_S) + 1)
    ease = Polynomial([0, 0, 0, 0, 35, -84, 70, -20])  # from 0 to 1, with three flat derivatives
    part = np.clip((times - start_s) / ease_s, 0, 1)
    elapsed = ease_s * ease.integ()(part) + np.maximum(times - start_s - ease_s, 0)
    position, velocity, acceleration = _eight(
        axes, pace * elapsed, pace * ease(part), pace * ease.deriv()(part) / ease_s
    )
    attitude = level(heading + random.choice([-1, 1]) * turn_rate * elapsed)
    path = Trajectory(times, None, attitude, HOME + position, velocity, acceleration)
    bounds = Bounds(distance=2 + 1.5 * reach, drop=2 + reach / 2, final=1 + reach)
    return replace(hover, orders=(Order(0.0, path),), duration_s=duration_s, bounds=bounds)


def _visit_setpoints(hover: Flight, heading: float, random: np.random.Generator) -> Flight:
    orders, place, time = [*hover.orders], HOME, LEAD_IN_S + random.uniform(0, 0.2)
    distances = random.permutation([random.uniform(2.5, 3.5), random.uniform(6, 8)])
    for distance in distances:
        bearing, climb = random.uniform(0, math.tau), random.uniform(-0.3, 0.3)
        place = place + distance * Rotation.from_euler("yz", [-climb, bearing]).apply([1, 0, 0])
        orders.append(setpoint(round(time, 1), place, heading))
        time += distance / MAX_SPEED + 2.2 + 6 * hover.airframe.lag_s
    bounds = Bounds(distance=3 + distances.sum())
    return replace(hover, orders=tuple(orders), duration_s=round(time + 0.5, 1), bounds=bounds)


def _drop_payload(hover: Flight, _heading: float, random: np.random.Generator) -> Flight:
    share = min(0.3, 0.25 * (hover.airframe.thrust_to_weight - 1)) * random.uniform(0.85, 1.15)
    payload = Payload(share, (*random.uniform(-0.15, 0.15, 2), -0.3))
    drop_s = round(random.uniform(3.5, 4.0), 1)
    conditions = replace(hover.conditions, payload=payload)
    return replace(hover, conditions=conditions, drop_payload_at_s=drop_s, scored_from_s=drop_s)


def _tumble(hover: Flight, heading: float, random: np.random.Generator) -> Flight:
    frame = hover.airframe
    agility = frame.authority[:2].min()
    tilt, bearing = random.uniform(2.0, 3.0), random.uniform(0, math.tau)
    attitude = Rotation.from_euler("zxz", [heading - bearing, tilt, bearing])
    spin = random.normal(size=3) * [1, 1, 0.3]
    spin *= min(8.0, 0.6 * math.sqrt(agility)) / np.linalg.norm(spin)
    conditions = replace(
        hover.conditions,
        attitude=tuple(np.roll(attitude.as_quat(), 1)),
        velocity=tuple(random.uniform(-1, 1, 3)),
        rates=tuple(spin),
    )
    # The height lost in falling freely through half a turn, and then braking at full thrust.
    righting_s = 2 * math.sqrt(math.pi / agility) + 2 * frame.lag_s
    fall = GRAVITY * righting_s**2 / 2 * frame.thrust_to_weight / (frame.thrust_to_weight - 1)
    return replace(
        hover,
        conditions=conditions,
        duration_s=round(7 + fall, 1),
        scored_from_s=0.0,
        bounds=Bounds(distance=10 + 5 * fall, drop=5 + 4 * fall),
    )


def _shove(hover: Flight, _heading: float, random: np.random.Generator) -> Flight:
    bearing = random.uniform(0, math.tau)
    return replace(
        hover,
        shove=(SHOVE_SHARE * math.cos(bearing), SHOVE_SHARE * math.sin(bearing), 0.0),
        bounds=Bounds(distance=10),
    )


def rate_loop_of(airframe: Airframe) -> RateLoop:
    """Return the airframe's own, which is the same in every set."""
    random = np.random.default_rng(zlib.crc32(airframe.name.encode()))
    return RateLoop(random.uniform(*SLOWNESS), random.uniform(*ADDED_S))


@functools.cache
def make_flight(
    flight_set: str,
    airframe: Airframe,
    kind: str,
    repeat: int = 0,
    command_level: str = "actuators",
) -> Flight:
    """Return one flight. Its sizes, directions, timings and plant follow from the arguments."""
    name, number = zlib.crc32(airframe.name.encode()), (*KINDS, SHOVE).index(kind)
    random = np.random.default_rng([SETS.index(flight_set), name, number, repeat])
    heading = random.uniform(-math.pi, math.pi)
    conditions = Conditions(int(random.integers(2**62)), tuple(HOME), tuple(level(heading)))
    hover = Flight(kind, airframe, conditions, (setpoint(0.0, HOME, heading),), duration_s=8.0)
    if command_level == "rates":
        hover = replace(hover, rate_loop=rate_loop_of(airframe))
    if kind == "hover":
        return hover
    others = {
        "setpoints": _visit_setpoints,
        "payload": _drop_payload,
        "tumble": _tumble,
        SHOVE: _shove,
    }
    return others.get(kind, _fly_eight)(hover, heading, random)
