"""Reproduce the paper's figures and check its claims."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ...simulation.report import new_folder, require_writable
from .. import shared


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    shared.add_output(command)
    command.add_argument(
        "--starts", type=shared.positive, default=100, help="seeded starts for each claim"
    )


def run(arguments: Namespace) -> int:
    """Reproduce the paper."""
    from ...analysis import paper, paper_plots

    require_writable(arguments.output)
    claims = paper.check_claims(arguments.starts)
    for claim in claims:
        print(f"{'HOLDS' if claim.holds else 'FAILS'}  {claim.text}\n       {claim.evidence}")
    for path in paper_plots.draw_all(new_folder(arguments.output, "paper")):
        print(f"Figure: {path}")
    return 0
