"""One sample of a model, with actuator lag and an additive disturbance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .model import MAX_INPUTS, MAX_OUTPUTS, MAX_STATES, Array, Model, as_vector
from .workspace import Shape

BACKENDS = ("auto", "numba", "numpy")
RUNGE_KUTTA = np.array([1, 2, 2, 1]) / 6


class Offsets(NamedTuple):
    """Where each part of `Predictor.constants` starts. The sample time comes first."""

    disturbance: int
    effectiveness: int
    decay: int
    parameters: int

    @staticmethod
    def of(n: int, m: int) -> Offsets:
        """Return them for `n` states and `m` inputs."""
        return Offsets(1, 1 + n, 1 + 2 * n, 1 + 2 * n + 3 * m)


class Predictor:
    """Steps a model. With `lag_s`, the actuators' positions follow the model's states.

    The lag is solved exactly, so it is stable however short it is. dx/dt is multiplied by
    `effectiveness`, then `disturbance` is added; both may be changed in place at any time.
    `backend` is "numpy", "numba", or
    "auto" for Numba where it works; `description` says which one runs, and why.
    """

    def __init__(self, model: Model, lag_s: ArrayLike = 0.0, backend: str = "numpy") -> None:
        if backend not in BACKENDS:
            raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, got {backend!r}")
        self.model, self._backend = model, backend
        self.n = _count("states", len(model.states), MAX_STATES)
        self.m = _count("inputs", len(model.inputs), MAX_INPUTS)
        self.p = _count("outputs", len(model.outputs), MAX_OUTPUTS)
        self.dt = float(model.dt)
        if not 0 < self.dt < math.inf:
            raise ValueError(f"the model's dt must be positive, got {self.dt}")
        lag = as_vector("lag_s", lag_s, self.m)
        if (lag < 0).any():
            raise ValueError("lag_s must not be negative")
        self.lagged = bool(lag.any())
        self.size = self.n + self.m * self.lagged
        times = 0, self.dt / 2, self.dt
        decay = [math.exp(-t / tau) if tau else 0.0 for t in times for tau in lag]
        parts = [self.dt], np.zeros(self.n), np.ones(self.n), decay, np.ravel(model.parameters)
        #: One array for compiled code to take; the attributes below are views of it.
        self.constants = np.concatenate(parts, dtype=float)
        at = Offsets.of(self.n, self.m)
        _, corrections, decays, self.parameters = np.split(
            self.constants, [at.disturbance, at.decay, at.parameters]
        )
        self.corrections = corrections.reshape(2, self.n)
        self.disturbance, self.effectiveness = self.corrections
        #: The part of an actuator's error that is left at the start, middle and end of a sample.
        self.decay = decays.reshape(3, self.m)
        self.trim = as_vector("the model's trim", model.trim, self.m)
        self.kernels: Any = None
        self.description = "NumPy"
        # Compiled code does not check indices, so NumPy runs the model first.
        self.rollout(self.at_rest(np.zeros(self.n), self.trim), np.tile(self.trim, (3, 1)).T, 1)
        if backend != "numpy":
            with self._compiling():
                from .compiled.build import Kernels

                self.kernels, self.description = Kernels(model, self.lagged), "compiled (Numba)"

    def at_rest(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return the full state for model state `x`, with the actuators settled at `u`."""
        return np.concatenate([x, u], dtype=float)[: self.size]

    def take_constants(self, constants: Array) -> None:
        """Take over the lags and parameters of another predictor of the same kind of model."""
        start = Offsets.of(self.n, self.m).decay
        self.constants[start:] = constants[start:]

    def advance(self, state: Array, u: Array) -> None:
        """Move one full state a sample ahead, in place."""
        if self.kernels:
            self.kernels.advance(state, u, self.constants)
        else:
            self._advance(state, u, self.corrections, self.decay)

    def output(self, state: Array, u: Array) -> Array:
        """Return the outputs of one full state, or of one in each column."""
        y = np.zeros((self.p, *state.shape[1:]))
        actuators = state[self.n :] if self.lagged else u
        self.model.output(state[: self.n], actuators, self.parameters, y)
        return y

    def rollout(self, state: Array, inputs: Array, steps: int) -> Array:
        """Return the outputs after holding each column of `inputs` for `steps` samples.

        This is the paper's N-step recursion: every column carries its own state.
        """
        if not steps:
            return self.output(np.repeat(state[:, None], inputs.shape[1], axis=1), inputs)
        return self.path(state, np.broadcast_to(inputs, (steps, *inputs.shape)), [steps])[0]

    def path(self, state: Array, inputs: Array, times: ArrayLike) -> list[Array]:
        """Return the outputs after each of `times` samples, given every sample's inputs."""
        states, outputs = np.repeat(state[:, None], inputs.shape[2], axis=1), []
        corrections, decay = self.corrections[:, :, None], self.decay[:, :, None]
        due = set(np.ravel(times).tolist())
        for done, u in enumerate(inputs, start=1):
            self._advance(states, u, corrections, decay)
            if done in due:
                outputs.append(self.output(states, u))
        return outputs

    def _advance(self, state: Array, u: Array, corrections: Array, decay: Array) -> None:
        x, dt, (disturbance, effectiveness) = state[: self.n], self.dt, corrections
        start = middle = end = u
        if self.lagged:
            start, middle, end = u + decay * (state[self.n :] - u)
            state[self.n :] = end

        gain, push = dt * effectiveness, dt * disturbance
        dynamics, p, slopes = self.model.dynamics, self.parameters, np.zeros((4, *x.shape))
        if self.model.discrete:
            dynamics(x, middle, p, slopes[0])
            x += effectiveness * (slopes[0] - x) + push
            return
        half_gain, halfway = gain / 2, x + push / 2
        dynamics(x, start, p, slopes[0])
        dynamics(halfway + half_gain * slopes[0], middle, p, slopes[1])
        dynamics(halfway + half_gain * slopes[1], middle, p, slopes[2])
        dynamics(x + push + gain * slopes[2], end, p, slopes[3])
        x += push + gain * RUNGE_KUTTA.dot(slopes.reshape(4, -1)).reshape(x.shape)

    def compiled_step(self, shape: Shape | None = None) -> Callable[..., int] | None:
        """Return the compiled UTC step for this model; None on the NumPy path."""
        with self._compiling():
            return self.kernels.step(shape or Shape(self.m, self.p)) if self.kernels else None
        return None

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Numba reports an unsupported model with many types
            lines = [line for line in str(error).splitlines() if line.strip()]
            reason = f"{type(error).__name__}: {' '.join(lines[:2])}"
            if self._backend == "numba":
                raise ValueError(f"backend 'numba' cannot run this model: {reason}") from error
            self.kernels, self.description = None, f"NumPy (not compiled: {reason})"


def _count(name: str, count: int, limit: int) -> int:
    if not 1 <= count <= limit:
        raise ValueError(f"a model needs 1 to {limit} {name}, got {count}")
    return count
