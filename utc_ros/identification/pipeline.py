"""From files to an `Identification`: read, select, fit, and check."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..control.vehicle import build_vehicle
from ..settings.schema import Settings
from ..settings.values import updated
from . import config, layouts
from .autopilot import fit_rate_loop, hover_throttle
from .check import Check, compare, compare_rates
from .constants import Constants, constants_of, require_clear, usual_arm, with_sampling
from .drag import fit_drag
from .dynamics import Problem
from .fitting import fit_dynamics, rough_fit
from .flight import AXES, MANOEUVRES, STEP_S, Excerpts, Selection, select
from .intervals import Value
from .layouts import Layout
from .logs import read_log
from .logs.record import FlightLog, LogError, Refusal
from .noise import measure_noise
from .result import Identification

#: The half width of a link's delay, as a share: if it is the stack's usual one, and if it is given.
USUAL_LINK, GIVEN_LINK = 0.6, 0.25
#: Motor outputs and body rates that are logged more slowly than this show too little of the lag.
LEAST_RATE_HZ = 19.0
#: A model must explain this share of roll and of pitch in the part that was not fitted.
LEAST_PREDICTED = 0.5
#: An output this near an end of its range is at its limit. Above the second share, that is named.
SATURATED, OFTEN = 0.02, 0.1
NO_RATE_LOOP = (
    "The log does not show the rates following their setpoints, so at the rates level their lag is "
    "left for calibration to measure in flight."
)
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
        _require_one_vehicle(read)
        notes += [f"A part of {log.name} is damaged and unread." for log in read if log.damaged]
        try:
            return _identified(read, mass, arm, link_delay_s, notes)
        except Refusal as refusal:  # what is doubtful about the logs themselves may be why
            raise Refusal(" ".join([str(refusal), *notes])) from None


def _require_within(what: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{what} must be from {low:g} to {high:g} {unit}, got {value:g}")


def _require_one_vehicle(logs: Sequence[FlightLog]) -> None:
    first = logs[0]
    for log in logs[1:]:
        assert log.outputs and first.outputs
        differences = {
            "come from different kinds of autopilot": log.stack.name != first.stack.name,
            "have different rotors": log.outputs.values.shape[1] != first.outputs.values.shape[1]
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
    """Add the motors' model to what the rates level needs, if the logs bear it out."""
    log, selection = logs[0], select(logs)
    notes = [*notes, *(note for log in logs for note in log.notes)]
    noise = {} if log.stack.exact else measure_noise(logs, selection.airborne)
    if "position_noise" not in noise and not log.stack.exact:
        notes.append("The log has no position, so estimate.* assumes motion capture.")
    try:
        if not mass:
            raise Refusal("That needs --mass.")
        return _with_motors(logs, selection, noise, mass, arm, link_s, [*notes])
    except Refusal as refusal:
        reason = f"{refusal}{_doubts(logs, selection)}"
        if log.speeds:  # so no autopilot was between
            raise Refusal(f"The motors cannot be modelled. {reason}") from None
    notes.insert(0, f"The motors are not modelled. {reason}")
    return _without_motors(logs, selection, noise, mass, link_s, notes)


def _doubts(logs: Sequence[FlightLog], selection: Selection) -> str:
    """Return what may be why the motors could not be fitted."""
    doubts = ""
    if flight := selection.fitted:
        outputs = flight.outputs[flight.inside]
        share = ((outputs < SATURATED) | (outputs > 1 - SATURATED)).any(axis=1).mean()
        if share > OFTEN:
            doubts = (
                f" A motor is at its limit in {share:.0%} of the manoeuvres; fly them more gently."
            )
    if not any(log.layout for log in logs):
        doubts += " The log gives no layout, so known frames were tried; --frame sets it."
    return doubts


