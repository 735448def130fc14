"""Find a multirotor's constants from flight logs. Exits with 1 if the logs tell nothing."""

from __future__ import annotations

import json
import shlex
import sys
import textwrap
from argparse import ArgumentParser, Namespace

from ...simulation.report import new_folder, require_writable
from .. import shared


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    command.add_argument(
        "logs", nargs="+", metavar="LOG", help="PX4 ULog, ArduPilot .bin or CSV, all of one vehicle"
    )
    command.add_argument(
        "--mass", type=float, metavar="KG", help="as it was flown; the model of the motors needs it"
    )
    command.add_argument(
        "--arm",
        type=float,
        metavar="M",
        help="from the centre to the farthest rotor; it scales the inertia, not the control",
    )
    command.add_argument(
        "--frame",
        help="replaces the log's layout: a name such as quad_x, or each rotor's bearing and spin, "
        "as in '45ccw -135ccw -45cw 135cw'",
    )
    command.add_argument(
        "--link-delay",
        type=float,
        metavar="S",
        help="from the autopilot to the companion computer and back; by default the usual one",
    )
    shared.add_output(command)
    command.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    """Identify a vehicle."""
    from ...identification import Refusal, identify

    require_writable(arguments.output)
    try:
        found = identify(
            arguments.logs,
            arguments.mass,
            arm=arguments.arm,
            frame=arguments.frame,
            link_delay_s=arguments.link_delay,
            progress=True,
        )
    except Refusal as refusal:
        if arguments.json:
            print(json.dumps({"identified": False, "reason": str(refusal)}))
        print(textwrap.fill(f"NOT IDENTIFIED. {refusal}", 100), file=sys.stderr)
        return 1
    config = found.save(new_folder(arguments.output, "identify"))
    plot = config.with_name("check.png")
    if arguments.json:
        print(json.dumps({**found.as_dict(), "config": str(config), "plot": str(plot)}))
    else:
        print(found.as_text(), f"Config: {config}", f"Plot:   {plot}", sep="\n")
        print(f"Next:   utc certify {shlex.quote(str(config))}")
    return 0
