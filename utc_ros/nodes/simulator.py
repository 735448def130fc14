"""`quad_sim`, `admire_sim` and `utc_sim`: a plant on the standard topics."""

from __future__ import annotations

import time
from array import array
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState, TimeReference
from std_msgs.msg import Float64, Float64MultiArray

from ..adapters.base import seconds, set_time, xyz
from ..adapters.frames import Sensor
from ..adapters.markers import REFERENCE_TOPIC
from ..adapters.standard import (
    RATES_TOPIC,
    THRUST_TOPIC,
    fill_array,
    fill_imu,
    fill_odometry,
    from_joint_state,
)
from ..control.runtime.pace import WORST_KEY, Pace, missed_in
from ..control.state import State
from ..core.progress import watch_compiling
from ..settings import files
from ..settings.schema import Settings
from ..settings.values import SCHEMA, SettingsError
from ..simulation.plant import Plant
from ..simulation.recording import Recorder, extend_within
from ..simulation.report import Progress, Timing, finish_run, require_writable
from ..simulation.result import RunResult
from ..simulation.scenario import Scenario
from . import parameters
from .links import LATCHED, NEWEST, RELIABLE, Links
from .lockstep import RESET_TOPIC, STEP_TOPIC, Step

#: The models of each built-in simulator, the default first. `utc_sim` takes any.
MODELS = {"quad_sim": ("quad", "quad_paper"), "admire_sim": ("admire",)}
READS = (
    "model",
    "model_parameters",
    "mode",
    "rate_hz",
    "delay_s",
    "backend",
    "lockstep",
    "state_source",
    "command_level",
)
GROUPS = ("airframe.", "actuators.", "autopilot.", "linear.", "mount.", "sim.", "reference.")
#: Simulated time starts here, because a stamp of 0 means "not stamped".
LOCKSTEP_START_S = 1.0
#: A batch run gives up after this long without a command: before the first, and after it.
PATIENCE_S = 300.0, 10.0
#: In lockstep, housekeeping repeats a step that has waited this long for its command.
REPEAT_S = 0.1