def _without_motors(
    logs: Sequence[FlightLog],
    selection: Selection,
    noise: dict[str, Value],
    mass: float | None,
    link_s: float | None,
    notes: list[str],
) -> Identification:
    log, apart = logs[0], selection.held_out
    throttle = hover_throttle(logs, selection.airborne)
    trails: Sequence[Value | None] = (
        fit_rate_loop(selection.fitted, 0.0) if selection.fitted else [None] * 3
    )
    delay = None if link_s is None else _link(log, link_s, notes)
    fitted = {f"estimate.{name}": each.value for name, each in noise.items()}
    fitted |= {"airframe.mass": mass} if mass else {}

    def config_with(trails: Sequence[Value | None]) -> tuple[dict[str, Any], Check]:
        values = config.assembled(log, delay, fitted | config.rates_level(throttle, trails))
        autopilot = updated(Settings(), values).autopilot
        return values | {"command_level": "rates"}, compare_rates(
            logs[apart.log[0]].name, apart, autopilot
        )

    parameters, check = config_with(trails)
    if not all(trails[:2]) or min(check.explained[:2]) < LEAST_PREDICTED:
        trails = [None] * 3
        parameters, check = config_with(trails)
        notes.append(NO_RATE_LOOP)
    if not delay:
        notes.append("The link's delay is left for calibration to measure in flight.")
    values = noise | {"hover_throttle": throttle} | _named_lags(trails)
    return _result(logs, selection, "", values, parameters, check, notes)


def _with_motors(
    logs: Sequence[FlightLog],
    selection: Selection,
    noise: dict[str, Value],
    mass: float,
    arm: float | None,
    link_s: float | None,
    notes: list[str],
) -> Identification:
    log, flight = logs[0], selection.fitted
    for each in logs:
        for what, series in (("motor outputs", each.outputs), ("body rates", each.rates)):
            if series and series.rate_hz < LEAST_RATE_HZ:
                raise Refusal(
                    f"{each.name} holds the {what} at {series.rate_hz:.0f} Hz, too slowly to show "
                    f"the motors' lag. To log them faster, {each.stack.faster}."
                )
    if not flight:
        raise Refusal(selection.lacking)
    slowest = min(logs, key=_highest_hz)
    factor = None if log.speeds else log.thrust_factor
    stated = next((log.layout for log in logs if log.layout), None)
    layout = stated or _best_layout(flight, _highest_hz(slowest), factor)
    fit = fit_dynamics(Problem(flight, layout, _highest_hz(slowest)), factor)
    fit = with_sampling(fit, slowest)
    require_clear(fit, layout, slowest)
    if not (arm := arm or log.arm):
        arm = usual_arm(mass)
        notes.append(
            f"The arm is taken as {arm:g} m. That scales the inertia and the rotors' places "
            "together, and does not change the control; give --arm for their true values."
        )
    found = constants_of(fit, flight, layout, mass, arm)
    if found.guessed_yaw:
        notes.append(_on_guessed_yaw(None if stated else layout))
    values, fitted = _around(log, flight, found, noise, mass, notes)
    link = _link(log, link_s, notes)
    delay = Value(found.delay.value + link.value, found.delay.half_width).widened(link.half_width)
    parameters = config.assembled(
        log, delay, config.airframe(found, log, layout, mass, arm) | fitted
    )
    # At the rates level nothing else would notice rotors that cannot hover.
    level = {"command_level": "actuators", "command_sink": "joint_state"}
    settings = updated(Settings(), {**parameters, **level})
    build_vehicle(settings)

    apart = selection.held_out
    speeds = config.full_speed(log) * found.curve.speed(apart.outputs)
    name = logs[apart.log[0]].name
    check = compare(name, apart, speeds, settings.airframe, found.lag.value, found.delay.value)
    if (worst := min(check.explained[:2])) < LEAST_PREDICTED:
        raise Refusal(
            f"Their fit explains only {worst:.0%} of the roll or pitch in a part of the log that "
            f"was kept from it. In calm air, {MANOEUVRES['roll']}; then {MANOEUVRES['pitch']}."
        )
    values |= _named(found) | {"link_delay": link}
    return _result(logs, selection, layout.origin, values, parameters, check, notes)


