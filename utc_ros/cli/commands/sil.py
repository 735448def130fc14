"""Fly a simulator through separate ROS 2 nodes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ...simulation.sil import SHORTCUTS, describe
from .. import shared
from ..executables import require_ros
from ..processes import run_all


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    shared.add_flight(command)
    command.add_argument(
        "--lockstep", nargs="?", const="true", metavar="BOOL", help=SHORTCUTS["lockstep"][1]
    )
    shared.add_nodes(command)


def run(arguments: Namespace) -> int:
    """Fly through ROS nodes."""
    assignments = shared.assignments(arguments)
    config = arguments.config or arguments.vehicle
    nodes = describe(config, arguments.namespace, assignments, arguments.domain)
    require_ros(". `utc sim` needs no ROS")
    return run_all(nodes)
