"""Flies position mode on the planning UTC, and hands its plan to the rate UTC."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...core.equations import interpolation
from ...core.model import Array
from ...core.predictor import Predictor
from ...core.workspace import LEAST_TRUST
from ...models.multirotor import GRAVITY
from ...models.path import (
    ATTITUDE,
    DRAG,
    FORCES,
    MAX_CHORD,
    ROTOR_DRAG,
    TILT_WEIGHT,
    PathModel,
    lag_shares,
)
from ..geometry import ZERO, Vec, heading, ramp, up, within
from ..signals import Estimate
from ..state import State
from ..tracks import Track
from ..vehicle import Vehicle
from .attitude import heading_rate
from .design import KNOTS, TIMES
from .governor import POSITION, ROWS, VELOCITY
from .ringing import Ringing
from .tuning import Tuning
from .walls import Walls

#: A first plan has none to start from, so it gets this many more steps.
FRESH_STEPS = 3
#: A steep penalty keeps the tilt inside its limit, but would thrash the motors in an upset. It
#: fades between these chords beyond the limit, down to this share.
UPSET_CHORDS, LEAST_PENALTY = (0.05, 0.15), 0.1
#: A smaller change of the thrust that there is, as a share, or a smaller caution, is ignored.
NEGLIGIBLE = 0.01
#: The gain that the plan settles on for body rate, over its bandwidth and what the lag adds.
ON_RATE = 2.3
#: The gain on yaw rate through an autopilot, times that loop's lag.
YAW_LEAD = 1.5
#: A plan is costly once that has shrunk its steps to this share, which is close to their least.
COSTLY = 2 * LEAST_TRUST
#: A plan with a flip in it is a local minimum, which small steps never leave. A recovery from a
#: tumble may pass through one, so it is dropped only after this share of the horizon.
FLIPPED_HORIZONS = 0.12
_BETWEEN_KNOTS = interpolation(np.array(KNOTS), np.arange(TIMES[-1]))
_TRACKED = np.subtract(TIMES, 1)  # the rows of the governed path that the plan is compared with
# From a value at each of its rows to the first and second difference at those.
_BEFORE, _AT, _AFTER = (np.eye(TIMES[-1])[_TRACKED.clip(max=TIMES[-1] - 2) + i] for i in (-1, 0, 1))
_SLOPE, _BEND = (_AFTER - _BEFORE) / 2, _AFTER - 2 * _AT + _BEFORE


class PlanningError(ArithmeticError):
    """The planner cannot be flown on. The message says why."""


class Planner:
    """Holds what lasts from one plan to the next: the governed point, and the plan's age."""

    def __init__(self, predictor: Predictor, vehicle: Vehicle, tuning: Tuning) -> None:
        assert tuning.planning and vehicle.weight
        self._predictor, self._tuning, self._planning = predictor, tuning, tuning.planning
        self._thrust, self._mass = vehicle.thrust, vehicle.weight / GRAVITY
        self._ceiling = 1.0  # the share of the stated full thrust that there really is
        self._point, self._ahead, self._vehicle = np.zeros((3, ROWS, 3))
        self._path = np.zeros((TIMES[-1], 6))
        self._reference = np.zeros((len(TIMES), len(PathModel.outputs)))
        self._state: State | None = None
        self._planned_at = self._flipped_s = 0.0
        self._knots: list[Vec] = []
        self._ringing = Ringing()
        self._inherited: Array | None = None  # a plan to start from
        self._x: Array | None = None  # that the last plan began at

    def go_on_from(self, other: Planner) -> None:
        """Take over the governed point and the plan of a planner with another tuning."""
        old, new = other._planning.utc, self._planning.utc
        ages = np.multiply(KNOTS, new.predictor.dt / old.predictor.dt)
        self._point[:], self._planned_at = other._point, other._planned_at
        self._inherited = interpolation(np.array(KNOTS), ages) @ old.inputs

    def path(self) -> Callable[[], Array] | None:
        """Return a function that gives the last plan's positions, a row for each of its steps.

        It has copies of all that it needs, so any thread may call it. None if there is no plan.
        """
        if self._x is None:
            return None
        utc, x, start = self._planning.utc, self._x, self._vehicle[POSITION].copy()
        knots, constants = utc.inputs, utc.predictor.constants.copy()

        def positions() -> Array:
            predictor, steps = Predictor(utc.predictor.model), np.arange(utc.horizon)
            predictor.constants[:] = constants
            inputs = _BETWEEN_KNOTS @ knots
            outputs = np.array(predictor.path(x, inputs[:, :, None], steps + 1))
            return np.vstack([start, start + outputs[:, :3, 0]])

        return positions

    def outputs(
        self,
        estimate: Estimate,
        last: Array,
        track: Track,
        walls: Walls,
        attitude: Vec,
        when: float,
        fresh: bool,
    ) -> Vec:
        """Return the body rates and thrust that the plan gives at the rate UTC's horizon.

        `last` is the command before this tick's. The heading is steered from `attitude` to that of
        `track` at `when`. A `fresh` plan starts from hover, and its point from the vehicle.

        Raises:
            PlanningError: a step failed, or the plan rings.
        """
        tuning, planning, predicted = self._tuning, self._planning, estimate.predicted
        settings, rates, step_s = tuning.settings, predicted[:3].tolist(), planning.utc.predictor.dt
        spin, present_lift = self._present(predicted, last)
        age, is_new = estimate.time - self._planned_at, estimate.state is not self._state
        is_due = is_new and age > (planning.period_steps - 0.5) * settings.dt
        if fresh or is_due or age > step_s or not self._knots:
            try:
                self._plan(estimate, (*spin[:2], present_lift), rates, track, walls, fresh)
            except (ArithmeticError, ValueError) as error:
                raise PlanningError(str(error)) from error
            age = 0.0

        # The rate UTC holds its input, so it aims where the plan's present input would lead.
        span = settings.horizon * settings.dt
        left, mean, _ = lag_shares(tuning.held.lag_s, span)
        part = age / (KNOTS[1] * step_s)
        roll, pitch, lift = (a + part * (b - a) for a, b in zip(*self._knots, strict=True))
        coasting = [rates[i] + span * mean * spin[i] for i in range(3)]
        reach = span * (1 - mean)
        yaw_rate = heading_rate(attitude, track, when, settings.attitude, tuning.authority)
        on_yaw = 1 / reach
        if settings.sends_rates:  # a quicker answer would overdrive a lag that is poorly known
            on_yaw = YAW_LEAD / settings.autopilot.rate_lag_s[2]
        return (
            coasting[0] + reach * roll,
            coasting[1] + reach * pitch,
            coasting[2] + reach * within(on_yaw * (yaw_rate - coasting[2]), planning.max_spin[2]),
            self._mass * (lift + left * (present_lift - lift)),
        )

    def soften(self, wanted: Vec, predicted: Array, last: Array) -> Vec:
        """Return the rate UTC's target for body rates that do not come from the plan.

        The rate UTC alone would be too stiff for the planner's quick observers. This approaches
        `wanted` with about the gains that the plan has on body rate and on its change.
        """
        settings, lag = self._tuning.settings, self._tuning.held.lag_s
        rates = predicted[:3].tolist()
        w, span = settings.position.bandwidth, settings.horizon * settings.dt
        mean, spin = lag_shares(lag, span)[1], self._present(predicted, last)[0]
        asked = (
            ON_RATE * (1 + lag * w) * w * (wanted[i] - rates[i]) - 2 * lag * w * spin[i]
            for i in range(3)
        )
        return [
            rates[i]
            + span * (mean * spin[i] + (1 - mean) * within(push, self._planning.max_spin[i]))
            for i, push in enumerate(asked)
        ]

    def _path_rates(self, attitude: Vec, lift: float, forces: Vec, step_s: float) -> Array:
        """Return roughly the roll and pitch rates that the governed path takes, which are free."""
        angle, drag = heading(attitude), forces[DRAG] + forces[ROTOR_DRAG]
        jerk = (_BEND / step_s + drag * _SLOPE) @ self._path[:, 3:5]
        cos, sin = math.cos(angle), math.sin(angle)
        return jerk @ np.divide([[sin, cos], [-cos, sin]], step_s * max(lift, GRAVITY))

    def _present(self, predicted: Array, last: Array) -> tuple[Vec, float]:
        """Return the angular acceleration and the thrust over mass that are in force."""
        predictor, later = self._predictor, predicted.copy()
        rotors = predicted[3:] if predictor.lagged else last
        predictor.advance(later, rotors)
        spin = ((later[:3] - predicted[:3]) / predictor.dt).tolist()
        return spin, self._thrust(rotors.tolist()) / self._mass

    def _flips(self) -> bool:
        """Return whether the plan is costly, and leans past a right angle."""
        utc = self._planning.utc
        if self._x is None or utc.covariance[0, 0] > COSTLY * self._planning.usual_step:
            return False
        x = self._x.copy()
        for u in _BETWEEN_KNOTS @ utc.inputs:
            utc.predictor.advance(x, u)
            if up(x[ATTITUDE : ATTITUDE + 4].tolist())[2] < 0:
                return True
        return False

    def _plan(
        self, estimate: Estimate, present: Vec, rates: Vec, track: Track, walls: Walls, fresh: bool
    ) -> None:
        assert estimate.ahead
        time, state, (attitude, motion) = estimate.time, estimate.state, estimate.ahead
        settings, planning = self._tuning.settings, self._planning
        utc, acts, step_s = planning.utc, motion.time, planning.utc.predictor.dt
        self._vehicle[POSITION], self._vehicle[VELOCITY] = motion.position, motion.velocity
        parameters = utc.predictor.parameters  # of our own model
        parameters[FORCES:] = motion.forces
        beyond = 2 * math.hypot(attitude[1], attitude[2]) - parameters[MAX_CHORD]
        parameters[TILT_WEIGHT] = max(1 - ramp(beyond, *UPSET_CHORDS), LEAST_PENALTY)

        elapsed, ceiling = time - self._planned_at, min(1 / estimate.thrust_scale, 1.0)
        self._flipped_s = self._flipped_s + elapsed if not fresh and self._flips() else 0.0
        is_stuck = self._flipped_s > FLIPPED_HORIZONS * settings.position.horizon_s
        if is_stuck:
            self._flipped_s, self._inherited = 0.0, None
        is_first = fresh or is_stuck or not self._knots
        if is_first or abs(ceiling - self._ceiling) > NEGLIGIBLE:
            self._ceiling, self._envelope = ceiling, planning.capped(ceiling)
        if fresh:
            self._point[:], self._inherited, elapsed = self._vehicle, None, 0.0
            self._ringing = Ringing()
        if is_first:
            utc.reset((0.0, 0.0, GRAVITY) if self._inherited is None else self._inherited)
            utc.covariance *= LEAST_TRUST  # until a step has shown that this is a fair guess
        times, rows = (track if settings.preview else track.coasting_from(acts)).arrays
        clock = float(acts), float(elapsed), step_s
        planning.govern(
            self._point,
            self._vehicle,
            times,
            rows,
            clock,
            parameters[FORCES:],
            self._envelope,
            walls,
            self._ahead,
            self._path,
        )
        # Planning about the vehicle keeps the sigma points' differences above rounding.
        self._reference[:, :6] = self._path[_TRACKED]
        self._reference[:, :3] -= self._vehicle[POSITION]
        if settings.position.calm:
            self._reference[:, 6:8] = self._path_rates(attitude, present[2], motion.forces, step_s)
        x = np.array([*present, *rates, *attitude, *motion.velocity, *ZERO])
        utc.step(x, self._reference, round(elapsed * settings.rate_hz) * settings.dt / step_s)
        for _ in range(FRESH_STEPS * is_first):
            utc.step(x, self._reference, 0.0)
        if planning.caution > NEGLIGIBLE:
            share = min(utc.covariance[0, 0] / planning.usual_step, 1.0)
            utc.covariance *= share**planning.caution
        self._state, self._planned_at, self._knots = state, time, utc.inputs[:2].tolist()
        self._x = x
        shares = [self._knots[0][i] / planning.max_spin[i] for i in range(2)]
        if self._ringing.update(shares, elapsed / settings.position.horizon_s):
            raise ArithmeticError("the plan keeps swinging between its limits")
