"""Install the optional packages, and leave the system's Python as it is.

`fast` is Numba, which compiles the controller. `logs` reads flight logs, and `view` serves the 3-D
page. They go into the virtual environment if there is one, and otherwise into a folder under
~/.local/share/utc_ros that no other program reads.
"""

from __future__ import annotations

import re
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from importlib import metadata

from ...settings import extras

#: The extras of setup.py that it installs, and the modules that must then load.
MODULES = {"fast": "numba", "logs": "pyulog, pymavlink.DFReader", "view": "viser"}
#: ROS's messages and the distribution's packages were built for these as they are.
HELD = ("numpy", "scipy", "matplotlib")


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    text = f"any of {', '.join(MODULES)}; all of them by default"
    command.add_argument("extras", nargs="*", metavar="EXTRA", help=text)


def run(arguments: Namespace) -> int:
    """Install each extra by itself, so that one that fails does not cost the others."""
    wanted = arguments.extras or list(MODULES)
    if unknown := [extra for extra in wanted if extra not in MODULES]:
        raise ValueError(f"there is no extra '{unknown[0]}'; choose from {', '.join(MODULES)}")
    needs = {extra: requirements(extra) for extra in wanted}
    if "fast" in needs and _has_old_coverage():
        needs["fast"].append("coverage>=7.6.1")
    held = [f"{name}=={metadata.version(name)}" for name in HELD]
    python, folder = sys.executable, extras.environment()
    if folder:
        import venv

        # It sees the system's packages, pip among them, so pip adds only what is missing.
        venv.create(folder, system_site_packages=True, symlinks=True)
        python = str(folder / "bin" / "python")
    print(f"Installing into {folder or sys.prefix}, for {', '.join(held)}.", flush=True)
    failed = False
    for extra, packages in needs.items():
        print(f"{extra}: {' '.join(packages)} ...", flush=True)
        pip = [python, "-m", "pip", "install", "--no-user", "--prefer-binary", *packages, *held]
        load = [sys.executable, "-c", f"import utc_ros.settings, {MODULES[extra]}"]
        if problem := _problem(pip) or _problem(load):
            print(f"{problem}\nutc: error: {extra} could not be installed", file=sys.stderr)
            failed = True
        else:
            print(f"{extra}: ready")
    return int(failed)


def requirements(extra: str) -> list[str]:
    """Return what setup.py lists for an extra."""
    try:
        lines = metadata.requires("utc_ros") or []
    except metadata.PackageNotFoundError:
        raise ValueError("utc_ros is not installed; build it with colcon, or use ./run") from None
    ours = (line for line in lines if re.search(f"""extra == ["']{extra}["']""", line))
    return [line.partition(";")[0].replace(" ", "") for line in ours]


def _has_old_coverage() -> bool:
    """Numba 0.61 and later fail to import beside it, and colcon brings one on Ubuntu 24.04."""
    try:
        version = re.findall(r"\d+", metadata.version("coverage"))
    except metadata.PackageNotFoundError:
        return False
    return [int(part) for part in version[:3]] < [7, 6, 1]


def _problem(command: list[str]) -> str:
    """Run a command; return the end of what it printed if it failed."""
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    ending = "\n".join(done.stdout.splitlines()[-15:]) or f"status {done.returncode}"
    return ending if done.returncode else ""