def _result(
    logs: Sequence[FlightLog],
    selection: Selection,
    layout: str,
    values: dict[str, Value],
    parameters: dict[str, Any],
    check: Check,
    notes: list[str],
) -> Identification:
    flown_s = float(sum(span.end - span.start for span in selection.airborne))
    fitted_s = float(selection.fitted.inside.sum() * STEP_S) if selection.fitted else 0.0
    names = tuple(log.name for log in logs)
    return Identification(
        names, layout, flown_s, fitted_s, values, parameters, check, tuple(dict.fromkeys(notes))
    )


def _highest_hz(log: FlightLog) -> float:
    """Above this, too much of what the log shows is aliased."""
    assert log.outputs and log.rates
    return min(log.outputs.rate_hz / 5, log.rates.rate_hz / 4)


def _best_layout(flight: Excerpts, highest_hz: float, factor: float | None) -> Layout:
    known = {name: layouts.frame(name) for name in layouts.FRAMES}
    scores = {
        name: rough_fit(Problem(flight, layout, highest_hz), factor)[0]
        for name, layout in known.items()
        if len(layout.x) == flight.outputs.shape[1]
    }
    if not scores:
        raise LogError(f"no frame with {flight.outputs.shape[1]} rotors is known; give --frame")
    return layouts.frame(max(scores, key=scores.__getitem__), "the best fit among known frames")


def _on_guessed_yaw(guessed: Layout | None) -> str:
    """Return a note. Refuse if the layout is guessed too, and a known frame spins the other way."""
    cure = f"To fit it, {MANOEUVRES['yaw']}."
    if not guessed:
        return f"The log cannot tell yaw, which is a guess. {cure}"
    mirrored = replace(guessed, yaw=-guessed.yaw)
    if any(mirrored.matches(layouts.frame(name)) for name in layouts.FRAMES):
        raise Refusal(f"The log cannot tell which way the rotors spin. {cure}")
    return (
        "The log cannot tell yaw, which is a guess. So is the way that each rotor spins: CHECK "
        f"airframe.rotor_yaw against the vehicle before it flies. {cure}"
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


def _around(
    log: FlightLog,
    flight: Excerpts,
    found: Constants,
    noise: dict[str, Value],
    mass: float,
    notes: list[str],
) -> tuple[dict[str, Value], dict[str, object]]:
    """Fit the air and the rate loop. Return values to report, and parameters."""
    values = dict(noise)
    fitted: dict[str, object] = {f"estimate.{name}": v.value for name, v in values.items()}
    drag = fit_drag(flight, found.lift)
    if drag:
        values["drag"] = Value(mass * drag.level.value, mass * drag.level.half_width)
    else:
        notes.append(
            "Drag needs the attitude and the velocity of a few dashes at 2 m/s or more. It is left "
            "at 0, for the planner to learn."
        )
    trails = fit_rate_loop(flight, found.delay.value)
    values |= _named_lags(trails)
    if not log.speeds:
        notes += [] if all(trails[:2]) else [NO_RATE_LOOP]
        fitted |= config.rates_level(_hover_throttle(flight, found), trails)
        fitted["autopilot.thrust_exponent"] = found.exponent.value
    return values, config.air(drag, mass) | fitted


def _hover_throttle(flight: Excerpts, found: Constants) -> Value:
    """ArduPilot scales its throttle for the battery and the air before it reaches the motors."""
    known = flight.inside & (flight.throttle[:, 0] > 0)
    scale = flight.throttle[known].mean() / flight.outputs[known].mean() if known.any() else 1.0
    return Value(*np.multiply(found.hover_output, scale).tolist())


def _named_lags(trails: Sequence[Value | None]) -> dict[str, Value]:
    return {f"{axis}_rate_lag": lag for axis, lag in zip(AXES, trails, strict=True) if lag}


def _named(found: Constants) -> dict[str, Value]:
    return {
        **{f"{a}_effectiveness": v for a, v in zip(AXES, found.effectiveness, strict=True)},
        "lag": found.lag,
        "logged_delay": found.delay,
        "lag_plus_logged_delay": found.response,
        "hover_output": found.hover_output,
        "thrust_exponent": found.exponent,
        "thrust_to_weight": found.thrust_to_weight,
        **dict(zip(("ixx", "iyy", "izz"), found.inertia, strict=True)),
        "torque_over_thrust": found.twist,
    }
