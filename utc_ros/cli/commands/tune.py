"""Search for a tuning that `utc certify` passes, and write it as a new parameter file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ...simulation.report import new_folder, require_writable
from .. import shared


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    command.add_argument("config", metavar="CONFIG", help=shared.CONFIG)
    shared.add_parameters(command)
    shared.add_output(command)
    command.add_argument(
        "--generations", type=shared.positive, default=14, help="length of the search"
    )
    command.add_argument("--seed", type=shared.positive, default=1, help="of the search")
    command.add_argument(
        "--activity",
        type=float,
        default=1.0,
        metavar="PERCENT",
        help="cap on the RMS change of a command per tick, in percent of its range",
    )


def run(arguments: Namespace) -> int:
    """Search for a tuning."""
    from ...analysis import tune, tune_report

    sections, settings = shared.load(arguments.config, arguments.param)
    require_writable(arguments.output)
    cap = arguments.activity / 100
    try:
        found = tune.search(settings, cap, arguments.generations, arguments.seed)
    except tune.NoTuningError as error:
        print(f"Nothing was written, because {error}\n{tune_report.about_the_old(settings)}")
        return 1
    folder = new_folder(arguments.output, "tune")
    return 0 if tune_report.finish(settings, found, sections, folder, cap) else 1
