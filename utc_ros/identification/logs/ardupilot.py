"""Reads ArduCopter's binary log."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ..layouts import FRAMES, Layout, frame
from .mixing import with_fast_outputs
from .record import (
    FLIP,
    FlightLog,
    LogError,
    Progress,
    Series,
    Stack,
    enu,
    euler_attitudes,
    missing_library,
)

MAGIC = b"\xa3\x95\x80"
ARDUPILOT = Stack(
    "ArduPilot",
    link_s=0.020,
    faster="add fast attitude (1), IMU (128) and RC output (1024) to LOG_BITMASK",
    settings={
        "command_level": "rates",
        "state_source": "mavros",
        "command_sink": "mavros",
        "trust_stamps": False,
    },
)
#: By FRAME_CLASS. The others are helicopters, or steer with servos.
CLASSES = {1: "quad", 2: "hexa", 3: "octo", 4: "coaxial", 5: "y6", 12: "dodeca", 14: "deca"}
MOTORS = {"quad": 4, "hexa": 6, "octo": 8, "coaxial": 8, "y6": 6, "dodeca": 12, "deca": 10}
#: By FRAME_TYPE.
TYPES = {0: "plus", 1: "x", 3: "h", 12: "betaflight", 13: "dji", 14: "clockwise"}
TYPES |= {18: "betaflight_reversed"}
#: The SERVOn_FUNCTION of motors 1 to 12.
MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))
#: The log does not say how good its estimate is. With a GPS, position and velocity are about this.
GPS_NOISE = (0.15, 0.05)


class _Messages:
    """Whole columns at once, from pymavlink's index. Its own loop would take minutes."""

    def __init__(self, path: Path, progress: Progress) -> None:
        try:
            from pymavlink import DFReader
        except ImportError:
            raise missing_library("pymavlink", "an ArduPilot log") from None

        class Index(DFReader.DFReader_binary):
            def init_clock(self) -> None:
                """Do not search the log for the time of day."""

            def init_arrays_fast(self, progress_callback: Any = None) -> None:
                """Use the index in Python. The compiled one prints a line for each bad byte."""
                self.init_arrays(progress_callback)

        size, done = path.stat().st_size, 0

        def report(percent: int) -> None:
            nonlocal done
            progress(size * percent // 100 - done)
            done = size * percent // 100

        self._types = DFReader.FORMAT_TO_STRUCT
        with open(os.devnull, "w") as none, redirect_stdout(none), redirect_stderr(none):
            try:
                self._index = Index(str(path), progress_callback=report)
            except Exception as error:  # damage can make the parser raise anything
                raise LogError(f"it is an ArduPilot log too damaged to read: {error}") from None
        self._index.filehandle.close()
        report(100)
        self._offsets = [np.array(at, dtype=np.int64) for at in self._index.offsets]
        del self._index.offsets  # as lists, they take as much memory as the file
        #: The index ends at a message of an unknown type.
        self.share_read = max(at.max(initial=0) for at in self._offsets) / size

    def table(self, name: str) -> dict[str, Any]:
        """Return the columns of a message, for the first of its instances."""
        if name not in self._index.name_to_id:
            return {}
        kind, data = self._index.formats[self._index.name_to_id[name]], self._index.data_map
        codes = [self._types[letter][0] for letter in kind.msg_fmts]
        record = np.dtype([("", f"S{c[:-1]}" if c.endswith("s") else f"<{c}") for c in codes])
        starts = self._offsets[kind.type] + len(MAGIC)
        last = len(data) - record.itemsize
        anywhere: Any = np.ndarray((max(last + 1, 0),), f"V{record.itemsize}", data, strides=(1,))
        rows = anywhere[starts[starts <= last]].view(record)
        columns = {
            column: rows[field] * scale if scale else rows[field]
            for column, field, scale in zip(kind.columns, record.names or (), kind.msg_mults)  # noqa: B905
        }
        for instance in {"I", "C"} & columns.keys():
            columns = {key: value[columns[instance] == 0] for key, value in columns.items()}
        return columns if len(rows) else {}


def read(path: Path, progress: Progress, layout: Layout | None) -> FlightLog:
    """Read as much as the file holds."""
    messages = _Messages(path, progress)
    listed = messages.table("PARM")
    names = (name.decode(errors="replace") for name in listed.get("Name", ()))
    pairs = zip(names, map(float, listed.get("Value", ())), strict=False)
    parameters = {name: value for name, value in pairs if math.isfinite(value)}
    if not parameters:
        raise LogError("it is an ArduPilot log that ends before its parameters")
    text = b"\n".join(messages.table("MSG").get("Message", ())).decode(errors="replace")
    kind = _frame_class(parameters, text)
    layout = layout or _layout(parameters, kind)
    factor = min(max(parameters.get("MOT_THST_EXPO", 0.65), 0.0), 1.0)
    imu, loop = messages.table("IMU"), messages.table("RATE")
    rates = _series(imu, "GyrX GyrY GyrZ", FLIP)
    # Up to v3.3, the rate loop is logged in hundredths of a degree and thousandths of the throttle.
    is_old = "FRAME_CLASS" not in parameters and "RATE_RLL_P" in parameters
    to_flu = FLIP * math.radians(0.01 if is_old else 1.0)
    in_loop = _series(loop, "R P Y", to_flu)
    if in_loop and (not rates or in_loop.rate_hz > 1.5 * rates.rate_hz):
        rates = in_loop
    count = len(layout.x) if layout else MOTORS.get(kind, 4)
    outputs = _outputs(messages.table("RCOU"), parameters, count, factor)
    estimate = next(filter(None, map(messages.table, ("XKF1", "NKF1", "EKF1"))), {})
    angles = _series(messages.table("ATT"), "Roll Pitch Yaw", FLIP * math.radians(1))
    has_gps = np.max(messages.table("GPS").get("Status", 0), initial=0) >= 3
    log = FlightLog(
        path.name,
        ARDUPILOT,
        outputs,
        rates,
        force=_series(imu, "AccX AccY AccZ", FLIP),
        attitude=euler_attitudes(angles, yaw_offset=math.pi / 2),
        velocity=enu(_series(estimate, "VN VE VD")),
        position=enu(_series(estimate, "PN PE PD")),
        rate_setpoints=_series(loop, "RDes PDes YDes", to_flu),
        throttle=_series(loop, "AOut", 0.001 if is_old else 1.0),
        layout=layout,
        thrust_factor=factor,
        stated_noise=GPS_NOISE if has_gps else (0.0, 0.0),
        damaged=messages.share_read < 0.98,
    )
    return with_fast_outputs(log, _series(loop, "ROut POut YOut AOut"), adds_thrust=True)


def _series(table: Mapping[str, Any], fields: str, scale: Any = 1.0) -> Series | None:
    clock, unit = ("TimeUS", 1e-6) if "TimeUS" in table else ("TimeMS", 1e-3)
    if not all(name in table for name in [clock, *fields.split()]):
        return None
    return Series.of(table[clock] * unit, np.transpose([table[n] for n in fields.split()]), scale)


def _frame_class(parameters: Mapping[str, float], text: str) -> str:
    """Return a name from `CLASSES`, or none if an old log has none, or refuse the vehicle."""
    if other := re.search(r"(Ardu|APM:)(Plane|Sub)|Rover|Blimp|AntennaTracker", text):
        raise LogError(f"it is from {other[0]}, not from a multirotor")
    if "FRAME_CLASS" in parameters:
        number = int(parameters["FRAME_CLASS"])
        kind, stated = CLASSES.get(number), f"FRAME_CLASS is {number}"
    elif built := re.search(r"Frame: (\w+)", text):  # up to v3.4 it is built into the firmware
        old = {"QUAD": "quad", "HEXA": "hexa", "OCTA": "octo", "OCTA_QUAD": "coaxial", "Y6": "y6"}
        kind, stated = old.get(built[1]), built[0]
    elif "Copter" in text and "H_COL_MAX" not in parameters:
        return ""
    else:
        kind, stated = None, "it names no frame"
    if not kind:
        raise LogError(f"it is not from a multirotor with four or more fixed rotors: {stated}")
    return kind


def _layout(parameters: Mapping[str, float], kind: str) -> Layout | None:
    key = "FRAME_TYPE" if "FRAME_TYPE" in parameters else "FRAME"
    number = int(parameters.get(key, 1))
    name = f"{kind}_{TYPES.get(number)}".replace("coaxial_x", "octo_coaxial")
    return frame(name, key) if name in FRAMES else None


def _outputs(
    table: Mapping[str, Any], parameters: Mapping[str, float], count: int, factor: float
) -> Series | None:
    """Undo the map from a motor's share of thrust to its pulse width."""
    pins = {parameters.get(f"SERVO{pin}_FUNCTION"): pin for pin in range(32, 0, -1)}
    motors = enumerate(MOTOR_FUNCTIONS[:count], 1)
    prefix = "C" if "C1" in table else "Ch" if "Ch1" in table else "Chan"
    pulses = _series(table, " ".join(f"{prefix}{pins.get(job, i)}" for i, job in motors))
    if not pulses:
        return None
    low, high = (
        parameters.get(f"MOT_PWM_{end}") or parameters.get(f"RC3_{end}", usual)
        for end, usual in (("MIN", 1000), ("MAX", 2000))
    )
    idle = parameters.get("MOT_SPIN_MIN", parameters.get("THR_MIN", 150) / 1000)
    full = parameters.get("MOT_SPIN_MAX", parameters.get("MOT_THST_MAX", 0.95))
    travel = (pulses.values - low) / max(high - low, 1)
    signal = ((travel - idle) / max(full - idle, 0.01)).clip(0, 1)
    return Series(pulses.time, factor * signal**2 + (1 - factor) * signal)
