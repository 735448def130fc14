"""`utc_controller`: wires adapters to the supervisor, and ticks it."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from ..adapters import choose
from ..adapters.base import Feed, NotYet, Outlet, seconds, set_time
from ..adapters.frames import FrameNames
from ..adapters.standard import from_joint_state
from ..analysis.local import instability, require_no_less_stable
from ..control.controller import Controller
from ..control.faults import Fault, Faults
from ..control.laws.tuning import Tuning, build_tuning
from ..control.runtime.status import Phase
from ..control.runtime.supervisor import Supervisor
from ..control.signals import Stage, at_once
from ..core.model import Array
from ..core.progress import watch_compiling
from ..settings.schema import Settings
from ..settings.values import SCHEMA, SettingsError
from . import diagnostics, parameters
from .cpu_budget import fit_to_cpu
from .display import Display
from .inputs import ReferenceInputs
from .links import LATCHED, RELIABLE, Links
from .lockstep import RESET_TOPIC, Stepper

#: The functions that are compiled for any model, and for a multirotor with its planner.
PARTS, MULTIROTOR_PARTS = 2, 6


class ControllerNode(LifecycleNodeMixin, Links):
    """Everything is built and checked at start-up; the lifecycle only turns commands on and off."""

    def __init__(self, sources: parameters.Sources) -> None:
        Links.__init__(self, "utc_controller")
        LifecycleNodeMixin.__init__(self)
        settings, log = parameters.load(self, sources), self.get_logger()
        self.lockstep = settings.lockstep
        choose.require_state_for_mode(settings)
        self._diagnostics = self.sender(DiagnosticArray, "/diagnostics", RELIABLE)
        self._worker = ThreadPoolExecutor(1, "calibration")
        parts = MULTIROTOR_PARTS if settings.model == "quad" else PARTS
        with watch_compiling(self._show_progress, parts):
            self.controller = Controller(
                settings, at_once if self.lockstep else self._worker.submit
            )
        settings = fit_to_cpu(self.controller, settings, self.sim_time, log.warning)
        vehicle = self.controller.vehicle
        feeds = choose.state_feeds(settings, vehicle, lambda: self.supervisor.lift())
        if self.lockstep and feeds[0].topic not in ("odom", "imu", "state"):
            raise SettingsError("lockstep works only with state_source odom, imu or array")
        self.sink = choose.command_sink(self, settings, vehicle)
        self._streams = choose.stream_requests(self, settings)
        self._stepper: Stepper | None = None
        self._clock_pair = self._step_clock if self.lockstep else self.time_source()
        faults = Faults(lambda text: log.warning(text))
        self.supervisor = Supervisor(self.controller, self._clock_pair, faults, self.sink.safe)
        self._active, self._requests = False, 0
        self._durations: deque[float] = deque(maxlen=500)
        self._published: tuple[float, Any] = 0.0, None
        self._checked = False
        self._frames = FrameNames(self.get_namespace(), lambda text: log.warning(text))
        self._display = Display(self, self.supervisor, self._frames, lambda: self._clock_pair()[1])

        self._reset_at = 0.0  # the stamp of the simulator's last reset
        if settings.command_sink == "joint_state" and not self.lockstep:
            # Before the state, so that it is served first when both have come.
            self.listen(Time, RESET_TOPIC, self._on_reset, RELIABLE)
        for feed in feeds:
            self.listen(feed.kind, feed.topic, partial(self._on_state, feed))
        if settings.shadow:
            self.listen(JointState, "shadow/applied", self._on_applied)
        if self.controller.flight:
            self.offer("~/takeoff", self._take_off)
            self.offer("~/land", partial(self._request, self.controller.land, "landing"))
            self.offer("~/hold", partial(self._request, self.controller.hold, "holding"))
            self.offer("~/save_calibration", self._save_calibration, locked=False)
        self._stage = Outlet(self.create_publisher(String, "~/stage", LATCHED), String())
        if self.lockstep:
            self._stepper = Stepper(
                self, self.supervisor, lambda: self._active, self._tick, self.sink.send
            )
        else:
            self.every(settings.dt, self._tick)
        self._inputs = ReferenceInputs(self, self.supervisor, self._frames, self._stepper)
        names = [name for name in SCHEMA if not name.startswith(("sim.", "reference."))]
        self._show = parameters.declare(self, settings, names, lambda _: True, self._change)
        log.info(
            f"model {settings.model}, {settings.mode} mode, {settings.rate_hz:g} Hz, horizon "
            f"{settings.horizon}; state from {feeds[0].topic}; path: "
            + self.controller.predictor.description
        )
        if settings.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, _state: Any) -> Any:
        """Start commanding."""
        with self.lock:
            self._active = True
            self._answer_step()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _state: Any) -> Any:
        """Stop commanding."""
        self._stand_down()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_deactivate

    def close(self) -> int:
        """Leave the actuators safe."""
        self._stand_down()
        self.sink.close()
        self._worker.shutdown(cancel_futures=True)
        time.sleep(0.1)  # for DDS to deliver the last messages
        return 0

    def on_exception(self, error: Exception) -> None:
        """Report, and carry on."""
        with self.lock:
            self.supervisor.faults.report_bug(error, self.supervisor.now)

    def on_mismatch(self, topic: str) -> None:
        """Report it as a fault."""
        self.supervisor.read_clock()
        self.supervisor.report(Fault.QOS, self.mismatches[topic])

    def housekeeping(self) -> None:
        """Publish diagnostics each second, and at once when more than the numbers change."""
        if not self._checked:  # here, so that it does not put off the first command
            self._checked = True
            if reason := instability(tuning := self._tight(self.controller.tuning), tuning.vehicle):
                self.get_logger().warning(reason)
        self._show(self.controller.settings)
        self._inputs.housekeeping()
        if self._streams:
            self._streams.housekeeping(time.monotonic())
        self.sink.housekeeping()
        self._display.housekeeping()
        with self.lock:
            self.supervisor.read_clock()
            if self.supervisor.state is None:  # keep a mismatch on show while it may be why
                for topic in self.mismatches:
                    self.on_mismatch(topic)
            status, durations = self.supervisor.status(), list(self._durations)
            active, autopilot = self._active, (self.sink.status, self.sink.awaited)
        if (stage := (status.stage or Stage.STARTING).value) != self._stage.message.data:
            self._stage.send(data=stage)
        gist = (
            active,
            autopilot,
            status.phase,
            status.stage,
            status.law,
            status.measured,
            set(status.faults),
        )
        if gist == self._published[1] and time.monotonic() - self._published[0] < 1:
            return
        name = self.get_fully_qualified_name()
        shown = diagnostics.describe(name, status, active, *autopilot, durations)
        message = DiagnosticArray(status=[shown])
        set_time(message.header.stamp, self._clock_pair()[1])
        self._diagnostics.publish(message)
        self._published = time.monotonic(), gist

    def _show_progress(self, line: str) -> None:
        self.get_logger().info(line)
        shown = diagnostics.starting(self.get_fully_qualified_name(), line)
        message = DiagnosticArray(status=[shown])
        set_time(message.header.stamp, self.time_source()()[1])
        self._diagnostics.publish(message)

    def _tick(self) -> Array | None:
        if not self._active:
            return None
        began, supervisor, sink = time.perf_counter(), self.supervisor, self.sink
        command = supervisor.tick(sink.allowed(supervisor), sink.landed(supervisor.now))
        if command is None and supervisor.phase is Phase.STOPPED:
            command = sink.safe
        if command is not None:
            sink.send(command, self._clock_pair()[1])
        sink.after_tick(supervisor)
        self._durations.append(time.perf_counter() - began)
        return command

    def _request(self, action: Callable[[], None], answer: str) -> str:
        self._requests += 1
        self.supervisor.request(action)
        return f"{answer}; ~/stage shows how far it is"

    def _take_off(self, number: int | None = None) -> str:
        """Just after arming, control has yet to begin, and then tests for the ground."""
        phase, stage = self.supervisor.phase, self.controller.order.stage
        if number not in (None, self._requests):
            raise ValueError("a later request has taken its place")
        try:
            return self._request(self.controller.takeoff, "taking off")
        except ValueError as error:
            settles = phase is Phase.ACTIVE and stage is Stage.SETTLING
            if settles or (phase is Phase.STANDBY and self.sink.is_opening):
                raise NotYet(str(error), partial(self._take_off, self._requests)) from None
            raise

    def _save_calibration(self) -> str:
        path = Path(time.strftime("calibrated-%Y%m%d-%H%M%S.yaml")).absolute()
        try:
            self.controller.save_calibration(path)
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None
        return f"saved {path}"

    def _stand_down(self) -> None:
        """Stop ticking, and send the safe command if there is one."""
        with self.lock:
            was_flying = self.supervisor.phase in (Phase.ACTIVE, Phase.STOPPED)
            self._active = False
            self.supervisor.pause()
            if was_flying and self.sink.safe is not None:
                self.sink.send(self.sink.safe, self._clock_pair()[1])

    def _change(self, settings: Settings) -> None:
        choose.require_state_for_mode(settings)
        tuning = self.controller.prepare(settings)
        if settings.guard:
            new, old = self._tight(tuning), self._tight(self.controller.tuning)
            require_no_less_stable(new, old, new.vehicle)
        with self.lock:
            self.supervisor.apply(tuning)

    def _tight(self, tuning: Tuning) -> Tuning:
        """Until the vehicle is measured, judge the tuning that what is stated would lead to."""
        if not tuning.measured or tuning.measured.is_flown:
            return tuning
        return build_tuning(tuning.given, self.controller.vehicle, self.controller.predictor)

    def _on_state(self, feed: Feed, message: Any) -> None:
        state = feed.read(message, self.supervisor)
        if feed.variances:
            self.controller.note_variances(*feed.variances(message))
        self._frames.hear(message)
        self._display.hear(state)
        if state and self._stepper:
            self._stepper.on_state(state)
        elif (
            state and not 0 < self._reset_at - state.time < self.controller.settings.state_timeout_s
        ):
            self.supervisor.accept_state(state)

    def _on_reset(self, message: Any) -> None:
        self._reset_at = seconds(message)
        self.supervisor.start_afresh()

    def _on_applied(self, message: Any) -> None:
        try:
            self.supervisor.accept_applied(from_joint_state(message, self.controller.vehicle))
        except ValueError as error:
            self.supervisor.report(Fault.BAD_STATE, f"shadow/applied: {error}")

    def _step_clock(self) -> tuple[float, float]:
        now = self._stepper.time if self._stepper else 0.0
        return now, now

    def _answer_step(self) -> None:
        if self._stepper:
            self._stepper.answer()
