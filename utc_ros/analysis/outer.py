"""What surrounds the rate loop in attitude and position mode, linearised at hover.

Every value has a column for each basis vector of the loop's state; see `local.py`.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..control.gains import observer_gains
from ..control.laws.design import KNOTS
from ..control.laws.tuning import Tuning
from ..core.model import Array
from ..core.predictor import Predictor
from ..models import path
from ..models.multirotor import GRAVITY
from .slopes import LinearPlan, linearise

#: Acceleration east, north and up for each radian of roll, pitch and yaw.
TILT = GRAVITY * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])


class Pose(NamedTuple):
    """The outer loops' part of the state. What the mode does not have has no rows."""

    angles: Array
    velocity: Array
    position: Array
    expected: Array  # the force observer's velocity
    push: Array
    plan: Array


class Seen(NamedTuple):
    """What the rate loop's observer says."""

    path: list[tuple[Array, Array]]  # rates and thrust, from the state until the command acts
    rates: Array  # these three at its end
    coming_thrust: Array
    spin: Array


def gain_columns(bandwidths: Iterable[float], dt: float) -> Array:
    """Return an observer's two gains as columns, with a row for each bandwidth."""
    return np.transpose([observer_gains(rate, dt) for rate in bandwidths])[..., None]


class OuterLoops:
    """The vehicle's motion, the force observer, and the cascade or the planner."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._settings = tuning, tuning.settings
        frame = tuning.settings.airframe
        self._drag = np.c_[[frame.drag + frame.rotor_drag] * 2 + [frame.drag]] / frame.mass
        rows = [3, *[3 * (tuning.settings.mode == "position")] * 4, 0]
        #: The ticks after which the loop repeats itself.
        self.period = 1
        if tuning.settings.plans:
            self._plan = self._linear_plan()
            rows[-1] = self._plan.size
        self.size, self._cuts = sum(rows), np.cumsum(rows)[:-1]

    def guide(self, rows: Array, seen: Seen, phase: int, target: Array) -> Pose:
        """Write the rate UTC's `target`; return `rows` with the controller's parts moved on."""
        settings, pose = self._settings, Pose(*np.split(rows, self._cuts))
        ahead_s, angles, wanted = settings.lookahead_s, pose.angles, np.zeros_like(pose.angles)
        if settings.mode == "position":
            on_velocity, on_push = gain_columns(settings.position.observer_bandwidth, settings.dt)
            modelled = self._acceleration(pose.angles, pose.velocity, seen.path[0][1])
            error = pose.velocity - pose.expected - settings.dt / 2 * (modelled + pose.push)
            push = (on_push > 0) * pose.push + on_push * error
            filtered = pose.velocity - (1 - on_velocity) * error
            pose = pose._replace(expected=filtered + settings.dt / 2 * (modelled + push), push=push)
            ahead = pose._replace(velocity=filtered) if settings.plans else pose
            for (rates, thrust), (later_rates, later_thrust) in pairwise(seen.path):
                ahead = self._moved(
                    ahead, (rates + later_rates) / 2, (thrust + later_thrust) / 2, push
                )
            ahead_s, angles = settings.horizon * settings.dt, ahead.angles
            if not settings.plans:
                wanted, target[3] = self._cascade(ahead, seen.coming_thrust)
        target[:3] = np.diag(settings.attitude.gain) @ (wanted - angles - ahead_s * seen.rates)
        if settings.plans:
            if not phase:
                pose = pose._replace(plan=self._replan(ahead, seen))
            self._follow(pose.plan, seen, phase, target)
        return pose

    def move(self, pose: Pose, rates: Array, thrust: Array) -> Array:
        """Return the rows of `pose` after a tick at these mean rates and thrust."""
        return np.vstack(self._moved(pose, rates, thrust, 0.0))

    def _moved(self, pose: Pose, rates: Array, thrust: Array, push: Array | float) -> Pose:
        dt = self._settings.dt
        moved = pose._replace(angles=pose.angles + dt * rates)
        if self._settings.mode != "position":
            return moved
        midway = (pose.angles + moved.angles) / 2
        gained = dt * (self._acceleration(midway, pose.velocity, thrust) + push)
        position = pose.position + dt * (pose.velocity + gained / 2)
        return moved._replace(velocity=pose.velocity + gained, position=position)

    def _cascade(self, ahead: Pose, thrust: Array) -> tuple[Array, Array]:
        settings, loop = self._settings, self._settings.position
        span = settings.horizon * settings.dt
        gained = span * (self._acceleration(ahead.angles, ahead.velocity, thrust) + ahead.push)
        position = ahead.position + span * (ahead.velocity + gained / 2)
        velocity = ahead.velocity + gained
        approach = np.diag(loop.gain) @ position + velocity
        demand = self._drag * velocity - np.diag(loop.velocity_gain) @ approach - ahead.push
        return TILT.T @ demand / GRAVITY**2, settings.airframe.mass * demand[2]

    def _replan(self, ahead: Pose, seen: Seen) -> Array:
        settings = self._settings
        lift = seen.coming_thrust / settings.airframe.mass
        turning = [seen.spin[:2], lift, seen.rates, 0 * lift, ahead.angles / 2]
        x = np.vstack([*turning, ahead.velocity, ahead.position])
        return self._plan.step(ahead.plan, self.period * settings.dt / self._step_s, x, ahead.push)

    def _follow(self, plan: Array, seen: Seen, phase: int, target: Array) -> None:
        """`Planner.target`."""
        settings = self._settings
        span, part = settings.horizon * settings.dt, phase * settings.dt / KNOTS[1] / self._step_s
        left, mean, _ = path.lag_shares(self._tuning.held.lag_s, span)
        now = plan[:3] + part * (plan[3:6] - plan[:3])
        target[:2] = seen.rates[:2] + span * (now[:2] + mean * (seen.spin[:2] - now[:2]))
        target[3] = (1 - left) * settings.airframe.mass * now[2] + left * seen.coming_thrust[0]

    def _linear_plan(self) -> LinearPlan:
        planning = self._tuning.planning
        assert planning
        predictor = Predictor(planning.utc.predictor.model)  # the planner's own may be in flight
        self.period, self._step_s = planning.period_steps, predictor.dt
        forces = predictor.parameters[path.FORCES :]
        forces[path.DRAG], forces[path.ROTOR_DRAG] = self._drag[2, 0], np.ptp(self._drag)
        hover = np.zeros(predictor.n)
        hover[path.LAGGED : path.RATES], hover[path.ATTITUDE] = predictor.trim, 1.0
        return LinearPlan(
            planning.utc, linearise(predictor, hover, forces[path.PUSH : path.LIFT_GAIN])
        )

    def _acceleration(self, angles: Array, velocity: Array, thrust: Array) -> Array:
        lift = np.outer([0, 0, 1], thrust) / self._settings.airframe.mass
        return TILT @ angles + lift - self._drag * velocity
