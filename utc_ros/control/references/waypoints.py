"""A smooth curve through waypoints that are too far apart for straight lines."""

from __future__ import annotations

import numpy as np

from ...core.model import Array

#: Points further apart than this many seconds are waypoints.
SPARSE_S = 0.26
#: The curve has a point this often, in seconds, unless that adds more than `MOST_ADDED` points.
STEP_S, MOST_ADDED = 0.04, 5000
#: A first leg of this many seconds starts from rest. A shorter one continues a motion.
FROM_REST_S = 1.0


def is_sparse(times: Array) -> bool:
    """Say whether any two points are too far apart for a straight line."""
    return bool((np.diff(times) > SPARSE_S).any())


def gentle_slopes(times: Array, values: Array) -> Array:
    """Return slopes with which each column stays between its waypoints, and ends at rest."""
    legs = np.diff(values, axis=0) / np.diff(times)[:, None]
    before, after = legs[:-1], legs[1:]
    # A cubic is monotonic while neither end is over three times as steep as its chord.
    most = 3 * np.minimum(abs(before), abs(after)) * (before * after > 0)
    inner = np.clip(np.gradient(values, times, axis=0)[1:-1], -most, most)
    return np.vstack([legs[0] * (times[1] - times[0] < FROM_REST_S), inner, 0 * legs[0]])


def curve(times: Array, values: Array, slopes: Array) -> tuple[Array, Array, Array, Array]:
    """Return dense times, and the values and two derivatives of a cubic over each leg."""
    spans = np.diff(times)
    step = max(STEP_S, spans.sum() / MOST_ADDED)
    pieces = np.where(spans > SPARSE_S, np.ceil(spans / step), 1).astype(int)
    leg = np.append(np.repeat(np.arange(len(spans)), pieces), len(spans) - 1)
    part = (np.arange(len(leg)) - (np.cumsum(pieces) - pieces)[leg]) / pieces[leg]
    span, s = spans[leg, None], part[:, None]
    first, last, chord = slopes[leg], slopes[leg + 1], (values[leg + 1] - values[leg]) / span
    square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
    return (
        times[leg] + part * spans[leg],
        values[leg] + span * s * (first + s * (square + s * cube)),
        first + s * (2 * square + 3 * s * cube),
        (2 * square + 6 * s * cube) / span,
    )
