"""The lockstep protocol, and the controller's part in it.

The simulator repeats a step until it has that step's command. What a node answers depends only
on the step that is named, never on which messages came, how often, or in what order.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sensor_msgs.msg import TimeReference

from ..adapters.base import seconds, set_time
from ..control.runtime.supervisor import Supervisor
from ..control.state import State
from ..control.tracks import Track
from ..core.model import Array
from .links import Links

STEP_TOPIC = "sim/step"
#: In real time, a reset is announced here. In lockstep, a step with another start says so.
RESET_TOPIC = "sim/reset"


class Step(NamedTuple):
    """The stamps of a step, of the sample that it flies on, and of the scenario's start."""

    time: float
    sample: float
    start: float | None = None

    @staticmethod
    def of(message: Any) -> Step:
        """Read sensor_msgs/TimeReference."""
        try:
            start = float(message.source)
        except ValueError:
            start = math.nan
        times = seconds(message.header.stamp), seconds(message.time_ref)
        return Step(*times, start if math.isfinite(start) else None)

    def message(self) -> Any:
        """Write sensor_msgs/TimeReference."""
        message = TimeReference(source=repr(self.start))
        set_time(message.header.stamp, self.time)
        set_time(message.time_ref, self.sample)
        return message


class Term(NamedTuple):
    """The steps that a window is for: those of the scenario begun at `start`, before `end`."""

    start: float
    end: float

    @staticmethod
    def of(frame_id: str) -> Term | None:
        """Read a trajectory's `frame_id`; None if it is no term."""
        try:
            word, start, end = frame_id.split()
            return Term(float(start), float(end)) if word == "lockstep" else None
        except ValueError:
            return None

    @property
    def frame_id(self) -> str:
        """The text that `of` reads."""
        return f"lockstep {self.start!r} {self.end!r}"


def listen_for_steps(node: Links, callback: Callable[[Step], None]) -> Callable[[], bool]:
    """Subscribe to the steps; return a function that says whether the simulator names them."""
    heard = False

    def on_step(message: Any) -> None:
        nonlocal heard
        heard = True
        callback(Step.of(message))

    topic = node.listen(TimeReference, STEP_TOPIC, on_step).topic_name
    return lambda: heard or node.count_publishers(topic) > 0


class Stepper:
    """Ticks the controller once per step, when the step's sample and reference are both here.

    `tick` returns the command that it sent, and `send` sends one again. Hold the node's lock.
    """

    def __init__(
        self,
        node: Links,
        supervisor: Supervisor,
        is_active: Callable[[], bool],
        tick: Callable[[], Array | None],
        send: Callable[[Array, float], None],
    ) -> None:
        self._supervisor, self._is_active = supervisor, is_active
        self._tick, self._send = tick, send
        settings = supervisor.controller.settings
        self._dt = settings.dt
        #: How far past a step a trajectory must reach, unless its `Term` says when it serves.
        self._reach_s = settings.lookahead_s + 0.05
        self._step = Step(0.0, 0.0)
        self._due = False  # the step has yet to be ticked
        self._command: Array | None = None  # what its tick gave
        self._sample: State | None = None  # the newest
        self._accepted: State | None = None
        self._window: tuple[Term, dict[str, Track]] | None = None
        self._steps_are_named = listen_for_steps(node, self._on_step)

    @property
    def time(self) -> float:
        """The simulator's time."""
        return self._step.time

    def on_state(self, state: State) -> None:
        """Take a state. Where steps are not named, each is one, and an old stamp is no sample."""
        if self._steps_are_named():
            if self._sample is None or self._after(state.time, self._sample.time):
                self._sample = state
                self.answer()
        elif self._after(state.time, self.time):
            self._sample = state
            self._on_step(Step(state.time, state.time))
        else:
            self._on_step(Step(self.time + self._dt, self._step.sample))

    def on_window(self, term: Term, tracks: dict[str, Track]) -> None:
        """Take a window whole, as `utc sim` does, so that no earlier message leaves a trace."""
        self._supervisor.accept_window(tracks)
        self._window = term, tracks
        self.answer()

    def answer(self) -> None:
        """Tick, if the step is due and all that it needs is here."""
        sample = self._sample
        if not (self._due and sample) or self._after(self._step.sample, sample.time):
            return
        if sample is not self._accepted:
            self._accepted = sample
            self._supervisor.accept_state(sample)
        timeline = self._supervisor.controller.references
        names = {"position", *timeline.tracks}
        if self._is_active() and any(self._serves(name, timeline.given(name)) for name in names):
            self._due = False
            self._command = self._tick()

    def _on_step(self, step: Step) -> None:
        if self._after(self.time, step.time):
            return
        if self._after(step.time, self.time):
            self._due, self._command = True, None
        elif self._command is not None and self._is_active():
            self._send(self._command, self.time)
        if step.start != self._step.start:
            self._supervisor.start_afresh()
        self._step = step
        self.answer()

    def _serves(self, name: str, track: Track | None) -> bool:
        """Say whether a track is this step's reference, in whichever mode."""
        if track is None:
            return False
        if self._window and track is self._window[1].get(name):
            term = self._window[0]
            return term.start == self._step.start and self.time < term.end
        return track.times[-1] >= self.time + (self._reach_s if len(track.times) > 1 else -1e-6)

    def _after(self, stamp: float, other: float) -> bool:
        return stamp > other + self._dt / 2
