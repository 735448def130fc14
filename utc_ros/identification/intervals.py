"""Values with 95% intervals, and how a least-squares fit gets them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit
from scipy.stats import median_abs_deviation

from ..control.measured import Value as Value
from ..core.model import Array

#: A 95% half width over the deviation, for a normal distribution.
WIDTHS = 1.96
MOST_GROUPS = 12


@dataclass(frozen=True)
class Solution:
    """Fitted parameters, and rows of independent errors whose squares add to a 95% interval."""

    parameters: Array
    errors: Array

    def value(self, function: Callable[[Array], float]) -> Value:
        """Return a function of the parameters, with its interval to first order."""
        centre, step = function(self.parameters), 1e-4
        moved = [function(self.parameters + step * error) - centre for error in self.errors]
        return Value(float(centre), float(np.linalg.norm(moved)) / step)


def typical(samples: Sequence[float] | Array, overlap: float = 1.0) -> Value:
    """Return the median of samples in order of time, of which `overlap` share each moment.

    The interval adds how far the two halves differ, which spans a drift such as a battery's.
    """
    middle, count = float(np.median(samples)), len(samples)
    if count < 2:
        return Value(middle, 0.0)
    early, late = map(np.median, np.array_split(samples, 2))
    deviation = median_abs_deviation(samples, scale="normal") * np.sqrt(np.pi / 2 * overlap / count)
    return Value(middle, float(np.hypot(stdtrit(count - 1, 0.975) * deviation, late - early)))


def groups_of(count: int, least_size: int) -> NDArray[np.int_]:
    """Number consecutive items in groups that are long enough to err independently."""
    return np.arange(count) * min(max(count // least_size, 3), MOST_GROUPS) // count


def scatter(jacobian: Array, residuals: Array, groups: NDArray[np.int_], prior: Array) -> Array:
    """Return the errors of a fit, from how it moves when each group of rows is left out.

    Unlike the textbook covariance, this needs no assumption that residuals are white or alike.
    `prior` is one over the deviation with which each parameter was held to its first guess.
    """
    whole = jacobian.T @ jacobian + np.diag(prior**2)
    gradient, moves = jacobian.T @ residuals, []
    for group in np.unique(groups):
        part = jacobian[groups == group]
        pull = part.T @ residuals[groups == group] - gradient * np.mean(groups == group)
        moves.append(np.linalg.solve(whole - part.T @ part, pull))
    count = len(moves)
    spread = stdtrit(count - 1, 0.975) * np.sqrt((count - 1) / count)
    from_prior = WIDTHS * np.linalg.solve(whole, np.diag(prior)).T
    return np.vstack([spread * (moves - np.mean(moves, axis=0)), from_prior])
