"""The runtime in a simulation, where the clock and the transport are plain calls."""

from __future__ import annotations

from collections.abc import Callable

from ...core.model import Array
from ..controller import Controller
from ..faults import Faults
from ..state import State
from .supervisor import Supervisor


class Stepped(Supervisor):
    """`now` gives the time, and `command` is what the actuators do until the first one comes."""

    def __init__(
        self, controller: Controller, now: Callable[[], float], command: Array | None = None
    ) -> None:
        #: Every fault that was reported, as the node would log it.
        self.log: list[str] = []
        super().__init__(controller, lambda: (time := now(), time), Faults(self.log.append))
        self.command = controller.command if command is None else command
        self._sample: State | None = None

    def step(self, sample: State | None, allowed: bool = True, landed: bool | None = None) -> Array:
        """Tick on the newest sample; return the command in force, which stays while none leaves.

        An error of the model or of ours is raised, since no vehicle depends on containing it.
        """
        if sample and sample is not self._sample:
            self._sample = sample
            self.accept_state(sample)
        if (command := self.tick(allowed, landed)) is not None:
            self.command = command
        elif self.error:
            raise self.error
        return self.command
