"""The whole control law: observer, guidance and UTC, one tick at a time."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from transforms3d.euler import quat2euler

from ..core.model import Array
from ..models.rate_loop import THRUST
from ..settings.schema import Settings
from .estimation.observer import Observer
from .estimation.rotors import RotorWatch
from .flight.stages import FLY, Flight, Order, Stage
from .geometry import IDENTITY, Vec
from .laws.choice import Guidance, Target
from .laws.planner import PlanningError
from .laws.tuning import Tuning, build_tuning
from .references.messages import Setpoint, Trajectory
from .state import State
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
        flies = self.vehicle.weight and not settings.shadow
        #: Where a multirotor is between take-off and landing; None for other vehicles.
        self.flight = Flight(settings, self.vehicle, self.guidance) if flies else None
        watches = flies and self.vehicle.rotors
        self._watch = RotorWatch(settings.airframe, self.vehicle.mean_lag_s) if watches else None
        #: The index of each rotor that was found dead, and whether the others took over.
        self.dead_rotors: dict[int, bool] = {}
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
        self.guidance.timeline.follow(reference, self.settings, self.vehicle.tracked)

    @property
    def notices(self) -> dict[str, str]:
        """What the user should know now, by the value of a `Fault`."""
        notices = {}
        if self.planning_failure:
            notices["planning failed"] = f"the cascade has taken over: {self.planning_failure}"
        if self.flight and self.flight.failure:
            notices["take-off failed"] = self.flight.failure
        if self.dead_rotors:
            notices["dead rotor"] = "; ".join(
                f"{self.vehicle.names[rotor]} gives no thrust, and "
                + ("is marked stuck" if is_spare else "the others cannot make up for it")
                for rotor, is_spare in self.dead_rotors.items()
            )
        return notices

    def prepare(self, settings: Settings) -> Tuning:
        """Check new live settings and build their tuning; any thread may do this."""
        return build_tuning(settings, self.vehicle, self.predictor)

    def apply(self, tuning: Tuning) -> None:
        """Switch to a prepared tuning, without a jump in the command."""
        old, new = self.tuning, tuning.settings
        self._chosen, self.planning_failure = tuning, ""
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
            self.planning_failure = ""
        if resume_from is None:
            self.guidance.timeline.restart()
            self.dead_rotors.clear()
            self._hold_dead_rotors()
            if self.flight:
                self.flight.reset()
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

        At the rates level it is the three body rates, and the thrust to ask for in newtons.
        `applied` is what the actuators get instead, when another controller is flying.
        """
        predicted = self.estimate(time, state)
        self.guidance.advance(time, state, self.settings)
        order = self.flight.order(time, state, self.settings) if self.flight else FLY
        if self.flight and self.flight.on_feet:  # what was learned just before is the ground's push
            self.predictor.corrections[:] = [[0], [1]]
            if self.flight.stage is Stage.IDLE:
                self.forget_disturbances()
        if order.thrust is not None and order.attitude is None:
            self._turn_evenly(order.thrust)
        else:
            self.target = target = self._target(time, state, predicted, order)
            if self._blend_next or self._blend:
                target = self._blended(time, predicted, target)
            self.command = self.tuning.utc.step(predicted, np.array(target, dtype=float))
        sent = self._for_autopilot() if self.vehicle.sends_rates else self.command.copy()
        self.observer.record(self.command if applied is None else applied)
        return sent

    def takeoff(self) -> None:
        """Leave the ground, and hover `ground.takeoff_height` above it until a reference comes.

        Raises:
            ValueError: the vehicle is not idling on the ground in position mode.
        """
        self._flight().takeoff(self.settings)

    def land(self) -> None:
        """Descend on the spot and go to idle, whatever the references say.

        Raises:
            ValueError: the vehicle is not flying in position mode.
        """
        self._flight().land(self.settings)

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
            on_feet = bool(self.flight and self.flight.on_feet)
            if last:
                age = max(time - state.time, 0) * settings.rate_hz
                observer.correct(tick - age, self._measurement(state), jumped or on_feet)
            if self.vehicle.weight:
                self._observe_rotors(state, last, on_feet or jumped)
        self._state, self._tick = state, tick
        return observer.predict(tick)

    def _observe_rotors(self, state: State, last: State | None, unusable: bool) -> None:
        """Update all that is learned from the thrust and torque that the rotors should give."""
        settings = self.settings
        rotors = self.observer.estimate[3:] if self.predictor.lagged else self.command
        lift = self.vehicle.thrust(rotors.tolist())
        if settings.mode == "position" and state.position:
            if unusable:
                self.guidance.position.restart()
            self.guidance.position.observe(state, lift, settings)
        if not self.flight:
            return
        self.flight.observe(state, last, lift / settings.airframe.mass)
        if self._watch:
            if unusable or last is None:
                self._watch.restart()
            elif (
                dead := self._watch.observe(state, rotors, self.flight.support.share)
            ) is not None:
                self._lose(dead)

    def _for_autopilot(self) -> Array:
        """Keep `command` to the thrust that there is; return it with the thrust to ask for."""
        if not self.flight:  # in shadow mode
            return self.command.copy()
        scale, weight = self.flight.hover.scale, self.vehicle.trim[THRUST]
        steers = self.settings.mode == "position" and not self.flight.on_feet
        least = self.vehicle.level.least_thrust * weight if steers else 0.0
        most = self.vehicle.u_max[THRUST]
        if self.guidance.planner:
            self.guidance.planner.ceiling = min(1 / scale, 1.0)
        sent = self.command.copy()
        sent[THRUST] = min(max(sent[THRUST], least) * scale, most)
        self.command[THRUST] = sent[THRUST] / scale
        return sent

    def _lose(self, rotor: int) -> None:
        """Note a dead rotor, and leave its work to the others if they can do it."""
        # After a loss that cannot be made up for, the vehicle tumbles and nothing can be judged.
        if rotor not in self.dead_rotors and all(self.dead_rotors.values()):
            self.dead_rotors[rotor] = self.vehicle.hovers_without([*self.dead_rotors, rotor])
            if self.dead_rotors[rotor]:
                self._hold_dead_rotors()
                self.observer.stop_actuator(rotor, self.vehicle.u_min[rotor])
                self.command = self.tuning.utc.u

    def _hold_dead_rotors(self) -> None:
        low, high = self.vehicle.limits("actuators.stuck", self.settings.actuators.stuck)
        for rotor, is_spare in self.dead_rotors.items():
            if is_spare:
                low[rotor] = high[rotor] = self.vehicle.u_min[rotor]
        self.tuning.utc.set_limits(low, high)
        self.tuning.utc.reset(self.command)

    def _flight(self) -> Flight:
        if not self.flight:
            raise ValueError("only a multirotor that is not in shadow mode takes off and lands")
        return self.flight

    def _turn_evenly(self, newtons: float) -> None:
        """Give thrust with no feedback, which would only fight the ground."""
        self.tuning.utc.reset(self.vehicle.evenly(newtons))
        self.command, self.target = self.tuning.utc.u, (0.0, 0.0, 0.0, newtons)
        self._blend_next, self._blend = False, None

    def _target(self, time: float, state: State, predicted: Array, order: Order) -> Target:
        guidance = self.guidance
        if order.attitude and order.thrust is not None:
            rates = guidance.steady(
                time, state, predicted, self.tuning, self.command, order.attitude
            )
            return *rates, order.thrust
        try:
            return guidance.outputs(
                time, state, predicted, self.tuning, self.command, order.track, order.calm
            )
        except PlanningError as error:
            assert self.tuning.fallback
            self._use(self.tuning.fallback)
            self.planning_failure = str(error)
            if not np.isfinite(guidance.position.forces).all():
                guidance.position.forget()
            return self._target(time, state, predicted, order)

    def _use(self, tuning: Tuning) -> None:
        if tuning is not self.tuning:
            self.tuning = tuning
            self._hold_dead_rotors()
            self.observer.tune(tuning.settings, tuning.observer_bandwidth)
            self.guidance.replan()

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
