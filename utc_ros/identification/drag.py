"""Fits the three drag coefficients, and each log's steady wind, to the accelerometer."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from ..core.model import Array
from ..models.multirotor import air_drag
from .flight import STEP_S, Excerpts
from .intervals import Solution, Value, groups_of, scatter
from .logs.record import turned

#: The log is averaged over this long, in seconds.
PIECE_S = 0.25
#: The velocity must vary by this much, in m/s RMS, in this many pieces.
LEAST_SPEED, FEWEST_PIECES = 0.3, 40
#: Deviations before the log is seen: of the three coefficients over the mass, the accelerometer's
#: biases and the lift's scale. Wind has `WIND`, in m/s.
PRIOR_DEVIATIONS, WIND = (1.0, 1.0, 0.05, 0.5, 0.5, 0.5, 0.2), 4.0
#: The share by which gusts and the model's form are taken to mislead.
MODEL_ERROR = 0.15


def fit_drag(flight: Excerpts, lift: Array, mass: float) -> tuple[Value, dict[str, float]] | None:
    """Return the force over the airspeed that is usual for the log, and the config's parameters.

    `lift` is the rotors' thrust over the mass. The result is None if the log cannot tell.
    """
    size = round(PIECE_S / STEP_S)
    known = np.c_[flight.attitude, flight.velocity, flight.force, lift, flight.log][flight.inside]
    pieces = known.reshape(-1, size, known.shape[1])
    pieces[:, :, :4] *= np.sign((pieces[:, :, :4] * pieces[:, :1, :4]).sum(axis=2, keepdims=True))
    means = pieces.mean(axis=1)
    attitude, velocity, force, lifts, logs = np.split(
        means[np.isfinite(means).all(axis=1)], [4, 7, 10, 11], axis=1
    )
    if len(velocity) < FEWEST_PIECES or np.hypot(*velocity[:, :2].std(axis=0)) < LEAST_SPEED:
        return None
    numbers, log = np.unique(logs[:, 0], return_inverse=True)
    prior = 1 / np.array([*PRIOR_DEVIATIONS, *[WIND] * 2 * len(numbers)])

    def airspeed(p: Array) -> Array:
        wind = np.c_[p[len(PRIOR_DEVIATIONS) :].reshape(-1, 2)[log], np.zeros(len(log))]
        return turned(attitude, velocity - wind, inverse=True)

    def left(p: Array) -> Array:
        drag = air_drag(tuple(airspeed(p).T), (0.0, 0.0, 1.0), lifts[:, 0], *p[:3])
        unlifted = force - lifts * [0, 0, 1] - (lifts - lifts.mean()) * [0, 0, p[6]]
        return unlifted - np.transpose(drag) - p[3:6]

    p, lowest = np.zeros(len(prior)), np.where(np.arange(len(prior)) < 3, 0, -np.inf)
    for _ in range(2):
        p[:3] = np.maximum(p[:3], (0.1, 0.1, 0.005))
        scale = 2 * left(p).std(axis=0) + 1e-3  # a gust lasts for several pieces
        found = least_squares(
            lambda p, scale=scale: np.r_[(left(p) / scale).ravel(), p * prior],
            p,
            bounds=(lowest, np.inf),
            x_scale=1 / prior,
            ftol=1e-5,
        )
        p = found.x
    groups = np.repeat(groups_of(len(log), round(4 / PIECE_S)), 3)
    errors = scatter(found.jac[: len(groups)], found.fun[: len(groups)], groups, prior)
    usual = float(np.linalg.norm(airspeed(p), axis=1).mean())
    level = Solution(p, errors).value(lambda p: mass * (p[0] + p[1] + p[2] * usual))
    level = level.widened(MODEL_ERROR * level.value)
    names = "airframe.drag", "airframe.rotor_drag", "airframe.body_drag", "uncertainty.drag"
    return level, dict(zip(names, [*mass * p[:3].round(4), level.share], strict=True))
