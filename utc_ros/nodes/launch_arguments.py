"""Turns launch arguments into parameters. This needs no ROS."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from difflib import SequenceMatcher

from ..settings.files import NODES, ROS_OWN, read_assignment
from ..settings.values import SCHEMA, SettingsError

#: Arguments that launch reads itself.
LAUNCH_OWN = (
    "launch-prefix",
    "launch-prefix-filter",
    "emulate_tty",
    "sigterm_timeout",
    "sigkill_timeout",
)


def parameter_assignments(passed: Mapping[str, str], declared: Collection[str]) -> list[str]:
    """Return `name:=value` for each argument that the launch file does not declare.

    Raises:
        SettingsError: one is no parameter, is for no node, or has a wrong value.
    """
    assignments = []
    for argument, value in passed.items():
        if argument in (*declared, *LAUNCH_OWN):
            continue
        node, _, name = argument.rpartition(":")
        if name not in SCHEMA and not name.startswith(ROS_OWN):
            nearest = max((*declared, *SCHEMA), key=lambda valid: _likeness(name, valid))
            raise SettingsError(
                f"unknown launch argument '{name}'; the nearest valid one is '{nearest}'"
            )
        if node and node.rpartition("/")[2] not in NODES:
            raise SettingsError(f"{argument} is for none of the nodes {', '.join(NODES)}")
        if value:
            assignments.append(f"{argument}:={value}")
            read_assignment(assignments[-1])
    return assignments


def _likeness(name: str, valid: str) -> tuple[float, float]:
    """A name may lack its group, or have the wrong one."""
    whole = SequenceMatcher(None, name, valid).ratio()
    ending = SequenceMatcher(None, name.rpartition(".")[2], valid.rpartition(".")[2]).ratio()
    return max(whole, ending), whole
