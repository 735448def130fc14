"""Fly random vehicles and links on the MuJoCo plant, told nothing or the wrong delay."""

from __future__ import annotations

import argparse
import json
from functools import partial
from multiprocessing import Pool
from statistics import median
from typing import Any

from targets import at_most

from utc_ros.cli.executables import one_blas_thread

#: The targets: tilt in degrees, on a gentle path and when the link gets slower; and metres then.
GENTLE_DEG, SLOWER_DEG, SLOWER_M = 45.0, 60.0, 1.0


def summary(trial: str, outcomes: list, truths: list) -> dict[str, Any]:
    """Sum up the flights that do not crash when the controller is told the truth."""
    pairs = [(ours, true) for ours, true in zip(outcomes, truths, strict=True) if not true.crashed]
    limit = SLOWER_DEG if trial == "slower" else GENTLE_DEG
    found = {
        "flights": len(pairs),
        "crashes": sum(ours.crashed for ours, _ in pairs),
        f"tilted_over_{limit:g}_deg": sum(ours.tilt_deg > limit for ours, _ in pairs),
        "median_error_m": round(median(ours.error for ours, _ in pairs), 3),
        "median_error_over_truth": round(median(a.error / b.error for a, b in pairs), 2),
        "with_a_fault": sum(bool(ours.log) for ours, _ in pairs),
    }
    if trial == "slower":
        found["further_than_1_m"] = sum(ours.furthest > SLOWER_M for ours, _ in pairs)
    return found


def main() -> None:
    """Fly every trial at both levels, and the shoves; print one JSON object."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=50, help="for each trial and level")
    parser.add_argument("--seed", type=int, default=1000, help="development used those below 100")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args()
    one_blas_thread()
    from flight import require_tools

    require_tools()
    from proving_ground import unknowns
    from tqdm import tqdm

    seeds, results = range(arguments.seed, arguments.seed + arguments.flights), {}
    with Pool(arguments.jobs) as pool:
        for level in unknowns.MOST_ADDED_S:
            cases, flown = [unknowns.draw(seed, level) for seed in seeds], {}
            for trial in unknowns.TRIALS:
                flights = pool.imap(partial(unknowns.fly, trial=trial), cases)
                flown[trial] = list(tqdm(flights, f"{level}, {trial}", len(cases)))
            results[level] = {name: summary(name, flown[name], flown["truth"]) for name in flown}
        crashes = sum(trial["crashes"] for level in results.values() for trial in level.values())
        furthest, rates = zip(
            *(one for (one,) in pool.map(unknowns.shoves, seeds[:10])), strict=True
        )
    results["shove"] = {
        "furthest_m": round(max(furthest), 2),
        "median_late_rate": round(median(rates), 2),
        "fastest_late_rate": round(max(rates), 2),
    }
    print(json.dumps(results | {"targets": {"crashes": at_most(0, crashes)}}, indent=2))


if __name__ == "__main__":
    main()
