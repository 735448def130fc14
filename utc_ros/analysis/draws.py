"""Plants that differ from the controller's model by what `uncertainty.*` allows."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..control.vehicle import Vehicle, build_vehicle
from ..core.model import Array, as_vector
from ..settings.schema import Settings
from ..settings.uncertainty import Uncertainty
from ..settings.values import SCHEMA, SettingsError

BUILT_IN = ("quad", "quad_paper", "admire", "linear")
#: An autopilot's loop is not quite the two lags of the model. Up to this share of the time by
#: which it trails is flown as a pure delay, which a controller cannot undo by leading.
PURE_DELAY_SHARE = 0.125
#: At the rates level a file need not say how hard the motors can turn the body. A weak vehicle
#: then has this share of what the controller assumes.
WEAK_SPIN_SHARE = 0.35


class Corner(NamedTuple):
    """Where each constant is in its interval, from -1 to 1. With None it is drawn at random."""

    effectiveness: float | None = None
    lag: float | None = None
    delay: float | None = None
    thrust: float | None = None


class Draw(NamedTuple):
    """The plant's own settings, and how they differ in words."""

    values: dict[str, Any]
    words: str


def is_ideal(settings: Settings, vehicle: Vehicle) -> bool:
    """Say whether this is a plant on paper: no limits, lag or delay, nor a word on the delay."""
    has_limits = np.isfinite([vehicle.u_min, vehicle.u_max, vehicle.u_step]).any()
    varies_delay = settings.uncertainty.delay_s != Uncertainty.delay_s
    return not (has_limits or vehicle.lag_s.any() or settings.delay_s or varies_delay)


def draw(settings: Settings, vehicle: Vehicle, corner: Corner, seed: int) -> Draw:
    """Return a plant at `corner`."""
    bounds, frame, random = settings.uncertainty, settings.airframe, np.random.default_rng(seed)
    values: dict[str, Any] = {}
    words, pure_ticks = [], 0

    def at_random(shape: tuple[int, ...] = ()) -> Array:
        return np.clip(random.normal(0, 1 / 1.96, shape), -1, 1)

    def factor(name: str, place: float | None, width: Any) -> Array:
        drawn = at_random(np.shape(width))
        change = np.round(np.multiply(width, drawn if place is None else place), 3)
        percents = [f"{share:+.0%}" for share in np.ravel(change)]
        words.append(f"{name} {'/'.join(percents if len(set(percents)) > 1 else percents[:1])}")
        return 1 + change

    if vehicle.sends_rates:  # a more effective airframe makes the autopilot's loop quicker
        place = corner.effectiveness and -corner.effectiveness
        trail = factor("rate lag", place, bounds.rate_lag) * np.array(settings.autopilot.rate_lag_s)
        late = abs(float(at_random())) if corner.delay is None else max(corner.delay, 0)
        pure_ticks = round(PURE_DELAY_SHARE * late * trail.min() * settings.rate_hz)
        values["autopilot.rate_lag_s"] = trail - pure_ticks * settings.dt
        if pure_ticks:
            words[-1] += f" ({1e3 * pure_ticks * settings.dt:.0f} ms of it as a delay)"
        if corner.effectiveness == -1:
            values["sim.max_spin"] = spin = round(_least_spin(settings, vehicle), 1)
            words.append(f"at most {spin:g} rad/s^2")
    elif vehicle.rotors:
        gain = factor("effectiveness", corner.effectiveness, bounds.effectiveness)
        values["airframe.inertia"] = frame.inertia / gain
    elif settings.model in BUILT_IN:
        gain = factor("effectiveness", corner.effectiveness, bounds.effectiveness[0])
        values["sim.inertia_scale"] = 1 / gain
    elif size := np.size(vehicle.model.parameters):
        widths = as_vector("uncertainty.model_parameters", bounds.model_parameters, size)
        # Nothing says which way each of these is dangerous, so a corner takes either end.
        ends: Any = None if corner.effectiveness is None else random.choice([-1, 1], size)
        shares = factor("parameters", ends, widths)
        values["model_parameters"] = np.ravel(vehicle.model.parameters) * shares
        if size > 6:
            words[-1] = "other parameters"
    if vehicle.lag_s.any() and not vehicle.sends_rates:
        values["actuators.lag_s"] = vehicle.lag_s * factor("lag", corner.lag, bounds.lag)
    if not is_ideal(settings, vehicle):
        place = float(at_random()) if corner.delay is None else corner.delay
        later = max(place * bounds.delay_s * settings.rate_hz, -settings.delay_steps)
        # The plant's delay is whole ticks. Lag stands in for a part of one, or it is rounded up.
        ticks = math.floor(later + 0.25) if "actuators.lag_s" in values else math.ceil(later - 0.25)
        if "actuators.lag_s" in values and later > ticks:
            values["actuators.lag_s"] += (later - ticks) * settings.dt
        else:
            later = ticks
        values["delay_s"] = (settings.delay_steps + ticks + pure_ticks) * settings.dt
        words.append(f"delay {round(1e3 * later * settings.dt):+} ms")
    if vehicle.weight:
        values["sim.mass_scale"] = 1 / factor("thrust", corner.thrust, bounds.thrust)
        if drags := [name for name in ("drag", "rotor_drag", "body_drag") if getattr(frame, name)]:
            share = factor("drag", None, bounds.drag)
            values |= {f"airframe.{name}": share * getattr(frame, name) for name in drags}
    rules = {name: SCHEMA[name].rule for name in values}
    inside = {name: np.clip(values[name], r.low, r.high).tolist() for name, r in rules.items()}
    return Draw(inside, ", ".join(words) or "the stated constants")


def _least_spin(settings: Settings, vehicle: Vehicle) -> float:
    """Return the least roll or pitch acceleration that the autopilot may be able to give."""
    frame, usual = settings.airframe, Settings.airframe
    if frame.inertia != usual.inertia and frame.thrust_coefficient != usual.thrust_coefficient:
        with suppress(SettingsError):  # the rates level lets the other constants be anything
            direct = build_vehicle(replace(settings, command_level="actuators"))
            return min(direct.even_authority[:2]) * (1 - settings.uncertainty.effectiveness[0])
    return WEAK_SPIN_SHARE * min(vehicle.even_authority[:2])
