"""Finds the optional packages that `utc install` keeps apart from the system's.

colcon's executables always run the system's Python, whose packages pip must not change. So the
optional ones have a folder of their own, which only this package puts on its path.
"""

from __future__ import annotations

import importlib
import os
import sys
from pathlib import Path

_PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"


def environment() -> Path | None:
    """Return that folder; None in a virtual environment, which holds its packages itself."""
    if sys.prefix != sys.base_prefix:
        return None
    data = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    return Path(data, "utc_ros", _PYTHON).absolute()


def use() -> None:
    """Let imports find what is in the folder, ahead of the system's older versions."""
    if folder := environment():
        packages = str(folder / "lib" / _PYTHON / "site-packages")
        if os.path.isdir(packages) and packages not in sys.path:
            sys.path.insert(0, packages)


def cure(extra: str) -> str:
    """Return the command that installs one of the extras of setup.py, as the user must type it."""
    under_colcon = Path(sys.argv[0]).parts[-3:-1] == ("lib", "utc_ros")
    return f"`{'ros2 run utc_ros ' * under_colcon}utc install {extra}`"


def numba_warning() -> str:
    """Return why nothing can be compiled and what to do about it; empty if Numba works."""
    try:
        importlib.import_module("numba")
    except Exception as error:  # one that does not fit its surroundings fails in many ways
        missing = isinstance(error, ModuleNotFoundError) and error.name == "numba"
        reason = "is not installed" if missing else f"does not load ({error})"
        return (
            f"Numba {reason}, so the controller runs on NumPy, about 20 times slower; "
            f"to install Numba, run {cure('fast')}"
        )
    return ""
