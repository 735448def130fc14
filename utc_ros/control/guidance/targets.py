"""Turns the mode's reference into the outputs that the UTC should reach."""

from __future__ import annotations

from ...core.model import Array
from ...settings.schema import Settings
from ..geometry import ZERO, Vec, heading, level, turned
from ..state import State
from ..tuning import Tuning
from ..vehicle import Vehicle
from .attitude import attitude_rates
from .position import PositionControl
from .references import AttitudePoint, References, Track, attitude_setpoint, pose_setpoint


class Guidance:
    """Holds the latest references, and falls back to staying put when there is none."""

    def __init__(self, settings: Settings, vehicle: Vehicle) -> None:
        self.tracks = References()
        self.position = PositionControl(settings.airframe)
        self._weight, self._body_rates = vehicle.weight, vehicle.body_rates
        self._rest = [0.0] * vehicle.tracked
        self._hold: Track | None = None

    def let_go(self) -> None:
        """Take a new hold point at the next tick that needs one."""
        self._hold = None
        self.position.restart()

    def stale(self, name: str, time: float, timeout: float) -> bool:
        """Say whether a reference came and then stopped."""
        track = self.tracks.get(name)
        return track is not None and 0 < timeout < time - track.times[-1]

    def drop_stale(self, mode: str, time: float, timeout: float) -> None:
        """Forget old references, so that taking over never heads for them."""
        for name in (mode, "thrust"):
            if self.stale(name, time, timeout):
                del self.tracks[name]

    def outputs(self, time: float, state: State, predicted: Array, tuning: Tuning) -> Vec:
        """Return the UTC's reference. `predicted` is the state when the command will act."""
        settings = tuning.settings
        mode, timeout, lookahead = settings.mode, settings.reference_timeout_s, settings.lookahead_s
        when = time + lookahead if settings.preview else time
        track = self.tracks.get(mode)
        if mode != "position" and self.stale(mode, time, timeout):
            track = None
        if mode == "rate":
            rates = track.at(when) if track else self._rest
            if track and settings.preview and self._body_rates:
                rates = self._as_if_held(rates, track, when, tuning)
            return (*rates, self._thrust(time, timeout)) if self._weight else rates

        assert state.attitude
        if track:
            self._hold = None
        else:
            track = self._hold = self._hold or self._hold_point(time, state, mode)
        ahead = time - state.time + lookahead
        attitude = turned(state.attitude, predicted[:3].tolist(), ahead)
        if mode == "position":
            wanted, rates, thrust = self.position.demand(
                state, ahead, attitude, track, when, settings
            )
        else:
            (wanted, rates), thrust = AttitudePoint.of(track.at(when)), self._thrust(time, timeout)
        rates = attitude_rates(attitude, wanted, rates, settings.attitude, tuning.authority)
        return (*rates, thrust) if self._weight else rates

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
