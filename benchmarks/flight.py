"""Fly the UTC and its peers on a MuJoCo plant that is nobody's model, and compare their errors."""

from __future__ import annotations

import argparse
import importlib.util
import json
import shutil
import sys
from pathlib import Path
from statistics import median
from typing import Any

from targets import at_least

from utc_ros.cli.executables import one_blas_thread

#: Seeds for each airframe, grade and kind of flight; and turns in the race.
QUICK_SEEDS, SEEDS = 1, 5
QUICK_TURNS, TURNS = 20, 100
#: The least that each peer's error over ours should be, with motion capture.
TARGETS = {
    "actuators": {"error_ratio_flatness": 1.1, "error_ratio_nmpc": 1.0},
    "rates": {"error_ratio_flatness": 1.0, "error_ratio_nmpc": 1.0},
}


def require_tools() -> None:
    """Exit with advice if something that the plant or the peers need is missing."""
    missing = [name for name in ("mujoco", "casadi", "numba") if not importlib.util.find_spec(name)]
    if missing:
        sys.exit(f"Missing {', '.join(missing)}; run: .venv/bin/pip install -e '.[peers,fast]'")
    if not shutil.which("gcc"):
        sys.exit("Missing gcc, which builds the NMPC; on Debian or Ubuntu: apt install gcc")


def time_planners(turns: int) -> dict[str, Any]:
    """Race on each airframe. The headline is the median over them."""
    from proving_ground.airframes import SCORED_AIRFRAMES
    from proving_ground.ours import planning_step
    from proving_ground.race import race

    print("Timing the planners", file=sys.stderr)
    timings = {f.name: race(f, *planning_step(f), turns) for f in SCORED_AIRFRAMES}
    return {
        "plan_speedup_vs_nmpc": median(t.nmpc_us / t.utc_us for t in timings.values()),
        "race": {name: timing._asdict() for name, timing in timings.items()},
    }


def draw_paths(flight_set: str, path: Path) -> None:
    """Fly a few flights again, and draw them."""
    from proving_ground import pictures
    from proving_ground.contest import CONTESTANTS
    from proving_ground.flights import make_flight
    from proving_ground.flying import fly
    from proving_ground.sensors import MOCAP

    flights = [make_flight(flight_set, airframe, kind) for airframe, kind in pictures.TELLING]
    flown = [
        (f, {name: fly(make, f, MOCAP) for name, make in CONTESTANTS.items()}) for f in flights
    ]
    pictures.draw_paths(flown, path)


def positive(text: str) -> int:
    """Read a count."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help=f"{QUICK_SEEDS} seed for each flight, not {SEEDS}")
    add("--json", action="store_true", help="print one JSON object")
    add(
        "--set",
        choices=("scored", "development", "search"),
        default="scored",
        help="which flights to fly; develop on `development`, so that `scored` stays unseen",
    )
    add(
        "--search",
        type=positive,
        nargs="?",
        const=1,
        metavar="ROUNDS",
        help="first search on from the peers' stored tunings, or afresh if tunings.json is deleted",
    )
    add("--level", choices=("actuators", "rates"), help="the command level; by default both")
    add("--jobs", type=positive, help="processes to use; by default one for each core")
    add("--output", default="runs", help="folder under which results are saved")
    return parser.parse_args()


def main() -> None:
    """Search if asked, fly, race and report."""
    arguments = parse()
    require_tools()
    one_blas_thread()
    from proving_ground import contest, flights, pictures, scoring, tables

    from utc_ros.simulation.report import new_folder

    try:
        folder = new_folder(arguments.output, "flight")
    except (OSError, ValueError) as error:
        sys.exit(str(error))
    seeds, turns = (QUICK_SEEDS, QUICK_TURNS) if arguments.quick else (SEEDS, TURNS)
    report, lines = {"set": arguments.set}, []
    for level in [arguments.level] if arguments.level else flights.LEVELS:
        if arguments.search:
            contest.search_all(arguments.search, level, arguments.jobs)
        results = contest.fly_all(arguments.set, seeds, level, arguments.jobs)
        scores = scoring.score(results, level)
        scores["targets"] = {
            key: at_least(least, scores["by_grade"]["mocap"][key])
            for key, least in TARGETS[level].items()
        }
        lines += tables.level_lines(level, scores, results)
        if level == "rates":
            ratios = {
                f"{key}_rates": x for key, x in scores.items() if key.startswith("error_ratio")
            }
            report |= ratios | {"rates": scores}
            pictures.draw_errors(results, folder / "errors-rates.png")
        else:
            report |= scores
            pictures.draw_errors(results, folder / "errors.png")
            draw_paths(arguments.set, folder / "paths.png")
    report |= time_planners(turns)
    (folder / "results.json").write_text(json.dumps(report, indent=2, allow_nan=False) + "\n")
    print(json.dumps(report) if arguments.json else "\n".join([*lines, *tables.last_lines(report)]))
    print(f"Results and pictures: {folder}", file=sys.stderr)


if __name__ == "__main__":
    main()
