"""The references over time. Whatever form a reference has, it ends up in its mode's track."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping

from ...settings.schema import Settings
from ..faults import Fault
from ..geometry import Vec
from ..signals import Order, Stage, Target
from ..state import State
from ..tracks import PathPoint, Track, pose_setpoint
from .fence import fence_remark, inner_box
from .messages import Setpoint, Trajectory
from .senders import Sent, continues
from .splice import splice
from .streams import Sample, Steering

#: In seconds: a trajectory that starts longer ago is late, and one further ahead is waited for.
LATE_S, WAIT_S = 1.0, 1.0
#: A late path is joined only within this many metres.
JOIN_M = 1.0
#: The last tick, or the last message, is recent for this many seconds.
RECENT_S = 0.5
#: A path that ends slower than this, in m/s, has come to rest.
AT_REST = 0.05
_CLOCK_ADVICE = "if the sender's clock differs from ours, set trust_stamps to false"


class Timeline:
    """Holds a track for each mode and for thrust.

    Anyone may set or delete an entry of `tracks`. What is remembered here about a track counts
    only while that very track is there.
    """

    def __init__(self, weight: float | None = None) -> None:
        self.tracks: dict[str, Track] = {}
        self._weight = weight
        self._stream: tuple[Sample | Steering, Track | None] | None = None  # and its last track
        self._starts: dict[str, tuple[float, Track]] = {}  # of the newest trajectory in a track
        self._once: Track | None = None  # a goal, or the end of a key press: neither is repeated
        self._unserved = -math.inf, ""
        self._sent: deque[Sent] = deque(maxlen=2)  # the last messages for position mode
        self._interrupted = False
        self.restart()

    def restart(self) -> None:
        """Forget the last tick, because the next may be at any time."""
        self._time, self._order = -math.inf, Order(Stage.STARTING)
        self._position: Vec | None = None

    def clear(self) -> None:
        """Forget every reference."""
        self.tracks.clear()
        self.drop_position()

    def drop_position(self) -> None:
        """Forget the position reference. The next one is flown."""
        self.tracks.pop("position", None)
        self._stream, self._interrupted = None, False

    def interrupt(self) -> None:
        """Forget the position reference, and ignore its stream until that pauses or jumps."""
        self.drop_position()
        self._interrupted = bool(self._sent)

    def ignores_stream(self, now: float) -> bool:
        """Say whether the stream that was interrupted is still coming."""
        return self._interrupted and now - self._sent[-1].time < RECENT_S

    @property
    def stream(self) -> Sample | Steering | None:
        """What keeps the position track moving between messages, if anything does."""
        is_ours = self._stream and self._stream[1] is self.tracks.get("position")
        return self._stream[0] if self._stream and is_ours else None

    def follow(self, reference: Setpoint | Trajectory, settings: Settings, size: int) -> None:
        """`Controller.follow`, for a vehicle whose rate references have `size` values."""
        tracks = reference.tracks()
        if "rate" in tracks and len(tracks["rate"].rows[0]) != size:
            raise ValueError(f"the reference's rates need {size} values each")
        if not serving(tracks, settings.mode):
            raise ValueError(_cannot_follow(tracks, settings.mode))
        self.take(tracks, None, settings)

    def take(self, tracks: Mapping[str, Track], now: float | None, settings: Settings) -> None:
        """Take new tracks; raise ValueError, and change nothing, if they cannot be used.

        Without `now`, the time is that of the last tick.
        """
        now = self._time if now is None else now
        new, stream = dict(tracks), self.stream
        for name, track in new.items():
            self._require_timely(name, track, now)
        new = self._admitted(new, now)
        if velocity := new.pop("velocity", None):
            stream = Steering(velocity, now, stream if isinstance(stream, Steering) else None)
        elif (given := new.get("position")) and _is_sample(given):
            yaw_rate = new["rate"].rows[0][-1] if "rate" in new else 0.0
            stream = Sample(given, yaw_rate, now, stream if isinstance(stream, Sample) else None)
            new["position"] = stream.carried(settings)
        elif given:
            stream = None
        self.tracks.update({name: self._joined(name, new[name], now, settings) for name in new})
        self._stream = (stream, self.tracks.get("position")) if stream else None
        self._starts |= {name: (track.times[0], self.tracks[name]) for name, track in new.items()}
        if tracks and not serving(tracks, settings.mode):
            reason = _cannot_follow(tracks, settings.mode)
            self._unserved = now, f"{reason}; it is kept for a change of mode"

    def replace(self, tracks: Mapping[str, Track], now: float) -> None:
        """Take tracks whole and unchecked, so that no earlier message leaves a trace in them."""
        self.tracks.update(self._admitted(tracks, now))

    def goal(self, now: float, place: Vec, attitude: Vec, state: State | None) -> Track:
        """Return a setpoint over `place` at the height being flown, to `take`. It is sent once."""
        track = self.tracks.get("position") or (
            self._order.track if self._order.mode == "position" else None
        )
        if track and self._is_flying(now):
            height = PathPoint.of(track.at(now)).position[2]
        elif state and state.position:
            height = state.position[2]
        else:
            raise ValueError("a goal keeps the height, which is known only in position mode")
        self._once = pose_setpoint(now, (place[0], place[1], height), attitude)
        return self._once

    def target(self, time: float, state: State, last: Order, settings: Settings) -> Target:
        """Return what is asked at this tick. `last` is the order of the tick before."""
        mode, timeout, tracks = settings.mode, settings.reference_timeout_s, self.tracks
        if self._stream:
            stream = self.stream if time >= self._time else None
            if stream and (track := stream.advance(time, state, settings)):
                tracks["position"] = track
                self._once = track if stream.given.is_body else self._once
            self._stream = (
                (stream, tracks.get("position")) if stream and not stream.is_over else None
            )
        self._time, self._position, self._order = time, state.position, last
        if mode == "position":  # a stale one is held in the air, but must never call it up
            if last.stage is Stage.IDLE and self.stale(mode, time, timeout):
                del tracks[mode]
            return Target(tracks.get(mode), box=inner_box(settings))
        track = None if self.stale(mode, time, timeout) else tracks.get(mode)
        if not (self._weight and (thrust := tracks.get("thrust"))):
            return Target(track, self._weight)
        if self.stale("thrust", time, timeout):
            return Target(track, min(thrust.rows[0][0], self._weight))
        return Target(track, thrust.rows[0][0], True)

    def faults(self, now: float, settings: Settings) -> dict[Fault, str]:
        """Return what the user should know now. Only a reference that is flown can be stale."""
        mode, timeout = settings.mode, settings.reference_timeout_s
        found = self.remarks(now, mode)
        if mode != "position" or self._order.stage is Stage.FLYING:
            for name in (mode,) if mode == "position" else (mode, "thrust"):
                if self.stale(name, now, timeout) and not self._has_ended(name):
                    found[Fault.STALE_REFERENCE] = f"no {name} reference for over {timeout:g} s"
        if settings.fence.is_set and self._order.stage is Stage.FLYING:
            wanted = self._order.track.at(now)[:3] if self._order.track else None
            if remark := fence_remark(wanted, self._position, settings):
                found[Fault.FENCE] = remark
        return found

    def remarks(self, now: float, mode: str) -> dict[Fault, str]:
        """Return those of the `faults` that matter even while the controller is not flying."""
        found = {}
        if 0 <= now - self._unserved[0] < RECENT_S:
            found[Fault.BAD_REFERENCE] = self._unserved[1]
        start, track = self._starts.get(mode, (now, None))
        if mode == "position" and isinstance(self.stream, Steering):
            start, track = self.stream.given.times[0], self.stream.given
        elif track is not self.tracks.get(mode):
            track = None
        if track and len(track.times) > 1 and start > now + WAIT_S:
            found[Fault.WAITING_REFERENCE] = (
                f"the trajectory starts in {start - now:.3g} s; {_CLOCK_ADVICE}"
            )
        return found

    def given(self, name: str) -> Track | None:
        """Return a track without what is carried on from its last message."""
        stream = self.stream if name == "position" else None
        if name == "position" and self._interrupted and name not in self.tracks:
            return self._sent[-1].track
        return stream.given if stream else self.tracks.get(name)

    def stale(self, name: str, time: float, timeout: float) -> bool:
        """Say whether a reference came and then stopped."""
        track = self.given(name) if name in self.tracks else None
        return track is not None and 0 < timeout < time - track.times[-1]

    def drop_stale(self, mode: str, time: float, timeout: float) -> None:
        """Forget old references, so that taking over never heads for them."""
        for name in (mode, "thrust"):
            if self.stale(name, time, timeout):
                del self.tracks[name]
        if self.stream and 0 < timeout < time - self.stream.given.times[-1]:
            self._stream = None

    def _admitted(self, tracks: Mapping[str, Track], now: float) -> dict[str, Track]:
        """Return `tracks` without what only goes on with an interrupted stream."""
        new = dict(tracks)
        for name in serving(tracks, "position"):
            sent = Sent(now, name, tracks[name])
            self._interrupted = self._interrupted and continues(sent, self._sent, RECENT_S)
            self._sent.append(sent)
            if self._interrupted:
                del new[name]
        return new

    def _has_ended(self, name: str) -> bool:
        """Say whether a reference was meant to stop: a goal, or a path that has come to rest."""
        given = self.given(name)
        is_path = name == "position" and given and len(given.times) > 1 and not self.stream
        rests = given and is_path and math.hypot(*PathPoint.of(given.rows[-1]).velocity) < AT_REST
        return bool(rests) or self.tracks[name] is self._once

    def _is_flying(self, now: float) -> bool:
        return self._position is not None and 0 <= now - self._time < RECENT_S

    def _require_timely(self, name: str, track: Track, now: float) -> None:
        """Refuse a motion that is over, or that has gone on for long somewhere else."""
        age = now - track.times[0]
        if age <= LATE_S or not (len(track.times) > 1 or name == "velocity" or _is_sample(track)):
            return
        is_missed = now - track.times[-1] > LATE_S
        if name == "position" and self._position and self._is_flying(now):
            flown = self.tracks.get("position")
            places = [self._position, *([flown.at(now)[:3]] if flown else [])]
            is_missed |= all(math.dist(track.at(now)[:3], place) > JOIN_M for place in places)
        if is_missed:
            raise ValueError(f"it began {age:.3g} s ago, too long to join; {_CLOCK_ADVICE}")

    def _joined(self, name: str, new: Track, now: float, settings: Settings) -> Track:
        """A setpoint takes effect at once. Until anything else starts, what is in force stays."""
        old, timeout = self.tracks.get(name), settings.reference_timeout_s
        if old is None or len(new.times) == 1 or len(old.rows[0]) != len(new.rows[0]):
            return new
        if name == "position" and self.stale(name, now, timeout) and not self._is_flying(now):
            return new
        return splice(name, old, new, now, timeout)


def serving(tracks: Mapping[str, Track], mode: str) -> list[str]:
    """Return the names of those tracks that `mode` flies on."""
    other = "velocity" if mode == "position" else "thrust"
    return [name for name in (mode, other) if name in tracks]


def _cannot_follow(tracks: Mapping[str, Track], mode: str) -> str:
    return f"{mode} mode cannot follow a reference of only {' and '.join(tracks)}"


def _is_sample(track: Track) -> bool:
    return len(track.times) == 1 and any(track.rows[0][track.held :])
