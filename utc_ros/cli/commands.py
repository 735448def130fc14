"""What each subcommand of `utc` does. Each returns the exit status."""

from __future__ import annotations

import importlib.util
import json
import signal
import threading
import time
from argparse import Namespace
from array import array

from ..settings import files
from ..settings.schema import Settings
from ..settings.values import updated
from ..simulation.loop import Loop
from ..simulation.report import Progress, Timing, finish_run, new_folder, require_writable
from ..simulation.sil import SIMULATORS, describe, shortcut_assignments
from .executables import NO_ROS
from .processes import run_all


def sil(arguments: Namespace) -> int:
    """Fly through ROS nodes."""
    assignments = shortcut_assignments(vars(arguments)) + arguments.param
    config = arguments.config or arguments.vehicle
    run = describe(config, arguments.namespace, assignments, arguments.domain)
    if not importlib.util.find_spec("rclpy"):
        raise ValueError(f"{NO_ROS}. `utc sim` needs no ROS")
    return run_all(run)


def sim(arguments: Namespace) -> int:
    """Fly without ROS."""
    assignments = shortcut_assignments(vars(arguments)) + arguments.param
    sections, settings = _load(arguments.config or arguments.vehicle, assignments)
    plant = files.settings_for(sections, "/" + SIMULATORS.get(settings.model, "utc_sim"))
    plant = updated(plant, {"sim.output_dir": plant.sim.output_dir or "runs"})
    require_writable(plant.sim.output_dir)
    print("Preparing the model; the first time, compiling it takes up to a minute.", flush=True)
    loop = Loop(settings, plant)
    stop, durations, failure = threading.Event(), array("d"), ""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    progress, end = Progress(plant.sim.duration_s), plant.sim.duration_s or float("inf")
    try:
        while not durations or (loop.plant.time < end - plant.dt / 2 and not stop.is_set()):
            began = time.perf_counter()
            loop.step()
            durations.append(time.perf_counter() - began)
            progress.show(loop.plant.time)
    except Exception as error:  # a user's model can raise anything; keep what was recorded
        failure = f"{type(error).__name__}: {error}"
        if not loop.recorder.samples:
            raise ValueError(f"the first step failed: {failure}") from None
    if reason := loop.controller.planning_failure:
        print(f"Planning failed, and the cascade took over: {reason}.")
    timing = Timing.of("time to simulate a tick", durations)
    finish_run(loop.recorder.recording(), plant, sections, timing, failure)
    return 1 if failure else 0


def paper(arguments: Namespace) -> int:
    """Reproduce the paper."""
    from ..analysis import paper, paper_plots

    require_writable(arguments.output)
    claims = paper.check_claims(arguments.starts)
    for claim in claims:
        print(f"{'HOLDS' if claim.holds else 'FAILS'}  {claim.text}\n       {claim.evidence}")
    for path in paper_plots.draw_all(new_folder(arguments.output, "paper")):
        print(f"Figure: {path}")
    return 0


def certify(arguments: Namespace) -> int:
    """Judge a tuning."""
    from ..analysis.certify import certify

    certificate = certify(_load(arguments.config, arguments.param)[1])
    print(json.dumps(certificate.as_dict()) if arguments.json else certificate.as_text())
    return 0 if certificate.stable else 1


def tune(arguments: Namespace) -> int:
    """Search for a tuning."""
    from ..analysis import tune, tune_report

    sections, settings = _load(arguments.config, arguments.param)
    require_writable(arguments.output)
    found = tune.search(settings, arguments.activity / 100, arguments.generations, arguments.seed)
    folder = new_folder(arguments.output, "tune")
    return 0 if tune_report.finish(settings, found, sections, folder) else 1


def _load(config: str, assignments: list[str]) -> tuple[list[files.Section], Settings]:
    sections = files.read_run(config, assignments)
    return sections, files.settings_for(sections, files.CONTROLLER)
