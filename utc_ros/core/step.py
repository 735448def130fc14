"""One UTC step in NumPy, stage by stage. `compiled/step.py` has the same stages in loops."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import equations, repairs
from .model import Array
from .predictor import Predictor
from .workspace import KEPT, LEAST_TRUST, NOT_FINITE, OK, WRONG_LENGTH, Workspace


class Sigma(NamedTuple):
    """The sigma points, one in each column."""

    points: Array  # in the model's units
    offsets: Array  # from their centre, scaled
    prior: Array
    slid: Array  # from their centre to the prior, scaled


class Update(NamedTuple):
    """The result of a step before limits, in scaled units."""

    change: Array  # from the prior
    covariance: Array
    gain: Array
    gain_factor: Array
    error: Array


def numpy_step(w: Workspace, predictor: Predictor, x: Array, r: Array) -> int:
    """Update u, P and K from x and r; on failure leave all three as they were."""
    x, r = np.asarray(x, dtype=float), np.asarray(r, dtype=float)
    if x.shape != (predictor.size,) or r.shape != (w.shape.tracked,):
        return WRONG_LENGTH
    sigma = place(w, spread(w))
    outputs = propagate(w, predictor, x, sigma.points)
    if not np.isfinite(outputs).all():
        return NOT_FINITE
    found = (update_plan if w.shape.planned else update)(w, sigma, outputs, r)
    u = sigma.prior + found.change * w.u_scale
    if not (np.isfinite(u).all() and np.isfinite(found.covariance).all()):
        return NOT_FINITE
    u = limit(w, u, sigma, outputs, found)
    if not np.isfinite(u).all():
        return NOT_FINITE
    w.u[:], w.K[:], w.K_factor[:] = u, found.gain.T, found.gain_factor.T
    w.P[:] = next_covariance(w, found) if w.shape.planned else found.covariance
    return OK


def spread(w: Workspace) -> Array:
    """Return the sigma points' offsets. A plan takes the triangular root, which is far cheaper."""
    if w.shape.planned:
        root = w.spread * equations.triangular_root(w.P)
    else:
        root = equations.symmetric_root(w.P, float(w.p_max))
    return equations.sigma_offsets(root, float(w.w0))


def place(w: Workspace, offsets: Array) -> Sigma:
    """Put the points round the prior, and within the limits."""
    prior = centre = w.prior if w.has_prior else w.u
    if w.keep_spread:
        centre = repairs.slide_inside(prior, offsets.max(axis=1) * w.u_scale, w.u_min, w.u_max)
    points = (centre + offsets.T * w.u_scale).clip(w.u_min, w.u_max)
    return Sigma(points.T, offsets, prior, (prior - centre) / w.u_scale)


def propagate(w: Workspace, predictor: Predictor, x: Array, points: Array) -> Array:
    """Return each point's scaled outputs."""
    knots = points.reshape(w.shape.knots, predictor.m, -1)
    between = equations.interpolation(w.knots, np.arange(w.times[-1]))
    outputs = predictor.path(x, np.tensordot(between, knots, 1), w.times)
    if w.shape.effort:
        slopes = np.diff(knots, axis=0) / (np.diff(w.knots) * predictor.dt)[:, None, None]
        outputs += [points - w.trim[:, None], *slopes]
    return np.vstack(outputs) / w.y_scale[:, None]


def update(w: Workspace, sigma: Sigma, outputs: Array, r: Array) -> Update:
    """The paper's update, with the repairs for a slid centre and for spare inputs."""
    weights = equations.sigma_weights(len(w.u), float(w.w0))
    inputs = sigma.offsets if w.keep_spread else _from_prior(w, sigma)
    gain, covariance = equations.gain_and_covariance(inputs, outputs, weights, w.Q, w.R)
    error = r / w.y_scale - outputs @ weights
    if w.keep_spread or w.trim_pull:
        h = repairs.sensitivity(sigma.offsets, outputs)
        error -= h @ sigma.slid
    change = inputs @ weights + gain @ error
    if w.trim_pull:
        change += w.trim_pull * repairs.unseen_part(h, (w.trim - sigma.prior) / w.u_scale)
    return Update(change, covariance, gain, w.K_factor, error)


def update_plan(w: Workspace, sigma: Sigma, outputs: Array, r: Array) -> Update:
    """The same update in the space of the inputs, about the central point."""
    reach = float(w.spread * np.sqrt(len(w.u) / (1 - w.w0)))
    inputs = _from_prior(w, sigma)
    factor, weighted, covariance = equations.factored_gain(
        equations.across(inputs) / reach, equations.across(outputs) / reach, w.R
    )
    error = np.pad(r, (0, len(outputs) - len(r))) / w.y_scale - outputs[:, 0]
    return Update(inputs[:, 0] + factor @ (weighted @ error), covariance, weighted, factor, error)


def limit(w: Workspace, u: Array, sigma: Sigma, outputs: Array, found: Update) -> Array:
    """Return `u` within its limits, with the other inputs making up for those that are held."""
    sent = np.resize(w.u[: w.shape.m], len(u))
    low, high = ((sent + way).clip(w.u_min, w.u_max) for way in (-w.u_step, w.u_step))
    if ((u < low) | (u > high)).any():
        below, above = (low - u) / w.u_scale, (high - u) / w.u_scale
        if w.shape.planned:
            u = u + w.u_scale * repairs.project(found.covariance, w.Q, below, above)
        elif w.keep_spread:
            h = repairs.sensitivity(sigma.offsets, outputs)
            shift = -repairs.crosstalk(h, found.gain, found.error)
            u = u + w.u_scale * repairs.allocate(h, shift, w.priority, below, above)
    return u.clip(low, high)


def next_covariance(w: Workspace, found: Update) -> Array:
    """Return a plan's next P. It shrinks with the cost, because slopes mislead at large errors."""
    cost = float(found.error @ (found.error / w.R))
    return (w.Q + KEPT * found.covariance) * max(LEAST_TRUST, 1 / (1 + cost / float(w.usual_cost)))


def _from_prior(w: Workspace, sigma: Sigma) -> Array:
    return ((sigma.points.T - sigma.prior) / w.u_scale).T
