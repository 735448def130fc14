"""The `utc` command."""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import sys

from . import commands
from .executables import one_blas_thread


def parser() -> argparse.ArgumentParser:
    """Return the parser, with a subcommand for each module of `commands`."""
    top = argparse.ArgumentParser(prog="utc", description="The Unscented Transform Controller.")
    choices = top.add_subparsers(dest="command", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        text = (module.__doc__ or "").partition("\n")[0]
        command = choices.add_parser(found.name, help=text, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return top


def main(argv: list[str] | None = None) -> int:
    """Run a subcommand. The status is 0 for success, 1 for a bad result and 2 for bad input."""
    one_blas_thread()
    from ..core.progress import watch_compiling
    from ..settings.extras import numba_warning  # not before: it brings NumPy with it

    try:
        arguments = parser().parse_args(argv)
        if arguments.command != "install" and (warning := numba_warning()):
            print(f"utc: warning: {warning}", file=sys.stderr)
        with watch_compiling(lambda line: print(f"  {line}", file=sys.stderr, flush=True)):
            return arguments.run(arguments)
    except (ValueError, OSError) as error:
        print(f"utc: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
