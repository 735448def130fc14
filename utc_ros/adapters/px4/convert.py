"""PX4's topic names, frames (world NED, body FRD), output slots and thrust map."""

from __future__ import annotations

import math
import re
from typing import Any

from ...control.geometry import Vec, multiply, rotate
from ...control.state import State
from ...control.vehicle import Vehicle
from ...core.model import Array, as_vector
from ...settings.schema import Px4
from ...settings.values import SettingsError, pairs

NED_TO_ENU = (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0)
FLU_TO_FRD = (0.0, 1.0, 0.0, 0.0)
FRAME_NED, FRAME_FRD, FRAME_BODY = 1, 2, 3
TOPICS = {
    "vehicle_odometry": "out",
    "vehicle_local_position": "out",
    "vehicle_status": "out",
    "vehicle_control_mode": "out",
    "vehicle_land_detected": "out",
    "failsafe_flags": "out",
    "manual_control_setpoint": "out",
    "register_ext_component_reply": "out",
    "arming_check_request": "out",
    "actuator_motors": "in",
    "actuator_servos": "in",
    "offboard_control_mode": "in",
    "vehicle_command": "in",
    "vehicle_thrust_setpoint": "in",
    "vehicle_rates_setpoint": "in",
    "register_ext_component_request": "in",
    "unregister_ext_component": "in",
    "arming_check_reply": "in",
    "config_control_setpoints": "in",
    "setpoint_config": "in",
}


def topic_name(px4: Px4, name: str, kind: Any) -> str:
    """Return a topic's name, with the suffix that its message's version adds."""
    versions = pairs("px4.topic_versions", px4.topic_versions)
    for key, number in versions.items():
        if key not in TOPICS or number not in range(100):
            raise SettingsError(
                f"px4.topic_versions: '{key}={number:g}' must give a whole number to one of "
                + ", ".join(TOPICS)
            )
    version = int(versions.get(name, getattr(kind, "MESSAGE_VERSION", 0)))
    return f"{px4.prefix.rstrip('/')}/{TOPICS[name]}/{name}" + (f"_v{version}" if version else "")


def from_odometry(message: Any) -> State:
    """Read VehicleOdometry. NaN, PX4's mark for an invalid field, is left for the supervisor."""
    p, q, r = map(float, message.angular_velocity)
    frd_to_ned = [*map(float, message.q)]
    attitude = position = velocity = None
    # An FRD world has an arbitrary north, which is as good as any if all parts share it.
    if message.pose_frame in (FRAME_NED, FRAME_FRD):
        attitude = multiply(multiply(NED_TO_ENU, frd_to_ned), FLU_TO_FRD)
        position = _enu([*map(float, message.position)])
        if message.velocity_frame == FRAME_BODY:
            velocity = _enu(rotate(frd_to_ned, [*map(float, message.velocity)]))
        elif message.velocity_frame == message.pose_frame:
            velocity = _enu([*map(float, message.velocity)])
    stamp = (message.timestamp_sample or message.timestamp) * 1e-6
    return State(stamp, (p, -q, -r), attitude, position, velocity, message.reset_counter)


def _enu(ned: Vec) -> Vec:
    return ned[1], ned[0], -ned[2]


class OutputMap:
    """Puts each actuator in its slot: 0..1 for a motor, -1..1 for a servo, NaN where unused."""

    def __init__(self, px4: Px4, vehicle: Vehicle, motors: int, servos: int) -> None:
        m, self._sizes = len(vehicle.names), {"motor": motors, "servo": servos}
        names = px4.outputs or [
            f"{'motor' if vehicle.rotors else 'servo'}{i + 1}" for i in range(m)
        ]
        if len(names) != m or len(set(names)) != m:
            raise SettingsError(f"px4.outputs needs {m} different slots, got {list(names)}")
        lows = as_vector("px4.at_min", px4.at_min or vehicle.u_min, m).tolist()
        highs = as_vector("px4.at_max", px4.at_max or vehicle.u_max, m).tolist()
        self._factor, self._slots = px4.thrust_model_factor, []
        for i, (name, low, high) in enumerate(zip(names, lows, highs, strict=True)):
            match = re.fullmatch(r"(motor|servo)([1-9]\d?)", name)
            if not match or int(match[2]) > self._sizes[match[1]]:
                raise SettingsError(
                    f"px4.outputs: '{name}' is not in motor1..{motors} or servo1..{servos}"
                )
            inside = min(low, high) <= vehicle.u_min[i] and vehicle.u_max[i] <= max(low, high)
            if not (inside and math.isfinite(high - low)):
                raise SettingsError(
                    f"px4.at_min..px4.at_max ({low:g}..{high:g}) must be finite and span the "
                    f"limits of {vehicle.names[i]} ({vehicle.u_min[i]:g}..{vehicle.u_max[i]:g})"
                )
            self._slots.append((match[1], int(match[2]) - 1, low, high - low))
        self.groups = sorted({slot[0] for slot in self._slots})

    def controls(self, command: Array) -> dict[str, list[float]]:
        """Return the `control` array of each group that is in use."""
        controls = {group: [math.nan] * self._sizes[group] for group in self.groups}
        for value, (group, slot, low, span) in zip(command.tolist(), self._slots, strict=True):
            # The clamp matters: PX4 stops a motor whose value is at all negative.
            s, f = min(max((value - low) / span, 0.0), 1.0), self._factor
            controls[group][slot] = f * s * s + (1 - f) * s if group == "motor" else 2 * s - 1
        return controls
