"""What the two peers have in common as contestants."""

from __future__ import annotations

import numpy as np

from utc_ros import State, Trajectory

from .airframes import Airframe
from .course import Course
from .estimator import correct, new_estimate
from .flights import LEVELS
from .flying import Facts
from .forces import TICK_S
from .sensors import STATE_SIZE
from .tuning import SharedTuning, load


class Peer:
    """A governed reference and an estimate. A subclass adds `update`, and names its tuning."""

    name: str
    Tuning: type[SharedTuning]
    settings = None  # it sends a throttle

    def __init__(self, facts: Facts, tuning: SharedTuning | None = None) -> None:
        """Fly on `tuning`; by default on the searched one, or on the guess if there is none."""
        frame = facts.airframe
        if tuning is None:
            found = load(self.name, frame.name, facts.grade.name, LEVELS[bool(facts.rate_loop)])
            tuning = self.Tuning(**found.tuning) if found else self.guess(frame)
        self.tuning, self._knobs = tuning, tuning.as_record()
        self._course, self._estimate = Course(facts, tuning), new_estimate(facts)
        self._command = np.full(frame.rotors, frame.hover_speed)
        self._sent = self._command
        if facts.rate_loop:
            self._sent = self._estimate.sent
            self._knobs.delay_s += facts.rate_loop.link_ticks * TICK_S
        self._last: State | None = None
        self._measured = np.zeros(STATE_SIZE)

    @staticmethod
    def guess(airframe: Airframe) -> SharedTuning:
        """Return a tuning from the airframe's physics, where the search starts."""
        raise NotImplementedError

    def follow(self, time: float, trajectory: Trajectory) -> None:
        """Take a new reference."""
        self._course.follow(time, trajectory)

    def _observe(self, state: State) -> bool:
        """Correct the estimate if `state` is new, and say whether it was."""
        if state is self._last:
            return False
        self._last = state
        self._measured[:] = (*state.position, *state.attitude, *state.velocity, *state.x)
        correct(self._estimate, self._knobs, state.time, self._measured)
        return True
