"""The slow part of each window's spectrum, in which delays and derivatives are products."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..core.model import Array
from .flight import STEP_S, WINDOW, WINDOW_S, Excerpts

Spectrum = NDArray[np.complex128]
#: Above this, in Hz, a real frame is no longer a rigid body with first-order motors.
HIGHEST_HZ = 10.0
_BINS = np.arange(round(HIGHEST_HZ * WINDOW_S) + 2)
#: The Laplace variable at each bin of `plain`.
S = 2j * math.pi * _BINS / WINDOW_S
#: The frequency of each bin of `tapered`.
HZ = _BINS[1:-1] / WINDOW_S
_BASIS = np.exp(-np.outer((np.arange(WINDOW) + 0.5) * STEP_S, S)) / WINDOW


def plain(flight: Excerpts, values: Array) -> Spectrum:
    """Return spectra by column, window and bin. A window with a NaN in it gives zeros.

    The flight's mean is taken out, so that trims and biases need no model.
    """
    windows = flight.windows(values - np.nan_to_num(values).mean(axis=0)).swapaxes(0, 1)
    return np.nan_to_num((windows @ _BASIS.view(float)).view(complex))


def tapered(spectrum: Spectrum) -> Spectrum:
    """Return what a Hann window gives, which hides what entered or left at the window's ends."""
    return spectrum[..., 1:-1] - (spectrum[..., :-2] + spectrum[..., 2:]) / 2


def rows(spectrum: Spectrum) -> Array:
    """Lay out the last two axes, which are window and bin, as one axis of real numbers."""
    return np.ascontiguousarray(spectrum).view(float).reshape(*spectrum.shape[:-2], -1)
