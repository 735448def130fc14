"""The launch_ros actions behind the launch files."""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from ..settings.files import find_config
from ..simulation import sil


def sil_actions(config: str) -> list[Any]:
    """Return the arguments and nodes of a simulation."""

    def nodes(context: Any) -> list[Any]:
        given = context.launch_configurations
        assignments = sil.shortcut_assignments(given)
        run = sil.describe(given["config"], given["namespace"], assignments, given["domain"])
        return [LogInfo(msg=run.banner)] + [
            _node(name, run.ros_arguments, additional_env=run.environment)
            for name in run.executables
        ]

    texts = {name: text for name, (_, text) in sil.SHORTCUTS.items()}
    texts["domain"] = "ROS_DOMAIN_ID; by default a free one, never the shell's"
    return [*_arguments(config, texts), OpaqueFunction(function=nodes)]


def controller_actions(config: str, arguments: dict[str, str], **fixed: str) -> list[Any]:
    """Return the controller alone. Each of `arguments` overrides the parameter of its name."""

    def nodes(context: Any) -> list[Any]:
        given = context.launch_configurations
        words = ["--params-file", str(find_config(given["config"]))]
        for name, value in ({name: given[name] for name in arguments} | fixed).items():
            words += ["-p", f"{name}:={value}"] if value else []
        return [_node("utc_controller", words, namespace=given["namespace"] or None)]

    return [*_arguments(config, arguments), OpaqueFunction(function=nodes)]


def _arguments(config: str, texts: dict[str, str]) -> list[Any]:
    texts = {
        "config": "a parameter file, or a shipped one's name",
        "namespace": "of the nodes",
    } | texts
    return [
        DeclareLaunchArgument(
            name, default_value=config if name == "config" else "", description=text
        )
        for name, text in texts.items()
    ]


def _node(executable: str, ros_arguments: list[str], **options: Any) -> Any:
    return Node(
        package="utc_ros",
        executable=executable,
        ros_arguments=ros_arguments,
        output="screen",
        on_exit=Shutdown(),
        **options,
    )
