"""Steer a simulated multirotor yourself, from a 3-D page or with ROS tools.

It starts on the ground, and flies until Ctrl-C.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ...simulation.sil import SHORTCUTS, describe_flight
from .. import shared
from ..executables import require_ros
from ..processes import run_all


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    text = "a multirotor's parameter file, or a shipped one such as quad or x500"
    command.add_argument("vehicle", nargs="?", default="quad", metavar="CONFIG", help=text)
    command.add_argument("--no-page", action="store_true", help="do not serve the 3-D page")
    command.add_argument("--output", help=SHORTCUTS["output"][1])
    shared.add_nodes(command)
    shared.add_parameters(command)


def run(arguments: Namespace) -> int:
    """Fly until stopped."""
    assignments, page = shared.assignments(arguments), not arguments.no_page
    nodes = describe_flight(
        arguments.vehicle, arguments.namespace, assignments, arguments.domain, page
    )
    require_ros()
    return run_all(nodes)
