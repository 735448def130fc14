"""Tells a program how far the compiling is. The library itself prints nothing."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Seconds between two reports.
PERIOD_S = 2.0
_watchers: list[Callable[[int], None]] = []


@contextmanager
def watch_compiling(show: Callable[[str], object], parts: int = 0) -> Iterator[None]:
    """Give `show` a line every few seconds of compiling, and none if the cache has it all.

    `parts` is the number of functions to compile, if that is known. An inner watch takes over.
    """
    began, shown = None, -PERIOD_S

    def note(part: int) -> None:
        nonlocal began, shown
        began = time.monotonic() if began is None else began
        if (elapsed := time.monotonic() - began) >= shown + PERIOD_S:
            shown, total = elapsed, f" of {max(parts, part)}" if parts else ""
            show(f"compiling for the first run: part {part}{total}, {elapsed:.0f} s so far")

    _watchers.append(note)
    try:
        yield
    finally:
        _watchers.remove(note)


def note_compiling(part: int) -> None:
    """Say that the compiler is at work on this part, counting from 1."""
    if _watchers:
        _watchers[-1](part)
