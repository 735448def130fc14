"""What sources and sinks have in common."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..control.faults import Fault
from ..control.geometry import Vec
from ..control.runtime.supervisor import Supervisor
from ..control.state import State
from ..control.vehicle import Vehicle
from ..core.model import Array
from ..settings.schema import Settings
from ..settings.values import SettingsError

INSTALL = {
    "px4_msgs": "build github.com/PX4/px4_msgs in your workspace, on your firmware's branch",
    "actuator_msgs": "apt install ros-$ROS_DISTRO-actuator-msgs",
    "mavros_msgs": "apt install ros-$ROS_DISTRO-mavros-msgs",
}


class NotYet(ValueError):
    """A request cannot be served now, but perhaps in a moment. A service waits for that.

    It calls `then` next time, if that is given, in place of what raised this.
    """

    def __init__(self, reason: str, then: Callable[[], str] | None = None) -> None:
        super().__init__(reason)
        self.then = then


class Finding(NamedTuple):
    """A line of `utc check`. `is_ok` is None for what is neither right nor wrong for certain."""

    subject: str
    is_ok: bool | None
    text: str


class Feed(NamedTuple):
    """A topic of a state source. `convert` returns None until it has a whole state.

    `variances` gives those that a message states for position and for velocity, by axis.
    """

    topic: str
    kind: Any
    convert: Callable[[Any], State | None]
    variances: Callable[[Any], tuple[Vec, Vec]] | None = None

    def read(self, message: Any, supervisor: Supervisor) -> State | None:
        """Convert a message, or report why that cannot be."""
        try:
            return self.convert(message)
        except ValueError as error:
            supervisor.read_clock()
            supervisor.report(Fault.BAD_STATE, str(error))
            return None


class Outlet:
    """A publisher and its one message, whose fields keep their values between sendings."""

    def __init__(self, publisher: Any, message: Any) -> None:
        self.publisher, self.message = publisher, message

    def send(self, **fields: Any) -> None:
        """Set these fields, and publish."""
        for name, value in fields.items():
            setattr(self.message, name, value)
        self.publisher.publish(self.message)


class Sink:
    """Where commands go. `node` is the controller node, or anything with its link methods."""

    #: The values of `command_level` that it can send.
    levels: tuple[str, ...] = ("actuators",)
    #: What the actuators are told when commands stop; None if they are told nothing.
    safe: Array | None = None
    #: The autopilot's state in words, and what must come before it can give us control.
    status = awaited = ""

    def __init__(self, node: Any, settings: Settings, vehicle: Vehicle) -> None:
        self._node, self._settings, self.vehicle = node, settings, vehicle

    @property
    def is_opening(self) -> bool:
        """Whether the autopilot has been given to us, so that commands are about to flow."""
        return False

    def survey(self) -> None:
        """Ask what `findings` needs, and command nothing. Call it ten times a second."""

    def findings(self) -> Iterator[Finding]:
        """Say how well the other side is set up."""
        yield from ()

    def allowed(self, supervisor: Supervisor) -> bool:
        """Say whether commands may go out now."""
        return True

    def landed(self, now: float) -> bool | None:
        """Return whether the autopilot takes the vehicle to be on the ground; None if unknown."""
        return None

    def send(self, command: Array, stamp: float) -> None:
        """Publish a command."""
        raise NotImplementedError

    def after_tick(self, supervisor: Supervisor) -> None:
        """Do what is due each tick, with or without a command."""

    def housekeeping(self) -> None:
        """Do slow work, ten times a second, outside the loop's thread and without the lock."""

    def close(self) -> None:
        """Say what must be said before the node ends."""


def message_type(package: str, name: str, folder: str = "msg") -> Any:
    """Return a message or service class, or say in one line what to install."""
    try:
        return getattr(importlib.import_module(f"{package}.{folder}"), name)
    except (ImportError, AttributeError):
        advice = INSTALL.get(package, f"install {package}")
        raise SettingsError(f"this adapter needs {package}/{name}: {advice}") from None


def publishers_of(node: Any, topic: str) -> list[str]:
    """Return the full name of the node behind each publisher of a topic."""
    found = node.get_publishers_info_by_topic(node.resolve_topic_name(topic))
    return [f"{info.node_namespace.rstrip('/')}/{info.node_name}" for info in found]


def seconds(stamp: Any) -> float:
    """Read a ROS time or duration."""
    return stamp.sec + stamp.nanosec * 1e-9


def set_time(stamp: Any, time: float) -> None:
    """Write a ROS time or duration."""
    whole = int(time // 1)
    carry, stamp.nanosec = divmod(round((time - whole) * 1e9), 10**9)
    stamp.sec = whole + carry


def xyz(vector: Any) -> Vec:
    """Read a ROS vector or point."""
    return vector.x, vector.y, vector.z


def set_xyz(vector: Any, values: Vec) -> None:
    """Write a ROS vector or point."""
    vector.x, vector.y, vector.z = map(float, values)


def wxyz(quaternion: Any) -> Vec:
    """Read a ROS quaternion."""
    return quaternion.w, quaternion.x, quaternion.y, quaternion.z


def set_wxyz(quaternion: Any, values: Vec) -> None:
    """Write a ROS quaternion."""
    quaternion.w, quaternion.x, quaternion.y, quaternion.z = map(float, values)
