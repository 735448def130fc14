"""`utc_reference`: publishes a scenario."""

from __future__ import annotations

import math
from typing import Any

from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock

from ..adapters import references
from ..adapters.base import seconds
from ..adapters.standard import fill_array
from ..control.vehicle import build_vehicle
from ..settings.values import SCHEMA, SettingsError
from ..simulation.scenario import Scenario
from . import parameters
from .links import LATCHED, Links
from .lockstep import Step, Term, listen_for_steps

READS = ("model", "mode", "rate_hz", "horizon", "delay_s", "lockstep", "sim.initial_position")


class ReferenceNode(Links):
    """The scenario starts with this node, and again whenever a simulator starts or is reset."""

    def __init__(self, sources: parameters.Sources) -> None:
        super().__init__("utc_reference")
        settings = parameters.load(self, sources)
        vehicle = build_vehicle(settings)
        if settings.mode not in vehicle.modes:
            raise SettingsError(
                f"utc_reference has no {settings.mode} topic for model {settings.model}"
            )
        self.lockstep, self._scenario = settings.lockstep, Scenario(settings, vehicle.tracked)
        self._aircraft = vehicle.body_rates
        names = [name for name in SCHEMA if name in READS or name.startswith("reference.")]
        parameters.declare(self, settings, names, lambda _: False, lambda _: None)
        if self._scenario.silent:
            return
        if self._scenario.announced:
            self._publisher = self.sender(*references.timed_topic(vehicle))
        else:
            topic = next(t for t in references.setpoint_topics(vehicle) if t.name == settings.mode)
            self._publisher, self._message = self.sender(topic.kind, topic.topic), topic.kind()
        self._clock_pair = self.time_source()
        # A batch run holds the scenario at its beginning until the simulator starts.
        self._waits = self.lockstep or settings.sim.batch
        self._start: float | None = None
        self._clock_time: float | None = None
        self._answered = -math.inf  # in lockstep, the last step's time
        self._window: tuple[Term, Any] | None = None  # and the last window
        self.listen(Time, "sim/start", self._on_start, LATCHED)
        if self.lockstep:
            self._steps_are_named = listen_for_steps(self, self._on_step)
            self.listen(Clock, "/clock", self._on_clock)
        else:
            self.every(self._scenario.period_steps * settings.dt, self._tick)

    def _on_start(self, message: Any) -> None:
        self._start = seconds(message)
        if self.lockstep:
            self._answer_clock()
        else:
            self._tick()

    def _on_clock(self, message: Any) -> None:
        self._clock_time = seconds(message.clock)
        self._answer_clock()

    def _answer_clock(self) -> None:
        """Follow a simulator that publishes only /clock and its start."""
        if not (self._start is None or self._clock_time is None or self._steps_are_named()):
            self._answer(self._clock_time, self._start, named=False)

    def _on_step(self, step: Step) -> None:
        if (start := self._start if step.start is None else step.start) is not None:
            self._answer(step.time, start, named=step.start is not None)

    def _answer(self, time: float, start: float, named: bool) -> None:
        """Send what is in force at a step, whichever steps were seen before it."""
        scenario, rate = self._scenario, self._scenario.settings.rate_hz
        step = round((time - start) * rate)
        due = step - step % scenario.period_steps
        repeated, self._answered = time <= self._answered, time
        if not scenario.announced:  # the controller waits for a setpoint with each step's stamp
            return self._publish(due / rate, start, time)
        term = Term(start, start + (due + scenario.period_steps - 0.5) / rate)
        if self._window is None or self._window[0] != term:
            self._window = term, self._timed(due / rate, start)
        elif not repeated:
            return
        message = self._window[1]
        message.header.frame_id = term.frame_id if named else ""
        self._publisher.publish(message)

    def _tick(self) -> None:
        stamp = self._clock_pair()[1]
        if self._start is None and not self._waits:
            self._start = stamp
        start = stamp if self._start is None else self._start
        self._publish(stamp - start, start, stamp)

    def _publish(self, time: float, start: float, stamp: float) -> None:
        scenario = self._scenario
        if scenario.announced:
            self._publisher.publish(self._timed(time, start))
            return
        values, attitude = scenario.setpoint(time)
        if self._aircraft:
            references.fill_setpoint(self._message, scenario.mode, values, attitude, stamp)
        else:
            fill_array(self._message, values, stamp if self.lockstep else None)
        self._publisher.publish(self._message)

    def _timed(self, time: float, start: float) -> Any:
        write = references.to_trajectory if self._aircraft else references.to_outputs
        return write(self._scenario.window(time), start)
