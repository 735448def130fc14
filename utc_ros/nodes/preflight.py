"""`utc check`: the controller's own source, sink and supervisor, on a node that cannot publish."""

from __future__ import annotations

import difflib
import gc
import re
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor

from ..adapters import choose
from ..adapters.base import Feed, Finding
from ..adapters.frames import BODY, FrameNames
from ..adapters.mavros.streams import STREAMS
from ..control.controller import Controller
from ..control.faults import Fault, Faults
from ..control.flight.machine import standing_tilt
from ..control.runtime.supervisor import Supervisor
from ..settings.schema import Mount, Settings
from ..settings.values import updated
from .links import Links
from .spin import start_ros

SURVEY_S = 0.1
#: These say nothing of the flight, or have a line of their own.
IGNORED = Fault.OVERRUN, Fault.STALE_REFERENCE, Fault.STALE_STATE, Fault.ESTIMATOR_RESET
#: `state_timeout_s` must span this many states.
SPANNED = 3
_VERSION = re.compile(r"_v\d+$")


def preflight(settings: Settings, ros_arguments: list[str], seconds: float) -> list[Finding]:
    """Listen for that long, and return a line for each thing that the flight needs."""
    start_ros(["utc", "--ros-args", *ros_arguments])
    try:
        node = PreflightNode(settings)
        node.observe(seconds)
        return list(node.findings())
    finally:
        rclpy.try_shutdown()


