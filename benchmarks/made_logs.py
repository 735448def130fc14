"""A small quadcopter's flight, written as PX4, ArduPilot and a CSV logger would write it.

It shares no code with `utc_ros`, and works in the autopilots' frames: body FRD, world NED.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

STEP_S, GRAVITY = 0.004, 9.81
MASS, ARM, INERTIA = 1.5, 0.25, np.array([0.02, 0.026, 0.041])
#: Of a rotor: its full thrust in N, its torque over thrust in m, and its idle over full speed.
THRUST, TWIST, IDLE = 9.0, 0.02, 0.15
LAG_S, DELAY_STEPS, DRAG = 0.04, 2, 0.4
#: The rate loop's gains, in 1/s. It trails by their inverses.
GAINS = np.array([11.0, 11.0, 5.0])
#: Front right, rear left, front left, rear right: the signs of their roll, pitch and yaw torque.
SIGNS = np.array([[-1, 1, 1, -1], [1, -1, 1, -1], [1, 1, -1, -1]])
LEVERS = np.array([ARM / math.sqrt(2), ARM / math.sqrt(2), TWIST])
HOVER_SPEED = math.sqrt(MASS * GRAVITY / (4 * THRUST))
HOVER = (HOVER_SPEED - IDLE) / (1 - IDLE)
#: The angular acceleration for a unit of output in each row of `SIGNS`.
EFFECTS = 4 * LEVERS * 2 * THRUST * HOVER_SPEED * (1 - IDLE) / INERTIA
#: The rotors turn this often in hover, which a log at 50 Hz shows as a few Hz.
HOVER_HZ = 102.0
#: It stands on the ground for this long, idling.
GROUND_S = 3.0


@dataclass(frozen=True)
class Made:
    """A row for each step. `demands` are the mixer's, with each row of `SIGNS` at 1."""

    time: np.ndarray
    outputs: np.ndarray
    demands: np.ndarray
    setpoints: np.ndarray
    rates: np.ndarray
    force: np.ndarray
    angles: np.ndarray
    velocity: np.ndarray
    position: np.ndarray


def fly(
    seconds: float = 30.0, sticks: tuple[float, ...] = (0.3, 0.3, 0.3), vibration: float = 0.0
) -> Made:
    """Fly square waves of roll, pitch and heading of these sizes, and of the climb rate.

    `vibration` is the size, in rad/s, of each rotor's shaking in the gyro's roll and pitch.
    """
    random, count = np.random.default_rng(0), round(seconds / STEP_S)
    rates, angles, velocity, position = np.zeros((4, 3))
    speeds, rows, sent = np.full(4, IDLE), [], [np.zeros(4)] * DELAY_STEPS
    noise, phases = random.normal(0, 0.02, (count, 3)), np.arange(4.0)
    for step in range(count):
        time = step * STEP_S
        waves = np.sign(np.sin(np.array([3.1, 2.3, 1.7, 2.7]) * time))
        (sr, sp, sy), (cr, cp, cy) = np.sin(angles), np.cos(angles)
        down = np.array([cr * sp * cy + sr * sy, cr * sp * sy - sr * cy, cr * cp])
        setpoints = (waves[:3] * sticks - angles) * (5, 5, 2)
        phases += math.tau * HOVER_HZ * STEP_S * speeds / HOVER_SPEED
        shaking = vibration * np.array([np.sin(phases).sum(), np.cos(phases).sum(), 0])
        gyro, flying = rates + noise[step] + shaking, time >= GROUND_S
        torque = GAINS * (setpoints - gyro) / EFFECTS
        demands = flying * np.append(torque, HOVER + 0.08 * waves[3] + 0.04 * velocity[2])
        sent.append((demands[:3] @ SIGNS + demands[3]).clip(0, 1))
        before = speeds
        speeds = speeds + (IDLE + (1 - IDLE) * sent.pop(0) - speeds) * -math.expm1(-STEP_S / LAG_S)
        thrusts = THRUST * ((before + speeds) / 2) ** 2
        felt = -(thrusts.sum() * down + DRAG * velocity) / MASS if flying else -GRAVITY * down
        rows.append(
            [time, *sent[-1], *demands, *setpoints, *gyro, *felt, *angles, *velocity, *position]
        )
        if flying:
            (p, q, r), (x, y, z) = rates, INERTIA
            spin = LEVERS * (SIGNS @ thrusts) + ((y - z) * q * r, (z - x) * r * p, (x - y) * p * q)
            turn = q * sr + r * cr
            angles = angles + STEP_S * np.array([p + turn * sp / cp, q * cr - r * sr, turn / cp])
            rates, position = rates + STEP_S * spin / INERTIA, position + STEP_S * velocity
            velocity = velocity + STEP_S * np.add(felt, (0, 0, GRAVITY))
    time, *parts = np.split(np.array(rows), np.cumsum([1, 4, 4, 3, 3, 3, 3, 3]), axis=1)
    parts[4] = Rotation.from_euler("xyz", parts[5]).inv().apply(parts[4])
    parts[4] += random.normal(0, 0.3, (count, 3))
    return Made(10 + time[:, 0], *parts)


