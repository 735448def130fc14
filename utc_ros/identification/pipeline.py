"""From files to an `Identification`: read, select, fit, and check."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from . import config, layouts
from .autopilot import model_autopilot
from .flight import STEP_S, select
from .intervals import Value
from .logs import read_log
from .logs.record import FlightLog, LogError, Refusal
from .motors import model_motors
from .noise import measure_noise
from .result import Identification

#: The half width of a link's delay, as a share: if it is the stack's usual one, and if it is given.
USUAL_LINK, GIVEN_LINK = 0.6, 0.25
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def identify(
    logs: Paths,
    mass: float | None = None,
    *,
    arm: float | None = None,
    frame: str | None = None,
    link_delay_s: float | None = None,
    progress: bool = False,
) -> Identification:
    """Find a multirotor's constants from one or more logs of it.

    Args:
        logs: PX4 ULog, ArduPilot .bin or CSV files.
        mass: As flown, in kg. Without it, the config is for the rates level.
        arm: From the centre to the farthest rotor, in m. It only scales the inertia.
        frame: A name in `layouts.FRAMES`, or rotors written as they are there.
        link_delay_s: What the companion computer adds, there and back. By default, the usual.
        progress: Whether to draw a progress bar on standard error.

    Raises:
        Refusal: the logs tell nothing. The message says what to fly or to log.
        ValueError: a file or an argument is wrong.
    """
    paths = [Path(log) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    _require_within("the mass", mass, 0.001, 1000, "kg")
    _require_within("the arm", arm, 0.005, 10, "m")
    _require_within("the link's delay", link_delay_s, 0, 0.2, "s")
    if not paths:
        raise LogError("no log was given")
    given = layouts.frame(frame) if frame else None
    paths = list({path.resolve(): path for path in paths}.values())  # twice is no more evidence
    size = sum(path.stat().st_size for path in paths if path.is_file())
    with tqdm(
        desc="Reading", total=size, unit="B", unit_scale=True, disable=not progress, leave=False
    ) as bar:
        read, notes = [], []
        for path in paths:
            try:
                read.append(read_log(path, bar.update, given))
            except Refusal as refusal:  # the others may tell enough
                notes.append(str(refusal))
        bar.set_description("Fitting")
        if not read:
            raise Refusal(" ".join(notes))
        notes += [f"A part of {log.name} is damaged and unread." for log in read if log.damaged]
        try:
            flown = [read[i] for i in sorted({span.log for span in select(read).airborne})]
            _require_one_vehicle(flown)
            return _identified(flown, mass, arm, link_delay_s, [*notes])
        except Refusal as refusal:  # what is doubtful about the logs themselves may be why
            raise Refusal(" ".join([str(refusal), *notes])) from None


def _require_within(what: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{what} must be from {low:g} to {high:g} {unit}, got {value:g}")


def _require_one_vehicle(logs: Sequence[FlightLog]) -> None:
    first, motors = logs[0], {log.outputs.values.shape[1] for log in logs if log.outputs}
    for log in logs[1:]:
        differences = {
            "come from different kinds of autopilot": log.stack.name != first.stack.name,
            "have different rotors": len(motors) > 1
            or bool(log.layout and first.layout and not log.layout.matches(first.layout)),
            "map their outputs differently": log.speeds != first.speeds
            or not math.isclose(log.thrust_factor, first.thrust_factor),
        }
        for difference, holds in differences.items():
            if holds:
                raise LogError(f"{first.name} and {log.name} {difference}; identify them apart")


def _identified(
    logs: Sequence[FlightLog],
    mass: float | None,
    arm: float | None,
    link_s: float | None,
    notes: list[str],
) -> Identification:
    """Find what the rates level needs, and add the motors' model if the logs bear it out."""
    log, selection = logs[0], select(logs)
    values = {} if log.stack.exact else measure_noise(logs, selection.airborne, notes)
    fitted = {f"estimate.{name}": each.value for name, each in values.items()}
    try:
        motors = model_motors(logs, selection, mass, arm)
    except Refusal as refusal:
        if log.speeds:  # so no autopilot was between
            raise Refusal(f"The motors cannot be modelled. {refusal}") from None
        notes.insert(0, f"The motors are not modelled. {refusal}")
        motors = None
    parts = [] if log.speeds else [model_autopilot(logs, selection, motors)]
    parts += [motors] if motors else []
    for part in parts:
        values, fitted, notes = values | part.values, fitted | part.parameters, notes + part.notes
    fitted |= {"airframe.mass": mass} if mass else {}

    if link_s is None and not motors:
        notes.append("The link's delay is left for calibration to measure in flight.")
    else:
        link = values["link_delay"] = _link(log, link_s, notes)
        logged = values.get("logged_delay", Value(0.0, 0.0)).widened(link.half_width)
        fitted |= {"delay_s": logged.value + link.value, "uncertainty.delay_s": logged.half_width}
    return Identification(
        tuple(log.name for log in logs),
        motors.layout if motors else "",
        float(sum(span.end - span.start for span in selection.airborne)),
        float(selection.fitted.inside.sum() * STEP_S) if selection.fitted else 0.0,
        values,
        config.assembled(log, fitted) | ({} if motors else {"command_level": "rates"}),
        parts[-1].check,
        tuple(dict.fromkeys(notes)),
    )


def _link(log: FlightLog, given_s: float | None, notes: list[str]) -> Value:
    if given_s is not None:
        return Value(given_s, GIVEN_LINK * given_s)
    if usual := log.stack.link_s:
        notes.append(
            f"delay_s includes {1e3 * usual:.0f} ms for the link to the companion computer, which "
            "an on-board log cannot show. If you have measured yours, give --link-delay."
        )
    return Value(usual, USUAL_LINK * usual)
