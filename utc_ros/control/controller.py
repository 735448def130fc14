"""The whole control law: observer, guidance and UTC, one tick at a time."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from transforms3d.euler import quat2euler

from ..core.model import Array
from ..models.multirotor import thrust
from ..settings.schema import Settings
from .estimation.observer import Observer
from .geometry import IDENTITY, Vec
from .guidance import Guidance
from .guidance.references import References, Setpoint, Trajectory
from .guidance.targets import Target
from .planning.planner import PlanningError
from .state import State
from .tuning import Tuning, build_tuning
from .vehicle import build_vehicle


class Controller:
    """Computes commands from valid state. `Supervisor` adds the checks that flight needs.

    Give it references with `follow`, and call `update` at `settings.rate_hz`.
    """

    def __init__(self, settings: Settings) -> None:
        self.vehicle = build_vehicle(settings)
        self.predictor = self.vehicle.predictor(settings.backend)
        self.tuning = self._chosen = self.prepare(settings)
        #: Why the cascade flies in place of the planner, until the next `apply` or fresh start.
        self.planning_failure = ""
        self.observer = Observer(self.predictor, self.settings, self.tuning.observer_bandwidth)
        self.guidance = Guidance(settings, self.vehicle, self.predictor)
        #: The last command, and the outputs that it aimed at.
        self.command = self.tuning.utc.u
        self.target: Target = ()
        self.restart()

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self.tuning.settings

    def follow(self, reference: Setpoint | Trajectory) -> None:
        """Take a reference, on the clock that `update` is given.

        Raises:
            ValueError: it is invalid, or lacks what the mode needs. The last one stays in force.
        """
        tracks, mode, size = (
            References(**reference.tracks()),
            self.settings.mode,
            self.vehicle.tracked,
        )
        if tracks.rate and len(tracks.rate.rows[0]) != size:
            raise ValueError(f"the reference's rates need {size} values each")
        if mode not in tracks and not (tracks.thrust and mode != "position"):
            raise ValueError(
                f"{mode} mode cannot follow a reference of only {' and '.join(tracks)}"
            )
        self.guidance.tracks.update(tracks)

    def prepare(self, settings: Settings) -> Tuning:
        """Check new live settings and build their tuning; any thread may do this."""
        return build_tuning(settings, self.vehicle, self.predictor)

    def apply(self, tuning: Tuning) -> None:
        """Switch to a prepared tuning, without a jump in the command."""
        old, new = self.tuning, tuning.settings
        self._chosen = tuning
        self._use(tuning)
        if new.mode != old.settings.mode:
            self.guidance.let_go()
        # A stuck actuator cannot wait for a fade.
        if self._state and replace(new, actuators=old.settings.actuators) != old.settings:
            self._blend_next = True

    def restart(self, resume_from: Array | None = None) -> None:
        """Start afresh at the next update; or fade in from the command that is in force."""
        if resume_from is None or not np.isfinite(self.predictor.corrections).all():
            self.forget_disturbances()
            self.guidance.let_go()
            self._use(self._chosen)
        self.guidance.restart()
        self.tuning.utc.reset(self.vehicle.trim if resume_from is None else resume_from)
        self.command = self.tuning.utc.u
        self._state: State | None = None
        self._blend_next = resume_from is not None
        self._blend: tuple[float, Array] | None = None
        self._start, self._tick = 0.0, 0

    def forget_disturbances(self) -> None:
        """Go back to the model as it was configured."""
        self.predictor.corrections[:] = [[0], [1]]
        self.guidance.position.forget()

    def update(self, time: float, state: State, applied: Array | None = None) -> Array:
        """Return this tick's command. Pass the same `state` again until a newer one comes.

        `applied` is what the actuators get instead, when another controller is flying.
        """
        predicted = self.estimate(time, state)
        try:
            target = self.guidance.outputs(time, state, predicted, self.tuning, self.command)
        except PlanningError as error:
            assert self.tuning.fallback
            self._use(self.tuning.fallback)
            self.planning_failure = str(error)
            if not np.isfinite(self.guidance.position.forces).all():
                self.guidance.position.forget()
            target = self.guidance.outputs(time, state, predicted, self.tuning, self.command)
        self.target = target
        if self._blend_next or self._blend:
            target = self._blended(time, predicted, target)
        self.command = self.tuning.utc.step(predicted, np.array(target, dtype=float))
        self.observer.record(self.command if applied is None else applied)
        return self.command.copy()

    def estimate(self, time: float, state: State) -> Array:
        """Return the model's full state at the moment when this tick's command will act."""
        settings, observer, last = self.settings, self.observer, self._state
        tick = max(self._tick + 1, math.floor((time - self._start) * settings.rate_hz + 0.25))
        if last and tick - self._tick > observer.capacity // 4:
            self.restart(self.command)
            last = None
        if last is None:
            self._start, tick = time, 0
            observer.start(tick, self._measurement(state), self.command)
        observer.hold(tick)
        if state is not last:
            jumped = last is not None and state.resets != last.resets
            if jumped:
                self.guidance.let_go()
                self._blend_next = True
            if last:
                age = max(time - state.time, 0) * settings.rate_hz
                observer.correct(tick - age, self._measurement(state), jumped)
            if settings.mode == "position":
                rotors = observer.estimate[3:] if self.predictor.lagged else self.command
                lift = thrust(rotors, self.predictor.parameters)
                self.guidance.position.observe(state, float(lift), settings.position)
        self._state, self._tick = state, tick
        return observer.predict(tick)

    def _use(self, tuning: Tuning) -> None:
        tuning.utc.reset(self.command)
        self.observer.tune(tuning.settings, tuning.observer_bandwidth)
        self.guidance.replan()
        self.tuning, self.planning_failure = tuning, ""

    def _measurement(self, state: State) -> Vec:
        if len(state.x) == self.predictor.n:
            return state.x
        return *state.x, *quat2euler(state.attitude or IDENTITY)  # the paper's quadcopter

    def _blended(self, time: float, predicted: Array, target: Target) -> Target:
        """Shift the target to where the last command already leads, then fade the shift out."""
        if self._blend_next:
            ahead = predicted.copy()
            for _ in range(self.settings.horizon):
                self.predictor.advance(ahead, self.command)
            self._blend = time, self.predictor.output(ahead, self.command) - target
            self._blend_next = False
        assert self._blend
        start, shift = self._blend
        if time - start >= self.settings.blend_s:
            self._blend = None
            return target
        fade = (1 + math.cos(math.pi * (time - start) / self.settings.blend_s)) / 2
        return (target + fade * shift).tolist()
