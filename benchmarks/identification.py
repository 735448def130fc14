"""Score `utc identify` on seeded airframes in MuJoCo, or time it on logs of an hour."""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from multiprocessing import Pool
from pathlib import Path
from typing import Any

from targets import at_least, at_most

from utc_ros.cli.executables import one_blas_thread

#: The targets: of roll and pitch effectiveness as a share, and of lag plus delay.
MOST_ERROR, MOST_ERROR_S = 0.10, 0.010
#: Fewer intervals than this share may not hold the truth.
LEAST_HELD = 0.9
#: For a long log.
MEGABYTES, MOST_S, MOST_GB = 500, 120, 2.0
RESPONSE = "lag_plus_logged_delay"


def identify_seed(seed: int) -> dict[str, Any]:
    """Fly one airframe, and return each value's truth, estimate and half width."""
    from proving_ground import logged

    from utc_ros.identification import Refusal, identify

    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "flight.csv"
        truth = logged.fly(seed, log)
        try:
            found = identify(log, truth.mass, frame=truth.frame, link_delay_s=0.0)
        except Refusal as refusal:
            return {"name": truth.name, "refused": str(refusal)}
    # These are scored as the config has them, since that is what flies.
    values = {**found.values, **logged.effectiveness(found.settings)}
    return {"name": truth.name} | {key: (true, *values[key]) for key, true in truth.values.items()}


def score(seeds: range, jobs: int | None) -> dict[str, Any]:
    """Return the figures of a campaign."""
    import numpy as np
    from tqdm import tqdm

    if not importlib.util.find_spec("mujoco"):
        sys.exit("MuJoCo is missing; install it with: .venv/bin/pip install -e '.[peers]'")
    with Pool(jobs) as pool:
        flights = list(tqdm(pool.imap(identify_seed, seeds), "Airframes", len(seeds)))
    refused = {flight["name"]: flight["refused"] for flight in flights if "refused" in flight}
    found = [flight for flight in flights if "refused" not in flight]
    results: dict[str, Any] = {"airframes": len(flights), "refused": refused}
    missed, held = set(), []
    for key in list(found[0])[1:] if found else ():
        true, value, half_width = np.transpose([flight[key] for flight in found])
        in_seconds = "lag" in key or "delay" in key
        unit, scale = ("ms", 1e3) if in_seconds else ("percent", 100 / true)
        errors = abs(value - true)
        held.append(np.mean(errors <= half_width))
        results[key] = {
            f"median_error_{unit}": round(np.median(scale * errors), 2),
            f"worst_error_{unit}": round(max(scale * errors), 2),
            f"median_half_width_{unit}": round(np.median(scale * half_width), 2),
            "intervals_that_hold": int(sum(errors <= half_width)),
        }
        if key in ("roll_effectiveness", "pitch_effectiveness", RESPONSE):
            beyond = errors > (MOST_ERROR_S if in_seconds else MOST_ERROR * true)
            missed |= {found[i]["name"] for i in np.flatnonzero(beyond)}
    results["beyond_the_targets"] = sorted(missed)
    results["targets"] = {
        "refused": at_most(0, len(refused)),
        "beyond_the_targets": at_most(0, len(missed)),
        "intervals_that_hold_share": at_least(LEAST_HELD, float(np.mean(held or 0))),
    }
    return results


def time_long_logs() -> dict[str, Any]:
    """Run the command on an hour of flight in each autopilot's format."""
    import made_logs

    made, results = made_logs.fly(60.0), {}
    for name, write in (("ulog", made_logs.write_ulog), ("bin", made_logs.write_bin)):
        with tempfile.TemporaryDirectory() as folder:
            log = write(Path(folder) / f"hour.{name}", made, repeats=60, megabytes=MEGABYTES)
            options = ["--mass", str(made_logs.MASS), "--output", folder]
            command = [sys.executable, "-m", "utc_ros.cli.main", "identify", str(log), *options]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            results[name] = {
                "megabytes": round(log.stat().st_size / 1e6),
                "identified": status == 0,
                "cpu_s": round(usage.ru_utime + usage.ru_stime, 1),
                "peak_gb": round(usage.ru_maxrss * 1024 / 1e9, 2),
            }
    targets = {
        key: at_most(most, max(result[key] for result in results.values()))
        for key, most in (("cpu_s", MOST_S), ("peak_gb", MOST_GB))
    }
    return results | {"targets": targets}


def main() -> None:
    """Print one JSON object."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--airframes", type=int, default=50, help="how many are flown")
    parser.add_argument(
        "--seed", type=int, default=3000, help="of the first; lower ones served development"
    )
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--long", action="store_true", help="time logs of 500 MB instead")
    arguments = parser.parse_args()
    one_blas_thread()
    seeds = range(arguments.seed, arguments.seed + arguments.airframes)
    results = time_long_logs() if arguments.long else score(seeds, arguments.jobs)
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
