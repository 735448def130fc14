"""Drawing. Nothing here computes a result."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core.model import Array
from .recording import AXES, Recording

LEGEND = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False, "fontsize": 9}
MOST_LABELS = 8
#: A path is shown in a box with sides of at least this many metres.
LEAST_BOX = 1.0


def new_figure(
    title: str, rows: int, columns: int = 1, width: float = 9, **share: Any
) -> tuple[Any, Any]:
    """Return a figure and its axes as a flat list."""
    figure = Figure(figsize=(width, 0.8 + 2.0 * rows + (rows == 1)), dpi=110, layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, squeeze=False, **share).flat)
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def draw_lines(panel: Any, time: Array, values: Array, names: Any, label: str) -> None:
    """Draw one line per column."""
    panel.plot(time, values, linewidth=1.2, label=list(names) if len(names) > 1 else names[0])
    panel.set_ylabel(label)
    if len(names) <= MOST_LABELS:
        panel.legend(**LEGEND)


def frame_space(panel: Any, points: Array) -> float:
    """Fit a 3-D panel round `points`, with metres alike on all axes; return its floor's height."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    sides = 1.15 * np.maximum(high - low, max(LEAST_BOX, (high - low).max() / 3))
    low[:2] -= (sides - (high - low))[:2] / 2
    panel.set(xlabel="east (m)", ylabel="north (m)", zlabel="up (m)")
    panel.set(**{f"{axis}lim": (low[i], low[i] + sides[i]) for i, axis in enumerate("xyz")})
    panel.set_box_aspect(sides, zoom=0.8)
    panel.xaxis.labelpad = 14
    panel.locator_params(nbins=5)
    return float(low[2])


def draw_path(panel: Any, flown: Array, reference: Array) -> None:
    """Draw a path in space, with its reference, and its shadow on the floor to show the depth."""
    floor = frame_space(panel, np.vstack([flown, reference]))
    panel.plot(*flown[:, :2].T, floor, color="0.8", linewidth=1.2, label="shadow")
    panel.plot(*flown.T, linewidth=1.6, label="flown")
    if np.isfinite(reference).any():
        panel.plot(*reference.T, "k--", linewidth=0.8, label="reference")
    panel.plot(*flown[:1].T, "o", color="C2", label="start")
    panel.plot(*flown[-1:].T, "s", color="C3", markersize=4, label="end")
    panel.legend(loc="upper center", ncol=3, frameon=False, fontsize=9)


def plot_run(run: Recording, title: str, path: Path) -> None:
    """Draw what was tracked, the other states, the commands, the thrust and the path in space."""
    shown: list[tuple[Array, Any, str]] = []
    if run.tracked is not run.x:  # in rate mode the attitude is left free, and only drifts
        if run.angles is None:
            shown.append((run.x, run.vehicle.model.states, "states"))
        else:
            if run.tracked is not run.angles:
                shown.append((run.angles, AXES["attitude"][0], "attitude (rad)"))
            shown.append((run.x, AXES["rate"][0], "rates (rad/s)"))
    unit = "rad/s" if run.vehicle.rotors else "rad" if run.vehicle.body_rates else ""
    if run.vehicle.sends_rates:
        shown.append((run.commands[:, :3], run.vehicle.names[:3], "commands (rad/s)"))
    else:
        label = f"commands ({unit})" if unit else "commands"
        shown.append((run.commands, run.vehicle.names, label))
    if run.thrust is not None:
        shown.append((run.thrust[:, None], ("thrust",), "thrust (N)"))
    in_space = run.tracked is run.position
    columns, width = (2, 17) if in_space else (1, 9)
    figure, axes = new_figure(title, 1 + len(shown), columns, width, sharex="col")
    top, *panels = axes[::columns]
    if in_space:  # one panel in place of the second column
        for unused in axes[1::2]:
            unused.remove()
        space = figure.add_subplot(top.get_gridspec()[:, 1], projection="3d")
        draw_path(space, run.tracked, run.reference)
    if np.isfinite(run.reference).any():
        top.plot(run.time, run.reference, "k--", linewidth=0.8, zorder=3)[0].set_label("reference")
    draw_lines(
        top, run.time, run.tracked, run.axes, f"tracked ({run.unit})" if run.unit else "outputs"
    )
    for panel, (values, names, label) in zip(panels, shown, strict=True):
        draw_lines(panel, run.time, values, names, label)
    panels[-1].set_xlabel("time (s)")
    figure.savefig(path)
