"""Solves the equations of `dynamics` for a flight, and says how far the solution may be off.

Only the motors' parameters are searched; the others follow from them by linear least squares. The
rate setpoints serve as instrumental variables, since vibration that aliases into the logged
commands would pull a plain regression towards zero.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from ..core.model import Array
from ..models.multirotor import GRAVITY
from . import dynamics
from .dynamics import CAUSES, DAMPING, EFFECT, SEARCHED, THRUST, Equations, Problem
from .intervals import Solution, groups_of, scatter
from .logs.record import Mask
from .spectra import HZ, Spectrum, rows

#: The bounds of the searched parameters. A delay below zero shows a log whose clocks disagree.
LOWEST = np.array([math.log(0.004), -0.6, -0.04, 0.0, 0.0])
HIGHEST = np.array([math.log(0.5), 0.6, 0.12, 0.45, 1.0])
#: The deviation of each from its first guess, before the log is seen.
PRIOR_DEVIATIONS = np.array([2.0, 0.25, 0.03, 0.1, 0.4])
USUAL_IDLE, USUAL_LAG_S = 0.12, 0.05
#: One over the deviation of each axis's linear parameters from zero. It matters for the damping,
#: the coupling, the air's moments, and the accelerometer's timing, within 10 ms of the gyro's.
HELD = np.tile([1e-5, 1e-4, 1e-4, 1e-4, 0.7, 0.5, 0.15, 0.15, 0.15, 0.15], (4, 1))
HELD[THRUST, dynamics.TIMING] = 1 / (0.01 * GRAVITY)
HELD[2, dynamics.SPIN_UP] = 0.01
#: Each sample is in three windows and two bins, so the rows claim more than they know.
REDUNDANCY = 3.0
#: The share of any response by which a real vehicle is taken to differ from the model's form.
MODEL_ERROR = 0.03
#: Three instruments follow as much noise by chance as this many overlapping windows hold.
BY_CHANCE = 4.5
#: A bin counts fully where its signal has this many times the power that could bias it.
CLEAR = 3.0


class Weighting:
    """Keeps the part of each equation that follows the instruments, and scales it by its noise.

    Attributes:
        scale: By axis, window and bin.
        bias: The share by which noise and gusts, which the commands answer, may move a bin.
    """

    def __init__(self, problem: Problem, driven: Spectrum, left: Spectrum) -> None:
        used, every = problem.used, np.eye(left.shape[1])
        # A window that fits far worse than the others holds a knock or the ground.
        misfit = (abs(left) ** 2 / _power(left, used) * used).sum(axis=2) + 1e-12
        usual = np.array(
            [[np.median(row[row > 1e-12]) if row.max() > 1e-12 else 1] for row in misfit]
        )
        trust = used * np.minimum(1, 4 * usual / misfit)[:, :, None] ** 2
        noise, self.scale = _power(left, trust), np.sqrt(trust)

        # By axis and bin, the projection over the windows. Without instruments it keeps all.
        given = (problem.instruments * self.scale[:, None]).transpose(0, 3, 2, 1)
        applies = (np.arange(len(used)) < THRUST)[:, None, None] & problem.instruments.any()
        self._onto = np.where(applies[..., None], given @ np.linalg.pinv(given), every)
        signal = _power(self(driven) / np.maximum(self.scale, 1e-9), trust)
        # The rest tells more than it misleads as far as the noise is below the model's error.
        rest = np.where(applies, np.minimum(MODEL_ERROR * signal / noise, 1), 1)
        self._onto += (every - self._onto) * rest.swapaxes(1, 2)[..., None]
        passed = BY_CHANCE / np.maximum(trust.sum(axis=1, keepdims=True), BY_CHANCE)
        self.bias = (passed + (1 - passed) * rest**2) * noise / signal

        knee = np.maximum(1 / CLEAR, self.bias.min(axis=2, keepdims=True))
        knee[THRUST] = 1 / CLEAR  # a usual curve is better than one from the least murky bins
        variance = REDUNDANCY * (noise + MODEL_ERROR**2 * signal) / 2
        self.scale = np.sqrt(trust / (1 + (self.bias / knee) ** 3) / variance)

    def __call__(self, spectrum: Spectrum) -> Spectrum:
        """Weigh a spectrum by axis, window and bin, or by axis, cause, window and bin."""
        parts = spectrum.reshape(len(spectrum), -1, *spectrum.shape[-2:]) * self.scale[:, None]
        return (self._onto @ parts.swapaxes(1, 3)).swapaxes(1, 3).reshape(spectrum.shape)


def _solved(equations: Equations, weigh: Weighting) -> tuple[Array, Spectrum]:
    """Return each axis's linear parameters, and what they leave over."""
    causes, measured = rows(weigh(equations.causes)), rows(weigh(equations.measured))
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


