"""Reads CSV: this project's run logs, and the format of docs/identify.md."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...control.vehicle import ROTOR_SPEEDS
from ...core.model import Array
from ...settings import files
from ..layouts import Layout
from .record import FlightLog, LogError, Progress, Series, Stack, attitudes, euler_attitudes
from .table import read_columns

CSV = Stack("CSV", link_s=0.010, faster="write the outputs and the rates at 100 Hz or more")
OWN = Stack("utc_ros", link_s=0.0, faster="raise rate_hz", exact=True)
GROUPS = {
    "rates": "p q r",
    "force": "ax ay az",
    "angles": "roll pitch yaw",
    "quaternion": "qx qy qz qw",
    "velocity": "vx vy vz",
    "position": "x y z",
    "rate_setpoints": "setpoint_p setpoint_q setpoint_r",
    "flying": "flying",
}
NAMES = {"time", *" ".join(GROUPS.values()).split()}
#: No gyro reads more than this, in rad/s.
FASTEST_TURN = 35.0
#: What a run's settings say of its surroundings, which a new config keeps.
KEPT = ("rate_hz", "state_source", "command_sink", "trust_stamps", "actuators.names", "sim.noise")


def read(path: Path, progress: Progress, layout: Layout | None) -> FlightLog:
    """Read a file, and the settings.yaml beside it if it is a run log."""
    columns = read_columns(
        path, progress, lambda name: name in NAMES or name.startswith(("output_", "command_"))
    )
    _check_time(columns["time"])
    found = {group: _series(columns, names.split()) for group, names in GROUPS.items()}
    if "p" not in columns:
        raise LogError("it has no columns p, q and r for a multirotor's body rates")
    _check_units(found["rates"], found["force"])
    log = FlightLog(
        path.name,
        CSV,
        outputs=None,
        rates=found["rates"],
        force=found["force"],
        attitude=euler_attitudes(found["angles"]) or attitudes(found["quaternion"]),
        velocity=found["velocity"],
        position=found["position"],
        rate_setpoints=found["rate_setpoints"],
        flying=found["flying"],
        layout=layout,
    )
    if count := sum(bool(re.fullmatch(r"output_\d+", name)) for name in columns):
        outputs = _series(columns, [f"output_{i + 1}" for i in range(max(count, 4))])
        if outputs and not -0.01 <= outputs.values.min() <= outputs.values.max() <= 1.01:
            raise LogError(
                f"its outputs run from {outputs.values.min():g} to {outputs.values.max():g}; "
                "scale them to 0 at idle and 1 at full power"
            )
        return replace(log, outputs=outputs)
    return _with_speeds(log, columns, path.with_name("settings.yaml"))


def _series(columns: Mapping[str, Array], names: list[str]) -> Series | None:
    absent = [name for name in names if name not in columns]
    if absent and len(absent) < len(names):
        raise LogError(f"it has no column {absent[0]}, which belongs with {', '.join(names)}")
    empty = [name for name in names if name in columns and np.isnan(columns[name]).all()]
    if 0 < len(empty) < len(names):
        raise LogError(f"its column {empty[0]} is empty")
    return None if absent else Series.of(columns["time"], np.transpose([columns[n] for n in names]))


def _check_time(time: Array) -> None:
    time = time[np.isfinite(time)]
    steps = np.diff(time)
    if (steps < -1).any():
        i = int(np.argmax(steps < -1))
        raise LogError(
            f"its time goes back from {time[i]:g} to {time[i + 1]:g}; give each flight its own file"
        )
    if (steps > 0).any() and (usual := np.median(steps[steps > 0])) >= 0.5:
        raise LogError(f"its rows are {usual:g} s apart; time must be in seconds")


def _check_units(rates: Series | None, force: Series | None) -> None:
    if rates and (fast := np.percentile(abs(rates.values).max(axis=1), 98)) > FASTEST_TURN:
        raise LogError(f"its rates reach {fast:.0f}; p, q and r must be in rad/s, not degrees")
    if force and not 3 < (usual := np.percentile(force.values[:, 2], 70)) < 60:
        raise LogError(f"its az is about {usual:.2g}; it must be in m/s^2, and 9.81 at rest")


def _with_speeds(log: FlightLog, columns: Mapping[str, Array], beside: Path) -> FlightLog:
    """Add commands that are rotor speeds, and what the run's settings know."""
    names = [name for name in columns if name.startswith("command_")]
    if "command_roll_rate" in names:
        raise LogError("it was flown with command_level rates, so it holds no motor commands")
    if len(names) < 4:
        raise LogError("it needs a column for each motor: output_1, output_2 and so on")
    speeds = _series(columns, names)
    if not speeds:
        return log
    if speeds.values.min() < 0 or speeds.values.max() < 10:
        raise LogError(f"it is not from a multirotor: {', '.join(names)} are no rotor speeds")
    low, high = float(speeds.values.min()), float(speeds.values.max())
    if beside.is_file():
        sections = files.read_file(beside)
        settings = files.settings_for(sections, files.CONTROLLER)
        stated = files.values_for(sections, files.CONTROLLER)
        kept = {k: v for k, v in stated.items() if k in KEPT or k.startswith(("px4.", "estimate."))}
        frame = settings.airframe
        layout = Layout.of(frame.rotor_x, frame.rotor_y, frame.rotor_yaw, "from settings.yaml")
        arm = None if log.layout else float(np.ptp(frame.rotor_x) / np.ptp(layout.x))
        log = replace(log, stack=replace(OWN, settings=kept), layout=log.layout or layout, arm=arm)
        low = max(settings.actuators.min or ROTOR_SPEEDS[:1])
        high = min(settings.actuators.max or ROTOR_SPEEDS[1:])
    else:
        note = "actuators.min and max are the lowest and highest commands in the log; check them."
        log = replace(log, notes=(note,))
    # A command holds until the next, so on average it acts half a row later.
    held = Series(speeds.time + 0.5 / speeds.rate_hz, speeds.values / high)
    return replace(log, outputs=held, speeds=(low, high))
