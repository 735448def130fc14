"""A file that reports how much of it has been read."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from .record import Progress


class _Watched(io.FileIO):
    def __init__(self, path: Path, progress: Progress) -> None:
        super().__init__(path)
        self._progress, self._furthest = progress, 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        if (ahead := self.tell() - self._furthest) > 0:
            self._furthest += ahead
            self._progress(ahead)
        return count


def watched(path: Path, progress: Progress) -> io.BufferedReader:
    """Open a file for reading. It reports once for each buffer, so small reads stay quick."""
    return io.BufferedReader(_Watched(path, progress), 1 << 16)