class SimulatorNode(Links):
    """Holds its initial state until the first command, then keeps the last command it got."""

    def __init__(self, name: str, sources: parameters.Sources) -> None:
        super().__init__(name)
        default = files.Section("the default", "/**", {"model": MODELS.get(name, ["quad"])[0]})
        self._sources = [default, *sources]
        self.settings = settings = parameters.load(self, self._sources)
        if name in MODELS and settings.model not in MODELS[name]:
            raise SettingsError(
                f"{name} needs model {' or '.join(MODELS[name])}, got {settings.model}"
            )
        with watch_compiling(lambda line: self.get_logger().info(line), parts=1):
            self.lockstep, self.plant = settings.lockstep, Plant(settings)
        self._recorder: Recorder | None = None
        self._has_scenario = settings.reference.scenario != "none"
        if settings.sim.output_dir:
            require_writable(settings.sim.output_dir)
            self._recorder = Recorder(self.plant, Scenario(settings, self.plant.vehicle.tracked))
            if settings.mode == "position" and not self._has_scenario:
                self.listen(PoseStamped, REFERENCE_TOPIC, self._on_followed, NEWEST, side=True)
        self._clock_pair, self._command = self.time_source(), self.plant.first_command
        self._start: tuple[float, float] | None = None  # of the run: loop time and stamp
        self._sent: State | None = None
        self._heard, self._intervals = time.monotonic(), array("d")
        self._failure, self._reset_due = "", False
        self._progress = Progress(settings.sim.duration_s)
        self._pace, self._ticked = Pace(), 0.0
        self._controller_missed = 0.0  # its `Pace.worst`

        if self.lockstep:  # first, so that whoever finds the other topics has found this one
            self._step_topic = self.sender(TimeReference, STEP_TOPIC)
        if not self.plant.vehicle.body_rates:
            topic, kind, fill = "state", Float64MultiArray, self._fill_array
        elif settings.state_source == "imu":
            topic, kind, fill = "imu", Imu, fill_imu
        else:
            topic, kind, fill = "odom", Odometry, fill_odometry
        self._state, self._message, self._fill = self.sender(kind, topic), kind(), fill
        self._sensor = Sensor(settings.mount)
        self._started = self.sender(Time, "sim/start", LATCHED)
        self._command_topic, self._thrust = "command", float(self._command[-1])
        if settings.sends_rates and not self.lockstep:
            self._command_topic = RATES_TOPIC
            self.listen(Float64, THRUST_TOPIC, self._on_thrust)
            self.listen(TwistStamped, RATES_TOPIC, self._on_rates)
        else:
            self.listen(JointState, "command", self._on_command)
        self.offer("~/reset", self._reset)
        self._controller = self.create_client(ChangeState, "utc_controller/change_state")
        names = [name for name in SCHEMA if name in READS or name.startswith(GROUPS)]
        parameters.declare(
            self, settings, names, lambda name: name.startswith("sim."), self._change
        )
        if self.lockstep:
            self._clock_topic = self.sender(Clock, "/clock")
            self._begin((LOCKSTEP_START_S,) * 2)
            self._publish_step()
        else:
            self._reset_topic = self.sender(Time, RESET_TOPIC)
            self.listen(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE, slow=True)
            self.every(settings.dt, self._tick)

    def housekeeping(self) -> None:
        """Repeat a step, show progress, and end a batch run whose controller has gone quiet."""
        if self.lockstep:
            with self.lock:
                if time.monotonic() - self._heard > REPEAT_S:
                    self._publish_step()
        if self.settings.sim.batch:
            if self.plant.steps:
                self._progress.show(self.plant.time)
            patience = PATIENCE_S[bool(self.plant.steps)]
            if time.monotonic() - self._heard > patience:
                self._end(f"no command for {patience:g} s")

    def close(self) -> int:
        """Save what was recorded."""
        if self._recorder and self._recorder.samples:
            self.get_logger().info("saving the run")  # `print` would fail on a closed pipe
            with self.lock:  # on a busy machine, the loop's thread may not have ended yet
                timing = Timing.of("time between commands", self._intervals)
                run = self._recorder.recording()
            missed = max(self._pace.worst, self._controller_missed)
            return finish_run(run, self.settings, self._sources, timing, self._failure, missed)
        return RunResult(1, f"it failed: {self._failure}").deliver() if self._failure else 0

    def _fill_array(self, message: Any, state: State, stamp: float) -> None:
        fill_array(message, state.x, stamp if self.lockstep else None)

    def _on_followed(self, message: Any) -> None:
        if self._recorder and self._start:
            age_s = self._now - seconds(message.header.stamp)
            self._recorder.add_followed(age_s, xyz(message.pose.position))

    def _on_diagnostics(self, message: Any) -> None:
        name = self.get_namespace().rstrip("/") + files.CONTROLLER
        for pair in (pair for s in message.status if s.name == name for pair in s.values):
            if pair.key == WORST_KEY and pair.value.isdecimal():
                self._controller_missed = int(pair.value) / 100

    def _on_thrust(self, message: Any) -> None:
        self._thrust = message.data

    def _on_rates(self, message: Any) -> None:
        values = [*xyz(message.twist.angular), self._thrust]
        self._on_command(JointState(header=message.header, position=values))

    def _on_command(self, message: Any) -> None:
        if self.lockstep and seconds(message.header.stamp) <= self._now - self.settings.dt / 2:
            return  # its step is over
        try:
            self._command = from_joint_state(message, self.plant.vehicle)
        except ValueError as error:
            return self.get_logger().warning(f"ignored a command: {error}", throttle_duration_sec=5)
        now = time.monotonic()
        if self._recorder and self.plant.steps:
            extend_within(self._intervals, [now - self._heard], self._recorder.kept)
        self._heard = now
        if self._start is None:
            self._begin(self._clock_pair())
        elif self.lockstep:
            self._advance()
            if self._reset_due:
                self._restart()
            self._publish_step()

    @property
    def _now(self) -> float:
        """The stamp of the plant's present state."""
        return (self._start[1] if self._start else 0.0) + self.plant.time

    def _begin(self, start: tuple[float, float]) -> None:
        self._start, message = start, Time()
        set_time(message, start[1])
        self._started.publish(message)

    def _tick(self) -> None:
        now, stamp = self._clock_pair()
        gap, self._ticked = now - self._ticked, now
        if self._start is None:
            has_reference = self._started.get_subscription_count() or not self._has_scenario
            peers = has_reference and self.count_publishers(self._command_topic)
            if peers or not self.settings.sim.batch:
                self._publish(self.plant.measure(), stamp)
            return
        if self.plant.steps and (missed := missed_in(gap, self.settings.dt)):
            self._pace.miss(now, missed * self.settings.dt)
        while self.plant.time + self.settings.dt <= now - self._start[0] and not self.done.is_set():
            self._advance()
        if (state := self.plant.measure()) is not self._sent:
            self._publish(state, stamp - (now - self._start[0] - state.time))

    def _advance(self) -> None:
        if self.done.is_set():
            return
        if self._recorder:
            self._recorder.add(self._command)
        try:
            self.plant.step(self._command)
        except OverflowError as error:
            return self._end(str(error))
        except Exception as error:  # a user's model can raise anything
            return self._end(f"{type(error).__name__}: {error}")
        sim, dt = self.settings.sim, self.settings.dt
        recorded_s = self._recorder.samples * dt if self._recorder else self.plant.time
        if sim.batch and 0 < sim.duration_s <= recorded_s + dt / 2:
            self._end("")

    def _publish_step(self) -> None:
        if not self.done.is_set():
            assert self._start
            message, state, start = Clock(), self.plant.measure(), self._start[1]
            step = Step(self._now, start + state.time, start)
            set_time(message.clock, step.time)
            self._clock_topic.publish(message)
            self._step_topic.publish(step.message())
            self._publish(state, step.sample)

    def _publish(self, state: State, stamp: float) -> None:
        self._fill(self._message, self._sensor.from_body(state), stamp)
        self._state.publish(self._message)
        self._sent = state

    def _reset(self) -> str:
        if self.lockstep:  # a step that is out must not change, so its command comes first
            self._reset_due = self.plant.steps > 0
        else:
            self._restart()
        when = " from the next step" if self._reset_due else ""
        return f"the plant is back at its initial state{when}"

    def _restart(self) -> None:
        now, self._reset_due = self._now, False
        self.plant.reset()
        self._command = self.plant.first_command
        if self.lockstep:
            self._begin((now, now))
        else:
            self._start, message = None, Time()
            set_time(message, self._clock_pair()[1])
            self._reset_topic.publish(message)

    def _change(self, settings: Settings) -> None:
        with self.lock:
            self.plant.disturb(settings.sim)

    def _end(self, failure: str) -> None:
        self._failure = failure
        if self.settings.sim.batch:  # so that the end of the run is not taken for a fault
            stop = Transition(id=Transition.TRANSITION_DEACTIVATE)
            self._controller.call_async(ChangeState.Request(transition=stop))
        self.done.set()
