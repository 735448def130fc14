"""The paper's four figures, and one on preview."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..simulation.plots import draw_lines, new_figure
from ..simulation.recording import Recording
from . import paper

SEED = 0
SWEEP = (2, 3, 4, 5, 7, 10, 14, 20)


def draw_all(folder: Path) -> list[Path]:
    """Save every figure in `folder`."""
    figures = {
        "1-admire": _rates("ADMIRE, 1-step UTC", paper.admire(SEED)),
        "2-quadcopter-n3": _rates("Quadcopter, 3-step UTC", paper.regulation(SEED, 3)),
        "3-quadcopter-n5": _rates("Quadcopter, 5-step UTC", paper.regulation(SEED, 5)),
        "4-tracking-error": _tracking(),
        "5-preview": _preview(),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png")
    return [folder / f"{name}.png" for name in figures]


def _rates(title: str, run: Recording) -> Any:
    figure, (panel,) = new_figure(title, 1, width=7)
    draw_lines(panel, run.time, run.x, run.axes, "body rates, FLU (rad/s)")
    panel.set_xlabel("time (s)")
    return figure


def _tracking() -> Any:
    figure, axes = new_figure(
        "Quadcopter tracking a sine", len(paper.FREQUENCIES_HZ), sharex=True, sharey=True
    )
    for panel, frequency in zip(axes, paper.FREQUENCIES_HZ, strict=True):
        runs = [paper.tracking(SEED, horizon, frequency) for horizon in paper.HORIZONS]
        errors = np.column_stack([np.linalg.norm(run.error, axis=1) for run in runs])
        draw_lines(
            panel, runs[0].time, errors, [f"N = {n}" for n in paper.HORIZONS], "error norm (rad/s)"
        )
        panel.set_title(f"{frequency:g} Hz", loc="left", fontsize=10)
    axes[-1].set_xlabel("time (s)")
    return figure


def _preview() -> Any:
    title = "Steady tracking error: the present reference against the one N steps ahead"
    figure, axes = new_figure(title, 1, len(paper.FREQUENCIES_HZ), sharey=True)
    for panel, frequency in zip(axes, paper.FREQUENCIES_HZ, strict=True):
        for preview, label in ((False, "as printed"), (True, "with preview")):
            errors = [
                paper.steady_error(paper.tracking(SEED, n, frequency, preview)) for n in SWEEP
            ]
            panel.plot(SWEEP, errors, "o-", label=label)
        panel.set(title=f"{frequency:g} Hz", xlabel="horizon N", xticks=SWEEP)
    axes[0].set(ylabel="RMS error (rad/s)", ylim=(0, None))
    axes[0].legend()
    return figure
