"""One UTC step in NumPy. `compiled/step.py` is the same step in loops."""

from __future__ import annotations

import numpy as np

from . import equations, repairs
from .model import Array
from .predictor import Predictor
from .workspace import NOT_FINITE, OK, WRONG_LENGTH, Workspace


def numpy_step(w: Workspace, predictor: Predictor, x: Array, r: Array) -> int:
    """Update u, P and K from x and r; on failure leave all three as they were."""
    x, r = np.asarray(x, dtype=float), np.asarray(r, dtype=float)
    if x.shape != (predictor.size,) or r.shape != (predictor.p,):
        return WRONG_LENGTH
    w0 = float(w.w0)
    weights = equations.sigma_weights(predictor.m, w0)
    offsets = equations.sigma_offsets(equations.symmetric_root(w.P, float(w.p_max)), w0)

    # Propagation
    prior = centre = w.prior if w.has_prior else w.u
    if w.keep_spread:
        centre = repairs.slide_inside(prior, offsets.max(axis=1) * w.u_scale, w.u_min, w.u_max)
    points = (centre + offsets.T * w.u_scale).clip(w.u_min, w.u_max).T
    outputs = predictor.rollout(x, points, int(w.horizon)) / w.y_scale[:, None]
    if not np.isfinite(outputs).all():
        return NOT_FINITE
    inputs = offsets if w.keep_spread else ((points.T - centre) / w.u_scale).T

    # Update
    gain, covariance = equations.gain_and_covariance(inputs, outputs, weights, w.Q, w.R)
    error = r / w.y_scale - outputs @ weights
    if w.keep_spread or w.trim_pull:
        h = repairs.sensitivity(offsets, outputs)
        error -= h @ ((prior - centre) / w.u_scale)
    change = inputs @ weights + gain @ error
    if w.trim_pull:
        change += w.trim_pull * repairs.unseen_part(h, (w.trim - prior) / w.u_scale)
    u = prior + change * w.u_scale
    if not (np.isfinite(u).all() and np.isfinite(covariance).all()):
        return NOT_FINITE

    # Limits
    low = (w.u - w.u_step).clip(w.u_min, w.u_max)
    high = (w.u + w.u_step).clip(w.u_min, w.u_max)
    if w.keep_spread and ((u < low) | (u > high)).any():
        shift = -repairs.crosstalk(h, gain, error)
        u += w.u_scale * repairs.allocate(
            h, shift, w.priority, (low - u) / w.u_scale, (high - u) / w.u_scale
        )
        if not np.isfinite(u).all():
            return NOT_FINITE
    w.u[:], w.P[:], w.K[:] = u.clip(low, high), covariance, gain
    return OK