class PreflightNode(Links):
    """Call `observe`, and then `findings`."""

    def __init__(self, settings: Settings) -> None:
        super().__init__("utc_check")
        self._settings, self._clock_pair = settings, self.time_source()
        self._listened: dict[str, Any] = {}  # the type of each topic
        self._sent: dict[str, Any] = {}
        choose.require_state_for_mode(settings)
        controller = Controller(updated(settings, {"backend": "numpy", "position.law": "cascade"}))
        self.supervisor = Supervisor(controller, self._clock_pair, Faults(lambda _: None))
        self._frames = FrameNames(self.get_namespace(), print)
        self._feeds = choose.state_feeds(settings, controller.vehicle)
        self._arrivals: dict[str, list[float]] = {feed.topic: [] for feed in self._feeds}
        self._ages: list[float] = []
        for feed in self._feeds:
            self.listen(feed.kind, feed.topic, partial(self._on_state, feed))
        self._sink = choose.command_sink(self, settings, controller.vehicle)

    def sender(self, kind: Any, topic: str, qos: Any = None) -> Any:
        """Note the topic, and return what publishes nothing."""
        self._sent[topic] = kind
        return SimpleNamespace(publish=lambda _: None)

    def listen(
        self, kind: Any, topic: str, callback: Callable[[Any], None], *_: Any, **__: Any
    ) -> Any:
        """Note the topic, and subscribe."""
        self._listened[topic] = kind
        return super().listen(kind, topic, callback)

    def offer(self, name: str, action: Callable[[], str], locked: bool = True) -> None:
        """Offer nothing."""

    def on_mismatch(self, topic: str) -> None:
        """Leave it to `findings`."""

    def observe(self, seconds: float) -> None:
        """Listen for that long."""
        gc.freeze()  # a full collection takes a tenth of a second, and would pass for a gap
        executor, began = SingleThreadedExecutor(), time.monotonic()
        executor.add_node(self)
        for survey in range(1, round(seconds / SURVEY_S) + 1):
            while (left := began + survey * SURVEY_S - time.monotonic()) > 0:
                executor.spin_once(left)
            self._sink.survey()
            self.supervisor.tick(allowed=False)

    def findings(self) -> Iterator[Finding]:
        """Yield a line for each thing that the flight needs."""
        self.supervisor.read_clock()
        if self.sim_time:
            runs = self.supervisor.now > 0
            yield Finding(
                "/clock", runs, "runs" if runs else "silent; unset use_sim_time, or bridge it"
            )
        yield from map(self._rate, self._arrivals)
        if any(self._arrivals.values()):
            yield from self._state()
        for topic in self._sent:
            problem = self._absence(topic, self._sent[topic], "subscribes to")
            yield Finding(
                topic, not problem or self._settings.shadow, problem or "has a subscriber"
            )
        yield from self._versions()
        yield from self._sink.findings()

    def _on_state(self, feed: Feed, message: Any) -> None:
        now, stamped = self._clock_pair()
        self._arrivals[feed.topic].append(now)
        self._frames.hear(message)
        if state := feed.read(message, self.supervisor):
            self._ages += [stamped - state.time] if state.time else []
            self.supervisor.accept_state(state)

    def _rate(self, topic: str) -> Finding:
        times, timeout = self._arrivals[topic], self._settings.state_timeout_s
        if len(times) < 2 or times[-1] == times[0]:
            absence = self._absence(topic, self._listened[topic], "publishes")
            return Finding(topic, False, absence or self._silence(topic))
        hz, gap = (len(times) - 1) / (times[-1] - times[0]), max(b - a for a, b in pairwise(times))
        text = f"{hz:.0f} Hz, longest gap {1e3 * gap:.0f} ms"
        if topic != self._feeds[0].topic:  # which alone paces the state
            return Finding(topic, True, text)
        is_ok = hz * timeout >= SPANNED and max(gap, self.supervisor.now - times[-1]) <= timeout
        cure = "start utc_controller, which asks for more" if topic in STREAMS else "speed it up"
        advice = f"; state_timeout_s is {timeout:g}, so {cure}, or raise that"
        return Finding(topic, is_ok, text + advice * (not is_ok))

    def _silence(self, topic: str) -> str:
        if topic in STREAMS:
            return "silent; start utc_controller, which asks for it, and wait for the estimator"
        if topic.startswith(self._settings.px4.prefix):
            return "has a publisher, but nothing arrives; build px4_msgs on your firmware's branch"
        return self.mismatches.get(topic, "has a publisher, which sends nothing")

    def _absence(self, topic: str, kind: Any, verb: str) -> str:
        """Say what to do if nobody is at a topic's other end."""
        name = self.resolve_topic_name(topic)
        others = self._others(verb)
        wanted = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        if name in others:
            return "" if wanted in others[name] else f"is a {min(others[name])}, not a {wanted}"
        alike = [other for other, kinds in others.items() if wanted in kinds]
        if not alike:
            return f"nobody {verb} {name}; start what should, and check ROS_DOMAIN_ID"
        nearest = difflib.get_close_matches(name, alike, 1, cutoff=0)[0]
        return f"nobody {verb} {name}, but {nearest} is there; set the namespace, or remap"

    def _others(self, verb: str) -> dict[str, set[str]]:
        """Return the types on each topic, without this node's and the controller's own ends."""
        ends = self.get_subscriptions_info_by_topic
        if verb == "publishes":
            ends = self.get_publishers_info_by_topic
        found = {
            name: {
                e.topic_type
                for e in ends(name)
                if e.node_name not in ("utc_check", "utc_controller")
            }
            for name, _ in self.get_topic_names_and_types()
        }
        return {name: kinds for name, kinds in found.items() if kinds}

    def _versions(self) -> Iterator[Finding]:
        """PX4 puts a message's version at the end of its topic's name."""
        topics = self._listened | self._sent
        ours = [
            self.resolve_topic_name(t) for t in topics if t.startswith(self._settings.px4.prefix)
        ]
        theirs = self._others("publishes").keys() | self._others("subscribes to").keys()
        by_stem = {_VERSION.sub("", name): name for name in theirs}
        pairs = [(name, by_stem.get(_VERSION.sub("", name))) for name in ours]
        if wrong := [
            f"{other}, not {name}" for name, other in pairs if other and name not in theirs
        ]:
            advice = "build px4_msgs on your firmware's branch"
            yield Finding("message versions", False, f"PX4 has {'; '.join(wrong)}; {advice}")
        elif any(other for _, other in pairs):
            yield Finding("message versions", True, "px4_msgs has those of PX4's topics")

    def _state(self) -> Iterator[Finding]:
        settings, supervisor, frames = self._settings, self.supervisor, self._frames
        faults = supervisor.faults.present(supervisor.now)
        causes = [f"{f.value}: {cause}" for f, cause in faults.items() if f not in IGNORED]
        serves = bool(supervisor.state) and not causes
        yield Finding(
            "state",
            serves,
            f"serves {settings.mode} mode" if serves else "; ".join(causes) or "none is usable",
        )
        age = statistics.median(self._ages or [0.0])
        text = f"stamps are {1e3 * age:.0f} ms old on arrival" if self._ages else "no stamps"
        if is_off := settings.trust_stamps and abs(age) > settings.state_timeout_s:
            text += "; synchronise the clocks, or set trust_stamps to false"
        yield Finding("clock", not is_off, text + ", and not used" * (not settings.trust_stamps))
        if not (supervisor.state and supervisor.controller.vehicle.body_rates):
            return
        names = f"'{frames.child}' in '{frames.world}'" if frames.world else "unnamed"
        if any(name.endswith(("_ned", "_frd")) for name in (frames.world, frames.child)):
            yield Finding("frames", False, f"{names}; publish a FLU body in an ENU world")
        elif tilt := standing_tilt(supervisor.state):
            yield Finding("frames", False, tilt)
        elif frames.child and not frames.child.endswith(BODY) and settings.mount == Mount():
            yield Finding("frames", None, f"{names}; unless that is the body's centre, set mount")
        else:
            yield Finding("frames", True, f"{names}, and level")
