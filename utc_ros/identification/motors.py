"""Models the motors and the body, or says why the logs do not bear that out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

from ..settings.schema import Settings
from ..settings.values import updated
from . import config, layouts
from .check import compare
from .constants import constants_of, lift_of, response_of, with_logging
from .drag import fit_drag
from .dynamics import DELAY, EFFECT, OTHER_AXIS, Problem, curve_of, place
from .fitting import agreement, fit_dynamics
from .flight import AXES, LEAST_RATE_HZ, MANOEUVRES, Excerpts, Selection
from .intervals import Solution
from .layouts import Layout
from .logs.record import FlightLog, Refusal
from .result import Part

#: The widest intervals that are of use: of roll and pitch, and of lag plus delay as a share of it
#: or in seconds.
WIDEST_TILT, WIDEST_RESPONSE, WIDEST_RESPONSE_S = 0.35, 0.35, 0.02
#: No multirotor flies on a longer delay than this, in seconds.
LONGEST_DELAY_S = 0.1
#: Rotors that turn the other axis by more than this share are not where the layout has them.
MOST_CROSS_EFFECT = 0.4
#: The model must explain this share of roll and of pitch in the part that was not fitted.
LEAST_EXPLAINED = 0.5
#: An output this near an end of its range is at its limit. Above the second share, that is named.
SATURATED, OFTEN = 0.02, 0.1


def model_motors(
    logs: Sequence[FlightLog], selection: Selection, mass: float | None, arm: float | None
) -> Part:
    """Fit the model and check it, or raise a `Refusal` that says what would give one."""
    for log in logs:
        if not (log.outputs and log.rates):
            raise Refusal(f"{log.name} holds no motor outputs that follow its throttle.")
        if (hz := min(log.outputs.rate_hz, log.rates.rate_hz)) < LEAST_RATE_HZ:
            raise Refusal(
                f"{log.name} holds their outputs or the gyro at {hz:.0f} Hz, too slowly to show "
                f"their lag. To log them faster, {log.stack.faster}."
            )
    try:
        return _model(logs, selection, mass, arm or logs[0].arm)
    except Refusal as refusal:
        reason, flight = str(refusal), selection.fitted or selection.held_out
    limited = abs(flight.outputs[flight.inside] - 0.5) > 0.5 - SATURATED
    if (share := limited.any(axis=1).mean()) > OFTEN:
        reason += (
            f" A motor is at its limit in {share:.0%} of the manoeuvres; fly more gently, or with "
            "less load."
        )
    if mass and selection.fitted and not any(log.layout for log in logs):
        reason += " The log gives no layout, so known frames were tried; --frame sets it."
    raise Refusal(reason)


def _model(
    logs: Sequence[FlightLog], selection: Selection, mass: float | None, arm: float | None
) -> Part:
    flight, apart = selection.fitted, selection.held_out
    if not flight or not mass:
        raise Refusal(selection.lacking or "That needs --mass.")
    log, notes = min(logs, key=_highest_hz), [note for each in logs for note in each.notes]
    factor = None if log.speeds else log.thrust_factor
    stated = next((each.layout for each in logs if each.layout), None)
    layout = stated or _best_layout(flight, _highest_hz(log), factor)
    fit = with_logging(fit_dynamics(Problem(flight, layout, _highest_hz(log)), factor), log)
    _require_clear(fit, layout, log)
    if not arm:
        arm = float(f"{0.19 * mass**0.4:.2g}")  # usual for the mass
        notes.append(
            f"The arm is taken as {arm:g} m. That scales the inertia and the rotors' places "
            "together, and does not change the control; give --arm for their true values."
        )
    values, parameters, guessed_yaw = constants_of(fit, flight, log, layout, mass, arm)
    if guessed_yaw:
        notes.append(_on_guessed_yaw(None if stated else layout))

    logged = config.assembled(log, parameters | {"delay_s": values["logged_delay"].value})
    speeds = parameters["actuators.max"] * curve_of(fit.parameters).speed(apart.outputs)
    check = compare(logs[apart.log[0]].name, apart, speeds, updated(Settings(), logged))
    if (worst := min(check.explained[:2])) < LEAST_EXPLAINED:
        raise Refusal(
            f"Their fit explains only {worst:.0%} of the roll or pitch in a "
            f"part of the log that was kept from it. {_to_fly(AXES[:2], log)}"
        )
    if drag := fit_drag(flight, lift_of(fit.parameters, flight), mass):
        values["drag"], parameters = drag[0], parameters | drag[1]
    else:
        notes.append(
            "Drag needs the attitude and the velocity of a few dashes at 2 m/s or more. It is left "
            "at 0, for the planner to learn."
        )
    return Part(values, parameters, check, notes, layout.origin)


def _highest_hz(log: FlightLog) -> float:
    """Above this, too much of what the log shows is aliased."""
    assert log.outputs and log.rates
    return min(log.outputs.rate_hz / 5, log.rates.rate_hz / 4)


def _best_layout(flight: Excerpts, highest_hz: float, factor: float | None) -> Layout:
    known = [layouts.frame(name, "the best fit among known frames") for name in layouts.FRAMES]
    if not (fitting := [each for each in known if len(each.x) == flight.outputs.shape[1]]):
        raise Refusal(f"No frame with {flight.outputs.shape[1]} rotors is known.")
    return max(fitting, key=lambda each: agreement(Problem(flight, each, highest_hz), factor))


def _require_clear(fit: Solution, layout: Layout, log: FlightLog) -> None:
    """Refuse a fit that is too doubtful to fly on, or that contradicts the layout."""
    vague = {}
    for axis, name in enumerate(AXES):
        effect, other = (fit.value(itemgetter(place(axis, i))) for i in (EFFECT, OTHER_AXIS))
        crossed = abs(other.value) - other.half_width > MOST_CROSS_EFFECT * abs(effect.value)
        if effect.value < -effect.half_width or (crossed and name != "yaw"):
            raise Refusal(
                f"The motors do not {name} the vehicle as the layout ({layout.origin}) says. Check "
                "the motors' order and spin and the gyro's axes, or give the layout with --frame."
            )
        if name != "yaw" and effect.half_width >= WIDEST_TILT * effect.value:
            vague[name] = f"the {name} effectiveness only to {min(effect.share, 1):.0%}"
    response, delay, told = response_of(fit), fit.value(itemgetter(DELAY)), [*vague.values()]
    if response.half_width > max(WIDEST_RESPONSE * response.value, WIDEST_RESPONSE_S):
        told.append(f"the lag plus the delay only to {1e3 * response.half_width:.0f} ms")
    if told:
        raise Refusal(
            "The answer to the motor commands does not stand out from gusts and vibration: the log "
            f"tells {', '.join(told)}. {_to_fly([*vague] or AXES[:2], log)}"
        )
    if delay.value + delay.half_width < 0 or delay.value > LONGEST_DELAY_S:
        raise Refusal(
            f"The gyro answers {1e3 * abs(delay.value):.0f} ms or more "
            f"{'before' if delay.value < 0 else 'after'} the motor commands. Stamp both by one "
            "clock, at the time when they were measured or sent."
        )
    if not curve_of(fit.parameters).idle ** 2 < (hover := fit.parameters[-1]) < 0.95:
        raise Refusal(
            f"The vehicle seems to need {hover:.0%} of its full thrust to hover, which leaves "
            "nothing to steer with. Check the range of the logged outputs."
        )


def _to_fly(axes: Sequence[str], log: FlightLog) -> str:
    faster = f" To log it faster, {log.stack.faster}." if _highest_hz(log) < 18 else ""
    return f"In calm air, {'; then '.join(MANOEUVRES[axis] for axis in axes)}.{faster}"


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
