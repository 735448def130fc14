"""The whole loop, linearised at trim: plant, delay, observer, UTC and outer loops.

It assumes that the model is right, that no limit is reached, and that state comes every tick.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..control.laws.tuning import Tuning
from ..control.vehicle import Vehicle
from ..core.model import Array
from ..core.plan import PlanningUTC
from ..core.repairs import unseen_part
from .gain import acting_subspace, held_response, tuned_gain
from .outer import OuterLoops, Seen, gain_columns
from .slopes import LinearPlan, Slopes, linearise

#: Poles within this of the unit circle are on it, as far as the linearisation can tell.
MARGINAL = 1e-7
MOST_STATES = 1500
LONGEST_MARGIN_STEPS = 128


class Neutral(NamedTuple):
    """What the poles on or outside the unit circle belong to.

    Attributes:
        states: The model's states that they move.
        harmless: They only let those states rest anywhere, and no output shows where.
    """

    states: tuple[str, ...] = ()
    harmless: bool = False


class HeldLaw:
    """The paper's step at its steady gain. Inputs that are not `free` stay at trim."""

    def __init__(self, tuning: Tuning, slopes: Slopes, free: Array) -> None:
        self._slopes, self._free, self.size = slopes, free[:, None], len(free)
        self._f, self._g = held_response(slopes.a, tuning.settings.horizon)
        self._h = slopes.c @ self._g @ slopes.b + slopes.d
        h = self._h * free
        #: K, in the model's units.
        self.gain = tuned_gain(h, tuning)
        if tuning.trim_pull:
            scale = np.diag(tuning.u_scale)
            unseen = scale @ unseen_part(h @ scale, np.linalg.inv(scale))
            self._keep = np.eye(self.size) - tuning.trim_pull * unseen
        else:  # the rest of the input stays constant, so it is left out
            basis = acting_subspace(self.gain)
            self._keep = basis @ basis.T

    def step(self, u: Array, _elapsed: float, x: Array, push: Array, target: Array) -> Array:
        """Return the next input, as `LinearPlan.step` does the next plan."""
        free_response = self._slopes.c @ (self._f @ x + self._g @ self._slopes.e @ push)
        return self._free * (self._keep @ u + self.gain @ (target - free_response - self._h @ u))


class LocalLoop:
    """Builds the loop's transition matrix by running its ticks on every basis vector at once."""

    def __init__(self, tuning: Tuning, vehicle: Vehicle) -> None:
        self.settings = settings = tuning.settings
        self._n, self._names = vehicle.measured, vehicle.model.states
        self._slopes = slopes = measured_slopes(vehicle)
        free = np.less(*vehicle.limits("actuators.stuck", settings.actuators.stuck))
        self._law = (
            LinearPlan(tuning.utc, slopes, free)
            if isinstance(tuning.utc, PlanningUTC)
            else HeldLaw(tuning, slopes, free)
        )
        #: K, in the model's units.
        self.gain = self._law.gain
        self._observer = gain_columns(tuning.observer_bandwidth[: self._n], settings.dt)
        self._outer = None if settings.mode == "rate" else OuterLoops(tuning)
        #: The ticks that `matrix` spans: from one plan of position mode to the next.
        self.period = self._outer.period if self._outer else 1

    def poles(self, extra_delay: int = 0) -> Array:
        """Return the poles per tick, largest first, with `extra_delay` unmodelled ticks."""
        poles = np.linalg.eig(self.matrix(extra_delay))[0]  # `eigvals` would hold the GIL
        if self.period > 1:
            poles = poles.astype(complex) ** (1 / self.period)
        return poles[np.argsort(-abs(poles))]

    def radius(self, extra_delay: int = 0) -> float:
        """Return the largest pole's magnitude."""
        return float(abs(self.poles(extra_delay)[0]))

    def neutral(self) -> Neutral:
        """Describe the motions that do not die away."""
        matrix, c = self.matrix(), self._slopes.c
        poles, shapes = np.linalg.eig(matrix)
        lasting = shapes[:, abs(poles) > 1 - MARGINAL]
        moved = np.linalg.norm(lasting[: self._n], axis=1)
        states = tuple(compress(self._names, moved > 1e-4 * moved.max() + 1e-9))
        # A state that drifts, as a free mass does, has more such poles than places to rest.
        resting = np.count_nonzero(np.linalg.svd(matrix - np.eye(len(matrix)))[1] < MARGINAL)
        unseen = abs(c @ lasting[: c.shape[1]]).max(initial=0) < 1e-5 * abs(c).max()
        harmless = states and unseen and resting == lasting.shape[1] and not self._outer
        return Neutral(states, bool(harmless))

    def delay_margin_steps(self) -> int:
        """Return how many ticks of unmodelled delay the loop bears, up to a limit."""
        good, bad = 0, 1
        while self.radius(bad) < 1 + MARGINAL:
            if bad == LONGEST_MARGIN_STEPS:
                return bad
            good, bad = bad, 2 * bad
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if self.radius(middle) < 1 + MARGINAL else (good, middle)
        return good

    def matrix(self, extra_delay: int = 0) -> Array:
        """Return the transition matrix."""
        settings, (size, m) = self.settings, self._slopes.b.shape
        late = settings.delay_steps + extra_delay
        sizes = [size, size, self._n, self._outer.size if self._outer else 0, self._law.size - m]
        sizes += [m] * (max(settings.predicted_steps, late) + 1)
        if sum(sizes) > MOST_STATES:
            raise ValueError(
                f"the loop has {sum(sizes)} states, and at most {MOST_STATES} can be checked"
            )
        state = np.eye(sum(sizes))
        for phase in range(self.period):
            state = self._tick(np.split(state, np.cumsum(sizes)[:-1]), late, phase)
        return state

    def _tick(self, parts: list[Array], late: int, phase: int) -> Array:
        """Return the state a tick later, for a plant that gets each command `late` ticks on."""
        plant, expected, disturbance, pose, later_knots, *past = parts
        (a, b, e, c, d), n, delay = self._slopes, self._n, self.settings.predicted_steps
        on_state, on_disturbance = self._observer
        error = plant[:n] - expected[:n]
        estimate = np.vstack([expected[:n] + on_state * error, expected[n:]])
        disturbance = (on_disturbance > 0) * disturbance + on_disturbance * error
        predicted, path = estimate, [(estimate[:3], c[3:] @ estimate + d[3:] @ past[0])]
        for sent in reversed(past[:delay]):
            predicted = a @ predicted + b @ sent + e @ disturbance
            path.append((predicted[:3], c[3:] @ predicted + d[3:] @ sent))

        target = np.zeros_like(c @ predicted)
        if outer := self._outer:
            actuators = predicted[n:] if len(predicted) > n else past[0]
            spin = (a @ predicted + b @ actuators + e @ disturbance - predicted)[:3]
            guided = outer.guide(
                pose, Seen(path, *path[-1], spin / self.settings.dt), phase, target
            )
        plan = self._law.step(np.vstack([past[0], later_knots]), 1, predicted, disturbance, target)
        u, later_knots = np.split(plan, [len(past[0])])
        past = [u, *past]

        after = a @ plant + b @ past[late]
        if outer:
            thrust = c[3:] @ (plant + after) / 2 + d[3:] @ past[late]
            pose = outer.move(guided, (plant[:3] + after[:3]) / 2, thrust)
        expected = a @ estimate + b @ past[delay] + e @ disturbance
        return np.vstack([after, expected, disturbance, pose, later_knots, *past[:-1]])


