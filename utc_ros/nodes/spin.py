"""Runs a node in three threads, so that services and checks never hold up its loop.

rclpy's executor walks over every entity at every wake-up, and its multi-threaded one loses
ticks. So single-threaded executors each see one part of the node: the loop's timer and state,
the setpoints at its side, and the rest.
"""

from __future__ import annotations

import gc
import itertools
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import rclpy
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ..settings.values import SettingsError
from .links import Links
from .parameters import Sources, split_arguments
from .transport import without_shared_memory

HOUSEKEEPING_S = 0.1
#: Collecting the oldest garbage holds the loop up for 5 ms, so only one round in this many does.
FULL_COLLECTION = 1200


@dataclass(eq=False)
class _Part:
    """Some of a node's entities, under the names by which an executor reads a node."""

    subscriptions: Sequence[Any] = ()
    timers: Sequence[Any] = ()
    services: Sequence[Any] = ()
    clients: Sequence[Any] = ()
    waitables: Sequence[Any] = ()
    guards: Sequence[Any] = ()


class _Executor(SingleThreadedExecutor):
    def __init__(self, node: Links, part: _Part) -> None:
        super().__init__()
        self._node, self._parts = node, [part]

    def get_nodes(self) -> list[Any]:
        return self._parts

    def run(self, errors: list[Exception]) -> None:
        node = self._node
        try:
            while not node.done.is_set():
                try:
                    self.spin_once()
                except Exception as error:
                    node.on_exception(error)
        except Exception as error:
            errors.append(error)
            node.done.set()


def start_ros(arguments: list[str]) -> None:
    """Start rclpy, on a transport that cannot freeze it."""
    os.environ.update(without_shared_memory(os.environ))
    try:
        # rclpy's own handlers would close the context before a last, safe command could leave.
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise SettingsError(f"ROS refused the arguments: {error}") from None


def spin(make_node: Callable[[Sources], Links], argv: list[str]) -> int:
    """Run a node until it is done or a signal comes; return the exit status."""
    arguments, sources = split_arguments(argv)
    start_ros(arguments)
    try:
        node = make_node(sources)
        errors = _run(node)
        status = node.close()
        node.destroy_node()
        if errors:
            raise errors[0]
        return status
    finally:
        rclpy.try_shutdown()


def _run(node: Links) -> list[Exception]:
    rounds = itertools.count(1)

    def housekeeping() -> None:
        events.spin_once(timeout_sec=0)
        node.housekeeping()
        node.wake()
        gc.collect(1 if next(rounds) % FULL_COLLECTION else 2)

    # Not in the default group, or no event of that group could run inside it.
    node.create_timer(HOUSEKEEPING_S, housekeeping, ReentrantCallbackGroup(), node.steady)

    for subscription in node.subscriptions:
        if subscription.topic_name == "/clock":  # simulated time drives the loop's timer
            subscription.callback_group = node.loop_group

    def executor(wanted: Callable[[Any], bool]) -> _Executor:
        kinds = node.subscriptions, node.timers, node.services, node.clients
        return _Executor(node, _Part(*([e for e in k if wanted(e.callback_group)] for k in kinds)))

    quick = {
        "loop": executor(lambda group: group is node.loop_group),
        "side": executor(lambda group: group is node.side_group),
    }
    rest = executor(lambda group: group not in (node.loop_group, node.side_group))
    # QoS events are polled: Fast DDS would wake whoever waits for one at every message.
    events = _Executor(node, _Part(waitables=list(node.waitables)))
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # nohup
    for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
        signal.signal(number, lambda *_: node.done.set())
    # Collect garbage only between ticks, and only what was made after start-up.
    gc.freeze()
    gc.disable()
    sys.setswitchinterval(2e-4)  # how long other Python code can keep the loop waiting
    errors: list[Exception] = []
    threads = {
        each: threading.Thread(target=each.run, args=(errors,), name=name, daemon=True)
        for name, each in quick.items()
    }
    for thread in threads.values():
        thread.start()
    rest.run(errors)
    for each, thread in threads.items():
        each.create_task(lambda: None)  # ends its wait; `shutdown` would race with a callback
        thread.join(2.0)
    return errors
