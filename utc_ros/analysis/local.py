"""The whole loop, linearised at trim: plant, delay, observer, UTC and outer loops.

It assumes that the model is right, that no limit is reached, and that state comes every tick.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..control.estimation.observer import observer_gains
from ..control.tuning import Tuning
from ..control.vehicle import Vehicle
from ..core.model import Array
from ..core.repairs import unseen_part
from ..models.multirotor import GRAVITY
from .gain import acting_subspace, held_response, tuned_gain

#: Poles within this of the unit circle are on it, as far as the linearisation can tell.
MARGINAL = 1e-7
MOST_STATES = 1500
LONGEST_MARGIN_STEPS = 128
#: Acceleration east, north and up for each radian of roll, pitch and yaw.
TILT = GRAVITY * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])


class LocalLoop:
    """Builds the loop's transition matrix by running one tick on every basis vector at once."""

    def __init__(self, tuning: Tuning, vehicle: Vehicle) -> None:
        self.settings = settings = tuning.settings
        self._n = n = vehicle.measured
        self._linearise(vehicle)
        low, high = vehicle.limits("actuators.stuck", settings.actuators.stuck)
        self._free = (low < high)[:, None]
        self._f, self._g = held_response(self._a, settings.horizon)
        self._h = self._c @ self._g @ self._b + self._d
        h, identity = self._h * self._free.T, np.eye(len(low))
        #: K, in the model's units.
        self.gain = tuned_gain(h, tuning)
        if tuning.trim_pull:
            scale = np.diag(tuning.u_scale)
            unseen = scale @ unseen_part(h @ scale, np.linalg.inv(scale))
            self._keep = identity - tuning.trim_pull * unseen
        else:  # the rest of the input stays constant, so it is left out
            basis = acting_subspace(self.gain)
            self._keep = basis @ basis.T
        self._observer = self._observer_gains(tuning.observer_bandwidth[:n])

    def poles(self, extra_delay: int = 0) -> Array:
        """Return the poles, largest first, with `extra_delay` ticks of unmodelled delay."""
        poles = np.linalg.eig(self.matrix(extra_delay))[0]  # `eigvals` would hold the GIL
        return poles[np.argsort(-abs(poles))]

    def radius(self, extra_delay: int = 0) -> float:
        """Return the largest pole's magnitude."""
        return float(abs(self.poles(extra_delay)[0]))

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
        settings, n, (size, m) = self.settings, self._n, self._b.shape
        a, b, e, delay = self._a, self._b, self._e, settings.delay_steps
        outer = {"rate": 0, "attitude": 3, "position": 15}[settings.mode]
        sizes = [size, size, n, outer] + [m] * (delay + max(extra_delay, 0) + 1)
        if sum(sizes) > MOST_STATES:
            raise ValueError(
                f"the loop has {sum(sizes)} states, and at most {MOST_STATES} can be checked"
            )
        plant, expected, disturbance, pose, *past = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes)[:-1]
        )

        on_state, on_disturbance = self._observer
        error = plant[:n] - expected[:n]
        estimate = np.vstack([expected[:n] + on_state * error, expected[n:]])
        disturbance = (on_disturbance > 0) * disturbance + on_disturbance * error
        predicted = estimate
        for sent in reversed(past[:delay]):
            predicted = a @ predicted + b @ sent + e @ disturbance
        free_response = self._c @ (self._f @ predicted + self._g @ e @ disturbance)

        target = np.zeros_like(free_response)
        if outer:
            thrust = self._c[3:] @ estimate + self._d[3:] @ past[0]
            pose = self._guide(pose, predicted[:3], thrust, target)
        u = self._keep @ past[0] + self.gain @ (target - free_response - self._h @ past[0])
        past = [self._free * u, *past]
        after = a @ plant + b @ past[delay + extra_delay]
        if outer:
            thrust = self._c[3:] @ (plant + after) / 2 + self._d[3:] @ past[delay + extra_delay]
            pose = self._move(pose, (plant[:3] + after[:3]) / 2, thrust)
        expected = a @ estimate + b @ past[delay] + e @ disturbance
        return np.vstack([after, expected, disturbance, pose, *past[:-1]])

    def _guide(self, pose: Array, rates: Array, thrust: Array, target: Array) -> Array:
        """Write the UTC's `target`; return `pose` with the force observer a tick further.

        The rows of `pose` are angles, velocity, position, expected velocity and force estimate.
        """
        settings, angles = self.settings, pose[:3]
        ahead, wanted = settings.lookahead_s, np.zeros_like(angles)
        if settings.mode == "position":
            loop, (velocity, position, expected, push) = settings.position, np.split(pose[3:], 4)
            on_velocity, on_push = self._observer_gains(loop.observer_bandwidth)
            push = (on_push > 0) * push + on_push * (velocity - expected)
            acceleration = self._acceleration(angles, velocity, thrust) + push
            expected = expected + on_velocity * (velocity - expected) + settings.dt * acceleration
            pose = np.vstack([pose[:9], expected, push])
            position = position + ahead * (velocity + ahead * acceleration / 2)
            velocity = velocity + ahead * acceleration
            drag = settings.airframe.drag / settings.airframe.mass
            approach = np.diag(loop.gain) @ position + velocity
            demand = drag * velocity - np.diag(loop.velocity_gain) @ approach - push
            wanted = TILT.T @ demand / GRAVITY**2
            target[3] = settings.airframe.mass * demand[2]
        target[:3] = np.diag(settings.attitude.gain) @ (wanted - angles - ahead * rates)
        return pose

    def _observer_gains(self, bandwidths: Iterable[float]) -> Array:
        return np.transpose([observer_gains(rate, self.settings.dt) for rate in bandwidths])[
            ..., None
        ]

    def _move(self, pose: Array, rates: Array, thrust: Array) -> Array:
        dt, moved = self.settings.dt, pose.copy()
        moved[:3] += dt * rates
        if self.settings.mode == "position":
            moved[3:6] += dt * self._acceleration((pose[:3] + moved[:3]) / 2, pose[3:6], thrust)
            moved[6:9] += dt * (pose[3:6] + moved[3:6]) / 2
        return moved

    def _acceleration(self, angles: Array, velocity: Array, thrust: Array) -> Array:
        frame = self.settings.airframe
        return TILT @ angles + (np.outer([0, 0, 1], thrust) - frame.drag * velocity) / frame.mass

    def _linearise(self, vehicle: Vehicle) -> None:
        """Find x+ = A x + B u + E d and y = C x + D u, leaving out states that are not measured."""
        predictor = vehicle.predictor("numpy")
        rest = predictor.at_rest(np.zeros(predictor.n), vehicle.trim)

        def step(point: Array) -> Array:
            state, u, predictor.disturbance[:] = np.split(point.copy(), cuts)
            y = predictor.output(state, u)
            predictor.advance(state, u)
            return np.concatenate([state, y])

        cuts = [predictor.size, predictor.size + predictor.m]
        slope = _jacobian(step, np.concatenate([rest, vehicle.trim, np.zeros(predictor.n)]))
        kept = np.r_[: self._n, predictor.n : predictor.size]
        a, b, e = np.split(slope[kept], cuts, axis=1)
        c, self._d, _ = np.split(slope[predictor.size :], cuts, axis=1)
        self._a, self._b, self._e, self._c = a[:, kept], b, e[:, : self._n], c[:, kept]


