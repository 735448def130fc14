"""Holds an autopilot sink's links, and ticks it as the node does, with no message package."""

import copy
import threading
from collections import defaultdict
from types import SimpleNamespace as Message

from utc_ros import Controller, State, load_settings
from utc_ros.adapters.base import NotYet
from utc_ros.adapters.mavros.sink import MavrosSink
from utc_ros.control.faults import Fault, Faults
from utc_ros.control.runtime.supervisor import Supervisor

DT = 0.01
ARDUCOPTER = {
    "thrust_scaling": 1.0,
    "GUID_OPTIONS": 9,
    "GUID_TIMEOUT": 3.0,
    "ATC_ANGLE_BOOST": 0,
    "ATC_INPUT_TC": 0.15,
    **{f"ATC_ANG_{axis}_P": 4.5 for axis in ("RLL", "PIT", "YAW")},
    **{"ATC_ACCEL_R_MAX": 110000, "ATC_ACCEL_P_MAX": 110000, "ATC_ACCEL_Y_MAX": 27000},
}


class Bench:
    """The supervisor is real. The control law is not at issue, and is replaced by `output`."""

    def __init__(self, sink, config="x500", **changes):
        self.now, self.lock = 10.0, threading.RLock()
        self.services, self.listeners, self.sent = {}, {}, defaultdict(list)
        controller = self.make_controller(config, changes)
        self.state = State(0.0, (0.0, 0.0, 0.0), (1.0, 0, 0, 0), (0.0, 0, 5), (0.0, 0, 0))
        self.supervisor = Supervisor(controller, lambda: (self.now, self.now + 1), Faults(print))
        self.sink = sink(self, controller.settings, controller.vehicle)

    def make_controller(self, config, changes):
        plain = {"mode": "rate", "rate_hz": 1 / DT, "backend": "numpy", "check_state": False}
        plain |= {"position.law": "cascade", "ground.start": "air"}
        controller = Controller(load_settings(config, plain | changes))
        self.output = controller.vehicle.trim.copy()
        controller.update = lambda *_: self.output
        return controller

    def sender(self, _kind, topic):
        def publish(message):
            self.sent[name := topic.split("/")[-1]].append(message := copy.deepcopy(message))
            if name in self.listeners:  # DDS echoes
                self.listeners[name](message)

        return Message(publish=publish)

    def listen(self, _kind, topic, callback, **_):
        self.listeners[topic.split("/")[-1]] = callback

    def offer(self, name, action):
        self.services[name] = action

    def hear(self, topic, **fields):
        self.listeners[topic](Message(**fields))

    def fault(self, fault=Fault.AUTOPILOT):
        return self.supervisor.faults.present(self.now).get(fault, "")

    def step(self):
        supervisor, sink = self.supervisor, self.sink
        command = supervisor.tick(sink.allowed(supervisor), sink.landed(supervisor.now))
        if command is not None:
            sink.send(command, 0.0)
        sink.after_tick(supervisor)

    def ask(self, service, run):
        """Call a service as the node does, with `run` for the time in which it waits."""
        step = self.services[service]
        for _ in range(45):
            try:
                return step()
            except NotYet as error:
                step = error.then or step
            run()
        return step()

    def tick(self, seconds, autopilot=lambda: None, state=True):
        """Return the names of the topics that were sent on. `autopilot` runs at 10 Hz."""
        self.sent.clear()
        for tick in range(round(seconds / DT)):
            self.now += DT
            if tick % 10 == 0:
                autopilot()
            if state:
                self.supervisor.accept_state(self.state)
            self.step()
            if tick % 10 == 9:
                self.sink.housekeeping()
        return set(self.sent)

    def exit(self):
        self.sent.clear()
        self.supervisor.pause()
        self.sink.close()


class Mavros(Bench):
    """Also stands where the sink's service clients do."""

    def __init__(self, parameters, **changes):
        self.parameters, self.asked, self.modes, self.commands = dict(parameters), [], [], []
        super().__init__(
            MavrosSink, **{"command_level": "rates", "state_source": "mavros"} | changes
        )

    def read(self, _service, names):
        self.asked += names

    def answers(self):
        names, self.asked = self.asked, []
        return {name: self.parameters.get(name) for name in names}

    def set_mode(self, mode):
        self.modes.append(mode)

    def set_thrust_scaling(self, value):
        self.parameters["thrust_scaling"] = value

    def command(self, *fields):
        self.commands.append(fields)
        return True

    def run(self, seconds, mode, armed=True, landed=2, status=4, connected=True, state=True):
        """Return the setpoints."""

        def autopilot():
            self.hear("state", connected=connected, armed=armed, mode=mode, system_status=status)
            self.hear("extended_state", landed_state=landed)

        self.tick(seconds, autopilot, state)
        return self.sent["attitude"]
