"""Say whether a tuning is stable. Exits with 1 if it is not."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace

from .. import shared


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    command.add_argument("config", metavar="CONFIG", help=shared.CONFIG)
    shared.add_parameters(command)
    command.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    """Judge a tuning."""
    from ...analysis.certify import certify

    certificate = certify(shared.load(arguments.config, arguments.param)[1])
    print(json.dumps(certificate.as_dict()) if arguments.json else certificate.as_text())
    return 0 if certificate.stable else 1
