"""Publishers, subscriptions, services and time, made the same way by every node."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_srvs.srv import Trigger

from ..adapters.base import NotYet

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

#: Matches every publisher, and keeps only the newest message.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
#: Matches every volatile subscriber.
RELIABLE = QoSProfile(depth=10)
#: Arrives even if it was sent before the two ends found each other.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: A service waits this many seconds for its time. From arming to idle takes ArduCopter 3.
PATIENCE_S = 4.5


class Links(Node):
    """A node with three threads: see `spin.py`. `lock` guards all that they share."""

    lockstep = False

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.lock = threading.RLock()
        self.loop_group, self.side_group = ReentrantCallbackGroup(), ReentrantCallbackGroup()
        self.steady = Clock(clock_type=ClockType.STEADY_TIME)
        #: Set to end the process.
        self.done = threading.Event()
        #: The QoS mismatch of each topic that has had one.
        self.mismatches: dict[str, str] = {}
        #: How many messages have come on each topic that is listened to.
        self.heard: dict[str, int] = {}
        self._waiting: list[Any] = []

    def sender(self, kind: Any, topic: str, qos: Any = None) -> Any:
        """Create a publisher."""
        events = PublisherEventCallbacks(incompatible_qos=self._mismatch(topic, "subscriber"))
        qos = qos or (LATCHED if self.lockstep else RELIABLE)
        return self.create_publisher(kind, topic, qos, event_callbacks=events)

    def listen(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        qos: Any = None,
        slow: bool = False,
        side: bool = False,
    ) -> Any:
        """Subscribe. A `slow` callback runs among the services, and must take `lock` itself.

        A `side` topic is served at once, but by a thread of its own, so that while it is silent
        it costs the loop nothing.
        """

        def locked(message: Any) -> None:
            with self.lock:
                self.heard[topic] += 1
                callback(message)

        self.heard[topic] = 0
        return self.create_subscription(
            kind,
            topic,
            callback if slow else locked,
            qos or (LATCHED if self.lockstep else NEWEST),
            callback_group=None if slow else self.side_group if side else self.loop_group,
            event_callbacks=SubscriptionEventCallbacks(
                incompatible_qos=self._mismatch(topic, "publisher")
            ),
        )

    def every(self, period_s: float, callback: Callable[[], object]) -> Any:
        """Create a timer in the loop's thread, which a step of the system clock cannot stall."""

        def locked() -> None:
            with self.lock:
                callback()

        clock = None if self.sim_time else self.steady
        return self.create_timer(period_s, locked, self.loop_group, clock)

    def offer(self, name: str, action: Callable[[], str], locked: bool = True) -> None:
        """Offer a Trigger service. `action` returns its answer, or refuses with ValueError.

        While it raises `NotYet`, it is tried again at each `wake`, and other services are served.
        """

        async def serve(_request: Any, response: Any) -> Any:
            deadline, step = time.monotonic() + PATIENCE_S, action
            while True:
                try:
                    with self.lock if locked else nullcontext():
                        response.message, response.success = step(), True
                    return response
                except ValueError as error:
                    response.message = str(error)
                    if not isinstance(error, NotYet) or time.monotonic() > deadline:
                        return response
                    step = error.then or step
                self._waiting.append(woken := Future())
                await woken

        self.create_service(Trigger, name, serve, callback_group=ReentrantCallbackGroup())

    def wake(self) -> None:
        """Let the services that wait try again. Call this in their thread."""
        while self._waiting:
            self._waiting.pop().set_result(None)

    @property
    def sim_time(self) -> bool:
        """Whether time comes from /clock."""
        return bool(self.get_parameter("use_sim_time").value)

    def time_source(self) -> Callable[[], tuple[float, float]]:
        """Return a function that gives the loop's time and the time for stamps."""
        clock = self.get_clock()
        if self.sim_time:
            return lambda: (now := clock.now().nanoseconds * 1e-9, now)
        return lambda: (time.monotonic(), time.time())

    def housekeeping(self) -> None:
        """Do slow periodic work. Runs ten times a second, outside the loop's thread."""

    def on_exception(self, error: Exception) -> None:
        """Deal with an exception from a callback; by default it ends the process."""
        raise error

    def close(self) -> int:
        """Finish, after the threads have stopped; return the exit status."""
        return 0

    def on_mismatch(self, topic: str) -> None:
        """React to a new entry in `mismatches`."""
        self.get_logger().warning(self.mismatches[topic])

    def _mismatch(self, topic: str, other: str) -> Callable[[Any], None]:
        def note(event: Any) -> None:
            policy = event.last_policy_kind.name.removeprefix("RMW_QOS_POLICY_").lower()
            with self.lock:
                self.mismatches[topic] = f"a {other} on '{topic}' has an incompatible {policy}"
                self.on_mismatch(topic)

        return note
