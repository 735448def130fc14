"""Progress, the summary and the files of a run. docs/simulation.md describes the formats."""

from __future__ import annotations

import dataclasses
import itertools
import json
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..control.runtime.pace import OVERLOADED
from ..settings.files import Section, to_yaml
from ..settings.schema import Settings
from ..settings.values import SettingsError
from .metrics import Metrics, in_flight, measure
from .recording import Recording
from .result import RunResult
from .verdict import Verdict, judge

LOG_VERSION = 1


class Progress:
    """Prints a line each second."""

    def __init__(self, duration_s: float) -> None:
        self._total = f" of {duration_s:g}" if duration_s else ""
        self._shown = time.monotonic()

    def show(self, simulated_s: float) -> None:
        """Print how far the run is, if a line is due."""
        if time.monotonic() - self._shown >= 1:
            self._shown = time.monotonic()
            print(f"  {simulated_s:6.1f}{self._total} s flown", flush=True)


@dataclasses.dataclass(frozen=True)
class Timing:
    """Wall-clock durations, in milliseconds."""

    what: str
    median_ms: float
    p99_ms: float
    longest_ms: float

    @staticmethod
    def of(what: str, seconds: Sequence[float]) -> Timing:
        """Summarise durations."""
        return Timing(what, *(1e3 * np.percentile(seconds or [0], [50, 99, 100])).tolist())


def require_writable(parent: str | Path) -> None:
    """Refuse, before a run, a folder in which it could not be saved."""
    try:
        Path(parent).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(f"cannot save runs in {parent}: {error.strerror}") from None
    if not os.access(parent, os.W_OK):
        raise SettingsError(f"cannot save runs in {parent}: it is not writable")


def new_folder(parent: str | Path, name: str) -> Path:
    """Create a folder that no earlier run has used."""
    require_writable(parent)
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        folder = Path(parent).absolute() / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def finish_run(
    run: Recording,
    settings: Settings,
    sections: list[Section],
    timing: Timing,
    failure: str = "",
    missed: float = 0.0,
) -> int:
    """Save the log first, then the rest, and print the summary; return the exit status.

    `missed` is the share of ticks that a run in real time missed in its worst second.
    """
    model = settings.model.rpartition(":")[2].lower()
    folder = new_folder(settings.sim.output_dir, f"{model}-{settings.reference.scenario}")
    write_csv(run, folder / "log.csv")
    (folder / "settings.yaml").write_text(to_yaml(sections), encoding="utf-8")
    metrics, duration = measure(run), len(run.time) * settings.dt
    verdict, overload = judge(run, settings), ""
    if missed >= OVERLOADED:
        overload = (
            f"{missed:.0%} of the ticks at {settings.rate_hz:g} Hz were missed in the worst second"
        )
    summary = {
        "format_version": LOG_VERSION,
        "duration_s": duration,
        "failure": failure or None,
        "lost_control": verdict.lost_control or None,
        "ringing": verdict.ringing or None,
        "overloaded": overload or None,
        "unit": run.unit,
        **for_json(vars(metrics)),
        "timing": dataclasses.asdict(timing),
    }
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    from .plots import plot_run  # matplotlib is slow to import

    title = f"{model}: {settings.reference.scenario}, {settings.mode} mode, {duration:.1f} s"
    plot_run(run, title, folder / "plot.png")
    troubles = {
        "FAILED": failure,
        "LOST CONTROL": verdict.lost_control,
        "RINGING": verdict.ringing,
        "OVERLOADED": overload,
    }
    lines = [
        title,
        *(f"{label:13}{text}" for label, text in troubles.items() if text),
        *_summary(run, metrics, timing),
    ]
    print("\n  ".join(lines))
    print(f"Log:  {folder / 'log.csv'}\nPlot: {folder / 'plot.png'}", flush=True)
    return _result(run, verdict, failure, bool(overload)).deliver()


def write_csv(run: Recording, path: Path) -> None:
    """Write one row per sample, under a header of names."""
    aircraft, names = run.angles is not None, run.vehicle.names
    states = ["p", "q", "r"] if aircraft else [f"state_{n}" for n in run.vehicle.model.states]
    columns = [
        (["time"], run.time),
        (states, run.x),
        (["roll", "pitch", "yaw"], run.angles),
        (["x", "y", "z"], run.position),
        ([f"output_{axis}" for axis in run.axes], None if aircraft else run.tracked),
        ([f"reference_{axis}" for axis in run.axes], run.reference),
        ([f"command_{name}" for name in names], run.commands),
        ([f"actuator_{name}" for name in names], run.actuators),
        (["thrust"], run.thrust),
    ]
    header = ",".join(name for group, values in columns if values is not None for name in group)
    table = np.column_stack([values for _, values in columns if values is not None])
    np.savetxt(path, table, "%.9g", ",", header=header, comments="", encoding="utf-8")


def for_json(value: Any) -> Any:
    """Turn arrays into lists, and NaN and infinity into None, since JSON has neither."""
    if isinstance(value, dict):
        return {name: for_json(item) for name, item in value.items()}
    if isinstance(value, tuple | np.ndarray):
        return [*map(for_json, value)]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _result(run: Recording, verdict: Verdict, failure: str, is_overloaded: bool) -> RunResult:
    if failure:
        words = f"it failed: {failure}"
    elif verdict.lost_control:
        words = f"it lost control: {verdict.lost_control}"
    elif verdict.ringing:
        words = f"it kept control, but rang: {verdict.ringing}"
    elif not in_flight(run).any():
        return RunResult(0, "it never took off")
    elif is_overloaded:
        return RunResult(0, "it went well, though this computer did not always keep the rate")
    else:
        return RunResult(0, "it went well")
    if is_overloaded:
        words += ". The likely cause: this computer could not keep the rate. Close other programs"
        if not np.isnan(run.reference).any():  # nobody steers, so it need not be in real time
            words += ", or run in lockstep"
    return RunResult(int(bool(failure or verdict.lost_control)), words)


def _summary(run: Recording, metrics: Metrics, timing: Timing) -> list[str]:
    settling = "not within 2%" if metrics.settling_s is None else f"{metrics.settling_s:.2f} s"
    overshoot = ", ".join(f"{a} {v:.3f}" for a, v in zip(run.axes, metrics.overshoot, strict=True))
    tracking = [
        f"settling     {settling}",
        f"overshoot    {overshoot} {run.unit}",
        f"RMS error    {metrics.rms_error:.4f} {run.unit} (last tenth: {metrics.final_error:.4f})",
    ]
    if math.isnan(metrics.rms_error):
        tracking = ["error        not known, because no reference was recorded"]
    saturation = f"{metrics.saturation:.1%} of ticks in flight"
    return [
        *tracking,
        f"saturation   {saturation if in_flight(run).any() else 'none, because it did not fly'}",
        f"loop timing  {timing.what}: median {timing.median_ms:.3f} ms, "
        f"99% {timing.p99_ms:.3f} ms, longest {timing.longest_ms:.3f} ms",
    ]
