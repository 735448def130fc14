"""What the campaign asks of a vehicle, sized to it and to its mode."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..control.laws.defaults import POSE_JITTER, with_defaults
from ..control.state import SIGMAS
from ..control.vehicle import Vehicle
from ..core.model import Array, as_vector
from ..settings.schema import Settings
from ..simulation.scenario import CLIMB_S, LEAD_IN_S
from .local import measured_slopes

SMALL, LARGE, REVERSALS, UPSET = "small step", "large step", "reversals", "upset"
WHOLE = "take-off to landing"
#: A reference is shrunk until holding it takes no more than this share of an actuator's room.
HOLDING_SHARE = 0.5
#: A multirotor is pushed by this share of its weight, and of its authority about each axis.
GUST, IMBALANCE = (0.1, -0.07, -0.03), (0.06, -0.06, 0.06)
#: A propeller brakes by its drag alone. Gazebo's x500, for one, slows half as fast as it speeds up.
LAG_SKEW = 0.3
#: A flight from the ground climbs this many metres, and at least this many deviations of the
#: position's error, since a reference that is not clearly above the vehicle starts no take-off.
HEIGHT, CLEAR = 1.2, SIGMAS + 2
SLOWEST_HZ = 1e-3  # at which `steps` makes a single step
LONGEST_S = 0.5 / SLOWEST_HZ
#: A trial begins with these, whatever the file simulates: at rest high in the air.
CALM_START = {
    "ground.start": "air",
    "fence.min": [-math.inf] * 3,
    "fence.max": [math.inf] * 3,
    "sim.ground": False,
    "sim.stuck": "",
    "sim.keep_s": 0.0,
    "sim.mass_scale": 1.0,
    "sim.inertia_scale": 1.0,
    "sim.initial_state": 0.0,
    "sim.initial_attitude": [0.0] * 3,
    "sim.initial_position": [0.0, 0.0, 50.0],
    "sim.torque": 0.0,
    "sim.force": [0.0] * 3,
}


class Manoeuvre(NamedTuple):
    """A scenario, and what it takes to have flown it.

    Attributes:
        values: The settings of the scenario, the start, the noise and the pushes.
        begins_s: When the reference jumps, plus the time that the way there must take.
        rest_s: How long the vehicle must then rest; 0 if the reference never does.
        near: How far from the reference it may rest, in the unit of the mode.
        still: The RMS of its motion about that place that still counts as rest.
        watch_s: It flies this much longer in any case, so that a slow instability can grow.
        lands_at_s: When it is told to land.
    """

    values: dict[str, Any]
    begins_s: float = 0.0
    rest_s: float = 0.0
    near: float = math.inf
    still: float = math.inf
    watch_s: float = 0.0
    lands_at_s: float = math.inf


def manoeuvres(settings: Settings, vehicle: Vehicle) -> dict[str, Manoeuvre]:
    """Return each manoeuvre by its name."""
    large = _large_step(settings, vehicle)
    size = float(np.linalg.norm(large))
    air = _air(settings, vehicle, size)
    # Slow vehicles get longer. A model of the user's own has only its horizon to tell its pace.
    lookahead_s = with_defaults(settings, vehicle).lookahead_s
    pace_s = max(1.0, 6 * vehicle.mean_lag_s if vehicle.weight else 1.5 * lookahead_s)
    limit_s = min(LEAD_IN_S + 15 * pace_s, LONGEST_S)
    if settings.mode == "position":
        travel_s, near = size / settings.position.max_speed, 0.5
        still = 0.04 + air["sim.position_noise"] + air["sim.velocity_noise"]
    else:
        travel_s, near = 0.0, min(0.15 * size + 3 * air["sim.noise"], size / 2)
        still = 0.03 * size + 2 * air["sim.noise"]

    def flight(amplitude: Array, begins_s: float, changes: dict[str, Any]) -> Manoeuvre:
        values = air | scenario("steps", amplitude.tolist(), SLOWEST_HZ, limit_s)
        return Manoeuvre(values | changes, begins_s, 1.25 * pace_s, near, still)

    to_and_fro = {"reference.frequency_hz": 0.5 / pace_s, "sim.duration_s": LEAD_IN_S + 4 * pace_s}
    upset = {"reference.scenario": "recover"} | _upset(settings, vehicle, large)
    if settings.mode == "position":
        gentle = {WHOLE: _whole_flight(settings, air, pace_s)}
    else:  # it must go at least half of the way
        small = flight(large / 5, LEAD_IN_S, {})
        gentle = {SMALL: small._replace(near=min(near, size / 10), watch_s=7 * pace_s)}
    return gentle | {
        LARGE: flight(large, LEAD_IN_S + travel_s, {}),
        REVERSALS: flight(large, LEAD_IN_S + 4 * pace_s, to_and_fro)._replace(rest_s=0.0),
        UPSET: flight(large, 0.0, upset),
    }


def scenario(name: str, amplitude: Any, frequency_hz: float, duration_s: float) -> dict[str, Any]:
    """Return the settings that fly a scenario."""
    return {
        "reference.scenario": name,
        "reference.amplitude": amplitude,
        "reference.frequency_hz": frequency_hz,
        "sim.duration_s": duration_s,
    }


def _whole_flight(settings: Settings, air: dict[str, Any], pace_s: float) -> Manoeuvre:
    """From the ground and once round a square; then it is told to land."""
    lap_s, side = 4 * pace_s, min(settings.position.max_speed / 5, 0.5)
    flown_s = LEAD_IN_S + CLIMB_S + lap_s
    height = max(HEIGHT, CLEAR * settings.estimate.position_noise)
    limit_s = flown_s + height / settings.ground.landing_speed + 10 * pace_s
    values = air | scenario("sortie", [side, side, height], 1 / lap_s, limit_s)
    values |= {"sim.ground": True, "sim.initial_position": [0.0] * 3, "reference.announced": True}
    return Manoeuvre(values | {"ground.start": "auto"}, flown_s, lands_at_s=flown_s)


def _large_step(settings: Settings, vehicle: Vehicle) -> Array:
    if not vehicle.weight:
        asked = as_vector("reference.amplitude", settings.reference.amplitude, vehicle.tracked)
        asked = asked if asked.any() else np.full(vehicle.tracked, 0.5)
        return asked if settings.mode == "attitude" else _holdable(asked, settings, vehicle)
    if settings.mode == "position":  # far enough to reach `max_speed`
        return min(settings.position.max_speed, 10) * np.array([1.3, -1.0, 0.3])
    if settings.mode == "attitude":
        return np.array([0.6, -0.5, 0.8])
    # Turning about two axes at once takes torque about the third, and yaw has the least.
    authority = np.array(vehicle.even_authority)
    rates = np.minimum(authority / 4, min(2.0, 0.7 * math.sqrt(authority[2])))
    return np.minimum(rates, 0.7 * vehicle.u_max[:3] if vehicle.sends_rates else np.inf)


def _holdable(asked: Array, settings: Settings, vehicle: Vehicle) -> Array:
    """Return the outputs nearest to `asked` at which the model, linearised at trim, can rest."""
    from scipy.linalg import null_space  # slow to import, so not at start-up

    a, b, _, c, d = measured_slopes(vehicle)
    free = np.less(*vehicle.limits("actuators.stuck", settings.actuators.stuck))
    rests = null_space(np.hstack([a - np.eye(len(a)), b[:, free]]), 1e-9)
    outputs = np.hstack([c, d[:, free]]) @ rests
    rest = np.linalg.lstsq(outputs, asked, rcond=1e-7)[0]
    room = np.minimum(vehicle.u_max - vehicle.trim, vehicle.trim - vehicle.u_min)[free]
    room = np.where(room > 0, room, (vehicle.u_max - vehicle.u_min)[free])  # trim is at a limit
    used = (abs(rests[len(a) :] @ rest) / room).max(initial=0)
    held = outputs @ rest / max(1, used / HOLDING_SHARE)
    return held.round(9) if abs(held).max() > 1e-6 * abs(asked).max() else asked


def _air(settings: Settings, vehicle: Vehicle, size: float) -> dict[str, Any]:
    """Return a calm start in the air, the noise, and for a multirotor a gust and an imbalance."""
    values = CALM_START | {"sim.disturb_at_s": 0.3, "sim.noise": settings.sim.noise or 0.002 * size}
    if vehicle.weight:
        inertia = settings.airframe.inertia if vehicle.rotors else 0.2  # an autopilot takes most
        values["sim.torque"] = (np.array(IMBALANCE) * vehicle.even_authority * inertia).tolist()
        values["sim.force"] = [share * vehicle.weight for share in GUST]
        values |= sensors(settings) | {"sim.lag_skew": settings.sim.lag_skew or LAG_SKEW}
    return values


def sensors(settings: Settings) -> dict[str, float]:
    """Return a multirotor's state rate and white noises: the worse of `sim` and `estimate`."""
    estimate = settings.estimate
    implied = {
        "noise": estimate.gyro_noise,
        "attitude_noise": POSE_JITTER * estimate.attitude_noise,
        "velocity_noise": POSE_JITTER * estimate.velocity_noise,
        # Nearly all of a GPS position's error is slow, and the velocity's says how slow.
        "position_noise": min(POSE_JITTER * estimate.position_noise, estimate.velocity_noise / 10),
    }
    noises = {f"sim.{name}": max(getattr(settings.sim, name), x) for name, x in implied.items()}
    rate_hz = min(settings.sim.state_rate_hz or math.inf, estimate.rate_hz, settings.rate_hz)
    return noises | {"sim.state_rate_hz": rate_hz}


def _upset(settings: Settings, vehicle: Vehicle, large: Array) -> dict[str, Any]:
    if not vehicle.weight:  # only the file can tell what such a model must recover from
        start = settings.sim.initial_state
        if any(start) or any(settings.sim.initial_attitude):
            attitude = settings.sim.initial_attitude
            return {"sim.initial_state": start, "sim.initial_attitude": attitude}
        if vehicle.body_rates:
            return {"sim.initial_state": (-large).tolist()}
        # An actuator that rests at a limit, as a heater does, cannot go the other way.
        two_way = np.all((vehicle.u_min < vehicle.trim) & (vehicle.trim < vehicle.u_max))
        step = -large / 2 if two_way else large / 2
        return {"reference.scenario": "steps", "reference.amplitude": step.tolist()}
    spin = np.minimum(0.45 * np.sqrt(vehicle.even_authority), 6.0) * [1, -0.7, 0.5]
    return {"sim.initial_state": spin.tolist(), "sim.initial_attitude": [2.5, -0.4, 0.3]}
