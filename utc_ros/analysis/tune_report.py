"""Checks a found tuning on flights that the search never saw, and saves it."""

from __future__ import annotations

import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..control.laws.defaults import with_defaults
from ..control.vehicle import build_vehicle
from ..settings.files import Section, to_yaml
from ..settings.schema import Settings
from ..settings.values import updated, value_of
from ..simulation.plots import new_figure
from ..simulation.recording import Recording
from .advice import too_slow
from .certify import Certificate, certify
from .trials import FAILED, Score, cases, score


def finish(
    settings: Settings,
    found: dict[str, Any],
    sections: list[Section],
    folder: Path,
    activity_cap: float = math.inf,
) -> bool:
    """Print the comparison and draw it. If the tuning is certified, write it and return True."""
    tuned, trials = updated(settings, found), cases(settings, held_out=True)
    flights = {
        label: [trial.record(tuning) for trial in trials]
        for label, tuning in (("before", settings), ("after", tuned))
    }
    names = [f"{trial.name} with {trial.plant.words}" for trial in trials]
    draw_comparison(names, flights, folder / "comparison.png")

    certificates = certify(settings, fly=True), certify(tuned, fly=True)
    scores = [score(runs) for runs in flights.values()]
    before = with_defaults(settings, build_vehicle(settings))
    rows = {name: [value_of(s, name) for s in (before, tuned)] for name in found}
    rows["held-out RMS error"] = [
        "diverged" if s.error == FAILED else f"{s.error:.4f}" for s in scores
    ]
    rows["actuator activity"] = [f"{s.activity:.2%}" for s in scores]
    rows["local verdict"] = [c.local_verdict for c in certificates]
    rows["flights passed"] = [
        f"{c.campaign.passed} of {len(c.campaign.outcomes)}" for c in certificates if c.campaign
    ]
    rows["delay margin"] = [
        "none" if c.delay_margin_s is None else f"{1e3 * c.delay_margin_s:.0f} ms"
        for c in certificates
    ]
    for name, (old, new) in {"": ["before", "after"], **rows}.items():
        print(f"{name:28}{old!s:>26}{new!s:>26}")
    if scores[1].activity > activity_cap:
        print(f"On these flights its activity is above the cap of {activity_cap:.2%}.")
    print(_which_is_better(certificates, scores))
    if certificates[1].certified:
        save([*sections, Section("utc tune", "/**", found)], folder)
        print(f"Parameters: {folder / 'tuned.yaml'}")
    print(f"Plot: {folder / 'comparison.png'}")
    return certificates[1].certified


def about_the_old(settings: Settings) -> str:
    """Say whether the tuning that the search began with may be flown."""
    if not too_slow(settings) and certify(settings, fly=True).certified:  # flying would compile
        return "The old tuning was better: it is certified, so keep it."
    return "The old tuning is not certified either; `utc certify` says why."


def _which_is_better(certificates: tuple[Certificate, Certificate], scores: list[Score]) -> str:
    (old, new), (old_score, new_score) = certificates, scores
    if not new.certified:
        keep = " The old tuning was better, so keep it." * old.certified
        return f"The new tuning is not certified, and was not written. {new.advice}{keep}"
    if not old.certified:
        return "The new tuning is certified, and the old one is not."
    if old_score.error > new_score.error:
        return "Both are certified, and the new tuning has the lower error."
    text = "The old tuning was better: it is certified too, and its error is no higher. Keep it"
    return text + (
        " unless you need calmer actuators." if new_score.activity < old_score.activity else "."
    )


def save(sections: list[Section], folder: Path) -> None:
    """Write tuned.yaml. A model's file is copied beside it, so that the folder can be moved."""
    text = to_yaml([_with_own_model(section, folder) for section in sections])
    (folder / "tuned.yaml").write_text(f"# Tuned by `utc tune`.\n{text}", encoding="utf-8")


def _with_own_model(section: Section, folder: Path) -> Section:
    file, _, name = section.values.get("model", "").rpartition(":")
    if not (file.endswith(".py") and Path(file).is_file()):
        return section
    # With the path that the config gave it, tuned.yaml can also take the config's place.
    source, home = Path(file), Path(section.origin).parent
    below = home.is_absolute() and source.is_relative_to(home) and ".." not in source.parts
    place = source.relative_to(home) if below else Path(source.name)
    (folder / place).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, folder / place)
    return replace(section, values={**section.values, "model": f"{place.as_posix()}:{name}"})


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
