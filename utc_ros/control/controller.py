"""One tick, as four questions in order; and what is forgotten when control starts again."""

from __future__ import annotations

import math
from enum import Enum, auto

from ..core.model import Array
from ..settings.schema import Settings
from .estimation.estimator import LONGEST_GAP_S, Estimator
from .estimation.observer import Observer
from .faults import Fault
from .flight.machine import Flight
from .flight.stages import Event
from .laws.choice import Laws
from .laws.tuning import Tuning, build_tuning
from .references.messages import Setpoint, Trajectory
from .references.timeline import Timeline
from .signals import Estimate, Law, Order, Outputs, Stage
from .state import CLOCK_STEP_S, State
from .vehicle import build_vehicle


class Reset(Enum):
    """Why control starts again. `Controller.reset` says what each forgets."""

    START = auto()  # somebody else may have flown the vehicle meanwhile
    REWIND = auto()  # time went back
    RESUME = auto()  # our own flight goes on after a gap


class Controller:
    """Computes commands from valid state. `Supervisor` adds the checks that flight needs.

    Give it references with `follow`, and call `update` at `settings.rate_hz`.
    """

    #: The last tick's order and command, the law between them, and the outputs that it aimed at.
    order: Order
    command: Array
    law: Law
    target: Outputs

    def __init__(self, settings: Settings) -> None:
        self.vehicle = build_vehicle(settings)
        self.predictor = self.vehicle.predictor(settings.backend)
        self._chosen = self.prepare(settings)
        self._takes_off = bool(self.vehicle.weight) and not settings.shadow
        #: `guidance` is the name under which released programs reach `tracks`.
        self.references = self.guidance = Timeline(self.vehicle.weight)
        self._start(None, None)

    def update(
        self, time: float, state: State, applied: Array | None = None, landed: bool | None = None
    ) -> Array:
        """Return this tick's command. Pass the same `state` again until a newer one comes.

        At the rates level it is the three body rates, and the thrust to ask for in newtons.
        `applied` is what the actuators get instead, when another controller is flying. `landed`
        is the autopilot's flag, if it has one.
        """
        estimate = self._estimate(time, state, landed)
        settings = self.settings
        target = self.references.target(time, state, self.order, settings)
        self.order = order = self._flight.order(target, estimate, settings)
        self.command, sent, self.target, self.law = self.laws.command(order, estimate, self.command)
        self.estimator.record(order, self.command if applied is None else applied)
        return sent

    def reset(self, reason: Reset, command: Array | None = None) -> None:
        """Start again at the next update. A resumed flight fades in from `command`, or the last.

        RESUME keeps the stage and all that was learned. The others keep only the references, the
        settings and a hover throttle that was flown on; REWIND also whether it was on the ground.
        """
        if reason is Reset.RESUME:
            self.estimator.resume()
            self.command = self.laws.resume(self.command if command is None else command)
            self._time = math.nan
        else:
            self.references.restart()
            before = self.order if reason is Reset.REWIND else None
            self._start(self.estimator.thrust.proven_scale, before)

    def restart(self, resume_from: Array | None = None) -> None:
        """Start afresh at the next update; or fade in from the command that is in force."""
        self.reset(Reset.START if resume_from is None else Reset.RESUME, resume_from)

    def follow(self, reference: Setpoint | Trajectory) -> None:
        """Take a reference, on the clock that `update` is given.

        Raises:
            ValueError: it is invalid, or lacks what the mode needs. The last one stays in force.
        """
        self.references.follow(reference, self.settings, self.vehicle.tracked)

    def takeoff(self) -> None:
        """Leave the ground, and hover `ground.takeoff_height` above it until a reference comes.

        Raises:
            ValueError: the vehicle is not idling on the ground in position mode.
        """
        self._ask(Event.TAKEOFF)
        self.references.drop_position()

    def land(self) -> None:
        """Descend on the spot and go to idle, whatever the references say.

        Raises:
            ValueError: the vehicle is not flying in position mode.
        """
        self._ask(Event.LAND)

    def hold(self) -> None:
        """Stop and hover until a new reference comes. This ends a trajectory, and a landing.

        Raises:
            ValueError: the vehicle is not flying in position mode, or has no position.
        """
        self._ask(Event.HOLD)
        self.references.interrupt()

    def prepare(self, settings: Settings) -> Tuning:
        """Check new live settings and build their tuning; any thread may do this."""
        return build_tuning(settings, self.vehicle, self.predictor)

    def apply(self, tuning: Tuning) -> None:
        """Switch to a prepared tuning, without a jump in the command."""
        self._chosen = tuning
        self.laws.retune(tuning, self.command)

    def estimate(self, time: float, state: State) -> Array:
        """Return the model's full state at the moment when this tick's command will act."""
        return self._estimate(time, state, None).predicted

    def forget_disturbances(self) -> None:
        """Go back to the model as it was configured."""
        self.estimator.forget()

    @property
    def faults(self) -> dict[Fault, str]:
        """What has gone wrong with the vehicle or its flight, and why."""
        return self.laws.faults | self._flight.faults | self.estimator.faults

    @property
    def notices(self) -> dict[str, str]:
        """The same, by the fault's name."""
        return {fault.value: cause for fault, cause in self.faults.items()}

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self.laws.tuning.settings

    @property
    def tuning(self) -> Tuning:
        """The tuning in force."""
        return self.laws.tuning

    @property
    def flight(self) -> Flight | None:
        """Where a multirotor is between take-off and landing; None for other vehicles."""
        return self._flight if self._takes_off else None

    @property
    def observer(self) -> Observer:
        """Of the model's own state. Whoever calls `estimate` alone must `record` each command."""
        return self.estimator.observer

    @property
    def planning_failure(self) -> str:
        """Why the cascade flies in place of the planner, until the next `apply` or fresh start."""
        return self.laws.faults.get(Fault.PLANNING, "")

    @property
    def dead_rotors(self) -> dict[int, bool]:
        """The index of each rotor that was found dead, and whether the others took over."""
        return self.estimator.dead_rotors

    def _start(self, thrust_scale: float | None, before: Order | None) -> None:
        vehicle, settings = self.vehicle, self._chosen.settings
        self.estimator = Estimator(vehicle, self.predictor, settings, thrust_scale, before)
        self._flight = Flight(vehicle, settings)
        self.laws = Laws(vehicle, self.predictor, self._chosen)
        self.order, self.law = Order(Stage.STARTING), Law.NONE
        self.command, self.target = self.tuning.utc.u, ()
        self._time = math.nan

    def _estimate(self, time: float, state: State, landed: bool | None) -> Estimate:
        gap = time - self._time
        if gap < -CLOCK_STEP_S:
            self.reset(Reset.REWIND)
        elif gap > LONGEST_GAP_S + self.predictor.dt:
            self.reset(Reset.RESUME)
        self._time = time
        return self.estimator.update(time, state, self.command, landed, self.settings)

    def _ask(self, event: Event) -> None:
        if not self._takes_off:
            raise ValueError("only a multirotor that is not in shadow mode takes off and lands")
        self._flight.ask(event, self.settings)
