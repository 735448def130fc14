"""Fly the same loop as `utc sil`, without ROS."""

from __future__ import annotations

import signal
import threading
import time
from argparse import ArgumentParser, Namespace
from array import array

from ...settings import files
from ...settings.values import updated
from ...simulation.loop import Loop
from ...simulation.report import Progress, Timing, finish_run, require_writable
from ...simulation.sil import SIMULATORS
from .. import shared


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    shared.add_flight(command)


def run(arguments: Namespace) -> int:
    """Fly without ROS."""
    assignments = shared.assignments(arguments)
    sections, settings = shared.load(arguments.config or arguments.vehicle, assignments)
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
    return finish_run(loop.recorder.recording(), plant, sections, timing, failure)
