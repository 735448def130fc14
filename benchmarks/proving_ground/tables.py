"""The report as text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from .rules import EXTRA_DELAY_S
from .scoring import EVERYONE, PEER_CRASHED, PEERS, Result

HEADLINES = (*(f"error_ratio_{peer}" for peer in PEERS), "plan_speedup_vs_nmpc")


def lines(report: dict[str, Any], results: list[Result]) -> Iterator[str]:
    """Yield the tables, with the headline figures last."""
    yield _row("RMS position error in m", EVERYONE) + "   utc loses to"
    for result in results:
        outcomes = (result.told[name] for name in EVERYONE)
        cells = ("crash" if outcome.crash else f"{outcome.error:.4f}" for outcome in outcomes)
        winners = ", ".join(peer for peer in PEERS if result.ratio(peer) < 1)
        yield f"{_row(result.label, cells)}   {winners}".rstrip()

    for part in ("grade", "airframe", "kind"):
        yield "\n" + _row(f"Median of their error / ours, by {part}", PEERS)
        for name, ratios in report[f"by_{part}"].items():
            yield _row(name, map(_ratio, ratios.values()))

    yield "\n" + _row(f"Motor activity; the cap is {report['activity_cap']:.0%}", EVERYONE)
    for label, row in report["activity"].items():
        over = (name for name in EVERYONE if label in report["over_activity_cap"][name])
        marks = "".join(f"   {name} is over" for name in over)
        yield _row(label, (f"{activity:.2%}" for activity in row.values())) + marks
    speeds = report["peak_speed_to_setpoints"].values()
    yield "\n" + _row("Peak speed to a setpoint, in m/s", (f"{speed:.2f}" for speed in speeds))

    late = f"Failures with {1e3 * EXTRA_DELAY_S:.0f} ms more delay"
    for title, key in (("Crashes", "crashes"), (late, "failures_with_extra_delay")):
        yield f"\n{title}: " + ", ".join(f"{name} {len(report[key][name])}" for name in EVERYONE)
        for name, failures in report[key].items():
            yield from (f"  {name}: {label}: {why}" for label, why in failures.items())
    alone = "; ".join(report["we_crash_and_a_peer_survives"]) or "none"
    yield f"\nFlights where we crash and a peer survives: {alone}"

    if report["race"]:
        yield "\n" + _row("One planning step", ("horizon s", "utc us", "nmpc us"))
    for airframe, timing in report["race"].items():
        yield _row(airframe, (f"{value:.1f}" for value in timing.values()))
    yield ""
    yield from (_row(key, [_ratio(report[key])]) for key in HEADLINES)


def _row(label: str, cells: Iterable[str]) -> str:
    return f"{label:42}" + "".join(f"{cell:>11}" for cell in cells)


def _ratio(value: float | None) -> str:
    if value is None:
        return "none"
    return "crashed" if value >= PEER_CRASHED / 2 else f"{value:.2f}"