def write_csv(path: Path, made: Made, every: int = 1) -> Path:
    """Write the documented format."""
    flip = np.array([1, -1, -1])  # the world's x is north here, which is as good as east
    vectors = made.rates, made.force, made.angles, made.velocity, made.position, made.setpoints
    names = "time,p,q,r,ax,ay,az,roll,pitch,yaw,vx,vy,vz,x,y,z,setpoint_p,setpoint_q,setpoint_r,"
    table = np.column_stack([made.time, *(vector * flip for vector in vectors), made.outputs])
    header = names + "output_1,output_2,output_3,output_4"
    np.savetxt(path, table[::every], "%.7g", ",", header=header, comments="")
    return path


def write_ulog(
    path: Path,
    made: Made,
    changes: Mapping[str, float] | None = None,
    motors_every: int = 1,
    demands_every: int | None = 5,
    old: bool = False,
    repeats: int = 1,
    megabytes: float = 0.0,
) -> Path:
    """Write a ULog of PX4 v1.15, or an `old` one of v1.11.

    The flight is repeated, and topics of no interest fill the file up to `megabytes`.
    """
    parameters = {"MAV_TYPE": 2, "MAV_SYS_ID": 3, "THR_MDL_FAC": 0.0, "SYS_AUTOSTART": 4001}
    parameters |= {"PWM_MAIN_MIN": 1100, "PWM_MAIN_MAX": 1900} if old else {"CA_ROTOR_COUNT": 4}
    for i, (roll, pitch, yaw) in enumerate([] if old else SIGNS.T):
        place = {"PX": 0.15 * pitch, "PY": -0.15 * roll, "KM": 0.05 * yaw}
        parameters |= {f"CA_ROTOR{i}_{name}": float(value) for name, value in place.items()}
    torque, ones = made.demands[:, :3] * (2**0.5, 2**0.5, 1), np.ones(len(made.time))
    local = dict(
        zip(["x", "y", "z", "vx", "vy", "vz"], np.c_[made.position, made.velocity].T, strict=True)
    )
    attitude = np.roll(Rotation.from_euler("xyz", made.angles).as_quat(), 1, axis=1)
    setpoints = dict(zip(("roll", "pitch", "yaw"), made.setpoints.T, strict=True))
    thrust = np.outer(made.demands[:, 3], (0, 0, -1))
    topics = {
        "sensor_combined": (1, {"gyro_rad": made.rates, "accelerometer_m_s2": made.force}),
        "vehicle_attitude": (5, {"q": attitude}),
        "vehicle_local_position": (25, local | {"eph": 0.3 * ones, "evh": 0.1 * ones}),
        "vehicle_rates_setpoint": (5, setpoints | {"thrust_body": thrust}),
        "vehicle_land_detected": (250, {"landed": made.time < made.time[0] + GROUND_S}),
    }
    if old:
        topics["actuator_outputs"] = motors_every, {"output": 1100 + 800 * made.outputs}
        topics["actuator_controls_0"] = (
            demands_every,
            {"control": np.c_[torque, made.demands[:, 3]]},
        )
    else:
        topics["actuator_motors"] = motors_every, {"control": np.c_[made.outputs, np.nan * torque]}
        topics["vehicle_torque_setpoint"] = demands_every, {"xyz": torque}
        topics["vehicle_thrust_setpoint"] = demands_every, {"xyz": thrust}
    topics["filler"] = 1, {"data": np.c_[made.outputs, made.demands, made.rates]}

    def message(kind: str, body: bytes) -> bytes:
        return struct.pack("<Hc", len(body), kind.encode()) + body

    head, subscriptions, blocks = b"ULog\x01\x12\x35\x01" + bytes(8), b"", []
    for number, (name, (every, fields)) in enumerate(t for t in topics.items() if t[1][0]):
        sizes = {key: "".join(f"[{n}]" for n in value.shape[1:]) for key, value in fields.items()}
        declared = "".join(f"float{size} {key};" for key, size in sizes.items())
        head += message("F", f"{name}:uint64_t timestamp;{declared}".encode())
        subscriptions += message("A", struct.pack("<BH", 0, number) + name.encode())
        values = np.column_stack(list(fields.values()))[::every]
        start = struct.pack("<HcH", 10 + 4 * values.shape[1], b"D", number)
        blocks.append(_records(start, made.time[::every], values))
    for name, value in (parameters | dict(changes or {})).items():
        kind, code = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
        key = f"{kind} {name}".encode()
        head += message("P", bytes([len(key)]) + key + struct.pack(code, value))
    return _written(path, head + subscriptions, blocks, made, repeats, megabytes)


