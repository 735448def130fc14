"""`Predictor` in loops. These are templates: see `sizes.py`."""

from __future__ import annotations

from typing import Any

from ..model import Array
from .linalg import matrix, vector
from .sizes import (
    DECAY,
    DISCRETE,
    DISTURBANCE,
    EFFECTIVENESS,
    INPUTS,
    KNOTS,
    LAGGED,
    LANES,
    OUTPUTS,
    PARAMETERS,
    SIZE,
    TIMES,
    TRACKED,
    M,
    N,
    P,
    dynamics,
    output,
)


def integrate(state: Array, u: Array, constants: Array, p: Array) -> None:
    """`Predictor.advance`."""
    dt = constants[0]
    x, slope, total, actuators = vector(N), vector(N), vector(N), vector(INPUTS)
    for i in range(N):
        x[i], total[i] = state[i], 0.0
    if DISCRETE:
        stage(state, u, constants, p, 1, x, actuators, slope)
        for i in range(N):
            state[i] += (
                constants[EFFECTIVENESS + i] * (slope[i] - x[i]) + dt * constants[DISTURBANCE + i]
            )
    else:
        for k in range(4):  # RK4's stages: at the start, twice in the middle, and at the end
            when = (k + 1) // 2
            weight, reach = 1 / 3 if when == 1 else 1 / 6, 0.5 if k < 2 else 1.0
            stage(state, u, constants, p, when, x, actuators, slope)
            for i in range(N):
                change = (
                    dt * constants[EFFECTIVENESS + i] * slope[i] + dt * constants[DISTURBANCE + i]
                )
                total[i], x[i] = total[i] + weight * change, state[i] + reach * change
        for i in range(N):
            state[i] += total[i]
    for i in range(SIZE - N):
        state[N + i] = u[i] + constants[DECAY + 2 * INPUTS + i] * (state[N + i] - u[i])


def stage(
    state: Array, u: Array, constants: Array, p: Array, when: int, x: Array, at: Array, out: Array
) -> None:
    """Evaluate the dynamics at `x`, with the actuators `at` the start, middle or end."""
    for i in range(INPUTS):
        decay = constants[DECAY + when * INPUTS + i]
        at[i] = u[i] + decay * (state[N + i] - u[i]) if LAGGED else u[i]
    for i in range(N):
        out[i] = 0.0
    dynamics(x, at, p, out)


def advance(state: Array, u: Array, constants: Array) -> None:
    """Entry point of `integrate`."""
    if len(state) != SIZE or len(u) != INPUTS:
        raise ValueError("the state or input has the wrong length")
    integrate(state, u, constants, constants[PARAMETERS:])


def propagate(w: Any, constants: Array, start: Array, points: Array, outputs: Array) -> None:
    """`step.propagate`. Each loop over lanes runs as vector instructions."""
    states, held, state, u = (
        matrix(SIZE, LANES),
        matrix(INPUTS, LANES),
        vector(SIZE),
        vector(INPUTS),
    )
    p, done = constants[PARAMETERS:], 0
    for i in range(SIZE):
        for lane in range(LANES):
            states[i, lane] = start[i]
    for time in range(TIMES):
        for sample in range(done, int(w.times[time])):
            if KNOTS > 1 or not sample:
                interpolate(w, points, sample, held)
            for lane in range(LANES):
                for i in range(SIZE):
                    state[i] = states[i, lane]
                for i in range(INPUTS):
                    u[i] = held[i, lane]
                integrate(state, u, constants, p)
                for i in range(SIZE):
                    states[i, lane] = state[i]
        done = int(w.times[time])
        measure(w, states, held, p, time * OUTPUTS, outputs)
    if P > TRACKED:
        effort(w, points, constants[0], outputs)


def interpolate(w: Any, points: Array, sample: int, held: Array) -> None:
    """Write each point's input during `sample`."""
    before = 0
    while before + 1 < KNOTS and w.knots[before + 1] <= sample:
        before += 1
    after = min(before + 1, KNOTS - 1)
    part = (sample - w.knots[before]) / max(w.knots[after] - w.knots[before], 1.0)
    for i in range(INPUTS):
        for lane in range(LANES):
            first = points[before * INPUTS + i, lane]
            held[i, lane] = first + part * (points[after * INPUTS + i, lane] - first)


def measure(w: Any, states: Array, held: Array, p: Array, row: int, outputs: Array) -> None:
    """Write the model's scaled outputs, from `row` on."""
    x, u, y, found = vector(N), vector(INPUTS), vector(OUTPUTS), matrix(OUTPUTS, LANES)
    for lane in range(LANES):
        for i in range(N):
            x[i] = states[i, lane]
        for i in range(INPUTS):
            u[i] = states[N + i, lane] if LAGGED else held[i, lane]
        for i in range(OUTPUTS):
            y[i] = 0.0
        output(x, u, p, y)
        for i in range(OUTPUTS):
            found[i, lane] = y[i]
    for i in range(OUTPUTS):
        per_unit = 1 / w.y_scale[row + i]
        for lane in range(LANES):
            outputs[row + i, lane] = found[i, lane] * per_unit


def effort(w: Any, points: Array, dt: float, outputs: Array) -> None:
    """Write each knot's scaled distance from trim, then the slopes between the knots."""
    for i in range(M):
        trim, per_unit = w.trim[i], 1 / w.y_scale[TRACKED + i]
        for lane in range(LANES):
            outputs[TRACKED + i, lane] = (points[i, lane] - trim) * per_unit
    for i in range(M - INPUTS):
        knot, row = i // INPUTS, TRACKED + M + i
        per_unit = 1 / (dt * (w.knots[knot + 1] - w.knots[knot]) * w.y_scale[row])
        for lane in range(LANES):
            outputs[row, lane] = (points[INPUTS + i, lane] - points[i, lane]) * per_unit
