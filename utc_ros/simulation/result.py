"""A run's last word, and its way from the simulator to whatever started that."""

from __future__ import annotations

import os
import signal
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

#: Names the file in which a launcher collects the result.
VARIABLE = "UTC_RESULT_FILE"


class RunResult(NamedTuple):
    """The exit status, and whether the run went well in plain words."""

    status: int
    words: str

    @property
    def line(self) -> str:
        """What the user reads."""
        return f"Result: {self.words}."

    def deliver(self) -> int:
        """Print it, or leave it to the launcher; return this process's exit status.

        That is 0 under a launcher, because ROS's launch takes any other for a crash.
        """
        if path := os.environ.get(VARIABLE):
            Path(path).write_text(f"{self.status} {self.words}", encoding="utf-8")
            return 0
        print(self.line, flush=True)
        return self.status


class Collector:
    """The launcher's side. Start the simulator with `environment`."""

    def __init__(self) -> None:
        self._file = tempfile.NamedTemporaryFile(prefix="utc_result_")  # noqa: SIM115
        self.environment = {VARIABLE: self._file.name}

    def result(self, statuses: Mapping[str, int]) -> RunResult:
        """Return the result, once, given the exit status of each node."""
        with self._file as file:
            status, _, words = file.read().decode().partition(" ")
        delivered = RunResult(int(status or 0), words or "it was stopped before it began")
        return node_failure(statuses) or delivered


def node_failure(statuses: Mapping[str, int]) -> RunResult | None:
    """Name the first node that neither ended well nor was told to stop."""
    for name, status in statuses.items():
        if status not in (0, -signal.SIGINT, -signal.SIGTERM):
            return RunResult(max(status, 1), f"it failed, as {name} ended with status {status}")
    return None
