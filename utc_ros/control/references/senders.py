"""Notices a reference that goes back and forth, as it does between two senders."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..tracks import Track

#: A jump is this much more than twice the usual step, in the reference's own units. It is undone
#: if the reference is back within this many seconds.
JUMP, RETURN_S = 0.05, 0.75
#: The usual step is the median of this many, which a jump and its undoing do not move.
STEPS = 5


class Sent(NamedTuple):
    """A message: when it came, on which topic, and its track."""

    time: float
    topic: str
    track: Track


class SenderConflict:
    """Watches the messages of one reference. One sender taking over from another is no conflict."""

    def __init__(self) -> None:
        self._last: Sent | None = None
        self._displaced: Sent | None = None  # with the time at which that happened
        self._steps = deque([0.0] * STEPS, maxlen=STEPS)  # of each sender's own reference

    def hear(self, sent: Sent) -> set[str]:
        """Note a message. If it undoes a recent jump, return the topics of both sides."""
        last, displaced, self._last = self._last, self._displaced, sent
        if last is None:
            return set()
        change, remainder = _difference(sent, last), math.inf
        if displaced and 0 <= sent.time - displaced.time < RETURN_S:
            remainder = _difference(sent, displaced)
        usual = statistics.median(self._steps)
        self._steps.append(min(change, remainder))
        if change < JUMP + 2 * usual:
            return set()
        self._displaced = last._replace(time=sent.time)
        return {sent.topic, last.topic} if remainder < change / 2 else set()


def continues(sent: Sent, earlier: Sequence[Sent], pause_s: float) -> bool:
    """Say whether a message goes on from the last two, with neither a pause nor a jump."""
    if not earlier or not 0 <= sent.time - earlier[-1].time < pause_s:
        return False
    before, last = earlier[0], earlier[-1]
    usual = _difference(last, before) if last.time - before.time < pause_s else math.inf
    return _difference(sent, last) < JUMP + (2 * usual if usual < math.inf else 0.0)


def _difference(a: Sent, b: Sent) -> float:
    """Return how far apart two messages are, at the first time that both speak of."""
    if a.topic != b.topic or len(a.track.rows[0]) != len(b.track.rows[0]):
        return math.inf
    time = max(a.time, a.track.times[0], b.track.times[0])
    size = a.track.held or len(a.track.rows[0])
    rows = (t.at(time) if time < t.times[-1] else t.rows[-1] for t in (a.track, b.track))
    return math.dist(*(row[:size] for row in rows))
