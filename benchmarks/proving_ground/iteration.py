"""The NMPC's model and cost in CasADi, and the build that joins them to iteration.c.

A state is position, attitude, velocity, body rates and rotor speeds. Rotor speeds and their
commands are in units of the hover speed. Every constant, weight and step length is given at run
time, so one build serves all airframes with the same number of rotors.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np

from .airframes import GRAVITY
from .sensors import ATTITUDE, POSITION, RATES, STATE_SIZE, VELOCITY
from .vectors import Record

STAGES = 12
RESIDUALS = 12
FLAGS = ("-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC")


def _constants(rotors: int) -> np.dtype:
    vectors = [(name, float, 3) for name in ("coupling", "spin_push", "push", "wind")]
    scalars = [(name, float) for name in ("lag_s", "rotor_drag", "body_drag", "thrust_gain")]
    weights = "weights", float, RESIDUALS  # on position, velocity, attitude and rates
    damping = "damping", float, RESIDUALS  # 1 or more: shortens the step, and keeps the optimum
    return np.dtype([("mixer", float, (4, rotors)), *vectors, *scalars, weights, damping])


def layout(rotors: int) -> np.dtype:
    """Return the type of the buffer that an iteration works on: `Problem` in iteration.c."""
    return np.dtype(
        [
            # The plan, which an iteration improves. The caller writes the first state.
            ("states", float, (STAGES + 1, STATE_SIZE + rotors)),
            ("inputs", float, (STAGES, rotors)),
            ("active", float, (STAGES, rotors)),  # the multipliers of the inputs' bounds
            ("constants", (Record, _constants(rotors))),
            ("steps", float, STAGES),  # each stage's length in seconds
            ("targets", float, (STAGES, STATE_SIZE)),  # for the state at each stage's end
            ("input_targets", float, (STAGES, rotors)),
            ("input_weight", float, (rotors, rotors)),
            ("low", float),
            ("high", float),
            ("largest_turn", float),  # of a planned attitude in one iteration, in rad
            ("time", float),  # when the plan was made
        ]
    )


def _multiply(a: ca.SX, b: ca.SX) -> ca.SX:
    vector = a[0] * b[1:] + b[0] * a[1:] + ca.cross(a[1:], b[1:])
    return ca.vertcat(a[0] * b[0] - ca.dot(a[1:], b[1:]), vector)


def _slope(body: ca.SX, effort: ca.SX, c: SimpleNamespace) -> ca.SX:
    """Return the rigid body's rate of change; the model is that of `estimator`."""
    w, x, y, z = ca.vertsplit(body[ATTITUDE])
    roll, pitch, yaw = ca.vertsplit(body[RATES])
    axis = ca.vertcat(2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y))
    airspeed, thrust = body[VELOCITY] - c.wind, effort[3]
    edgewise = airspeed - axis * ca.dot(axis, airspeed)
    drag = c.rotor_drag * ca.sqrt(thrust / GRAVITY + 1e-6) * edgewise
    drag += c.body_drag * ca.sqrt(ca.sumsqr(airspeed) + 1e-6) * airspeed
    return ca.vertcat(
        body[VELOCITY],
        _multiply(body[ATTITUDE], ca.vertcat(0, body[RATES] / 2)),
        c.thrust_gain * thrust * axis - drag + c.push - ca.vertcat(0, 0, GRAVITY),
        effort[:3] + c.coupling * ca.vertcat(pitch * yaw, roll * yaw, roll * pitch) + c.spin_push,
    )


def _advance(state: ca.SX, command: ca.SX, step_s: ca.SX, c: SimpleNamespace) -> ca.SX:
    """Take a Runge-Kutta step, with the rotors' lag solved exactly."""
    body, rotors = state[:STATE_SIZE], state[STATE_SIZE:]
    left = ca.exp(-step_s / (2 * c.lag_s))
    speeds = [rotors, *(command + share * (rotors - command) for share in (left, left**2))]
    mixer = ca.reshape(c.mixer, -1, 4).T
    start, middle, end = (mixer @ speed**2 for speed in speeds)
    k1 = _slope(body, start, c)
    k2 = _slope(body + step_s / 2 * k1, middle, c)
    k3 = _slope(body + step_s / 2 * k2, middle, c)
    k4 = _slope(body + step_s * k3, end, c)
    return ca.vertcat(body + step_s / 6 * (k1 + 2 * (k2 + k3) + k4), speeds[-1])


def stage_function(rotors: int) -> ca.Function:
    """Return one stage's gap and residual with their Jacobians: `Stage` in iteration.c."""
    state, following = (ca.SX.sym(name, STATE_SIZE + rotors) for name in ("x", "next"))
    command, step_s, target = ca.SX.sym("u", rotors), ca.SX.sym("h"), ca.SX.sym("r", STATE_SIZE)
    kinds = _constants(rotors)
    symbols = {name: ca.SX.sym(name, kinds[name].itemsize // 8) for name in kinds.names}
    constants = SimpleNamespace(**symbols)

    gap = _advance(state, command, step_s, constants) - following
    # Of this error, x and y measure the tilt whatever the heading, and z the heading.
    turn = _multiply(target[ATTITUDE] * ca.vertcat(1, -1, -1, -1), following[ATTITUDE])
    miss = following[:STATE_SIZE] - target
    errors = ca.vertcat(miss[POSITION], miss[VELOCITY], 2 * turn[1:], miss[RATES])
    residual = ca.sqrt(step_s) * constants.weights * errors
    slopes = ca.jacobian(gap, ca.vertcat(state, command)).T  # transposed, as C wants rows
    by_state, by_input = ca.vertsplit(slopes, [0, state.numel(), slopes.size1()])
    stiffened = ca.jacobian(residual * constants.damping, following).T
    outputs = gap, by_state, by_input, residual / constants.damping, stiffened
    arguments = [state, command, following, step_s, target, ca.vertcat(*symbols.values())]
    return ca.Function("stage", arguments, ca.cse([ca.densify(output) for output in outputs]))


def _source(rotors: int) -> str:
    stage, generator = stage_function(rotors), ca.CodeGenerator("stage.c")
    generator.add(stage)
    sizes = {
        "STAGES": STAGES,
        "STATES": STATE_SIZE + rotors,
        "INPUTS": rotors,
        "RESIDUALS": RESIDUALS,
        "TARGETS": STATE_SIZE,
        "CONSTANTS": _constants(rotors).itemsize // 8,
        "STAGE_ARGUMENTS": stage.sz_arg(),
        "STAGE_RESULTS": stage.sz_res(),
        "STAGE_WORK": stage.sz_w(),
    }
    defines = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    return generator.dump() + defines + Path(__file__).with_suffix(".c").read_text()


@functools.cache
def build(rotors: int) -> Callable[[int], int]:
    """Return the iteration, which takes a buffer's address. It is compiled once, and kept."""
    source, casadi = _source(rotors), Path(ca.__file__).parent
    key = hashlib.sha256(repr((source, FLAGS, casadi, platform.node())).encode()).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "utc_ros"
    library = cache / f"nmpc-{key[:16]}.so"
    if not library.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            draft = Path(folder) / library.name
            daqp = [f"-I{casadi}/include", f"-L{casadi}", f"-Wl,-rpath,{casadi}", "-ldaqp", "-lm"]
            command = ["gcc", *FLAGS, "-x", "c", "-", "-o", str(draft), *daqp]
            subprocess.run(command, input=source, text=True, check=True)
            draft.replace(library)
    iterate = ctypes.PyDLL(str(library)).iterate
    iterate.argtypes = [ctypes.c_void_p]
    return iterate
