"""ROS parameters, declared and checked from the schema."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.parameter import Parameter

from ..core.parameter import HUGE
from ..settings import files
from ..settings.schema import Settings
from ..settings.values import SCHEMA, Entry, SettingsError, is_stated, updated, value_of

#: The sections of a node's files and of each `-p`, in the order of its command line.
Sources = list[files.Section]


def split_arguments(argv: list[str]) -> tuple[list[str], Sources]:
    """Take parameter files and `-p` out of a command line, and read them in order.

    ROS's parser never sees them. It refuses files that editors commonly write, and lets a
    file's named section override a later `-p`.
    """
    rest, sources, inside, words = [argv[0]], [], False, iter(argv[1:])
    for word in words:
        inside = word == "--ros-args" or (inside and word != "--")
        if not inside and word != "--":
            raise SettingsError(
                f"unexpected '{word}'. Usage: {Path(argv[0]).name} --ros-args "
                "[--params-file FILE] [-p NAME:=VALUE]..."
            )
        if word not in ("--params-file", "-p", "--param"):
            rest.append(word)
        elif (value := next(words, None)) is None:
            raise SettingsError(f"{word} needs a value")
        elif word == "--params-file":
            sources.extend(files.read_file(files.find_config(value)))
        else:
            sources.append(files.read_assignment(value))
    return rest, sources


def load(node: Any, sources: Sources) -> Settings:
    """Return the node's settings, and hand `use_sim_time` to rclpy."""
    name = node.get_fully_qualified_name()
    for origin, sections in groupby(sources, lambda section: section.origin):
        if not origin.startswith(files.ASSIGNMENT):  # `-p` may be for another node
            files.require_match(list(sections), name)
    values = files.values_for(sources, name)
    sim_time = values.get("use_sim_time", False)
    if not isinstance(sim_time, bool):
        raise SettingsError(f"use_sim_time must be true or false, got {sim_time!r}")
    node.set_parameters([Parameter("use_sim_time", value=sim_time)])
    settings = files.settings_for(sources, name)
    if node.get_name() not in files.SIMULATING and _guesses_airframe(settings, values):
        node.get_logger().warning(
            f"no {'parameter file' if not sources else 'airframe'} is given, so this flies the "
            f"default airframe, a {1e3 * settings.airframe.mass:g} g quadcopter; describe yours "
            "under `airframe` in a file, and pass that with --ros-args --params-file FILE"
        )
    return settings


def is_simulated(settings: Settings) -> bool:
    """Say whether commands go to Gazebo, or to a simulator that `utc` or a launch file started."""
    return settings.command_sink == "gazebo" or _has_our_simulator(settings)


def declare(
    node: Any,
    settings: Settings,
    names: Iterable[str],
    live: Callable[[str], bool],
    change: Callable[[Settings], None],
) -> Callable[[Settings], None]:
    """Declare parameters. `change` puts new settings in force, or raises ValueError.

    Returns a function that makes the parameters show the values that some settings worked out.
    Call it in the thread that serves the parameters.
    """
    names, shown, showing = list(names), settings, False
    fixed = {name for name in names if not (SCHEMA[name].rule.live and live(name))}
    for name in names:
        entry = SCHEMA[name]
        # rclpy would keep even the node itself from showing a new value of a read-only one.
        descriptor = _descriptor(entry, read_only=name in fixed and is_stated(Settings(), name))
        node.declare_parameter(name, value_of(settings, name), descriptor)

    def on_set(parameters: list[Any]) -> Any:
        nonlocal settings
        if showing:
            return SetParametersResult(successful=True)
        values = {
            p.name: list(p.value) if isinstance(p.value, array) else p.value for p in parameters
        }
        try:
            for name in values.keys() & {"use_sim_time", *fixed}:
                raise SettingsError(f"{name} is read at start-up only")
            if unset := [name for name, value in values.items() if value is None]:
                raise SettingsError(f"{unset[0]} cannot be unset")  # rclpy would undeclare it
            wanted = updated(settings, values)
            if wanted != settings or not all(is_stated(settings, name) for name in values):
                change(wanted)
        except (ValueError, ArithmeticError) as error:
            node.get_logger().warning(f"refused a parameter change: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        settings = wanted
        node.get_logger().info("set " + ", ".join(f"{k} = {v}" for k, v in values.items()))
        return SetParametersResult(successful=True)

    def show(in_force: Settings) -> None:
        nonlocal shown, showing
        if in_force is not shown:
            values = {name: value_of(in_force, name) for name in names}
            values = {name: v for name, v in values.items() if v != value_of(shown, name)}
            shown, showing = in_force, True
            try:
                node.set_parameters([Parameter(name, value=v) for name, v in values.items()])
            finally:
                showing = False

    node.add_on_set_parameters_callback(on_set)
    return show


def _guesses_airframe(settings: Settings, given: Iterable[str]) -> bool:
    """At the rates level the autopilot knows the airframe, and our simulators have the same."""
    described = any(name.startswith("airframe.") for name in given)
    matters = settings.model in ("quad", "quad_paper") and not settings.sends_rates
    return matters and not described and not _has_our_simulator(settings)


def _has_our_simulator(settings: Settings) -> bool:
    started = settings.sim.batch or bool(settings.sim.output_dir)
    return started and settings.command_sink == "joint_state"


def _descriptor(entry: Entry, read_only: bool) -> Any:
    rule = entry.rule
    descriptor = ParameterDescriptor(
        description=rule.text + (f" [{rule.unit}]" if rule.unit else ""),
        additional_constraints=rule.allowed,
        read_only=read_only,
        dynamic_typing=True,  # so that 100 serves for 100.0, and a scalar for a diagonal
    )
    if rule.high < HUGE and entry.kind == "int":
        descriptor.integer_range = [IntegerRange(from_value=int(rule.low), to_value=int(rule.high))]
    elif rule.high < HUGE and entry.kind == "float":
        limits = FloatingPointRange(from_value=float(rule.low), to_value=float(rule.high))
        descriptor.floating_point_range = [limits]
    return descriptor
