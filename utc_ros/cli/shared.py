"""The options that several subcommands have, and what they lead to."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from ..settings import files
from ..settings.schema import Settings
from ..simulation.sil import SHORTCUTS, shortcut_assignments

CONFIG = (
    "a parameter file, or a shipped one: quad, sortie, admire, x500, sih_quad, quad_paper, "
    "admire_paper"
)


def add_flight(command: ArgumentParser) -> None:
    """Declare what chooses a simulated flight."""
    command.add_argument("vehicle", nargs="?", default="quad", metavar="CONFIG", help=CONFIG)
    command.add_argument("--config", metavar="FILE", help="the same as CONFIG, and replaces it")
    for name, (_, text) in SHORTCUTS.items():
        if name != "lockstep":
            command.add_argument(f"--{name}", help=text)
    add_parameters(command)


def add_nodes(command: ArgumentParser) -> None:
    """Declare where a simulation's nodes are to be found."""
    command.add_argument("--namespace", default="", help="of the nodes")
    command.add_argument("--domain", default="", help="ROS_DOMAIN_ID; by default a free one")


def add_parameters(command: ArgumentParser) -> None:
    """Declare `-p`."""
    command.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME:=VALUE",
        help="set any parameter",
    )


def add_output(command: ArgumentParser) -> None:
    """Declare `--output`."""
    command.add_argument("--output", default="runs", help="folder under which results are saved")


def positive(text: str) -> int:
    """Read an option that counts something."""
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"must be a whole number above 0, got '{text}'")
    return int(text)


def assignments(arguments: Namespace) -> list[str]:
    """Return all that `add_flight`'s options set, as `name:=value`."""
    return [*shortcut_assignments(vars(arguments)), *arguments.param]


def load(config: str, given: list[str]) -> tuple[list[files.Section], Settings]:
    """Return a file's sections with the assignments `given`, and the controller's settings."""
    sections = files.read_run(config, given)
    return sections, files.settings_for(sections, files.CONTROLLER)
