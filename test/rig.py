"""Starts the real executables and talks to them over DDS."""

import itertools
import os
import re
import signal
import subprocess
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from utc_ros.cli.processes import command_for, end_with_parent

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
DT = 0.004
#: For flights in real time, on a busy machine: the simulator's own rate loop is never late.
PATIENT = ["command_level:=rates", "rate_hz:=50", "state_timeout_s:=2", "position.bandwidth:=3"]
_numbers = itertools.count()


def stamp(field, seconds):
    field.sec, field.nanosec = divmod(round(seconds * 1e9), 10**9)


def odometry(seconds, rates=(0.0, 0.0, 0.0), wxyz=(1.0, 0.0, 0.0, 0.0)):
    message = Odometry()
    stamp(message.header.stamp, seconds)
    w, q = message.twist.twist.angular, message.pose.pose.orientation
    w.x, w.y, w.z = map(float, rates)
    q.w, q.x, q.y, q.z = map(float, wxyz)
    return message


def _as_from_a_terminal():
    end_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job would pass on "ignore"
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # which nohup would have it ignore


class Process:
    def __init__(self, command, log):
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                command,
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=log.parent,
                start_new_session=True,
                preexec_fn=_as_from_a_terminal,
            )

    @property
    def output(self):
        return self._log.read_text()

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.popen.wait(60)


class Rig:
    """A node in a namespace of its own. `now` is the simulated time that `tick` publishes."""

    def __init__(self, folder):
        self.folder, self.namespace = folder, f"/test_{os.getpid()}_{next(_numbers)}"
        self.node = rclpy.create_node("rig", namespace=self.namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.processes, self._publishers, self.now = [], {}, 100.0
        self.commands = self.collect(JointState, "command")
        self._diagnostics = self.collect(DiagnosticArray, "/diagnostics")

    def close(self):
        """Leave before the others, and let them leave in order.

        A killed process leaves its shared memory behind, and Fast DDS can crash on that.
        """
        self.executor.shutdown()
        self.node.destroy_node()
        running = [process.popen for process in self.processes if process.popen.poll() is None]
        for popen in running:
            popen.terminate()
        for popen in running:
            try:
                popen.wait(5)
            except subprocess.TimeoutExpired:
                os.killpg(popen.pid, signal.SIGKILL)
                popen.wait()
        for process in self.processes:
            print(process.output)

    def spawn(self, command):
        self.processes.append(Process(command, self.folder / f"{len(self.processes)}.log"))
        return self.processes[-1]

    def start(self, executable, *parameters, config="quad", namespace=None, remap=None):
        command = [*command_for(executable), "--ros-args", "--params-file", str(config)]
        command += ["-r", f"__ns:={namespace or self.namespace}"]
        command += [word for a, b in (remap or {}).items() for word in ("-r", f"{a}:={b}")]
        return self.spawn(command + [word for p in parameters for word in ("-p", p)])

    def controller(self, *parameters, config="quad", until=None, send=None):
        """Start a controller on simulated time, and tick until it commands.

        The states that are sent never answer the commands, so it does not probe.
        """
        parameters = "calibrate:=false", *parameters
        process = self.start("utc_controller", "use_sim_time:=true", *parameters, config=config)
        self.wait(until or (lambda: self.commands), lambda: self.tick(send), limit_s=180)
        return process

    def check(self, config, *words, action=None):
        """Run `utc check`; return its status, and its lines by their mark and subject."""
        command = [*command_for("utc"), "check", config, "--namespace", self.namespace, *words]
        process = self.spawn(command)
        self.wait(lambda: process.popen.poll() is not None, action, limit_s=120)
        rows = (re.split(r"  +", line, maxsplit=2) for line in process.output.splitlines())
        return process.popen.returncode, {tuple(row[:2]): row[-1] for row in rows}

    def collect(self, kind, topic, qos=100):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, topic, kind, qos=10):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def publish(self, topic, message, qos=10):
        self.publisher(topic, type(message), qos).publish(message)

    def spin(self, seconds=0.003):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(left)

    def wait(self, condition, action=None, limit_s=60):
        end = time.monotonic() + limit_s
        while not (result := condition()):
            assert time.monotonic() < end, "the condition never came true"
            (action or self.spin)()
        return result

    def tick(self, send=None):
        """Move simulated time one tick on. `send` publishes in place of a vehicle at rest."""
        self.now += DT
        (send or (lambda: self.publish("odom", odometry(self.now))))()
        clock = Clock()
        stamp(clock.clock, self.now)
        self.publish("/clock", clock)
        self.spin()

    def statuses(self):
        name = f"{self.namespace}/utc_controller"
        return [s for message in self._diagnostics for s in message.status if s.name == name]

    def details(self):
        return {v.key: v.value for s in self.statuses()[-1:] for v in s.values}

    def fault(self, name, send=None):
        """Tick until a fault is on /diagnostics, and return its cause."""
        return self.wait(lambda: self.details().get(name), lambda: self.tick(send))

    def more_commands(self, count=5, send=None):
        had = len(self.commands)
        self.wait(lambda: len(self.commands) >= had + count, lambda: self.tick(send))
        return self.commands[had:]

    def call(self, kind, service, request=None, action=None):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, action, limit_s=180)
        future = client.call_async(request or kind.Request())
        self.wait(future.done, action)
        return future.result()

    def set(self, name, value, node="utc_controller", action=None):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        request = SetParameters.Request(parameters=parameters)
        return self.call(SetParameters, f"{node}/set_parameters", request, action).results[0]

    def get(self, name, node="utc_controller"):
        request = GetParameters.Request(names=[name])
        answer = self.call(GetParameters, f"{node}/get_parameters", request)
        return parameter_value_to_python(answer.values[0])
