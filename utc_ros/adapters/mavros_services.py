"""What we ask of MAVROS: the parameters that decide how it reads thrust, and a change of mode."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .base import message_type

PLUGIN, AUTOPILOT = "mavros/setpoint_raw/get_parameters", "mavros/param/get_parameters"
SET_MODE = "mavros/set_mode"
#: A parameter that only PX4 has, and those of ArduCopter's that bear on thrust.
OF_PX4, OF_ARDUCOPTER = ["COM_OF_LOSS_T"], ["GUID_OPTIONS", "ATC_ANGLE_BOOST"]
THRUST_AS_THRUST = 8
INTEGER, DOUBLE = 2, 3  # of rcl_interfaces/ParameterType


class Setup(NamedTuple):
    """What is known of those parameters, and what follows from them."""

    values: dict[str, float | None]

    @property
    def is_px4(self) -> bool:
        """Whether the autopilot is known to be PX4."""
        return self.values.get("COM_OF_LOSS_T") is not None

    @property
    def scaling(self) -> float:
        """What MAVROS multiplies thrust by; NaN if it drops it."""
        value = self.values.get("thrust_scaling")
        return value if value and 0 < value < math.inf else math.nan

    @property
    def boosts(self) -> bool:
        """Whether ArduCopter divides the throttle by the cosine of the tilt."""
        return bool(self.values.get("ATC_ANGLE_BOOST"))

    @property
    def wanted(self) -> list[str]:
        """The autopilot's parameters to ask for. MAVROS logs a warning for each that it lacks."""
        if self.values.get("GUID_OPTIONS") is not None:
            return OF_ARDUCOPTER
        return OF_PX4 if self.is_px4 else OF_PX4 + OF_ARDUCOPTER

    def flaw(self) -> str:
        """Say why thrust would not arrive as thrust; empty if it would."""
        options = self.values.get("GUID_OPTIONS")
        if "thrust_scaling" not in self.values:
            return f"no answer from {PLUGIN}; MAVROS needs its setpoint_raw plugin"
        if math.isnan(self.scaling):
            return "MAVROS would drop thrust; set thrust_scaling of mavros/setpoint_raw to 1.0"
        if self.is_px4:
            return ""
        if options is None:
            return (
                f"{AUTOPILOT} has neither PX4's COM_OF_LOSS_T nor ArduCopter's GUID_OPTIONS; "
                "MAVROS's param plugin starts to fetch them 10 s after it connects"
            )
        if not int(options) & THRUST_AS_THRUST:
            return (
                "ArduCopter would read thrust as a climb rate; set GUID_OPTIONS to "
                f"{int(options) | THRUST_AS_THRUST}"
            )
        return ""


class Services:
    """Clients on a hidden node of their own, so that no answer can hold up the controller."""

    def __init__(self, node: Any) -> None:
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.node import Node

        self._get = message_type("rcl_interfaces", "GetParameters", "srv")
        self._set_mode = message_type("mavros_msgs", "SetMode", "srv")
        self._node = Node(
            f"_{node.get_name()}_mavros",
            namespace=node.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        kinds = {PLUGIN: self._get, AUTOPILOT: self._get, SET_MODE: self._set_mode}
        self._clients = {
            name: self._node.create_client(kind, node.resolve_service_name(name))
            for name, kind in kinds.items()
        }
        self._pending: dict[str, Any] = {}
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)

    def read(self, service: str, names: list[str]) -> None:
        """Ask for parameters, in place of any earlier question that is still open."""
        client = self._clients[service]
        if service in self._pending:
            client.remove_pending_request(self._pending.pop(service)[1])
        if client.service_is_ready():
            self._pending[service] = names, client.call_async(self._get.Request(names=names))

    def answers(self) -> dict[str, float | None]:
        """Return the values that have come since the last call; None for one that is not set."""
        for _ in range(len(self._clients) if self._pending else 0):
            self._executor.spin_once(timeout_sec=0)
        found: dict[str, float | None] = {}
        for service, (names, future) in list(self._pending.items()):
            if future.done():
                del self._pending[service]
                # A node that lacks one of the parameters may answer with no values at all.
                found |= dict.fromkeys(names) | {
                    name: {INTEGER: value.integer_value, DOUBLE: value.double_value}.get(value.type)
                    for name, value in zip(names, future.result().values, strict=False)
                }
        return found

    def set_mode(self, mode: str) -> None:
        """Ask for a flight mode. `mavros/state` tells whether it was granted."""
        self._clients[SET_MODE].call_async(self._set_mode.Request(custom_mode=mode))
