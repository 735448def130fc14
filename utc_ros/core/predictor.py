"""One sample of a model, with actuator lag and an additive disturbance."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .model import MAX_INPUTS, MAX_OUTPUTS, MAX_STATES, Array, Model, as_vector

if TYPE_CHECKING:
    from .compiled.build import Kernels

BACKENDS = ("auto", "numba", "numpy")


class Predictor:
    """Steps a model. With `lag_s`, the actuators' positions follow the model's states.

    The lag is solved exactly, so it is stable however short it is. `disturbance` is added
    to dx/dt and may be changed in place at any time. `backend` is "numpy", "numba", or
    "auto" for Numba where it works; `description` says which one runs, and why.
    """

    def __init__(self, model: Model, lag_s: ArrayLike = 0.0, backend: str = "numpy") -> None:
        if backend not in BACKENDS:
            raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, got {backend!r}")
        self.model = model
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
        self.parameters = np.array(model.parameters, dtype=float).ravel()
        self.disturbance = np.zeros(self.n)
        #: The part of an actuator's error that is left at the start, middle and end of a sample.
        self.decay = np.array(
            [[math.exp(-t / tau) if tau else 0.0 for tau in lag] for t in (0, self.dt / 2, self.dt)]
        )
        self.trim = as_vector("the model's trim", model.trim, self.m)
        self.kernels: Kernels | None = None
        self.description = "NumPy"
        # Compiled code does not check indices, so NumPy runs the model first.
        self.rollout(self.at_rest(np.zeros(self.n), self.trim), np.tile(self.trim, (3, 1)).T, 1)
        if backend != "numpy":
            self._compile(required=backend == "numba")

    def at_rest(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return the full state for model state `x`, with the actuators settled at `u`."""
        return np.concatenate([x, u], dtype=float)[: self.size]

    def advance(self, state: Array, u: Array) -> None:
        """Move one full state a sample ahead, in place."""
        if self.kernels:
            self.kernels.advance(state, u, self.parameters, self.disturbance, self.decay, self.dt)
        else:
            self._advance(state, u, self.disturbance, self.decay)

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
        states = np.repeat(state[:, None], inputs.shape[1], axis=1)
        disturbance, decay = self.disturbance[:, None], self.decay[:, :, None]
        for _ in range(steps):
            self._advance(states, inputs, disturbance, decay)
        return self.output(states, inputs)

    def _advance(self, state: Array, u: Array, disturbance: Array, decay: Array) -> None:
        x, dt = state[: self.n], self.dt
        start = middle = end = u
        if self.lagged:
            start, middle, end = u + decay * (state[self.n :] - u)
            state[self.n :] = end

        def evaluate(x: Array, actuators: Array) -> Array:
            out = np.zeros(x.shape)
            self.model.dynamics(x, actuators, self.parameters, out)
            return out

        if self.model.discrete:
            x[:] = evaluate(x, middle) + dt * disturbance
            return
        k1 = evaluate(x, start) + disturbance
        k2 = evaluate(x + dt / 2 * k1, middle) + disturbance
        k3 = evaluate(x + dt / 2 * k2, middle) + disturbance
        k4 = evaluate(x + dt * k3, end) + disturbance
        x += dt / 6 * (k1 + 2 * (k2 + k3) + k4)

    def _compile(self, required: bool) -> None:
        try:
            from .compiled.build import Kernels

            self.kernels = Kernels(self.model, self.lagged)
            self.description = "compiled (Numba)"
        except Exception as error:  # Numba reports an unsupported model with many types
            lines = [line for line in str(error).splitlines() if line.strip()]
            reason = f"{type(error).__name__}: {' '.join(lines[:2])}"
            if required:
                raise ValueError(f"backend 'numba' cannot run this model: {reason}") from error
            self.description = f"NumPy (not compiled: {reason})"


def _count(name: str, count: int, limit: int) -> int:
    if not 1 <= count <= limit:
        raise ValueError(f"a model needs 1 to {limit} {name}, got {count}")
    return count
