"""The report as text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from .flights import SHOVE
from .rules import EXTRA_DELAY_S
from .scoring import PEER_CRASHED, Result

HEADLINES = (
    "error_ratio_flatness",
    "error_ratio_nmpc",
    "error_ratio_flatness_rates",
    "error_ratio_nmpc_rates",
    "plan_speedup_vs_nmpc",
)


def level_lines(level: str, report: dict[str, Any], results: list[Result]) -> Iterator[str]:
    """Yield the tables of one command level."""
    everyone, peers = list(results[0].told), results[0].peers
    yield f"At the {level} level\n"
    yield _row("RMS position error in m", everyone) + "   utc loses to"
    for result in (result for result in results if result.kind != SHOVE):
        cells = ("crash" if each.crash else f"{each.error:.4f}" for each in result.told.values())
        winners = ", ".join(peer for peer in peers if result.ratio(peer) < 1)
        yield f"{_row(result.label, cells)}   {winners}".rstrip()

    for part in ("grade", "airframe", "kind"):
        yield "\n" + _row(f"Median of their error / ours, by {part}", peers)
        for name, ratios in report[f"by_{part}"].items():
            yield _row(name, map(_ratio, ratios.values()))

    yield "\n" + _row(f"Motor activity; the cap is {report['activity_cap']:.0%}", everyone)
    for label, row in report["activity"].items():
        over = (name for name in everyone if label in report["over_activity_cap"][name])
        marks = "".join(f"   {name} is over" for name in over)
        yield _row(label, (f"{activity:.2%}" for activity in row.values())) + marks
    yield "\n" + _row("Fastest rocking after a shove, in rad/s", everyone)
    for label, row in report["rocking_after_a_shove"].items():
        yield _row(label, (f"{rate:.2f}" for rate in row.values()))
    speeds = report["peak_speed_to_setpoints"].values()
    yield "\n" + _row("Peak speed to a setpoint, in m/s", (f"{speed:.2f}" for speed in speeds))

    late = f"Failures with {1e3 * EXTRA_DELAY_S:.0f} ms more delay"
    for title, key in (("Crashes", "crashes"), (late, "failures_with_extra_delay")):
        yield f"\n{title}: " + ", ".join(f"{name} {len(report[key][name])}" for name in everyone)
        for name, failures in report[key].items():
            yield from (f"  {name}: {label}: {why}" for label, why in failures.items())
    alone = "; ".join(report["we_crash_and_a_peer_survives"]) or "none"
    yield f"\nFlights where we crash and a peer survives: {alone}\n"


def last_lines(report: dict[str, Any]) -> Iterator[str]:
    """Yield the race, and the headline figures."""
    yield _row("One planning step", ("horizon s", "utc us", "nmpc us"))
    for airframe, timing in report["race"].items():
        yield _row(airframe, (f"{value:.1f}" for value in timing.values()))
    yield ""
    yield from (_row(key, [_ratio(report[key])]) for key in HEADLINES if key in report)


def _row(label: str, cells: Iterable[str]) -> str:
    return f"{label:42}" + "".join(f"{cell:>11}" for cell in cells)


def _ratio(value: float) -> str:
    return "crashed" if value >= PEER_CRASHED / 2 else f"{value:.2f}"
