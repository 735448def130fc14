"""The launch_ros actions behind the launch files."""

from __future__ import annotations

import shutil
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.events import Shutdown as End
from launch.events.process import ShutdownProcess
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node

from ..settings.files import find_config, shipped
from ..settings.values import SettingsError
from ..simulation import sil
from ..simulation.result import Collector, RunResult, node_failure
from .launch_arguments import parameter_assignments

DOMAIN = {"domain": "ROS_DOMAIN_ID; by default a free one, never the shell's"}
SWITCHES = {"true": True, "1": True, "false": False, "0": False, "": False}


@dataclass
class _Fleet:
    """The simulations of one launch.

    Attributes:
        domain: Shared by those that run in real time, so that one terminal reaches them all.
        namespaces: Those that are taken on it.
        running: How many have not ended.
    """

    domain: str = ""
    namespaces: set[str] = field(default_factory=set)
    running: int = 0

    def join(self, run: sil.Sil, namespace: str) -> sil.Sil:
        """Return `run` on the shared domain."""
        self.domain = self.domain or run.environment["ROS_DOMAIN_ID"]
        self.namespaces.add(namespace)
        return replace(run, environment=run.environment | {"ROS_DOMAIN_ID": self.domain})


def sil_actions(config: str) -> list[Any]:
    """Return the arguments and nodes of a simulation."""
    texts = {name: text for name, (_, text) in sil.SHORTCUTS.items()}
    return _scoped(config, texts | DOMAIN, partial(_simulation, texts, sil.describe))


def fly_actions(config: str) -> list[Any]:
    """Return the arguments and nodes of `utc fly`."""

    def nodes(context: Any, parameters: list[str]) -> list[Any]:
        page = _switch("page", context.launch_configurations["page"] or "true")
        return _simulation(texts, partial(sil.describe_flight, page=page), context, parameters)

    texts = {"output": sil.SHORTCUTS["output"][1], "page": "false does not serve the 3-D page"}
    return _scoped(config, texts | DOMAIN, nodes)


def controller_actions(config: str, arguments: dict[str, str], **preset: str) -> list[Any]:
    """Return the controller alone. `preset` overrides the file, and any argument overrides both."""

    def on_exit(event: Any, context: Any) -> list[Any]:
        failure = node_failure({"utc_controller": event.returncode})
        return [*(_conclude(context, failure) if failure else ()), Shutdown()]

    def nodes(context: Any, parameters: list[str]) -> list[Any]:
        given = context.launch_configurations
        words = ["--params-file", str(find_config(given["config"]))]
        values = preset | {name: given[name] for name in arguments if given[name]}
        for assignment in (*(f"{name}:={value}" for name, value in values.items()), *parameters):
            words += ["-p", assignment]
        namespace, clock = given["namespace"] or None, given.get("use_sim_time") or "false"
        viewers = _rviz(given, namespace=namespace, ros_arguments=["-p", f"use_sim_time:={clock}"])
        return [_node("utc_controller", words, namespace=namespace, on_exit=on_exit), *viewers]

    return _scoped(config, arguments, nodes)


def _scoped(
    config: str, texts: dict[str, str], nodes: Callable[[Any, list[str]], list[Any]]
) -> list[Any]:
    """Declare arguments in a group, or their defaults would become those of the next include.

    `nodes` gets the context, and the other arguments as assignments of parameters.
    """
    texts = {
        "config": "a parameter file, or a shipped one's name; any parameter is an argument too",
        "namespace": "of the nodes",
        "rviz": "true opens RViz",
    } | texts
    arguments = [
        DeclareLaunchArgument(
            name, default_value=config if name == "config" else "", description=text
        )
        for name, text in texts.items()
    ]

    def start(context: Any) -> list[Any]:
        return nodes(context, parameter_assignments(_passed(context), texts))

    return [GroupAction([*arguments, OpaqueFunction(function=start)])]


def _passed(context: Any) -> dict[str, str]:
    """Return the arguments of the command line or of the include that names this launch file.

    The context mixes them with those of every file above, whose `model` or `autostart` is none of
    ours. Only the include knows them apart, and launch is visiting it further up the stack.
    """
    for frame, _ in traceback.walk_stack(None):
        if isinstance(include := frame.f_locals.get("entity"), IncludeLaunchDescription):
            names = (
                perform_substitutions(context, normalize_to_list_of_substitutions(name))
                for name, _ in include.launch_arguments
            )
            return {name: context.launch_configurations[name] for name in names}
    return {}


def _conclude(context: Any, result: RunResult) -> list[Any]:
    """Say how it went. Launch exits with 1 only after an error, whatever its processes return."""
    if not result.status:
        return [LogInfo(msg=result.line)]
    context.asyncio_loop.call_exception_handler({"message": result.line})
    return []


def _simulation(
    declared: dict[str, str], describe: Any, context: Any, parameters: list[str]
) -> list[Any]:
    given, fleet = context.launch_configurations, context.get_locals_as_dict().get("utc_fleet")
    if fleet is None:
        context.extend_globals({"utc_fleet": (fleet := _Fleet())})
    namespace = _namespace(given.get("ros_namespace", ""), given["namespace"])
    assignments = sil.shortcut_assignments({name: given[name] for name in declared})
    run = describe(given["config"], namespace, assignments + parameters, given["domain"])
    if not (given["domain"] or run.lockstep or namespace in fleet.namespaces):
        run = fleet.join(run, namespace)

    def on_exit(name: str, event: Any, context: Any) -> list[Any]:
        """The first to end stops the others. The last ends the launch, if no other run is left."""
        statuses[name] = event.returncode
        if len(statuses) == len(run.executables):
            fleet.running -= 1
            status, words = collector.result(statuses)
            where = "" if namespace == "/" else f"in {namespace}, "
            last = _conclude(context, RunResult(status, where + words))
            return last if fleet.running or context.is_shutdown else [*last, EmitEvent(event=End())]
        if len(statuses) > 1 or context.is_shutdown:
            return []
        others = ShutdownProcess(process_matcher=lambda p: p in processes and p is not event.action)
        return [EmitEvent(event=others)]

    statuses: dict[str, int] = {}
    collector = Collector()
    shared = {"namespace": namespace, "additional_env": run.environment | collector.environment}
    simulator, *others = run.executables
    saving = {"sigterm_timeout": str(sil.SAVING_S)}  # launch would kill it after 10 s
    processes = [
        _node(
            simulator, run.ros_arguments, on_exit=partial(on_exit, simulator), **shared, **saving
        ),
        *(
            _node(name, run.ros_arguments, on_exit=partial(on_exit, name), **shared)
            for name in others
        ),
        *(_node(name, run.ros_arguments, **shared) for name in run.viewers),
        *_rviz(given, **shared, ros_arguments=["-p", f"use_sim_time:={run.lockstep}"]),
    ]
    fleet.running += 1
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
