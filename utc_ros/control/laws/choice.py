"""Turns the mode's reference into the outputs that the UTC should reach."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...core.model import Array
from ...core.plan import PlanningUTC
from ...core.predictor import Predictor
from ...settings.schema import Settings
from ..geometry import ZERO, Vec, heading, level, turned, up, within
from ..references.timeline import Timeline
from ..state import State
from ..tracks import AttitudePoint, PathPoint, Track, attitude_setpoint, pose_setpoint
from ..vehicle import Vehicle
from .attitude import BRAKING, approach, attitude_rates
from .cascade import PositionControl
from .planner import Planner
from .tuning import Tuning

#: The UTC's reference, or a row of it for each of a plan's times.
Target = Vec | Sequence[Vec]


class Guidance:
    """Holds the latest references, and falls back to staying put when there is none."""

    def __init__(
        self, settings: Settings, vehicle: Vehicle, predictor: Predictor | None = None
    ) -> None:
        self.timeline = Timeline()
        self.tracks = self.timeline.tracks
        self.stale, self.drop_stale = self.timeline.stale, self.timeline.drop_stale
        self.position = PositionControl(settings.airframe)
        self.planner = Planner(predictor, self.position, vehicle) if predictor else None
        self._weight, self._body_rates = vehicle.weight, vehicle.body_rates
        self._rest = [0.0] * vehicle.tracked
        self._hold: Track | None = None

    @property
    def held(self) -> Track | None:
        """Where the vehicle is staying for want of a reference, if it is."""
        return self._hold

    def let_go(self) -> None:
        """Take a new hold point at the next tick that needs one."""
        self._hold = None
        self.restart()

    def restart(self) -> None:
        """Take the next state as it is, and plan afresh from it."""
        self.position.restart()
        self.replan()

    def replan(self) -> None:
        """Drop the last plan."""
        if self.planner:
            self.planner.restart()

    def advance(self, time: float, state: State, settings: Settings) -> None:
        """Bring the references up to this tick, on the ground as in the air."""
        self.timeline.advance(time, state, self._hold, settings)

    def hold(self, point: Track | None) -> None:
        """Stay at `point` while there is no reference; None is wherever the vehicle then is."""
        self._hold = point

    def steady(
        self, time: float, state: State, predicted: Array, tuning: Tuning, last: Array, wanted: Vec
    ) -> Vec:
        """Return the UTC's reference for the body rates that hold the attitude `wanted`."""
        assert state.attitude
        ahead = time - state.time + tuning.settings.lookahead_s
        attitude = turned(state.attitude, predicted[:3].tolist(), ahead)
        rates = attitude_rates(attitude, wanted, ZERO, tuning.settings.attitude, tuning.authority)
        return self._softened(rates, predicted, last, tuning)

    def outputs(
        self,
        time: float,
        state: State,
        predicted: Array,
        tuning: Tuning,
        last: Array,
        instead: Track | None = None,
        calm: bool = False,
    ) -> Target:
        """Return the UTC's reference.

        `predicted` is the state when the command will act, and `last` the command before it.
        `instead` replaces the reference, and `calm` has the cascade fly in place of the plan.
        """
        settings = tuning.settings
        mode, timeout, lookahead = settings.mode, settings.reference_timeout_s, settings.lookahead_s
        when = time + lookahead if settings.preview else time
        track = instead or self.tracks.get(mode)
        if mode != "position" and self.stale(mode, time, timeout):
            track = None
        if mode == "rate":
            lift = [self._thrust(time, timeout)] if self._weight else []
            if track and settings.preview and isinstance(tuning.utc, PlanningUTC):
                earlier = ((settings.horizon - at) * settings.dt for at in tuning.utc.plan.times)
                return [(*track.at(when - before), *lift) for before in earlier]
            rates = track.at(when) if track else self._rest
            if track and settings.preview and self._body_rates:
                rates = self._as_if_held(rates, track, when, tuning)
            return *rates, *lift

        assert state.attitude
        if track:
            self._hold = None
        else:
            track = self._hold = self._hold or self._hold_point(time, state, mode)
        ahead = time - state.time + lookahead
        rates = predicted[:3].tolist()
        attitude = turned(state.attitude, rates, ahead)
        if calm:
            self.replan()
        elif self.planner and settings.plans and self.planner.can_fly(attitude, rates, settings):
            yaw_rate = self._yaw_rate(attitude, track, when, tuning)
            return self.planner.target(time, state, predicted, last, track, yaw_rate, tuning)
        if mode == "position":
            wanted, rates, thrust = self.position.demand(
                state, ahead, attitude, track, when, settings
            )
        else:
            (wanted, rates), thrust = AttitudePoint.of(track.at(when)), self._thrust(time, timeout)
        rates = attitude_rates(attitude, wanted, rates, settings.attitude, tuning.authority)
        rates = self._softened(rates, predicted, last, tuning)
        return (*rates, thrust) if self._weight else rates

    def _softened(self, rates: Vec, predicted: Array, last: Array, tuning: Tuning) -> Vec:
        if self.planner and tuning.settings.plans:
            return self.planner.soften(rates, predicted, last, tuning)
        return rates

    @staticmethod
    def _yaw_rate(attitude: Vec, track: Track, when: float, tuning: Tuning) -> float:
        loop, slope = tuning.settings.attitude, track.slope(when)
        error = math.remainder(PathPoint.of(track.at(when)).heading - heading(attitude), math.tau)
        # Heading means little when inverted, so its correction fades out there.
        error *= (1 + up(attitude)[2]) / 2
        carried = within(PathPoint.of(slope).heading, loop.max_rate[2]) if slope else 0.0
        return carried + approach(
            error, loop.gain[2], loop.max_rate[2], BRAKING * tuning.authority[2]
        )

    @staticmethod
    def _as_if_held(rates: Vec, track: Track, when: float, tuning: Tuning) -> Vec:
        """Move the aim to where the right input would lead if it were held, as the UTC assumes."""
        curvature = track.curvature(when - tuning.held.earlier_s)
        if curvature is None:
            return rates
        missed = tuning.held.missed
        return [rate - missed * bend for rate, bend in zip(rates, curvature, strict=True)]

    def _thrust(self, time: float, timeout: float) -> float:
        """The weight until a reference comes. A stale one is kept, but no higher than that."""
        weight, track = self._weight or 0.0, self.tracks.thrust
        if not track:
            return weight
        asked = track.rows[0][0]
        return min(asked, weight) if self.stale("thrust", time, timeout) else asked

    @staticmethod
    def _hold_point(time: float, state: State, mode: str) -> Track:
        assert state.attitude
        flat = level(heading(state.attitude))
        if mode == "position":
            return pose_setpoint(time, state.position or ZERO, flat)
        return attitude_setpoint(time, flat)