def write_bin(
    path: Path,
    made: Made,
    changes: Mapping[str, float] | None = None,
    firmware: str = "ArduCopter V4.5.7",
    loop_every: int | None = 1,
    repeats: int = 1,
    megabytes: float = 0.0,
) -> Path:
    """Write ArduCopter's log, with the motors at 10 Hz on pins in another order, and two IMUs."""
    parameters = {"FRAME_CLASS": 1, "FRAME_TYPE": 1, "MOT_THST_EXPO": 0.0, "MOT_PWM_MIN": 1000}
    parameters |= {"MOT_PWM_MAX": 2000, "MOT_SPIN_MIN": 0.1, "MOT_SPIN_MAX": 0.9}
    parameters |= {f"SERVO{pin}_FUNCTION": 33 + motor for motor, pin in enumerate((2, 3, 4, 1))}
    imu, zeros = np.c_[made.rates, made.force], np.zeros(len(made.time))
    # It gives the motors a little more than the throttle, to make up for a sagging battery.
    loop = np.c_[np.degrees(np.c_[made.setpoints, made.rates]), made.demands * (2, 2, 2, 1) / 1.1]
    tables = [
        ("RCOU", "C1,C2,C3,C4", 25, 1100 + 800 * made.outputs[:, [3, 0, 1, 2]]),
        ("IMU", "I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ", 5, np.c_[zeros + 1, -imu]),
        ("IMU", "I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ", 5, np.c_[zeros, imu]),
        ("RATE", "RDes,PDes,YDes,R,P,Y,ROut,POut,YOut,AOut", loop_every, loop),
        (
            "ATT",
            "Roll,Pitch,Yaw",
            10,
            np.degrees(made.angles) + np.outer(made.angles[:, 2] < 0, (0, 0, 360)),
        ),
        ("XKF1", "C,VN,VE,VD,PN,PE,PD", 10, np.c_[zeros, made.velocity, made.position]),
        ("GPS", "I,Status", 50, np.c_[zeros, zeros + 3]),
        ("FILL", "A,B,D,E,F,G,H,J", 1, np.c_[made.outputs, made.demands]),
    ]

    def declared(number: int, length: int, *texts: str) -> bytes:
        return b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", number, length, *map(str.encode, texts))

    head = declared(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")
    head += declared(1, 31, "PARM", "QNf", "TimeUS,Name,Value")
    head += declared(2, 75, "MSG", "QZ", "TimeUS,Message")
    numbers, blocks = {name: 3 + i for i, (name, *_) in enumerate(tables)}, []
    for name, columns, every, values in (table for table in tables if table[2]):
        width = values.shape[1]
        head += declared(
            numbers[name], 11 + 4 * width, name, "Q" + "f" * width, f"TimeUS,{columns}"
        )
        start = bytes([0xA3, 0x95, numbers[name]])
        blocks.append(_records(start, made.time[::every], values[::every]))
    for name, value in (parameters | dict(changes or {})).items():
        head += b"\xa3\x95\x01" + struct.pack("<Q16sf", 0, name.encode(), value)
    head += b"\xa3\x95\x02" + struct.pack("<Q64s", 0, firmware.encode())
    return _written(path, head, blocks, made, repeats, megabytes)


def _records(start: bytes, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    kind = [("start", f"V{len(start)}"), ("time", "<u8"), ("values", "<f4", values.shape[1:])]
    records = np.zeros(len(time), kind)
    records["start"], records["time"], records["values"] = start, np.round(1e6 * time), values
    return records


def _written(
    path: Path, head: bytes, blocks: list[np.ndarray], made: Made, repeats: int, megabytes: float
) -> Path:
    """Write the records a second at a time. The last block is the filler."""
    *wanted, filler = blocks
    spare = 1e6 * megabytes / repeats - sum(block.nbytes for block in wanted)
    blocks = wanted + [filler] * max(math.ceil(spare / filler.nbytes), 0)
    seconds = round(len(made.time) * STEP_S)
    pieces = [np.array_split(block, seconds) for block in blocks]
    with path.open("wb") as file:
        file.write(head)
        for _ in range(repeats):
            for second in zip(*pieces, strict=True):
                file.write(b"".join(piece.tobytes() for piece in second))
            for block in (*wanted, filler):
                block["time"] += seconds * 1_000_000
    return path
