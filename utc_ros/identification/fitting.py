"""Solves the equations of `dynamics` for a flight, and says how far the solution may be off.

Only the motors' parameters are searched; the others follow from them by linear least squares. Each
frequency counts by how far it stands above what the model leaves over.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from ..core.model import Array
from ..models.multirotor import GRAVITY
from .dynamics import (
    AIRSPEED,
    CAUSES,
    DAMPING,
    EFFECT,
    IDLE,
    LAG,
    SEARCHED,
    THRUST,
    TIMING,
    Equations,
    Problem,
)
from .intervals import Solution, groups_of, scatter
from .logs.record import Mask
from .spectra import HZ, Spectrum, rows

#: The bounds of the searched parameters. A delay below zero shows a log whose clocks disagree.
LOWEST = np.array([math.log(0.004), -0.6, 0.5, -0.04, 0.0, 0.0])
HIGHEST = np.array([math.log(0.5), 0.6, 2.3, 0.12, 0.45, 1.0])
#: The deviation of each from its first guess, before the log is seen.
PRIOR_DEVIATIONS = np.array([2.0, 0.25, 0.4, 0.03, 0.1, 0.4])
USUAL_IDLE = 0.12
#: One over the deviation of each axis's linear parameters from zero. It only matters for the
#: damping, the coupling, and the accelerometer's timing, which is within 10 ms or so of the gyro's.
HELD = np.tile([1e-5, 1e-4, 1e-4, 1e-4, 0.7, 0.5, 1e-2, 1e-2, 1e-2, 1e-2], (4, 1))
HELD[THRUST, TIMING] = 1 / (0.01 * GRAVITY)
#: Each sample is in three windows and two bins, so the rows claim more than they know.
REDUNDANCY = 3.0
#: The share of any response by which a real vehicle is taken to differ from the model's form.
MODEL_ERROR = 0.03


def _solved(equations: Equations, weights: Array) -> tuple[Array, Spectrum]:
    """Return each axis's linear parameters, and what they leave over."""
    causes, measured = rows(equations.causes * weights[:, None]), rows(equations.measured * weights)
    normal = causes @ causes.swapaxes(1, 2) + np.eye(CAUSES) * HELD[:, None] ** 2
    pull = causes @ measured[:, :, None]
    effects = np.linalg.solve(normal, pull)[:, :, 0]
    # Air only damps. Left free, the opposite would trade against the lag.
    normal[effects[:, DAMPING] > 0, DAMPING, DAMPING] += 1e12
    effects = np.linalg.solve(normal, pull)[:, :, 0]
    return effects, equations.left(effects)


def _power(spectrum: Spectrum, used: Array) -> Array:
    """Return the mean power by axis and bin, smoothed over neighbouring bins."""
    total, count = (abs(spectrum) ** 2 * used).sum(axis=1), used.sum(axis=1)
    total, count = (uniform_filter1d(part, 3, mode="constant") for part in (total, count))
    return (np.maximum(total, 0) / np.maximum(count, 1e-6) + 1e-20)[:, None]


def _weights(driven: Spectrum, left: Spectrum, used: Array) -> tuple[Array, Array]:
    """Return the weight of each equation, and each bin's residual power over its driven power."""
    signal, noise = _power(driven, used), _power(left, used)
    # A window that fits far worse than the others holds a knock or the ground.
    misfit = (abs(left) ** 2 / noise * used).sum(axis=2) / np.maximum(used.sum(axis=2), 1)
    usual = np.array([[np.median(row[row > 0]) if row.any() else 1.0] for row in misfit])
    trust = used * np.minimum(1, 4 * usual / np.maximum(misfit, 1e-12))[:, :, None] ** 2
    noise = _power(left, trust)
    # Feedback alone makes commands that seem to explain as much as they leave. Such bins fade out.
    clarity = signal / noise
    knee = np.minimum(3.0, clarity.max(axis=2, keepdims=True))
    fade = 1 / (1 + (knee / clarity) ** 3)
    variance = REDUNDANCY * (noise + MODEL_ERROR**2 * signal) / 2
    return np.sqrt(trust * fade / variance), 1 / clarity


def _first_weights(problem: Problem, searched: Array) -> Array:
    """Weigh by what a free gain and phase in each bin would leave over, which needs no fit."""
    equations, used = problem.equations(searched), problem.used
    causes = problem.driven(equations, np.ones((len(used), CAUSES)))
    measured = np.r_[equations.measured[:THRUST], [equations.measured[THRUST] + causes[THRUST]]]
    shared, own = ((side * causes.conj() * used).sum(axis=1) for side in (measured, causes))
    driven = causes * (shared / (own + 1e-20))[:, None]
    return _weights(driven, measured - driven, used)[0]


