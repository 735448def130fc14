"""Listen to the live ROS graph, and say what a flight still needs. Exits with 1 if anything fails.

It commands nothing, and can run beside the controller.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ...settings import files
from ...simulation.sil import namespace_prefix
from .. import shared
from ..executables import require_ros

MARKS = {True: "ok", None: "note", False: "FAIL"}


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    command.add_argument("config", metavar="CONFIG", help=shared.CONFIG)
    shared.add_parameters(command)
    command.add_argument("--namespace", default="", help="the controller's")
    command.add_argument(
        "-r",
        "--remap",
        action="append",
        default=[],
        metavar="FROM:=TO",
        help="as the controller has",
    )
    command.add_argument("--seconds", type=shared.positive, default=5, help="how long to listen")


def run(arguments: Namespace) -> int:
    """Print a line for each thing that the flight needs."""
    prefix = namespace_prefix(arguments.namespace)
    sections, name = files.read_run(arguments.config, arguments.param), f"{prefix}/utc_controller"
    settings = files.settings_for(sections, name)
    sim_time = files.values_for(sections, name).get("use_sim_time", False)
    require_ros()
    from ...nodes.preflight import preflight

    remaps = [word for remap in arguments.remap for word in ("-r", remap)]
    words = ["-r", f"__ns:={prefix or '/'}", "-p", f"use_sim_time:={sim_time}", *remaps]
    findings = preflight(settings, words, arguments.seconds)
    width = max(len(finding.subject) for finding in findings)
    for subject, is_ok, text in findings:
        print(f"{MARKS[is_ok]:4}  {subject:{width}}  {text}")
    failed = sum(finding.is_ok is False for finding in findings)
    print(f"{failed} of {len(findings)} checks failed." if failed else "All checks passed.")
    return int(failed > 0)
