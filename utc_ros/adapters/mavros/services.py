"""MAVROS's services, called so that no answer can hold up the controller."""

from __future__ import annotations

from typing import Any

from ..base import message_type

PLUGIN, AUTOPILOT = "mavros/setpoint_raw/get_parameters", "mavros/param/get_parameters"
SET_PLUGIN, SET_MODE = "mavros/setpoint_raw/set_parameters", "mavros/set_mode"
COMMAND = "mavros/cmd/command"
KINDS = {
    PLUGIN: ("rcl_interfaces", "GetParameters"),
    AUTOPILOT: ("rcl_interfaces", "GetParameters"),
    SET_PLUGIN: ("rcl_interfaces", "SetParameters"),
    SET_MODE: ("mavros_msgs", "SetMode"),
    COMMAND: ("mavros_msgs", "CommandLong"),
}
INTEGER, DOUBLE = 2, 3  # of rcl_interfaces/ParameterType


class Services:
    """Clients on a hidden node of their own. Call `answers` often, whatever was asked."""

    def __init__(self, node: Any, role: str, *names: str) -> None:
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.node import Node

        kinds = {name: message_type(*KINDS[name], "srv") for name in names}
        self._node = Node(
            f"_{node.get_name()}_{role}",
            namespace=node.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._clients = {
            name: self._node.create_client(kind, node.resolve_service_name(name))
            for name, kind in kinds.items()
        }
        self._pending: dict[str, tuple[Any, Any]] = {}  # a request and its future
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)

    def read(self, service: str, names: list[str]) -> None:
        """Ask for parameters."""
        self._call(service, names=names)

    def answers(self) -> dict[str, float | None]:
        """Return the values that have come since the last call; None for one that is not set."""
        for _ in range(len(self._pending)):
            self._executor.spin_once(timeout_sec=0)
        found: dict[str, float | None] = {}
        for service, (request, future) in list(self._pending.items()):
            if not future.done():
                continue
            del self._pending[service]
            if service in (PLUGIN, AUTOPILOT):
                # A node that lacks one of the parameters may answer with no values at all.
                found |= dict.fromkeys(request.names) | {
                    name: {INTEGER: value.integer_value, DOUBLE: value.double_value}.get(value.type)
                    for name, value in zip(request.names, future.result().values, strict=False)
                }
        return found

    def set_thrust_scaling(self, value: float) -> None:
        """Set that parameter of MAVROS's own."""
        from rclpy.parameter import Parameter

        scaling = Parameter("thrust_scaling", value=value).to_parameter_msg()
        self._call(SET_PLUGIN, parameters=[scaling])

    def set_mode(self, mode: str) -> None:
        """Ask for a flight mode. `mavros/state` tells whether it was granted."""
        self._call(SET_MODE, custom_mode=mode)

    def command(self, number: int, param1: float, param2: float = 0.0) -> bool:
        """Send a MAVLink command, and say whether MAVROS was there to take it."""
        return self._call(COMMAND, command=number, param1=param1, param2=param2)

    def _call(self, service: str, **fields: Any) -> bool:
        """Take the place of any earlier call that is still open."""
        client = self._clients[service]
        if service in self._pending:
            client.remove_pending_request(self._pending.pop(service)[1])
        if not client.service_is_ready():
            return False
        request = client.srv_type.Request(**fields)
        self._pending[service] = request, client.call_async(request)
        return True