def _jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    nudges = np.diag(1e-5 * (1 + abs(point)))
    return np.column_stack(
        [(function(point + d) - function(point - d)) / (2 * d.max()) for d in nudges]
    )


def instability(tuning: Tuning, vehicle: Vehicle, extra_delay: int = 0, allowed: float = 1) -> str:
    """Return why the loop has a pole beyond `allowed`, or cannot be checked; else nothing."""
    try:
        radius = LocalLoop(tuning, vehicle).radius(extra_delay)
    except (ValueError, ArithmeticError) as error:
        return f"stability could not be checked: {error}"
    if radius < allowed + MARGINAL:
        return ""
    unless = " unless the true delay has changed too" if extra_delay else ""
    return f"the loop linearised at trim is unstable{unless}: its largest pole is {radius:.5f}"


def require_no_less_stable(new: Tuning, old: Tuning, vehicle: Vehicle) -> None:
    """Refuse a change to an unstable loop, unless it only states a fact or improves on worse."""
    before = old.settings
    if replace(new.settings, actuators=before.actuators, guard=before.guard) == before:
        return
    try:
        allowed = max(1, LocalLoop(old, vehicle).radius())
    except (ValueError, ArithmeticError):
        allowed = 1
    # A new delay_s may be a correction or a slip, so the loop must bear both delays.
    for extra_delay in dict.fromkeys([0, before.delay_steps - new.settings.delay_steps]):
        if reason := instability(new, vehicle, extra_delay, allowed):
            raise ValueError(f"{reason}. Set guard to false to allow this")
