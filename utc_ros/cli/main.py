"""The `utc` command."""

from __future__ import annotations

import argparse
import sys

from .executables import one_blas_thread

CONFIG = (
    "a parameter file, or a shipped one: quad, sortie, admire, x500, sih_quad, quad_paper, "
    "admire_paper"
)


def parser() -> argparse.ArgumentParser:
    """Return the parser; each subcommand names its function in `commands.py`."""
    from ..simulation.sil import SHORTCUTS

    top = argparse.ArgumentParser(prog="utc", description="The Unscented Transform Controller.")
    commands = top.add_subparsers(dest="command", required=True)

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    sil = add("sil", "Fly a simulator through separate ROS 2 nodes.")
    sim = add("sim", "Fly the same loop without ROS.")
    paper = add("paper", "Reproduce the paper's figures and check its claims.")
    certify = add("certify", "Say whether a tuning is stable. Exits with 1 if it is not.")
    tune = add("tune", "Search for a tuning, and write it as a new parameter file.")
    for command in (sil, sim):
        command.add_argument("vehicle", nargs="?", default="quad", metavar="CONFIG", help=CONFIG)
        command.add_argument("--config", metavar="FILE", help="the same as CONFIG, and replaces it")
        for name, (_, text) in SHORTCUTS.items():
            if name != "lockstep":
                command.add_argument(f"--{name}", help=text)
    sil.add_argument(
        "--lockstep", nargs="?", const="true", metavar="BOOL", help=SHORTCUTS["lockstep"][1]
    )
    sil.add_argument("--namespace", default="", help="of the nodes")
    sil.add_argument("--domain", default="", help="ROS_DOMAIN_ID; by default a free one")
    for command in (certify, tune):
        command.add_argument("config", metavar="CONFIG", help=CONFIG)
    for command in (sil, sim, certify, tune):
        command.add_argument(
            "-p",
            "--param",
            action="append",
            default=[],
            metavar="NAME:=VALUE",
            help="set any parameter",
        )
    for command in (paper, tune):
        command.add_argument(
            "--output", default="runs", help="folder under which results are saved"
        )
    paper.add_argument("--starts", type=_positive, default=100, help="seeded starts for each claim")
    certify.add_argument("--json", action="store_true", help="print one JSON object")
    tune.add_argument("--generations", type=_positive, default=14, help="length of the search")
    tune.add_argument("--seed", type=_positive, default=1, help="of the search")
    tune.add_argument(
        "--activity",
        type=float,
        default=1.0,
        metavar="PERCENT",
        help="cap on the RMS change of a command per tick, in percent of its range",
    )
    return top


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, got '{text}'")
    return int(text)


def main(argv: list[str] | None = None) -> int:
    """Run a subcommand. The status is 0 for success, 1 for a bad result and 2 for bad input."""
    one_blas_thread()
    try:
        arguments = parser().parse_args(argv)
        from . import commands

        status: int = getattr(commands, arguments.command)(arguments)
    except (ValueError, OSError) as error:
        print(f"utc: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return status


if __name__ == "__main__":
    sys.exit(main())
