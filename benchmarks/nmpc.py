"""CasADi NMPC on the UTC's own model, observer and preview: real-time iteration, and IPOPT."""

from __future__ import annotations

import functools
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import casadi as ca
import numpy as np

from utc_ros import Controller, Settings, State

#: Weights, against 1 on roll and pitch rate.
SPACE = {
    "yaw": (0.02, 20),
    "thrust": (0.005, 20),
    "move": (1e-4, 1),
    "terminal": (3, 3000),
    "move_yaw": (0.02, 20),
}
SCALE = 500.0  # rad/s in one unit of the solver's variables


class Problem:
    """Least squares on each stage's rates, thrust and input change, by single shooting.

    The parameter vector is the state, disturbance, last input, weights, effectiveness and
    references.
    """

    def __init__(self, settings: Settings) -> None:
        predictor = Controller(settings).predictor
        model, stages, dt = predictor.model, settings.horizon, settings.dt
        self.inputs = ca.SX.sym("u", 4 * stages)
        self.parameters = ca.SX.sym("p", 22 + 4 * stages)
        x, rotors, push, last, weights, factor, references = ca.vertsplit(
            self.parameters, [0, 3, 7, 10, 14, 19, 22, 22 + 4 * stages]
        )
        w_yaw, w_thrust, w_move, w_terminal, w_move_yaw = ca.vertsplit(weights)

        def call(function: object, size: int, x: ca.SX, u: ca.SX) -> ca.SX:
            out = np.zeros(size, dtype=object)
            function(_elements(x), _elements(u), predictor.parameters.astype(object), out)
            return ca.vertcat(*out)

        # Input changes are weighed by what they do: roll, pitch, yaw and thrust.
        mixer = model.airframe.mixer()
        modes = mixer / np.linalg.norm(mixer, axis=1, keepdims=True)
        residuals = []
        for k in range(stages):
            u = SCALE * self.inputs[4 * k : 4 * k + 4]
            start, middle, rotors = (u + decay * (rotors - u) for decay in predictor.decay)
            k1 = factor * call(model.dynamics, 3, x, start) + push
            k2 = factor * call(model.dynamics, 3, x + dt / 2 * k1, middle) + push
            k3 = factor * call(model.dynamics, 3, x + dt / 2 * k2, middle) + push
            k4 = factor * call(model.dynamics, 3, x + dt * k3, rotors) + push
            x = x + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
            error = call(model.output, 4, x, rotors) - references[4 * k : 4 * k + 4]
            stage = w_terminal if k == stages - 1 else 1
            residuals.append(stage * ca.vertcat(1, 1, w_yaw, w_thrust) * error)
            moves = ca.mtimes(modes, u - last) / SCALE
            residuals.append(w_terminal * w_move * ca.vertcat(1, 1, w_move_yaw, 1) * moves)
            last = u
        self.residual = ca.vertcat(*residuals) / w_terminal
        self.low = np.tile(settings.actuators.min, 4 * stages) / SCALE
        self.high = np.tile(settings.actuators.max, 4 * stages) / SCALE


def _elements(vector: ca.SX) -> np.ndarray:
    return np.fromiter(ca.vertsplit(vector), dtype=object)


def _compiled(function: ca.Function, *libraries: str) -> str:
    """Generate C, build it at full optimisation, and return the library's path."""
    folder, casadi = _scratch().name, Path(ca.__file__).parent
    generator = ca.CodeGenerator(f"{function.name()}.c")
    generator.add(function)
    source = generator.generate(folder + "/")
    library = source.removesuffix(".c") + ".so"
    flags = ["-O3", "-march=native", "-shared", "-fPIC", f"-I{casadi}/include", f"-L{casadi}"]
    subprocess.run(
        ["gcc", *flags, source, "-o", library, f"-Wl,-rpath,{casadi}", *libraries], check=True
    )
    return library


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="utc_nmpc_")


@functools.cache
def real_time_iteration(settings: Settings) -> ca.Function:
    """Return one Gauss-Newton step with DAQP, warm start included, as a single C function."""
    problem = Problem(settings)
    size, slope = problem.inputs.numel(), ca.jacobian(problem.residual, problem.inputs)
    terms = ca.cse([ca.densify(slope.T @ slope), slope.T @ problem.residual])
    quadratic = ca.Function("quadratic", [problem.inputs, problem.parameters], terms)
    qp = ca.conic(
        "qp",
        "daqp",
        {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity(0, size)},
        {"error_on_fail": False},
    )
    last, parameters = ca.MX.sym("last", size), ca.MX.sym("p", problem.parameters.numel())
    guess = ca.vertcat(last[4:], last[-4:])
    h, g = quadratic(guess, parameters)
    step = qp(h=h, g=g, lbx=problem.low - guess, ubx=problem.high - guess)["x"]
    whole = ca.Function("rti", [last, parameters], [guess + step])
    return ca.external("rti", _compiled(whole, "-ldaqp"))


@functools.cache
def converged(settings: Settings) -> ca.Function:
    """Return IPOPT on the same problem, warm-started, with exact Hessians."""
    problem = Problem(settings)
    nlp = {"x": problem.inputs, "p": problem.parameters, "f": 1e3 * ca.sumsqr(problem.residual)}
    ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-6, "mu_init": 1e-4, "max_iter": 50}
    solver = ca.nlpsol(
        "solver", "ipopt", nlp, {"ipopt": ipopt, "print_time": False, "calc_lam_p": False}
    )
    last, parameters = (
        ca.MX.sym("last", len(problem.low)),
        ca.MX.sym("p", problem.parameters.numel()),
    )
    found = solver(
        x0=ca.vertcat(last[4:], last[-4:]), p=parameters, lbx=problem.low, ubx=problem.high
    )
    return ca.Function("ipopt", [last, parameters], [found["x"]])


class Nmpc(Controller):
    """The project's controller with the UTC step replaced by a solver."""

    def __init__(self, settings: Settings, solver: ca.Function, gains: Mapping[str, float]) -> None:
        super().__init__(settings)
        #: Called through a buffer, which is CasADi's fastest way in from Python.
        self._buffer, self._solve = solver.buffer()
        self._plan = np.tile(self.vehicle.trim, settings.horizon) / SCALE
        self._result, self.parameters = self._plan.copy(), np.zeros(solver.numel_in(1))
        self._buffer.set_arg(0, memoryview(self._plan))
        self._buffer.set_arg(1, memoryview(self.parameters))
        self._buffer.set_res(0, memoryview(self._result))
        self.parameters[14:19] = [
            gains[k] for k in ("yaw", "thrust", "move", "terminal", "move_yaw")
        ]
        self._first = self._plan[:4]

    def step(self, parameters: np.ndarray) -> np.ndarray:
        """Solve, and return the first input in the solver's units."""
        self.parameters[...] = parameters
        self._solve()
        self._plan[...] = self._result
        return self._first

    def update(self, time: float, state: State, *_: object) -> np.ndarray:
        """Return rotor speeds."""
        settings, track, p = self.settings, self.references.tracks["rate"], self.parameters
        p[:7] = self.estimate(time, state)
        p[7:10], p[10:14] = self.predictor.disturbance, self.command
        p[19:22] = self.predictor.effectiveness
        for k in range(settings.horizon):
            when = time + (settings.delay_steps + k + 1) * settings.dt
            p[22 + 4 * k : 26 + 4 * k] = *track.at(when), self.vehicle.weight
        self.command = (SCALE * self.step(p)).clip(self.vehicle.u_min, self.vehicle.u_max)
        self.observer.record(self.command)
        return self.command
