"""Fits one delay, and each axis's gain, lag and shape, to what was asked and what followed.

Every delay, lag and shape on a grid is tried, so there is no first guess and no local optimum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.model import Array
from ...settings.schema import Autopilot
from ..measured import Form, Value

#: The signals' step, in seconds, and so that of the delays that are tried.
STEP_S = 0.004
#: The filters settle in this many seconds.
SETTLING_S = 0.5
#: No vehicle is just this model. The misfit counts as at least this share of the motion.
MODEL_ERROR = 0.04
#: The lags that are tried are this many. They reach this many deviations from the prior's, and at
#: least this factor.
LAG_COUNT, LAG_REACH, LEAST_REACH = 37, 3.0, 4.0
#: A prior has the heavy tails of Student's distribution with this many degrees of freedom, so
#: that a clear measurement overrules it.
PRIOR_FREEDOM = 3
#: A smaller gain, or a negative one, is no answer to what was asked.
LEAST_GAIN = 0.15
#: The dampings that a rate loop may have, and its integral, which a probe is too quick to show.
#: PX4's and ArduPilot's defaults have 1.3 and 1.
DAMPINGS, USUAL_INTEGRAL = (0.55, 0.7, 0.9, 1.2), 1.2


class Axis(NamedTuple):
    """One axis's accelerations, which end at the same time, and what is expected of it.

    Attributes:
        asked: Longer than the window by the longest delay and the filters' settling.
        answered: Of the same length.
        others: Rows of other causes of motion, whose sizes are not known.
        period_s: Between the samples from which `answered` was interpolated.
        shapes: Those to try.
        lag: Its prior.
        gain: Likewise.
        times_delay: Whether it has a say in the delay.
    """

    asked: Array
    answered: Array
    others: Array
    period_s: float
    shapes: Sequence[Form]
    lag: Value
    gain: Value
    times_delay: bool


class Response(NamedTuple):
    """`explained` is the share of each axis's motion in the band, and `motion` its RMS."""

    delay: Value
    lags: tuple[Value, ...]
    gains: tuple[Value, ...]
    shapes: tuple[Form, ...]
    explained: tuple[float, ...]
    motion: tuple[float, ...]


class _Grid(NamedTuple):
    """By model and delay: the log odds, the best gain, its variance and the misfit's share."""

    lags: Array
    shapes: Array
    odds: Array
    gain: Array
    variance: Array
    left: Array
    motion: float


def loop_shapes(autopilot: Autopilot, axis: int) -> list[Form]:
    """Return the shapes to try on a rate loop."""
    if autopilot.has_angle_loop:
        return [Form(damping, autopilot.rate_integral[axis]) for damping in DAMPINGS]
    return [*(Form(damping, USUAL_INTEGRAL) for damping in DAMPINGS), Form(1.0, 0.0)]


def fit_response(
    axes: Sequence[Axis], window: int, band: tuple[float, float], delay: Value, longest_s: float
) -> Response:
    """Fit the last `window` steps, with the prior `delay` and delays of up to `longest_s`.

    `band` is in rad/s. Gusts and feedback mislead below it, and there is only noise above it.
    """
    delays = STEP_S * np.arange(round(longest_s / STEP_S) + 1)
    grids = [_tried(axis, window, band, len(delays)) for axis in axes]
    odds = _prior((delays - delay.value) / (delay.half_width / 2 + STEP_S))
    for axis, grid in zip(axes, grids, strict=True):
        if axis.times_delay:
            odds = odds + np.logaddexp.reduce(grid.odds, axis=0)
    on_delay = _shares(odds)
    found, widths = _spread(delays, on_delay, STEP_S**2 / 12), []
    lags, gains, shapes, explained = [], [], [], []
    for axis, grid in zip(axes, grids, strict=True):
        weights = _shares(grid.odds, axis=0) * on_delay
        if axis.times_delay:
            widths.append(_spread(grid.lags + delays, weights, STEP_S**2 / 12).half_width)
        lags.append(_spread(grid.lags, weights))
        shapes.append(Form(*np.average(grid.shapes, 0, weights.sum(axis=1) + 1e-30).tolist()))
        gain, left = _spread(grid.gain, weights, grid.variance), float((weights * grid.left).sum())
        # Feedback ties the commands to what is left over. That biases the gain, however much data.
        gains.append(gain.widened(gain.value * math.sqrt(left)))
        explained.append(1 - left)
    motion = tuple(grid.motion for grid in grids)
    # Where delay and lag can stand in for each other, a loop needs margin only for their sum.
    found = Value(found.value, min(found.half_width, float(np.mean(widths))))
    return Response(found, tuple(lags), tuple(gains), tuple(shapes), tuple(explained), motion)


