"""Plants that differ from the controller's model by what `uncertainty.*` allows."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..control.estimation.response import DAMPINGS, USUAL_INTEGRAL
from ..control.vehicle import Vehicle, build_vehicle
from ..core.model import Array, as_vector
from ..settings.schema import Settings
from ..settings.uncertainty import Uncertainty
from ..settings.values import SCHEMA, SettingsError, is_stated

BUILT_IN = ("quad", "quad_paper", "admire", "linear")
#: At the rates level a file need not say how hard the motors can turn the body. A weak vehicle
#: then has this share of what the controller assumes.
WEAK_SPIN_SHARE = 0.35
#: An autopilot's mixer shares the rotors among thrust and three axes. Each axis gets about this
#: share of what the rotors could give it alone.
MIXED_SHARE = 0.6


class Place(NamedTuple):
    """Where each fact is in its interval, from -1 to 1. With None it is drawn at random."""

    effectiveness: float | None = None
    lag: float | None = None
    delay: float | None = None
    thrust: float | None = None


class Draw(NamedTuple):
    """The plant's own settings, how they differ in words, and the parameters that are off."""

    values: dict[str, Any]
    words: str
    facts: tuple[str, ...] = ()


def is_ideal(settings: Settings, vehicle: Vehicle) -> bool:
    """Say whether this is a plant on paper: no limits, lag or delay, nor a word on the delay."""
    has_limits = np.isfinite([vehicle.u_min, vehicle.u_max, vehicle.u_step]).any()
    varies_delay = settings.uncertainty.delay_s != Uncertainty.delay_s
    return not (has_limits or vehicle.lag_s.any() or settings.delay_s or varies_delay)


def draw(settings: Settings, vehicle: Vehicle, place: Place, seed: int) -> Draw:
    """Return a plant at `place`."""
    bounds, frame, random = settings.uncertainty, settings.airframe, np.random.default_rng(seed)
    values: dict[str, Any] = {}
    words: dict[str, str] = {}

    def at_random(shape: tuple[int, ...] = ()) -> Array:
        return np.clip(random.normal(0, 1 / 1.96, shape), -1, 1)

    def factor(name: str, fact: str, at: Any, width: Any) -> Array:
        drawn = at_random(np.shape(width))
        change = np.round(np.multiply(width, drawn if at is None else at), 3)
        if percents := [f"{share:+.0%}" for share in np.ravel(change)[:6] if change.any()]:
            words[fact] = f"{name} {'/'.join(percents if len(set(percents)) > 1 else percents[:1])}"
        return 1 + change

    if vehicle.sends_rates:
        lag = "autopilot.rate_lag_s"
        values[lag] = factor("rate lag", lag, place.lag, bounds.rate_lag) * np.array(
            settings.autopilot.rate_lag_s
        )
        # A real rate loop is a PID, which overshoots.
        usual = {"autopilot.rate_damping": DAMPINGS[1], "autopilot.rate_integral": USUAL_INTEGRAL}
        values |= {name: x for name, x in usual.items() if not is_stated(settings, name)}
        if (most := _most_spin(settings, vehicle, place.effectiveness or 0.0)) is not None:
            tilt, yaw = np.round([min(most[:2]), most[2]], 2)
            values |= {"sim.max_spin": tilt, "sim.max_yaw_spin": yaw}
            if place.effectiveness:
                words["airframe.inertia"] = f"at most {tilt:.3g} rad/s^2"
    elif vehicle.rotors:
        gain = factor(
            "effectiveness", "airframe.inertia", place.effectiveness, bounds.effectiveness
        )
        values["airframe.inertia"] = frame.inertia / gain
    elif settings.model in BUILT_IN:
        fact, width = "the inputs' effectiveness", bounds.effectiveness[0]
        values["sim.inertia_scale"] = 1 / factor("effectiveness", fact, place.effectiveness, width)
    elif size := np.size(vehicle.model.parameters):
        widths = as_vector("uncertainty.model_parameters", bounds.model_parameters, size)
        # Nothing says which way each of these is dangerous, so each goes either way.
        ends = place.effectiveness and place.effectiveness * random.choice([-1, 1], size)
        shares = factor("parameters", "model_parameters", ends, widths)
        values["model_parameters"] = np.ravel(vehicle.model.parameters) * shares
    if vehicle.lag_s.any() and not vehicle.sends_rates:
        lag = "actuators.lag_s"
        values[lag] = vehicle.lag_s * factor("lag", lag, place.lag, bounds.lag)
    if not is_ideal(settings, vehicle):
        usual_s, width_s = settings.delay_steps * settings.dt, bounds.delay_s
        if is_unknown := settings.calibrates and not is_stated(settings, "delay_s"):
            usual_s = width_s = vehicle.level.sure_delay_s  # which spans the usual links
        later_s = width_s * (float(at_random()) if place.delay is None else place.delay)
        steps = max(usual_s + later_s, 0) * settings.rate_hz
        # The plant's delay is whole ticks. Lag stands in for a part of one, or it is rounded up.
        has_lag = "actuators.lag_s" in values
        ticks = math.floor(steps + 0.25) if has_lag else math.ceil(steps - 0.25)
        values["delay_s"] = delay_s = ticks * settings.dt
        if has_lag and steps > ticks + 1e-6:
            values["actuators.lag_s"] += (steps - ticks) * settings.dt
            delay_s = steps * settings.dt
        if later_s:
            shown = f"{1e3 * delay_s:.0f}" if is_unknown else f"{1e3 * (delay_s - usual_s):+.0f}"
            words["delay_s"] = f"delay {shown} ms"
    if vehicle.weight:
        fact = "autopilot.hover_throttle" if vehicle.sends_rates else "airframe.mass"
        values["sim.mass_scale"] = 1 / factor("thrust", fact, place.thrust, bounds.thrust)
        drags = [name for name in ("drag", "rotor_drag", "body_drag") if getattr(frame, name)]
        if drags and place == Place():
            share = factor("drag", "airframe.drag", None, bounds.drag)
            values |= {f"airframe.{name}": share * getattr(frame, name) for name in drags}
    rules = {name: SCHEMA[name].rule for name in values}
    inside = {name: np.clip(values[name], r.low, r.high).tolist() for name, r in rules.items()}
    return Draw(inside, ", ".join(words.values()) or "the stated constants", tuple(words))


def _most_spin(settings: Settings, vehicle: Vehicle, at: float) -> Array | None:
    """Return the angular accelerations that the autopilot can give, if they may be a limit."""
    frame, usual = settings.airframe, Settings.airframe
    if frame.inertia != usual.inertia and frame.thrust_coefficient != usual.thrust_coefficient:
        with suppress(SettingsError):  # the rates level lets the other constants be anything
            direct = build_vehicle(replace(settings, command_level="actuators"))
            gain = 1 + at * np.array(settings.uncertainty.effectiveness)
            return MIXED_SHARE * gain * direct.even_authority
    return WEAK_SPIN_SHARE * np.array(vehicle.even_authority) if at < 0 else None
