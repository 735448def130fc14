"""From the outcomes of flights to the report's figures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from statistics import fmean, median
from typing import Any

from .flights import SHOVE
from .flying import Outcome
from .rules import ACTIVITY_CAPS, failure

OURS = "utc"
#: Stands for an infinite ratio, which JSON cannot hold.
PEER_CRASHED = 1e6


@dataclass(frozen=True)
class Result:
    """Everyone's outcomes on one flight, by name: at the `told` delay, and `late`."""

    airframe: str
    grade: str
    kind: str
    repeat: int
    ends_at_rest: bool
    told: dict[str, Outcome]
    late: dict[str, Outcome]

    @property
    def label(self) -> str:
        """Names the flight."""
        return f"{self.airframe}, {self.grade}, {self.kind}, seed {self.repeat}"

    @property
    def peers(self) -> list[str]:
        """All who flew it but us."""
        return [name for name in self.told if name != OURS]

    def ratio(self, peer: str) -> float:
        """Return the peer's error over ours. Our crash is a loss, even if the peer crashes too."""
        ours, theirs = self.told[OURS], self.told[peer]
        if ours.crash:
            return 0.0
        return PEER_CRASHED if theirs.crash else theirs.error / ours.error


def ratios(results: Sequence[Result]) -> dict[str, float]:
    """Return the median ratio against each peer."""
    return {
        f"error_ratio_{peer}": median(r.ratio(peer) for r in results) for peer in results[0].peers
    }


def grouped(results: Iterable[Result], key: Callable[[Result], str]) -> dict[str, list[Result]]:
    """Return the results that share each value of `key`, in their order."""
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(key(result), []).append(result)
    return groups


def score(flown: Sequence[Result], level: str) -> dict[str, Any]:
    """Return the report, as JSON's types. Shoves count only for the damping."""
    results = [result for result in flown if result.kind != SHOVE]
    shoves = grouped((r for r in flown if r.kind == SHOVE), lambda r: f"{r.airframe}, {r.grade}")
    everyone = list(results[0].told)

    def ratios_by(key: Callable[[Result], str]) -> dict[str, dict[str, float]]:
        return {name: ratios(group) for name, group in grouped(results, key).items()}

    return ratios(results) | {
        "by_grade": ratios_by(lambda result: result.grade),
        "by_airframe": ratios_by(lambda result: result.airframe),
        "by_kind": ratios_by(lambda result: result.kind),
        "crashes": _listed(results, lambda r, name: r.told[name].crash),
        "failures_with_extra_delay": _listed(
            results, lambda r, name: failure(r.late[name], r.ends_at_rest)
        ),
        "we_crash_and_a_peer_survives": _our_crashes(results, lambda result: result.told),
        "we_crash_and_a_peer_survives_with_extra_delay": _our_crashes(results, lambda r: r.late),
        **_activity(results, ACTIVITY_CAPS[level]),
        "rocking_after_a_shove": {
            label: {name: median(r.told[name].rocking for r in group) for name in everyone}
            for label, group in shoves.items()
        },
        "peak_speed_to_setpoints": {
            name: max(
                (r.told[name].peak_speed for r in results if r.kind == "setpoints"), default=0
            )
            for name in everyone
        },
        "losses": {
            peer: {r.label: r.ratio(peer) for r in results if r.ratio(peer) < 1}
            for peer in results[0].peers
        },
        "flights": [asdict(result) for result in results],
    }


def _listed(
    results: Sequence[Result], reason: Callable[[Result, str], str]
) -> dict[str, dict[str, str]]:
    """Return for each contestant the flights that have a reason, and that reason."""
    return {
        name: {r.label: why for r in results if (why := reason(r, name))}
        for name in results[0].told
    }


def _our_crashes(
    results: Sequence[Result], outcomes: Callable[[Result], dict[str, Outcome]]
) -> list[str]:
    return [
        result.label
        for result in results
        if outcomes(result)[OURS].crash and not all(outcomes(result)[p].crash for p in result.peers)
    ]


def _activity(results: Sequence[Result], cap: float) -> dict[str, Any]:
    groups = grouped(results, lambda result: f"{result.airframe}, {result.grade}")

    def means(outcomes: Callable[[Result], dict[str, Outcome]]) -> dict[str, dict[str, float]]:
        return {
            label: {
                name: fmean(outcomes(r)[name].activity for r in group) for name in group[0].told
            }
            for label, group in groups.items()
        }

    told = means(lambda result: result.told)
    return {
        "activity_cap": cap,
        "activity": told,
        "activity_with_extra_delay": means(lambda result: result.late),
        "over_activity_cap": {
            name: [label for label, row in told.items() if row[name] > cap]
            for name in results[0].told
        },
    }
