"""Reads PX4's ULog."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.model import Array
from ..layouts import Layout, frame
from .mixing import with_fast_outputs
from .record import (
    FLIP,
    FlightLog,
    LogError,
    Progress,
    Series,
    Stack,
    attitudes,
    enu,
    missing_library,
)
from .watched import watched

MAGIC = b"ULog\x01\x12\x35"
PX4 = Stack(
    "PX4",
    link_s=0.010,
    faster="add the high rate bit to SDLOG_PROFILE (17 with the default set), and reboot",
    settings={"state_source": "px4", "command_sink": "px4", "trust_stamps": False},
)
TOPICS = (
    *("actuator_motors", "vehicle_torque_setpoint", "vehicle_thrust_setpoint"),
    *("actuator_outputs", "actuator_controls_0"),  # in their place before v1.14
    *("sensor_combined", "vehicle_angular_velocity", "vehicle_acceleration"),
    *("vehicle_attitude", "vehicle_local_position"),
    *("vehicle_rates_setpoint", "vehicle_land_detected"),
)
#: The rotors of each MAV_TYPE that is a multirotor.
ROTORS = {2: 4, 13: 6, 14: 8, 29: 12}
#: Before v1.14, the thousands of SYS_AUTOSTART name the frame.
AUTOSTARTS = {4: "quad_x", 5: "quad_plus", 6: "hexa_x", 7: "hexa_plus", 8: "octo_x", 9: "octo_plus"}


class _Topics:
    """The first instance of each topic."""

    def __init__(self, ulog: Any) -> None:
        self.data = {topic.name: topic.data for topic in ulog.data_list if not topic.multi_id}

    def series(self, topic: str, fields: str, scale: Any = 1.0, valid: str = "") -> Series | None:
        """Return the fields of a topic. `xyz:3` stands for the first three of an array."""
        data, names = self.data.get(topic, {}), []
        for name, _, count in (field.partition(":") for field in fields.split()):
            names += [f"{name}[{i}]" for i in range(int(count))] if count else [name]
        if not all(name in data for name in ["timestamp", *names]):
            return None
        rows = data[valid] > 0 if valid in data else slice(None)
        values = np.transpose([data[name][rows] for name in names])
        return Series.of(data["timestamp"][rows] * 1e-6, values, scale)


def read(path: Path, progress: Progress, layout: Layout | None) -> FlightLog:
    """Read as much as the file holds."""
    try:
        from pyulog import ULog
    except ImportError:
        raise missing_library("pyulog", "a ULog") from None
    with watched(path, progress) as file, contextlib.redirect_stdout(io.StringIO()):
        try:
            ulog = ULog(file, list(TOPICS))
        except Exception as error:  # damage can make the parser raise anything
            raise LogError(f"it is a ULog that is too damaged to read: {error}") from None
    topics, parameters = _Topics(ulog), ulog.initial_parameters
    if not topics.data:
        raise LogError("it is a ULog that ends before its first sample, or is not from PX4")
    _require_multirotor(parameters)
    factor = min(max(parameters.get("THR_MDL_FAC", 0.0), 0.0), 1.0)
    notes = []
    if allocates := "actuator_motors" in topics.data:
        layout = layout or _allocated_layout(parameters)
        count = int(parameters.get("CA_ROTOR_COUNT", len(layout.x) if layout else 4))
        outputs = topics.series("actuator_motors", f"control:{count}")
        torque = topics.series("vehicle_torque_setpoint", "xyz:3")
        thrust = topics.series("vehicle_thrust_setpoint", "xyz[2]")
        demands = None
        if torque and thrust:
            demands = Series(torque.time, np.c_[torque.values, thrust.joined(torque.time)])
    else:
        layout = layout or _autostart_layout(parameters)
        count = ROTORS.get(parameters.get("MAV_TYPE"), len(layout.x) if layout else 4)
        outputs = _from_pulses(topics, parameters, count, factor)
        demands = topics.series("actuator_controls_0", "control:4")
        notes.append(
            "This PX4 logs no actuator_motors. Flying needs v1.15 or later, with the same motor "
            "order and output range."
        )
    local, asked = "vehicle_local_position", "vehicle_rates_setpoint"
    landed = topics.series("vehicle_land_detected", "landed")
    stated = topics.series(local, "eph evh", valid="xy_valid")
    position_noise, velocity_noise = np.median(stated.values, axis=0) if stated else (0.0, 0.0)
    system = {"px4.system_id": min(max(parameters.get("MAV_SYS_ID", 1), 1), 255)}
    log = FlightLog(
        path.name,
        replace(PX4, settings={**PX4.settings, **system}),
        outputs,
        # Odometry carries these rates, which have not been through the autopilot's filters.
        rates=topics.series("sensor_combined", "gyro_rad:3", FLIP)
        or topics.series("vehicle_angular_velocity", "xyz:3", FLIP),
        force=topics.series("sensor_combined", "accelerometer_m_s2:3", FLIP)
        or topics.series("vehicle_acceleration", "xyz:3", FLIP),
        attitude=_attitude(topics.series("vehicle_attitude", "q[1] q[2] q[3] q[0]")),
        velocity=enu(topics.series(local, "vx vy vz", valid="v_xy_valid")),
        position=enu(topics.series(local, "x y z", valid="xy_valid")),
        rate_setpoints=topics.series(asked, "roll pitch yaw", FLIP),
        # It is also asked for on the bench, which only the land detector tells from flight.
        throttle=landed
        and (topics.series(asked, "thrust_body[2]", -1.0) or topics.series(asked, "thrust")),
        flying=landed and Series(landed.time, 1 - landed.values),
        layout=layout,
        thrust_factor=factor,
        stated_noise=(float(position_noise), float(velocity_noise)),
        damaged=ulog.file_corruption,
        notes=tuple(notes),
    )
    gains = _mixer_gains(layout) * [1, -1, -1, -1 if allocates else 1] if layout else None
    return with_fast_outputs(log, demands, parameters.get("MC_AIRMODE", 0) > 0, gains)


def _mixer_gains(layout: Layout) -> Array:
    """Return how PX4 scales its mixer: roll and pitch alike, and yaw and thrust to full output."""
    columns = np.linalg.pinv(layout.levers)
    tilting = np.sqrt(
        2 * (columns[:, :2] ** 2).sum(axis=0) / (abs(columns[:, :2]) > 1e-3).sum(axis=0)
    )
    return 1 / np.array([tilting.max(), tilting.max(), columns[:, 2].max(), columns[:, 3].mean()])


def _require_multirotor(parameters: Mapping[str, Any]) -> None:
    for name, allowed in (("MAV_TYPE", [0, *ROTORS]), ("CA_AIRFRAME", [0])):
        if parameters.get(name, 0) not in allowed:
            raise LogError(
                f"it is not from a multirotor with four or more fixed rotors: {name} is "
                f"{parameters[name]}"
            )


def _allocated_layout(parameters: Mapping[str, Any]) -> Layout | None:
    rotors = range(min(int(parameters.get("CA_ROTOR_COUNT", 0)), 12))
    if not rotors:
        return None
    ahead, right, moment, *lean = (
        np.array([parameters.get(f"CA_ROTOR{i}_{name}", 0.0) for i in rotors])
        for name in ("PX", "PY", "KM", "AX", "AY")
    )
    if np.hypot(*lean).max() > 0.3:
        raise LogError("its rotors do not point up: see CA_ROTOR*_AX and CA_ROTOR*_AY")
    return Layout.of(ahead, -right, -moment, "from CA_ROTOR*")


def _autostart_layout(parameters: Mapping[str, Any]) -> Layout | None:
    name = AUTOSTARTS.get(parameters.get("SYS_AUTOSTART", 0) // 1000)
    return frame(name, "SYS_AUTOSTART") if name and not parameters.get("MOT_ORDERING") else None


def _from_pulses(
    topics: _Topics, parameters: Mapping[str, Any], count: int, factor: float
) -> Series | None:
    """Undo the map from a motor's command to its pulse width."""
    pulses = topics.series("actuator_outputs", f"output:{count}")
    if not pulses:
        return None
    low, high = (
        parameters.get(f"PWM_MAIN_{end}", parameters.get(f"PWM_{end}", usual))
        for end, usual in (("MIN", 1000), ("MAX", 2000))
    )
    signal = ((pulses.values - low) / max(high - low, 1)).clip(0, 1)
    return Series(pulses.time, factor * signal**2 + (1 - factor) * signal)


def _attitude(frd_to_ned: Series | None) -> Series | None:
    if not (valid := attitudes(frd_to_ned)):
        return None
    world, body = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])
    turns = world * Rotation.from_quat(valid.values) * body
    return attitudes(Series(valid.time, turns.as_quat()))
