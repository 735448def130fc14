"""Starts a simulation's executables where ROS's launch is not installed."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from ..simulation.result import Collector
from ..simulation.sil import SAVING_S, Sil

PR_SET_PDEATHSIG = 1
#: A node with nothing to save gets this long to end, in seconds.
ENDING_S = 30.0


def command_for(executable: str) -> list[str]:
    """Return the command of one of this installation's executables."""
    for folder in (Path(sys.argv[0]).parent, Path(sys.executable).parent):
        if (folder / executable).is_file():
            return [str(folder.absolute() / executable)]
    if executable == "utc":
        return [sys.executable, "-m", "utc_ros.cli.main"]
    return [sys.executable, "-m", "utc_ros.cli.executables", executable]


def run_all(run: Sil) -> int:
    """Run until one process ends or a signal comes, then stop the rest; return the status."""
    signals: list[int] = []  # not an Event, whose lock a handler could find taken
    children: list[subprocess.Popen[bytes]] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    collector = Collector()
    print(run.banner, flush=True)
    try:
        for name in run.executables + run.viewers:
            child = subprocess.Popen(
                [*command_for(name), "--ros-args", *run.ros_arguments],
                env=os.environ | run.environment | collector.environment,
                start_new_session=True,  # Ctrl-C reaches them through us, once they can take it
                preexec_fn=end_with_parent,
            )
            children.append(child)
        while not signals and all(c.poll() is None for c in children[: len(run.executables)]):
            time.sleep(0.05)
    finally:
        for child in children:
            child.terminate()
        for child in children:
            try:
                child.wait(SAVING_S if child is children[0] else ENDING_S)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
    nodes = zip(run.executables, children, strict=False)
    result = collector.result({name: child.returncode for name, child in nodes})
    with contextlib.suppress(OSError):  # the terminal may be gone
        print(result.line, flush=True)
    return result.status


def end_with_parent() -> None:
    """In a child process: ask Linux for SIGTERM when the parent dies, however it does."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
