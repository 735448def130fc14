"""Lists the public surface of the `utc_ros` that is imported.

Run it on a release to write that release's file in `released/`:

    PYTHONPATH=CHECKOUT python test/released_surface.py > test/released/COMMIT.json
"""

import ast
import dataclasses
import inspect
import json
import os
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path

import utc_ros
from utc_ros.cli.main import parser
from utc_ros.cli.processes import command_for
from utc_ros.settings.values import SCHEMA
from utc_ros.simulation.sil import SHORTCUTS, isolated_environment

ROOT = Path(utc_ros.__file__).parents[1]
NODES, NAMESPACE = ("utc_controller", "quad_sim", "utc_reference"), "/released"
ROS_ARGUMENTS = f"--ros-args --params-file quad -r __ns:={NAMESPACE} -p backend:=numpy".split()
ROS_ARGUMENTS += ["-p", "use_sim_time:=true"]


def arguments(function):
    """Return the names, with `*` before one that takes only a keyword and `=` after an optional."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # as for an exception
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in parameters
        if p.name != "self"
    ]


def python():
    """Return each exported name and its public members, with the arguments of what is called."""
    found = {}
    for name in utc_ros.__all__:
        found[name] = arguments(thing := getattr(utc_ros, name))
        if not inspect.isclass(thing):
            continue
        for kind in (kind for kind in thing.__mro__[::-1] if kind.__module__.startswith("utc_ros")):
            for member, value in vars(kind).items():
                if inspect.isfunction(value) or isinstance(value, staticmethod):
                    found[f"{name}.{member}"] = arguments(getattr(thing, member))
                elif isinstance(value, property | cached_property):
                    found[f"{name}.{member}"] = []
        if dataclasses.is_dataclass(thing):
            found |= {f"{name}.{field.name}": [] for field in dataclasses.fields(thing)}
    return {name: value for name, value in found.items() if "._" not in name}


def imports():
    """Return what the examples import from the package."""
    nodes = (n for p in ROOT.glob("examples/*.py") for n in ast.walk(ast.parse(p.read_text())))
    ours = (n for n in nodes if isinstance(n, ast.ImportFrom) and n.module.startswith("utc_ros"))
    return {f"{node.module}:{alias.name}" for node in ours for alias in node.names}


def flags():
    (commands,) = (action.choices for action in parser()._actions if action.choices)
    return {
        f"{name} {flag}".strip()
        for name, command in commands.items()
        for flag in ("", *command._option_string_actions)
    }


def launch_arguments():
    """Read without `launch`, which may be absent. A simulation's arguments are its shortcuts."""
    found = {f"a simulation {name}" for name in SHORTCUTS}
    for path in ROOT.glob("launch/*.py"):
        for node in ast.parse(path.read_text()).body:
            if ast.unparse(node).startswith("ARGUMENTS = "):
                found |= {f"{path.name} {name}" for name in ast.literal_eval(node.value)}
    return found


def graph(node, name, namespace):
    """Return the topics and services of a running node, with their types."""
    ways = {
        "takes": node.get_subscriber_names_and_types_by_node,
        "sends": node.get_publisher_names_and_types_by_node,
        "serves": node.get_service_names_and_types_by_node,
    }
    return {
        f"{name} {way} {topic.removeprefix(namespace + '/')} {kind}"
        for way, listed in ways.items()
        for topic, (kind, *_) in listed(name, namespace)
        if "type_description" not in kind  # which rclpy adds from Iron on
    }


def surface():
    choices = {f"{name}={c}" for name, entry in SCHEMA.items() for c in entry.rule.choices or ()}
    files = (*ROOT.glob("config/*.yaml"), *ROOT.glob("launch/*.py"))
    return {
        "python": python(),
        "imports": sorted(imports()),
        "parameters": sorted({f"{name}: {entry.kind}" for name, entry in SCHEMA.items()} | choices),
        "launch arguments": sorted(launch_arguments()),
        "flags": sorted(flags()),
        "files": sorted(str(path.relative_to(ROOT)) for path in files),
    }


def running_graph():
    """Start the nodes of the quadcopter's simulation, and return their `graph`."""
    os.environ.update(isolated_environment(""))
    import rclpy

    rclpy.init()
    node, found = rclpy.create_node("lister"), set()
    for name in NODES:
        with subprocess.Popen([*command_for(name), *ROS_ARGUMENTS], stdout=sys.stderr) as process:
            time.sleep(15)
            found |= graph(node, name, NAMESPACE)
            process.terminate()
    return found


if __name__ == "__main__":
    print(json.dumps(surface() | {"graph": sorted(running_graph())}).replace("], ", "],\n"))
