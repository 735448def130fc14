"""Reads numbers under named columns, as programs and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ...core.model import Array
from .record import LogError, Progress
from .watched import watched

#: The header must be among this many first lines, and within this many characters.
HEADER_LINES, HEADER_SIZE = 100, 100_000
BLOCK_LINES = 20_000
#: What programs write in a cell that has no value.
ABSENT = {"", "-", "n/a", "#n/a", "na", "null", "none"}
#: Drops padding, and reads the minus sign of typeset text.
PLAIN = {0: None, 0x2212: "-"}
NUMBER = re.compile(r"\s*[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?\s*", re.IGNORECASE)


def read_columns(path: Path, progress: Progress, wanted: Callable[[str], bool]) -> dict[str, Array]:
    """Return the wanted columns by their names in lower case. An empty cell is NaN."""
    with watched(path, progress) as file:
        is_wide = file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        text = io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", errors="replace")
        line, separator, names = _header(text)
        used = [i for i, name in enumerate(names) if wanted(name)]
        if twice := [names[i] for i in used if names.count(names[i]) > 1]:
            raise LogError(f"it has two columns named {twice[0]}")
        blocks = [np.empty((0, len(used))), *_blocks(text, line, separator, names, used)]
    return {names[i]: np.concatenate([b[:, k] for b in blocks]) for k, i in enumerate(used)}


def _header(text: io.TextIOWrapper) -> tuple[int, str, list[str]]:
    for line in range(1, HEADER_LINES + 1):
        row = text.readline(HEADER_SIZE).replace("\0", "").lstrip("# ")
        for separator in ",;\t|":
            cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True), [])
            names = [_name(cell) for cell in cells]
            if "time" in names and len(names) > 1:
                return line, separator, names
    raise LogError("it is not a ULog, an ArduPilot .bin, or a CSV file with a column named time")


def _name(cell: str) -> str:
    """`Output 1`, `output-1` and `Output1 [-]` are all `output_1`."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", cell.strip().lower())
    return re.sub(r"^output(?=\d)", "output_", re.sub(r"[ -]+", "_", bare))


def _blocks(
    text: io.TextIOWrapper, line: int, separator: str, names: list[str], used: list[int]
) -> Iterator[Array]:
    header = line
    while lines := list(itertools.islice(text, BLOCK_LINES)):
        if not lines[-1].endswith("\n") and lines[-1].count(separator) < len(names) - 1:
            lines.pop()  # the file was cut here
        try:
            yield _quickly("".join(lines), separator, used)
        except ValueError:
            yield _carefully(lines, line, separator, names, used, is_first=line == header)
        line += len(lines)


def _quickly(block: str, separator: str, used: list[int]) -> Array:
    if separator != ",":
        block = block.replace(",", ".")
    for _ in range(2):
        block = block.replace(separator * 2, f"{separator}nan{separator}")
    rows = block.replace(f"{separator}\n", f"{separator}nan\n").splitlines()
    if '"' in block or not re.search(r"\d", block):
        raise ValueError
    return np.loadtxt(rows, delimiter=separator, usecols=used, ndmin=2)


def _carefully(
    lines: list[str], first: int, separator: str, names: list[str], used: list[int], is_first: bool
) -> Array:
    """Pass over blank rows, padding and a row of units, and name a cell that is no number."""
    rows: list[list[float]] = []
    for line, text in enumerate(lines, first + 1):
        if text.startswith(("#", "```")) or not text.strip(f'{separator} \t\n"\0\x1a\xa0'):
            continue
        cells = next(csv.reader([text.translate(PLAIN)], delimiter=separator))
        if is_first and not rows and not any(map(NUMBER.fullmatch, cells)):
            continue
        row = []
        for i in used:
            cell = cells[i].strip() if i < len(cells) else ""
            try:
                row.append(np.nan if cell.lower() in ABSENT else float(cell.replace(",", ".")))
            except ValueError:
                if not text.endswith("\n") and i == len(cells) - 1:  # cut within its last number
                    row.append(np.nan)
                    continue
                raise LogError(f"line {line}: {names[i]} is '{cell[:30]}', not a number") from None
        rows.append(row)
    return np.reshape(rows, (-1, len(used)))