def measured_slopes(vehicle: Vehicle) -> Slopes:
    """Linearise the vehicle at trim, leaving out states that are not measured."""
    predictor, n = vehicle.predictor("numpy"), vehicle.measured
    rest = predictor.at_rest(np.zeros(predictor.n), vehicle.trim)
    a, b, e, c, d = linearise(predictor, rest, predictor.disturbance)
    kept = np.r_[:n, predictor.n : predictor.size]
    return Slopes(a[np.ix_(kept, kept)], b[kept], e[kept, :n], c[:, kept], d)


def instability(tuning: Tuning, vehicle: Vehicle, extra_delay: int = 0, allowed: float = 1) -> str:
    """Return why the loop has a pole beyond `allowed`, or cannot be checked; else nothing."""
    try:
        radius = LocalLoop(tuning, vehicle).radius(extra_delay)
    except (ValueError, ArithmeticError) as error:
        return f"stability could not be checked: {error}"
    if radius < allowed + MARGINAL:
        reason = tuning.fallback and instability(tuning.fallback, vehicle, extra_delay, allowed)
        return f"on the cascade, which takes over if planning fails, {reason}" if reason else ""
    unless = " unless the true delay has changed too" if extra_delay else ""
    return f"the loop linearised at trim is unstable{unless}: its largest pole is {radius:.5f}"


def require_no_less_stable(new: Tuning, old: Tuning, vehicle: Vehicle) -> None:
    """Refuse a change to an unstable loop, unless it only states a fact or improves on worse."""
    before = old.settings
    if replace(new.settings, actuators=before.actuators, guard=before.guard) == before:
        return
    try:
        allowed = max(1, *(LocalLoop(one, vehicle).radius() for one in (old, old.fallback) if one))
    except (ValueError, ArithmeticError):
        allowed = 1
    # A new delay_s may be a correction or a slip, so the loop must bear both delays.
    for extra_delay in dict.fromkeys([0, before.delay_steps - new.settings.delay_steps]):
        if reason := instability(new, vehicle, extra_delay, allowed):
            raise ValueError(f"{reason}. Set guard to false to allow this")
    # A plan that is predicted through just the right delay is stable however tight it is.
    if new.settings.plans and new.settings.calibrates:
        late = math.ceil(new.settings.uncertainty.delay_s * new.settings.rate_hz - 1e-6)
        if instability(new, vehicle, late) and not instability(old, vehicle, late):
            raise ValueError(
                "the loop linearised at trim is unstable with a delay that is within "
                "uncertainty.delay_s. Set guard to false to allow this"
            )
