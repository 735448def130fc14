"""Measure the UTC beside its peers, in one run. docs/benchmarks.md gives the method."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from utc_ros.cli.executables import one_blas_thread


def measure(quick: bool) -> dict[str, Any]:
    """Run everything."""
    import accuracy
    import node
    import speed

    print("Flying the held-out scenarios", file=sys.stderr)
    flights = accuracy.compare(seeds=3 if quick else 10)
    errors = {name: accuracy.mean_error(scenarios) for name, scenarios in flights.items()}
    print("Timing the steps", file=sys.stderr)
    rounds = 10 if quick else 40
    steps = speed.steps(rounds)
    results = {
        "step_speedup_vs_rti": steps["NMPC RTI"] / steps["UTC"],
        "error_ratio_pid": errors["PID"] / errors["UTC"],
        "error_ratio_pid_ff": errors["PID + FF"] / errors["UTC"],
        "error_ratio_nmpc": min(errors["NMPC RTI"], errors["NMPC IPOPT"]) / errors["UTC"],
    }
    details = {
        "step_us": steps,
        "update_us": speed.updates(),
        "step_us_by_horizon": speed.by_horizon(rounds),
        "step_us_by_inputs": speed.by_inputs(rounds),
        "mean_error": errors,
        "scenarios": flights,
    }
    print("Running the nodes", file=sys.stderr)
    return results | node.measure(rounds=3 if quick else 7, seconds=3.0) | details


def print_tables(results: dict[str, Any]) -> None:
    """Print the results, and the scenarios in which a peer wins."""
    for key, value in results.items():
        if isinstance(value, float):
            print(f"{key:38}{value:9.3f}")
        elif key != "scenarios":
            print(f"{key:22}" + "; ".join(f"{name}: {x:.3g}" for name, x in value.items()))
    flights = results["scenarios"]
    print("\nRMS rate error in rad/s (RMS change of a rotor command per tick, in rad/s)")
    print(" " * 14 + "".join(f"{name:>16}" for name in flights) + "   UTC loses to")
    for scenario, ours in flights["UTC"].items():
        cells = (
            "{error:.4f} ({activity:4.1f})".format(**runs[scenario]) for runs in flights.values()
        )
        winners = [
            name for name, runs in flights.items() if runs[scenario]["error"] < ours["error"]
        ]
        print(
            f"{scenario:14}" + "".join(f"{cell:>16}" for cell in cells) + "   " + ", ".join(winners)
        )


def draw(results: dict[str, Any], path: Path) -> None:
    """Draw error, activity and the growth of the step's time."""
    from utc_ros.simulation.plots import new_figure

    figure, axes = new_figure("The UTC and its peers", 2, 2, width=12)
    figure.set_figheight(7)
    for panel, key, label in (
        (axes[0], "error", "RMS rate error (rad/s)"),
        (axes[1], "activity", "command change per tick (rad/s)"),
    ):
        for i, (name, runs) in enumerate(results["scenarios"].items()):
            places = [place + 0.16 * (i - 2) for place in range(len(runs))]
            panel.bar(
                places, [run[key] for run in runs.values()], 0.16, label=name, log=key == "error"
            )
        panel.set_xticks(range(len(runs)), [name.replace(" ", "\n") for name in runs])
        panel.set_ylabel(label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    for panel, key in ((axes[2], "horizon"), (axes[3], "inputs")):
        times = results[f"step_us_by_{key}"]
        panel.plot([int(size) for size in times], list(times.values()), "o-")
        panel.set(xlabel=key, ylabel="UTC step (µs)", ylim=(0, None))
    figure.savefig(path)


def main() -> None:
    """Parse the arguments and run."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer seeds and rounds")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--search", action="store_true", help="first tune every controller again")
    parser.add_argument("--output", default="runs", help="folder under which results are saved")
    arguments = parser.parse_args()
    one_blas_thread()
    try:
        import accuracy
    except ImportError as error:
        sys.exit(f"{error}; install the peers with: .venv/bin/pip install -e '.[peers]'")
    from utc_ros.simulation.report import new_folder

    folder = new_folder(arguments.output, "benchmark")
    for name in accuracy.SPACES if arguments.search else ():
        accuracy.search(name)
    results = measure(arguments.quick)
    (folder / "results.json").write_text(json.dumps(results, indent=2) + "\n")
    draw(results, folder / "plot.png")
    if arguments.json:
        print(json.dumps(results))
    else:
        print_tables(results)
    print(f"Plot: {folder / 'plot.png'}", file=sys.stderr)


if __name__ == "__main__":
    main()
