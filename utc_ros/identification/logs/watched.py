"""A file that reports how much of it has been read."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from .record import Progress


class _Watched(io.FileIO):
    progress: Progress
    _furthest = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        if (ahead := self.tell() - self._furthest) > 0:
            self._furthest += ahead
            self.progress(ahead)
        return count


def watched(path: Path, progress: Progress) -> io.BufferedReader:
    """Open a file for reading. It reports once for each buffer, so small reads stay quick."""
    raw = _Watched(path)
    raw.progress = progress
    return io.BufferedReader(raw, 1 << 16)
