"""Drawing. Nothing here computes a result."""

from __future__ import annotations

from pathlib import Path

from ..simulation.plots import LEGEND, new_figure
from .check import Check
from .flight import AXES


def plot_check(check: Check, path: Path) -> None:
    """Draw the log and the model."""
    title = f"{check.log}: a part that was not fitted".replace("$", r"\$")
    labels = [*(f"{axis} ({check.turning})" for axis in AXES), "thrust over mass (m/s²)"]
    figure, panels = new_figure(title, len(labels), sharex=True)
    for i, (panel, share) in enumerate(zip(panels, check.explained, strict=True)):
        panel.plot(check.time, check.measured[:, i], "k", linewidth=1, label="log")
        panel.plot(check.time, check.modelled[:, i], "C1", label=f"model,\nexplains {share:.0%}")
        panel.set_ylabel(labels[i])
        panel.legend(**LEGEND)
    panels[-1].set_xlabel("time by the log's clock (s)")
    figure.savefig(path)
