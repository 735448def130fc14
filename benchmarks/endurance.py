"""Take off and land on the MuJoCo plant, and fly it for hours in search of false alarms."""

from __future__ import annotations

import argparse
import json
from functools import partial
from multiprocessing import Pool

from targets import at_most

from utc_ros.cli.executables import one_blas_thread


def main() -> None:
    """Fly both campaigns, and print one JSON object."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sorties", type=int, default=200, help="take-offs and landings")
    parser.add_argument("--hours", type=float, default=3.0, help="of healthy flight")
    parser.add_argument("--seed", type=int, default=1000, help="of the first flight of each kind")
    parser.add_argument("--level", choices=("actuators", "rates"), default="actuators")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args()
    one_blas_thread()
    from flight import require_tools

    require_tools()
    from proving_ground import healthy, sorties
    from tqdm import tqdm

    def seeds(count: float) -> range:
        return range(arguments.seed, arguments.seed + round(count))

    with Pool(arguments.jobs) as pool:
        landings, flights = (
            list(
                tqdm(
                    pool.imap(partial(fly, command_level=arguments.level), among), title, len(among)
                )
            )
            for fly, among, title in (
                (sorties.fly, seeds(arguments.sorties), "Sorties"),
                (
                    healthy.fly,
                    seeds(3600 * arguments.hours / healthy.DURATION_S),
                    "Healthy flights",
                ),
            )
        )
    failed = {sortie.name: sortie.failure for sortie in landings if sortie.failure}
    alarms = {flight.name: flight.alarms for flight in flights if flight.alarms}
    results = {
        "sorties": len(landings),
        "failed": failed,
        "worst_tilt_beyond_slope_deg": max((s.tilt_deg for s in landings), default=None),
        "longest_time_to_idle_s": max((s.idle_s for s in landings), default=None),
        "healthy_hours": sum(flight.flown_s for flight in flights) / 3600,
        "false_alarms": alarms,
        "targets": {"failed": at_most(0, len(failed)), "false_alarms": at_most(0, len(alarms))},
    }
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
