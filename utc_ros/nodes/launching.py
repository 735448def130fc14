"""The launch_ros actions behind the launch files."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from ..settings.files import find_config, shipped
from ..settings.values import SettingsError
from ..simulation import sil

DOMAIN = {"domain": "ROS_DOMAIN_ID; by default a free one, never the shell's"}
SWITCHES = {"true": True, "1": True, "false": False, "0": False, "": False}


@dataclass
class _Fleet:
    """The simulations of one launch.

    Attributes:
        domain: Shared by those that run in real time, so that one terminal reaches them all.
        namespaces: Those that are taken on it.
        running: The processes of each simulation that has not ended.
    """

    domain: str = ""
    namespaces: set[str] = field(default_factory=set)
    running: list[list[Any]] = field(default_factory=list)

    def join(self, run: sil.Sil, namespace: str) -> sil.Sil:
        """Return `run` on the shared domain."""
        self.domain = self.domain or run.environment["ROS_DOMAIN_ID"]
        self.namespaces.add(namespace)
        return replace(run, environment=run.environment | {"ROS_DOMAIN_ID": self.domain})


def sil_actions(config: str) -> list[Any]:
    """Return the arguments and nodes of a simulation."""
    texts = {name: text for name, (_, text) in sil.SHORTCUTS.items()}
    return _scoped(
        config, texts | DOMAIN, lambda context: _simulation(context, texts, sil.describe)
    )


def fly_actions(config: str) -> list[Any]:
    """Return the arguments and nodes of `utc fly`."""

    def nodes(context: Any) -> list[Any]:
        page = _switch("page", context.launch_configurations["page"] or "true")
        return _simulation(context, texts, partial(sil.describe_flight, page=page))

    texts = {"output": sil.SHORTCUTS["output"][1], "page": "false does not serve the 3-D page"}
    return _scoped(config, texts | DOMAIN, nodes)


def controller_actions(config: str, arguments: dict[str, str], **fixed: str) -> list[Any]:
    """Return the controller alone. Each of `arguments` overrides the parameter of its name."""

    def nodes(context: Any) -> list[Any]:
        given = context.launch_configurations
        words = ["--params-file", str(find_config(given["config"]))]
        for name, value in ({name: given[name] for name in arguments} | fixed).items():
            words += ["-p", f"{name}:={value}"] if value else []
        namespace, clock = given["namespace"] or None, given.get("use_sim_time") or "false"
        viewers = _rviz(given, namespace=namespace, ros_arguments=["-p", f"use_sim_time:={clock}"])
        return [_node("utc_controller", words, namespace=namespace, on_exit=Shutdown()), *viewers]

    return _scoped(config, arguments, nodes)


def _scoped(config: str, texts: dict[str, str], nodes: Callable[[Any], list[Any]]) -> list[Any]:
    """Declare arguments in a group, or their defaults would become those of the next include."""
    texts = {
        "config": "a parameter file, or a shipped one's name",
        "namespace": "of the nodes",
        "rviz": "true opens RViz",
    } | texts
    arguments = [
        DeclareLaunchArgument(
            name, default_value=config if name == "config" else "", description=text
        )
        for name, text in texts.items()
    ]
    return [GroupAction([*arguments, OpaqueFunction(function=nodes)])]


def _simulation(context: Any, declared: dict[str, str], describe: Any) -> list[Any]:
    given, fleet = context.launch_configurations, context.get_locals_as_dict().get("utc_fleet")
    if fleet is None:
        context.extend_globals({"utc_fleet": (fleet := _Fleet())})
    namespace = _namespace(given.get("ros_namespace", ""), given["namespace"])
    assignments = sil.shortcut_assignments({name: given[name] for name in declared})
    run = describe(given["config"], namespace, assignments, given["domain"])
    if not (given["domain"] or run.lockstep or namespace in fleet.namespaces):
        run = fleet.join(run, namespace)

    def on_exit(_event: Any, _context: Any) -> list[Any]:
        """End this simulation; and the launch, if it was the last."""
        if processes not in fleet.running:
            return []
        fleet.running.remove(processes)
        if not fleet.running:
            return [Shutdown()]
        return [EmitEvent(event=ShutdownProcess(process_matcher=lambda p: p in processes))]

    shared = {"namespace": namespace, "additional_env": run.environment}
    simulator, *others = run.executables
    saving = {"sigterm_timeout": str(sil.SAVING_S)}  # launch would kill it after 10 s
    processes = [
        _node(simulator, run.ros_arguments, on_exit=on_exit, **shared, **saving),
        *(_node(name, run.ros_arguments, on_exit=on_exit, **shared) for name in others),
        *(_node(name, run.ros_arguments, **shared) for name in run.viewers),
        *_rviz(given, **shared, ros_arguments=["-p", f"use_sim_time:={run.lockstep}"]),
    ]
    fleet.running.append(processes)
    return [LogInfo(msg=run.banner), *processes]


def _namespace(pushed: str, given: str) -> str:
    """Put `given` under the pushed namespace, unless it is absolute or is what was pushed."""
    pushed, name = pushed.rstrip("/"), given.strip("/")
    if given.startswith("/"):
        return f"/{name}"
    return (pushed if not name or pushed.endswith(f"/{name}") else f"{pushed}/{name}") or "/"


def _switch(name: str, text: str) -> bool:
    if text.lower() not in SWITCHES:
        raise SettingsError(f"{name} must be true or false, got '{text}'")
    return SWITCHES[text.lower()]


def _rviz(given: dict[str, str], **options: Any) -> list[Any]:
    """Return RViz, if it is asked for. Its file's topics are relative to its namespace."""
    if not _switch("rviz", given["rviz"]):
        return []
    if not (executable := shutil.which("rviz2")):
        raise SettingsError("rviz:=true needs RViz: apt install ros-$ROS_DISTRO-rviz2")
    arguments = ["-d", str(shipped("rviz") / "utc.rviz")]
    return [Node(executable=executable, arguments=arguments, **options)]


def _node(executable: str, ros_arguments: list[str], **options: Any) -> Any:
    return Node(
        package="utc_ros",
        executable=executable,
        ros_arguments=ros_arguments,
        output="screen",
        **options,
    )
