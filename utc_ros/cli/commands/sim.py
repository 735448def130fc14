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
from ...simulation.sil import OWN_SIMULATOR, SIMULATORS, shortcut_assignments
from .. import shared


def add_arguments(command: ArgumentParser) -> None:
    """Declare the options."""
    shared.add_flight(command)
    command.add_argument(
        "--flight",
        type=shared.positive,
        metavar="N",
        help="repeat this flight of `utc certify`, with its scenario and its plant",
    )


def run(arguments: Namespace) -> int:
    """Fly without ROS."""
    assignments = shared.assignments(arguments)
    sections, settings = shared.load(arguments.config or arguments.vehicle, assignments)
    simulator, flight = "/" + SIMULATORS.get(settings.model, OWN_SIMULATOR), None
    if arguments.flight:
        from ...analysis.campaign import flights

        (flight,) = flights(settings, [arguments.flight])
        print(f"Repeating {flight}.")
        shortcuts = map(files.read_assignment, shortcut_assignments(vars(arguments)))
        sections = [*flight.sections(sections, simulator), *shortcuts]
        settings = files.settings_for(sections, files.CONTROLLER)
    plant = files.settings_for(sections, simulator)
    plant = updated(plant, {"sim.output_dir": plant.sim.output_dir or "runs"})
    require_writable(plant.sim.output_dir)
    print("Preparing the model; the first time, compiling it takes a minute or two.", flush=True)
    loop = Loop(settings, plant)
    if flight:
        loop.lands_at_s = flight.manoeuvre.lands_at_s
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
    for fault, text in loop.faults.items():
        print(f"{fault.capitalize()}: {text}.")
    timing = Timing.of("time to simulate a tick", durations)
    recording = loop.recorder.recording()
    if flight and not (failure or stop.is_set()):
        outcome = flight.outcome(recording, loop)
        failure = outcome.kind and f"by the rules of the campaign, {outcome.reason}"
    return finish_run(recording, plant, sections, timing, failure)
