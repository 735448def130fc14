"""The report as pictures."""

from __future__ import annotations

from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from utc_ros.simulation.plots import new_figure

from .airframes import HEAVY, RACER, TINY, X500
from .flights import HOME, KINDS, SHOVE, Flight
from .flying import Run
from .scoring import OURS, Result, grouped
from .sensors import POSITION

#: The flights whose paths are drawn.
TELLING = ((RACER, "eight 90%"), (X500, "eight 115%"), (HEAVY, "setpoints"), (TINY, "tumble"))
COLOURS = {"utc": "#d55e00", "cascade": "#999999", "flatness": "#009e73", "nmpc": "#0072b2"}


def draw_paths(flown: list[tuple[Flight, dict[str, Run]]], path: Path) -> None:
    """Draw each flight's paths, and under them the distance from the reference."""
    title = "Flown paths, with a motion-capture estimate in 3 m/s of gusty wind"
    figure, axes = new_figure(title, 2, len(flown), width=15)
    figure.set_figheight(7.5)
    for (flight, runs), above, below in zip(flown, axes, axes[len(flown) :], strict=False):
        from_side = flight.kind == "tumble"
        view = [0, 2] if from_side else [0, 1]
        for name, run in runs.items():
            style = {"color": COLOURS[name], "linewidth": 1.4, "zorder": 2 + (name == OURS)}
            position = run.states[:, POSITION]
            above.plot(*(position - HOME)[:, view].T, label=name, **style)
            below.semilogy(run.times, np.linalg.norm(position - run.reference, axis=1), **style)
            if run.outcome.crash:
                above.plot(*(position[-1] - HOME)[view], "x", markersize=10, **style)
        reference = flight.reference(np.arange(0, flight.duration_s, 0.02))[0] - HOME
        mark = "k+" if flight.ends_at_rest else "k:"
        above.plot(*reference[:, view].T, mark, markersize=12, label="reference", zorder=4)
        above.set(xlabel="east (m)", ylabel="up (m)" if from_side else "north (m)")
        above.set_title(f"{flight.airframe.name}, {flight.airframe.mass:.2g} kg: {flight.kind}")
        above.set_aspect("equal", adjustable="datalim")
        below.set(xlabel="time (s)", ylabel="distance from the reference (m)", ylim=(2e-3, 20))
    _finish(figure, axes[0], path)


def draw_errors(results: list[Result], path: Path) -> None:
    """Draw the error of each kind of flight, in a panel for each airframe and grade."""
    by_grade = grouped(results, lambda result: result.grade)
    airframes = grouped(results, lambda result: result.airframe)
    title = "RMS position error: lower is better, and a cross is a crash"
    figure, axes = new_figure(title, len(airframes), len(by_grade), 13, sharex=True, sharey=True)
    panels = iter(axes)
    for airframe, group in airframes.items():
        for grade in by_grade:
            panel = next(panels)
            _draw_bars(
                panel,
                grouped(
                    (r for r in group if r.grade == grade and r.kind != SHOVE), lambda r: r.kind
                ),
            )
            panel.set(title=f"{airframe}, {grade}", ylabel="m", ylim=(3e-3, 20))
            panel.set_xticks(range(len(KINDS)), [kind.replace(" ", "\n") for kind in KINDS])
    _finish(figure, axes[0], path)


def _draw_bars(panel: Any, by_kind: dict[str, list[Result]]) -> None:
    places = np.array([KINDS.index(kind) for kind in by_kind])
    everyone = list(by_kind[KINDS[0]][0].told)
    for i, name in enumerate(everyone):
        outcomes = [[result.told[name] for result in group] for group in by_kind.values()]
        errors = [median([o.error for o in group if not o.crash] or [0]) for group in outcomes]
        crashed = [any(o.crash for o in group) for group in outcomes]
        own = places + 0.2 * (i - (len(everyone) - 1) / 2)
        panel.bar(own, errors, 0.2, color=COLOURS[name], label=name, log=True, zorder=2)
        panel.plot(own[crashed], [12] * sum(crashed), "x", color=COLOURS[name])


def _finish(figure: Any, labelled: Any, path: Path) -> None:
    handles, labels = labelled.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    figure.savefig(path)
