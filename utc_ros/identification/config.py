"""The parameters that an identification amounts to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..models.multirotor import GRAVITY
from ..settings.schema import FORMAT_VERSION
from ..settings.values import SCHEMA
from .constants import Constants
from .flight import AXES
from .layouts import Layout
from .logs.record import FlightLog

#: An autopilot's log has no rotor speeds, so full output is called this, in rad/s.
NOMINAL_SPEED = 1000.0
#: No command goes below this share of it, since a rotor that hardly turns has no authority.
LEAST_SPEED = 0.15
#: What `utc sim` starts from.
SIM = {
    "sim.initial_state": (1.0, -0.75, 0.25),
    "sim.initial_attitude": (0.4, -0.2, 0.3),
    "sim.initial_position": (0.0, 0.0, 5.0),
    "reference.frequency_hz": 0.25,
}


def full_speed(log: FlightLog) -> float:
    """Return the rotor speed at output 1."""
    return log.speeds[1] if log.speeds else NOMINAL_SPEED


def airframe(
    found: Constants, log: FlightLog, layout: Layout, mass: float, arm: float
) -> dict[str, Any]:
    """Return the body, the rotors and the map to the autopilot's outputs."""
    top, curve, fitted = full_speed(log), found.curve, found.values
    thrust_to_weight = fitted["thrust_to_weight"].value
    thrust = thrust_to_weight * mass * GRAVITY / (len(layout.x) * top**2)
    least = max(curve.idle, min(LEAST_SPEED, 0.4 * thrust_to_weight**-0.5))
    values = {
        "airframe.mass": mass,
        "airframe.inertia": [fitted[name].value for name in ("ixx", "iyy", "izz")],
        "airframe.rotor_x": arm * (layout.x - found.centre[0]),
        "airframe.rotor_y": arm * (layout.y - found.centre[1]),
        "airframe.rotor_yaw": layout.yaw,
        "airframe.thrust_coefficient": thrust,
        "airframe.torque_coefficient": thrust * fitted["torque_over_thrust"].value,
        "airframe.rotor_inertia": 0.0,
        "actuators.min": log.speeds[0] if log.speeds else round(top * least, 1),
        "actuators.max": top,
        "actuators.lag_s": fitted["lag"].value,
        "uncertainty.effectiveness": [fitted[f"{axis}_effectiveness"].share for axis in AXES],
        "uncertainty.thrust": found.thrust_share,
        "uncertainty.lag": fitted["lag"].share,
    }
    if log.speeds:
        return values
    return values | {
        "autopilot.thrust_exponent": fitted["thrust_exponent"].value,
        "px4.at_min": round(top * curve.idle, 1),
        "px4.at_max": top,
        "px4.thrust_model_factor": round(curve.factor, 3),
    }


def assembled(log: FlightLog, fitted: Mapping[str, Any]) -> dict[str, Any]:
    """Return a whole config. What was fitted is rounded, and kept within what the schema allows."""
    values: dict[str, Any] = {"format_version": FORMAT_VERSION, "model": "quad", "mode": "position"}
    values |= {name: _tidy(name, value) for name, value in fitted.items()} | {**log.stack.settings}
    state_rate_hz = min(values.get("estimate.rate_hz", 100.0), values.get("rate_hz", 250.0))
    sensors = {
        "sim.state_rate_hz": state_rate_hz,
        "sim.noise": values.get("estimate.gyro_noise", 0.0),
    }
    if log.stack.settings.get("command_sink") == "mavros":
        values = {name: value for name, value in values.items() if not name.startswith("px4.")}
    return values | {name: value for name, value in (sensors | SIM).items() if name not in values}


def _tidy(name: str, value: Any) -> float | tuple[float, ...]:
    rule, digits = SCHEMA[name].rule, 2 if name.startswith(("uncertainty", "estimate")) else 4
    items = [float(f"{item:.{digits}g}") for item in np.clip(np.ravel(value), rule.low, rule.high)]
    return tuple(items) if np.ndim(value) else items[0]