def first_guess(factor: float | None, lag_s: float) -> Array:
    """Return searched parameters. `factor` is the autopilot's, or None for rotor speeds."""
    curve = (0.0, 0.0) if factor is None else (USUAL_IDLE, factor)
    return np.array([math.log(lag_s), 0.0, 1.0, 0.005, *curve])


def rough_fit(problem: Problem, factor: float | None) -> tuple[float, Array]:
    """Try a few lags. Return how much of the turning the best explains, and its parameters."""
    tried = []
    for lag_s in (0.015, 0.03, 0.06, 0.12, 0.24):
        searched = first_guess(factor, lag_s)
        measured, causes = problem.equations(searched)
        seen, cause = (
            rows(part[:3] * problem.used[:3] / (1 + HZ)) for part in (measured, causes[:, EFFECT])
        )
        sizes = np.linalg.norm(seen, axis=1) * np.linalg.norm(cause, axis=1)
        tried.append((float(((seen * cause).sum(axis=1) / (sizes + 1e-20)).mean()), searched))
    return max(tried, key=lambda pair: pair[0])


def fit_dynamics(problem: Problem, factor: float | None) -> Solution:
    """Fit, weigh each bin by what was left over, and fit again.

    The solution holds the searched parameters, each axis's linear ones, and the hover thrust.
    """
    searched, guess = rough_fit(problem, factor)[1], first_guess(factor, 0.05)
    free = np.arange(SEARCHED) < (IDLE if factor is None else SEARCHED)
    weights = _first_weights(problem, searched)

    def misfit(values: Array) -> Array:
        trial = np.r_[values, guess[~free]]
        effects, left = _solved(problem.equations(trial), weights)
        return np.r_[
            rows(left * weights).ravel(),
            (effects * HELD).ravel(),
            (trial - guess) / PRIOR_DEVIATIONS,
        ]

    clearance = 0.02 * PRIOR_DEVIATIONS
    for tolerance in (1e-2, 1e-3, 1e-4):
        start = searched.clip(LOWEST + clearance, HIGHEST - clearance)[free]
        searched[free] = least_squares(
            misfit,
            start,
            bounds=(LOWEST[free], HIGHEST[free]),
            x_scale=PRIOR_DEVIATIONS[free],
            ftol=tolerance,
            max_nfev=15,
        ).x
        equations = problem.equations(searched)
        effects, left = _solved(equations, weights)
        weights, murk = _weights(problem.driven(equations, effects), left, problem.used)
    return _with_errors(problem, searched, free, weights, murk)


def _with_errors(
    problem: Problem, searched: Array, free: Mask, weights: Array, murk: Array
) -> Solution:
    """Return the solution with its errors, both those that scatter and those that do not."""
    equations = problem.equations(searched)
    effects, left = _solved(equations, weights)
    hover = problem.hover_thrust(searched, effects[THRUST, AIRSPEED])
    columns, hover_slopes = [], np.zeros(SEARCHED + effects.size)
    for i, step in enumerate(1e-5 * PRIOR_DEVIATIONS):
        moved = searched + step * free * (np.arange(SEARCHED) == i)
        change = left - problem.equations(moved).left(effects)
        columns.append(rows(change * weights).ravel() / step)
        hover_slopes[i] = (problem.hover_thrust(moved, effects[THRUST, AIRSPEED]) - hover) / step
    blocks = rows(equations.causes * weights[:, None]).swapaxes(1, 2)
    jacobian = np.c_[np.transpose(columns), block_diag(*blocks)]
    residuals = rows(left * weights).ravel()
    prior = np.r_[np.where(free, 1 / PRIOR_DEVIATIONS, 1e9), HELD.ravel()]
    groups = np.tile(np.repeat(groups_of(weights.shape[1], 3), 2 * len(HZ)), len(effects))
    normal = jacobian.T @ jacobian + np.diag(prior**2)

    def moved_by(change: Array) -> Array:
        return np.linalg.solve(normal, jacobian.T @ change)

    # The controller answered the noise and the gusts, so the commands are not independent of what
    # is left over. That can move a bin's response, in size or in phase, by its `murk`, and more
    # data would not cure it.
    bias = problem.driven(equations, effects) * weights * np.hypot(murk, MODEL_ERROR)
    turning = np.arange(len(residuals)) < THRUST * blocks.shape[1]
    errors = [
        moved_by(rows(bias * turn).ravel() * part)
        for turn in (1, 1j)
        for part in (turning, ~turning)
    ]
    # The thrust and the turning share one lag. This is what would change if each had its own.
    own = columns[LAG] * ~turning
    absorbed = moved_by(own)
    errors.append(absorbed * (own @ residuals) / (own @ (own - jacobian @ absorbed) + 1e-9))
    both = np.vstack([scatter(jacobian, residuals, groups, prior), *errors])
    return Solution(np.r_[searched, effects.ravel(), hover], np.c_[both, both @ hover_slopes])
