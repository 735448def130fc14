"""Lockstep through the real executables, with messages lost, repeated and out of order."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from builtin_interfaces.msg import Time
from geometry_msgs.msg import QuaternionStamped
from nav_msgs.msg import Odometry
from rig import stamp
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, TimeReference
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory

from utc_ros import load_settings, simulate
from utc_ros.adapters.base import seconds
from utc_ros.adapters.standard import fill_odometry, from_joint_state
from utc_ros.control.runtime.stepped import Stepped
from utc_ros.nodes.links import LATCHED
from utc_ros.simulation.loop import Loop
from utc_ros.simulation.plant import Plant

START_S, START_UP_LIMIT_S, STEP_LIMIT_S = 1.0, 180, 20
WINDOW, SETPOINT = "reference/trajectory", "reference/attitude"
KINDS = {
    "odom": Odometry,
    "command": JointState,
    "clock": Clock,
    "sim/start": Time,
    "sim/step": TimeReference,
    WINDOW: MultiDOFJointTrajectory,
    SETPOINT: QuaternionStamped,
}
#: Three steps share two samples, so a repeated stamp comes with both new and repeated steps.
SHARED = {"lockstep": True, "reference.scenario": "sine", "rate_hz": 100, "sim.state_rate_hz": 67}


def start(rig, executable, config, changes, relayed=()):
    remap = {"/clock": "sent/clock" if "clock" in relayed else "clock"}
    remap |= {topic: f"sent/{topic}" for topic in relayed if topic != "clock"}
    parameters = (f"{name}:={value}" for name, value in changes.items())
    return rig.start(executable, *parameters, config=config, remap=remap)


class Relay:
    """Passes `sent/TOPIC` on to `TOPIC`. A fault strikes the topic's first message from its step.

    "drop" loses it, "repeat" doubles it, "yield" lets the others overtake it, and "hold" keeps
    it for three steps.
    """

    def __init__(self, rig, faults):
        self.rig, self.faults, self.commands = rig, sorted(faults), {}
        self.step, self.last_step = 0, 0  # the simulator gets no command from `last_step` on
        self._kept, self._window = [], None
        self._out = {t: rig.node.create_publisher(kind, t, LATCHED) for t, kind in KINDS.items()}
        for topic, kind in KINDS.items():
            rig.node.create_subscription(kind, f"sent/{topic}", partial(self._on, topic), LATCHED)

    def run_to(self, step, limit_s=STEP_LIMIT_S):
        """Run until the controller has answered `step`, and keep that answer back."""
        self.last_step = step
        self.rig.wait(lambda: step in self.commands, self._spin, limit_s)

    def _spin(self):
        ready = [kept for kept in self._kept if kept[0] <= self.step]
        self._kept = [kept for kept in self._kept if kept[0] > self.step]
        self.rig.spin(0.02)
        for _, topic, message in ready:
            self._pass(topic, message)

    def _on(self, topic, message):
        if topic == WINDOW:  # a repeat that is under way must not take the next window's fault
            last, self._window = self._window, message
            if message == last:
                return self._pass(topic, message)
        fault = next((f for f in self.faults if f[0] <= self.step and f[1] == topic), None)
        action = fault and fault[2]
        if fault:
            self.faults.remove(fault)
        if action in ("yield", "hold"):
            self._kept.append((self.step + 3 * (action == "hold"), topic, message))
        elif action != "drop":
            for _ in range(1 + (action == "repeat")):
                self._pass(topic, message)

    def _pass(self, topic, message):
        if topic == "command":
            step = round((seconds(message.header.stamp) - START_S) * SHARED["rate_hz"])
            assert self.commands.setdefault(step, message) == message
            if step >= self.last_step:
                return self._kept.append((self.step, topic, message))
            self.step = max(self.step, step + 1)
        self._out[topic].publish(message)


def without_ros(settings, steps, reset_at):
    """The commands of `utc sim`, where the plant and the scenario start again at one step."""
    loop, commands, began, sample = Loop(settings), [], 0.0, None
    plant, scenario = loop.plant, loop.scenario
    supervisor = Stepped(loop.controller, lambda: began + plant.time)
    for step in range(steps):
        if step == reset_at:
            began = plant.time
            plant.reset()
            supervisor.start_afresh()
        if plant.steps % scenario.period_steps == 0:
            for name, track in scenario.tracks(plant.time).items():
                later = replace(track, times=[began + time for time in track.times])
                supervisor.accept_window({name: later})
        if plant.measure() is not sample:
            sample = plant.measure()
            state = sample._replace(time=began + sample.time)
        commands.append(supervisor.step(state))
        plant.step(commands[-1])
    return np.array(commands)


def every_fault(reference):
    """Each fault on each topic. Windows are sent every 20 steps, and the reset comes at 84."""
    actions = "drop", "repeat", "yield", "hold"
    faults = [(0, "sim/start", "drop"), (0, "sim/step", "hold"), (0, "odom", "repeat")]
    for i, action in enumerate(actions):
        for first, topic in ((2, "odom"), (6, "command"), (10, "clock"), (14, "sim/step")):
            faults += [(20 * i + first + k, topic, action) for k in range(3 if first == 2 else 1)]
        faults.append((20 * i + 20, reference, action))
    return [*faults, (84, "sim/start", "drop"), (84, reference, "drop"), (84, "odom", "yield")]


@pytest.mark.parametrize(
    ("config", "changes", "reference"),
    [
        ("admire", {}, WINDOW),
        ("quad", {"mode": "position"}, WINDOW),
        ("quad", {"mode": "attitude", "reference.announced": False}, SETPOINT),
    ],
    ids=["rate windows", "position windows", "setpoints"],
)
def test_faults_and_a_reset_leave_the_commands_as_they_are(rig, config, changes, reference):
    changes, relay = SHARED | changes, Relay(rig, every_fault(reference))
    start(rig, f"{config}_sim", config, changes, ["odom", "clock", "sim/start", "sim/step"])
    start(rig, "utc_controller", config, changes, ["command"])
    start(rig, "utc_reference", config, changes, [reference])
    settings = load_settings(config, changes)
    expected, vehicle = without_ros(settings, 121, reset_at=84), Plant(settings).vehicle

    relay.run_to(0, START_UP_LIMIT_S)
    assert rig.call(Trigger, f"{config}_sim/reset").success  # nothing has moved yet
    relay.run_to(83)
    for _ in range(2):
        assert rig.call(Trigger, f"{config}_sim/reset").success
    relay.run_to(120)

    assert not relay.faults
    commands = [from_joint_state(relay.commands[step], vehicle) for step in range(121)]
    assert np.array(commands) == pytest.approx(expected, rel=1e-6, abs=1e-4)


def test_a_simulator_that_sends_one_state_per_step_and_skips_clock_messages(rig):
    """It has no `sim/step` and repeats nothing. No window's own step is on /clock but the first."""
    changes = SHARED | {"sim.duration_s": 1}
    commands = rig.collect(JointState, "command", LATCHED)
    for executable in ("utc_controller", "utc_reference"):
        start(rig, executable, "admire", changes)
    settings = load_settings("admire", changes)
    plant, begun = Plant(settings), Time()
    stamp(begun, START_S)
    rig.publish("sim/start", begun, LATCHED)

    for step, expected in enumerate(simulate(settings).commands):
        clock, odometry, state = Clock(), Odometry(), plant.measure()
        stamp(clock.clock, START_S + plant.time)
        if step % 20 or not step:
            rig.publish("clock", clock, LATCHED)
        fill_odometry(odometry, state, START_S + state.time)
        rig.publish("odom", odometry, LATCHED)
        rig.wait(
            lambda: len(commands) > plant.steps, None, STEP_LIMIT_S if step else START_UP_LIMIT_S
        )
        assert commands[step].header.stamp == clock.clock
        command = from_joint_state(commands[step], plant.vehicle)
        assert command == pytest.approx(expected, rel=1e-6, abs=1e-4)
        plant.step(command)
