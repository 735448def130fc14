"""Drawing. Nothing here computes a result."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..core.model import Array
from .recording import Recording

LEGEND = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False, "fontsize": 9}
MOST_LABELS = 8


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


def plot_run(run: Recording, title: str, path: Path) -> None:
    """Draw what was tracked, the other states, the commands and the thrust."""
    aircraft = run.angles is not None
    others = [
        (run.angles, ("roll", "pitch", "yaw"), "attitude (rad)"),
        (
            run.x,
            ("p", "q", "r") if aircraft else run.vehicle.model.states,
            "rates (rad/s)" if aircraft else "states",
        ),
    ]
    # With attitude left free, its angles only drift.
    shown = [
        row
        for row in others[run.tracked is run.x :]
        if row[0] is not None and row[0] is not run.tracked
    ]
    unit = "rad/s" if run.vehicle.rotors else "rad" if aircraft else ""
    if run.vehicle.sends_rates:
        shown.append((run.commands[:, :3], run.vehicle.names[:3], "commands (rad/s)"))
    else:
        label = f"commands ({unit})" if unit else "commands"
        shown.append((run.commands, run.vehicle.names, label))
    if run.thrust is not None:
        shown.append((run.thrust[:, None], ("thrust",), "thrust (N)"))
    figure, (top, *panels) = new_figure(title, 1 + len(shown), sharex=True)
    top.plot(run.time, run.reference, "k--", linewidth=0.8, zorder=3)[0].set_label("reference")
    draw_lines(
        top, run.time, run.tracked, run.axes, f"tracked ({run.unit})" if run.unit else "outputs"
    )
    for panel, (values, names, label) in zip(panels, shown, strict=True):
        assert values is not None
        draw_lines(panel, run.time, values, names, label)
    panels[-1].set_xlabel("time (s)")
    figure.savefig(path)
