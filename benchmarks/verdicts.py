"""Check `utc certify` against the MuJoCo plant, on seeded airframes with good and bad tunings."""

from __future__ import annotations

import argparse
import json
import sys
from multiprocessing import Pool

from utc_ros.cli.executables import one_blas_thread


def main() -> int:
    """Judge and fly each seed. The status is 1 if one that was certified crashed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="airframes, each with one tuning")
    parser.add_argument("--seed", type=int, default=3000, help="of the first; develop below 3000")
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
    refused = [result for result in results if result.refusal]
    crashed = [result.seed for result in certified if result.crashed]
    good = [result for result in refused if not result.failure]
    defaults = [result for result in results if result.tuning == "default"]
    summary = {
        "airframes": len(results),
        "certified": len(certified),
        "certified_and_crashed": crashed,
        "certified_and_oscillated": [r.seed for r in certified if r.failure and not r.crashed],
        "certified_and_late": [result.seed for result in certified if result.late],
        "refused": len(refused),
        "refused_and_crashed": sum(result.crashed for result in refused),
        "crashed_though_locally_stable": sum(r.crashed and r.stable for r in results),
        "good": sum(not result.failure for result in results),
        "good_but_refused": len(good),
        "good_but_refused_by_the_campaign": sum(result.stable for result in good),
        "default_tunings": len(defaults),
        "default_tunings_refused": [result.seed for result in defaults if result.refusal],
    }
    print(json.dumps(summary, indent=2))
    return int(bool(crashed))


if __name__ == "__main__":
    sys.exit(main())
