"""The step compiled by Numba. Only this package imports Numba."""
