"""The step compiled by Numba. Only this package imports Numba."""

from . import old_numba as old_numba
