"""Check `utc certify` against the MuJoCo plant, on seeded airframes with good and bad tunings."""

from __future__ import annotations

import argparse
import json
import sys
from multiprocessing import Pool

from targets import at_most

from utc_ros.cli.executables import one_blas_thread


def main() -> None:
    """Judge and fly each seed, and print one JSON object."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="airframes, each with one tuning")
    parser.add_argument("--seed", type=int, default=6000, help="of the first; develop below 3000")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args()
    one_blas_thread()
    from flight import require_tools

    require_tools()
    from proving_ground.candidates import examine

    results = []
    with Pool(arguments.jobs) as pool:
        for result in pool.imap(examine, range(arguments.seed, arguments.seed + arguments.count)):
            results.append(result)
            print(f"{len(results)} of {arguments.count}: {result}", file=sys.stderr, flush=True)
    certified = [result for result in results if not result.refusal]
    good = [result for result in results if not result.failure]
    defaults = [result for result in results if result.tuning == "default"]
    refused_defaults = [result for result in defaults if result.refusal]
    good_but_refused = [result.seed for result in good if result.refusal]
    summary = {
        "airframes": len(results),
        "certified": len(certified),
        "certified_and_crashed": [result.seed for result in certified if result.crashed],
        "certified_and_oscillated": [r.seed for r in certified if r.failure and not r.crashed],
        "certified_and_late": [result.seed for result in certified if result.late],
        "failed_though_locally_stable": sum(bool(r.failure) and r.stable for r in results),
        "good": len(good),
        "good_but_refused": good_but_refused,
        "default_tunings": len(defaults),
        "default_tunings_refused": [result.seed for result in refused_defaults],
        "default_tunings_refused_that_failed": [r.seed for r in refused_defaults if r.failure],
        "targets": {
            "certified_and_failed": at_most(0, sum(bool(r.failure) for r in certified)),
            "good_refused_share": at_most(0.15, len(good_but_refused) / max(len(good), 1)),
            "defaults_refused_share": at_most(0.05, len(refused_defaults) / max(len(defaults), 1)),
        },
    }
    print(json.dumps(summary, indent=2))


if __name__ == "__main__":
    main()
