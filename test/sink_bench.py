"""Holds an autopilot sink's links, and ticks it as the node does, with no message package."""

import copy
import threading
from collections import defaultdict
from types import SimpleNamespace as Message

from utc_ros import Controller, State, load_settings
from utc_ros.control.faults import Fault, Faults
from utc_ros.control.runtime.supervisor import Supervisor

DT = 0.01


class Bench:
    """The supervisor is real. The control law is not at issue, and is replaced by `command`."""

    def __init__(self, sink, config="x500", **changes):
        self.now, self.lock = 10.0, threading.RLock()
        self.services, self.listeners, self.sent = {}, {}, defaultdict(list)
        plain = {"mode": "rate", "rate_hz": 1 / DT, "backend": "numpy", "check_state": False}
        settings = load_settings(
            config, plain | {"position.law": "cascade", "ground.start": "air"} | changes
        )
        controller = Controller(settings)
        self.command = controller.vehicle.trim.copy()
        controller.update = lambda *_: self.command
        self.state = State(0.0, (0.0, 0.0, 0.0), (1.0, 0, 0, 0), (0.0, 0, 5), (0.0, 0, 0))
        self.supervisor = Supervisor(controller, lambda: (self.now, self.now + 1), Faults(print))
        self.sink = sink(self, settings, controller.vehicle)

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

    def tick(self, seconds, autopilot=lambda: None, state=True):
        """Return the names of the topics that were sent on. `autopilot` runs at 10 Hz."""
        self.sent.clear()
        for tick in range(round(seconds / DT)):
            self.now += DT
            if tick % 10 == 0:
                autopilot()
            if state:
                self.supervisor.accept_state(self.state)
            if (command := self.supervisor.tick(self.sink.allowed(self.supervisor))) is not None:
                self.sink.send(command, 0.0)
            self.sink.after_tick(self.supervisor)
            if tick % 10 == 9:
                self.sink.housekeeping()
        return set(self.sent)

    def exit(self):
        self.sent.clear()
        self.supervisor.pause()
        self.sink.close()
