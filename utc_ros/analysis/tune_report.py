"""Checks a found tuning on flights that the search never saw, and saves it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..control.defaults import with_defaults
from ..control.vehicle import build_vehicle
from ..settings.files import Section, to_yaml
from ..settings.schema import Settings
from ..settings.values import updated, value_of
from ..simulation.plots import new_figure
from ..simulation.recording import Recording
from .certify import certify
from .trials import FAILED, cases, score


def finish(
    settings: Settings, found: dict[str, Any], sections: list[Section], folder: Path
) -> bool:
    """Write tuned.yaml and comparison.png, print the comparison, and say whether it is stable."""
    text = to_yaml([*sections, Section("utc tune", "/**", found)])
    (folder / "tuned.yaml").write_text(f"# Tuned by `utc tune`.\n{text}", encoding="utf-8")

    tuned, trials = updated(settings, found), cases(settings, held_out=True)
    flights = {
        label: [case.fly(tuning) for case in trials]
        for label, tuning in (("before", settings), ("after", tuned))
    }
    draw_comparison([case.name for case in trials], flights, folder / "comparison.png")

    certificates = certify(settings), certify(tuned)
    scores = [score(runs) for runs in flights.values()]
    before = with_defaults(settings, build_vehicle(settings))
    rows = {name: [value_of(s, name) for s in (before, tuned)] for name in found}
    rows["held-out RMS error"] = [
        "diverged" if s.error == FAILED else f"{s.error:.4f}" for s in scores
    ]
    rows["actuator activity"] = [f"{s.activity:.2%}" for s in scores]
    rows["local verdict"] = [c.verdict for c in certificates]
    rows["delay margin"] = [
        "none" if c.delay_margin_s is None else f"{1e3 * c.delay_margin_s:.0f} ms"
        for c in certificates
    ]
    for name, (old, new) in {"": ["before", "after"], **rows}.items():
        print(f"{name:28}{old!s:>26}{new!s:>26}")
    if scores[1].error > scores[0].error:
        print("The old tuning has the lower error; keep it if its activity and margin will do.")
    print(f"Parameters: {folder / 'tuned.yaml'}\nPlot: {folder / 'comparison.png'}")
    return certificates[1].stable


def draw_comparison(
    names: list[str], flights: dict[str, list[Recording | None]], path: Path
) -> None:
    """Draw the error and the first command of each flight, before and after."""
    figure, axes = new_figure("Flights that the search did not see", len(names), 2, width=11)
    for row, name in enumerate(names):
        errors, commands = axes[2 * row : 2 * row + 2]
        errors.set_title(name, loc="left", fontsize=10)
        for (label, runs), colour in zip(flights.items(), ("C3", "C0"), strict=True):
            if run := runs[row]:
                style = {"color": colour, "linewidth": 1, "label": label}
                errors.plot(run.time, np.linalg.norm(run.error, axis=1), **style)
                commands.plot(run.time, run.commands[:, 0], **style)
                errors.set_ylabel(f"error ({run.unit})" if run.unit else "error")
                commands.set_ylabel(f"{run.vehicle.names[0]} command")
            else:
                errors.plot([], [], color=colour, label=f"{label}: diverged")
        errors.legend(fontsize=8)
    for panel in axes[-2:]:
        panel.set_xlabel("time (s)")
    figure.savefig(path)
