"""Say whether a config will fly, by analysis and by simulated flights. Exits with 1 if not."""

from __future__ import annotations

import json
import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import replace

from .. import shared


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    command.add_argument("config", metavar="CONFIG", help=shared.CONFIG)
    shared.add_parameters(command)
    command.add_argument("--json", action="store_true", help="print one JSON object")
    command.add_argument(
        "--flights", type=shared.positive, metavar="N", help="fly more than the usual 12"
    )


def run(arguments: Namespace) -> int:
    """Judge a tuning."""
    from ...analysis.campaign import FLIGHTS
    from ...analysis.certify import certify

    settings = shared.load(arguments.config, arguments.param)[1]
    options = [word for assignment in arguments.param for word in ("-p", assignment)]
    certificate = replace(
        certify(settings, fly=True, count=arguments.flights or FLIGHTS),
        source=shlex.join([arguments.config, *options]),
    )
    print(json.dumps(certificate.as_dict()) if arguments.json else certificate.as_text())
    return 0 if certificate.certified else 1