def _passed(s: Array, lag: Array, damping: Array, integral: Array) -> Array:
    """The transfer function of the PID loop of `models.rate_loop.Reshaper`."""
    return 1 / (1 + s * lag * (1 + s * lag / (2 * damping) ** 2) * s / (s + integral + 1e-9))


def _tried(axis: Axis, window: int, corners: tuple[float, float], delays: int) -> _Grid:
    size, (low, high) = len(axis.asked), corners
    s: Array = 2j * np.pi * np.fft.rfftfreq(size, STEP_S)
    band = s**2 / (s + low) ** 3 * (high / (s + high)) ** 2  # from acceleration to speed, too
    deviation, places = 0.0, np.zeros(1)  # of the lag's logarithm
    if axis.lag.half_width:
        deviation = math.log1p(axis.lag.share) / 2
        places = max(LAG_REACH, math.log(LEAST_REACH) / deviation) * np.linspace(-1, 1, LAG_COUNT)
    shapes, places = np.repeat(axis.shapes, len(places), axis=0), np.tile(places, len(axis.shapes))
    lags = axis.lag.value * np.exp(deviation * places[:, None])
    # Straight lines between samples smooth the motion, so the model must do that too.
    smoothed = np.sinc(s.imag * axis.period_s / math.tau) ** 2
    spectra = np.fft.rfft(axis.asked) * band * smoothed * _passed(s, lags, *shapes.T[:, :, None])
    seen = np.fft.irfft(np.fft.rfft(axis.answered) * band, size)
    seen[:-window] = 0
    # What the other causes could explain is taken out of both sides.
    steady = np.fft.irfft(np.fft.rfft(axis.others) * band, size)
    steady[:, :-window] = 0
    steady = np.linalg.qr(steady.T)[0].T
    seen -= steady.T @ (steady @ seen)
    targets = np.fft.rfft([seen, *steady])[:, None]
    both, *lost = np.fft.irfft(spectra.conj() * targets, size)[:, :, :delays]
    total = np.cumsum(np.fft.irfft(spectra, size) ** 2, axis=1)[:, ::-1]
    due = total[:, :delays] - total[:, window : window + delays] - sum(x**2 for x in lost)
    due, power = np.maximum(due, 1e-30), seen @ seen + 1e-30

    def misfit(gain: Array) -> Array:
        return (1 + MODEL_ERROR**2) * power - gain * (2 * both - gain * due)

    count = window * STEP_S * (high - low) / math.pi  # of independent samples
    noise = misfit(np.maximum(both / due, LEAST_GAIN)).min() / count
    pull = noise / (axis.gain.half_width / 2) ** 2
    gain = np.maximum((both + pull * axis.gain.value) / (due + pull), LEAST_GAIN)
    left = misfit(gain)
    odds = -count / 2 * np.log(left + pull * (gain - axis.gain.value) ** 2)
    odds += _prior(places)[:, None]
    motion = math.sqrt(power / window)
    return _Grid(lags, shapes, odds, gain, noise / (due + pull), left / power, motion)


def _prior(deviations: Array) -> Array:
    return -(PRIOR_FREEDOM + 1) / 2 * np.log1p(deviations**2 / PRIOR_FREEDOM)


def _shares(odds: Array, axis: int | None = None) -> Array:
    weights = np.exp(odds - odds.max(axis=axis))
    return weights / weights.sum(axis=axis)


def _spread(values: Array, weights: Array, variance: Array | float = 0.0) -> Value:
    mean = float((weights * values).sum())
    return Value(mean, 2 * math.sqrt((weights * ((values - mean) ** 2 + variance)).sum()))