def _first_guess(factor: float | None) -> Array:
    """Return searched parameters. `factor` is the autopilot's, or None for rotor speeds."""
    curve = (0.0, 0.0) if factor is None else (USUAL_IDLE, factor)
    return np.array([math.log(USUAL_LAG_S), 0.0, 0.005, *curve])


def agreement(problem: Problem, factor: float | None) -> float:
    """Return the correlation between the turning and what the layout makes of the commands."""
    measured, causes = problem.equations(_first_guess(factor))
    seen, cause = (
        rows(part[:3] * problem.used[:3] / (1 + HZ)) for part in (measured, causes[:, EFFECT])
    )
    sizes = np.linalg.norm(seen, axis=1) * np.linalg.norm(cause, axis=1)
    return float(((seen * cause).sum(axis=1) / (sizes + 1e-20)).mean())


def fit_dynamics(problem: Problem, factor: float | None) -> Solution:
    """Fit, weigh each bin by what was left over, and fit again.

    The solution holds the searched parameters, each axis's linear ones, and the hover thrust.
    """
    searched, guess = _first_guess(factor), _first_guess(factor)
    free = np.arange(SEARCHED) < (dynamics.IDLE if factor is None else SEARCHED)
    unfitted = problem.equations(guess).measured
    weigh = Weighting(problem, unfitted, unfitted)

    def misfit(values: Array) -> Array:
        trial = np.r_[values, guess[~free]]
        effects, left = _solved(problem.equations(trial), weigh)
        priors = (effects * HELD).ravel(), (trial - guess) / PRIOR_DEVIATIONS
        return np.concatenate([rows(weigh(left)).ravel(), *priors])

    clearance = 0.02 * PRIOR_DEVIATIONS
    for tolerance in (1e-2, 1e-2, 1e-3, 1e-4):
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
        effects, left = _solved(equations, weigh)
        weigh = Weighting(problem, problem.driven(equations, effects), left)
    return _with_errors(problem, searched, free, weigh)


def _with_errors(problem: Problem, searched: Array, free: Mask, weigh: Weighting) -> Solution:
    """Return the solution with its errors, both those that scatter and those that do not."""
    equations = problem.equations(searched)
    effects, left = _solved(equations, weigh)
    per_climb = effects[THRUST, dynamics.AIRSPEED]
    hover = problem.hover_thrust(searched, per_climb)
    columns, hover_slopes = [], np.zeros(SEARCHED + effects.size)
    for i, step in enumerate(1e-5 * PRIOR_DEVIATIONS):
        moved = searched + step * free * (np.arange(SEARCHED) == i)
        change = left - problem.equations(moved).left(effects)
        columns.append(rows(weigh(change)).ravel() / step)
        hover_slopes[i] = (problem.hover_thrust(moved, per_climb) - hover) / step
    blocks = rows(weigh(equations.causes)).swapaxes(1, 2)
    jacobian = np.c_[np.transpose(columns), block_diag(*blocks)]
    residuals = rows(left * weigh.scale).ravel()
    prior = np.r_[np.where(free, 1 / PRIOR_DEVIATIONS, 1e9), HELD.ravel()]
    groups = np.tile(np.repeat(groups_of(left.shape[1], 3), 2 * len(HZ)), len(effects))
    normal = jacobian.T @ jacobian + np.diag(prior**2)

    def moved_by(change: Array) -> Array:
        return np.linalg.solve(normal, jacobian.T @ change)

    # More data would not cure the bias, which can be in a bin's size or in its phase.
    bias = problem.driven(equations, effects) * weigh.scale * np.hypot(weigh.bias, MODEL_ERROR)
    turning = np.arange(len(residuals)) < THRUST * blocks.shape[1]
    errors = [
        moved_by(rows(bias * turn).ravel() * part)
        for turn in (1, 1j)
        for part in (turning, ~turning)
    ]
    both = np.vstack([scatter(jacobian, residuals, groups, prior), *errors])
    return Solution(np.r_[searched, effects.ravel(), hover], np.c_[both, both @ hover_slopes])
