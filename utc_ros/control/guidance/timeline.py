"""The references over time."""

from __future__ import annotations

from collections.abc import Mapping

from ...settings.schema import Settings
from ..state import State
from .references import References, Setpoint, Track, Trajectory


class Timeline:
    """Holds a track for each mode and for thrust."""

    def __init__(self) -> None:
        self.tracks = References()

    def follow(self, reference: Setpoint | Trajectory, settings: Settings, size: int) -> None:
        """`Controller.follow`, for a vehicle whose rate references have `size` values."""
        tracks, mode = References(**reference.tracks()), settings.mode
        if tracks.rate and len(tracks.rate.rows[0]) != size:
            raise ValueError(f"the reference's rates need {size} values each")
        if mode not in tracks and not (tracks.thrust and mode != "position"):
            given = " and ".join(tracks)
            raise ValueError(f"{mode} mode cannot follow a reference of only {given}")
        self.take(tracks, None, settings)

    def take(self, tracks: Mapping[str, Track], now: float | None, settings: Settings) -> None:
        """Take new tracks; raise ValueError, and change nothing, if they cannot be used."""
        self.tracks.update(tracks)

    def advance(self, time: float, state: State, hold: Track | None, settings: Settings) -> None:
        """Note a tick, before `tracks` is read. `hold` is flown while there is no reference."""

    def notices(self, now: float, settings: Settings) -> dict[str, str]:
        """Return what the user should know now, by the value of a `Fault`."""
        mode, timeout = settings.mode, settings.reference_timeout_s
        return {
            "stale reference": f"no {name} reference for over {timeout:g} s"
            for name in ((mode,) if mode == "position" else (mode, "thrust"))
            if self.stale(name, now, timeout)
        }

    def stale(self, name: str, time: float, timeout: float) -> bool:
        """Say whether a reference came and then stopped."""
        track = self.tracks.get(name)
        return track is not None and 0 < timeout < time - track.times[-1]

    def drop_stale(self, mode: str, time: float, timeout: float) -> None:
        """Forget old references, so that taking over never heads for them."""
        for name in (mode, "thrust"):
            if self.stale(name, time, timeout):
                del self.tracks[name]
