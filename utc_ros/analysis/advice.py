"""What to do about a verdict, in terms of the settings that this model and mode really use."""

from __future__ import annotations

import numpy as np

from ..control.laws.defaults import CASCADE_GAINS
from ..control.vehicle import Vehicle, build_vehicle
from ..core.model import Array
from ..settings.schema import Settings
from ..settings.values import is_stated
from .campaign import Campaign
from .local import Neutral

#: Below this, at the low end of `uncertainty.thrust`, no tuning leaves room to steer.
LEAST_THRUST_TO_WEIGHT = 1.25
#: Beyond these, configs that passed the campaign failed in gusts in `benchmarks/verdicts.py`: the
#: seconds by which an autopilot trails, and the damping of swings that are slower than these rad/s.
SLOWEST_LAG_S, LEAST_DAMPING, SLOW_SWING = 0.35, 0.1, 15.0
NEEDS_A_PLAN = "A plant that must first move the wrong way, as a cart-pole does, needs plan.knots."


def tuned_names(settings: Settings) -> list[str]:
    """Return the settings that this mode and law use, and that can be worked out."""
    names = ["horizon", "p_err", "observer_bandwidth"]
    names += ["attitude.gain", "attitude.max_rate"] * (settings.mode != "rate")
    own = ("bandwidth", "calm", "horizon_s") if settings.plans else ("gain", "velocity_gain")
    outer = [f"position.{name}" for name in ("law", *own, "observer_bandwidth")]
    return names + outer * (settings.mode == "position")


def doubt(settings: Settings, poles: Array, least: float = LEAST_DAMPING) -> str:
    """Return why a loop with these poles is too near an edge for a campaign to vouch for it."""
    s = np.log(poles[abs(poles) > 0.05].astype(complex)) / settings.dt
    damping = min((-x.real / abs(x) for x in s if 0 < abs(x) < SLOW_SWING), default=1.0)
    if settings.mode == "position" and damping < least:
        return (
            f"Its slow swings have a damping ratio of {damping:.2f}, and need {least}, or "
            f"a gust can keep them going. {for_tuning(settings, build_vehicle(settings))}"
        )
    return too_slow(settings)


def too_slow(settings: Settings) -> str:
    """Return why no tuning can be certified behind this autopilot; or nothing."""
    lag_s = max(settings.autopilot.rate_lag_s[:2])
    if settings.sends_rates and lag_s > SLOWEST_LAG_S:
        return (
            f"A rate loop that trails by {lag_s:g} s is too slow to hold the vehicle in gusts. "
            f"Tune the autopilot until it trails by {SLOWEST_LAG_S} s or less, or drive the motors "
            "directly."
        )
    return ""


def on_margins(campaign: Campaign) -> str:
    """Say how much delay a certified loop bears, and which fact to be surest of."""
    settings, more_ms = campaign.settings, 1e3 * campaign.delay_borne_s
    flown_ms = 1e3 * campaign.outcomes[0].flight.plant.values.get("delay_s", 0.0)
    text = f"It bears about {more_ms:.0f} ms more delay than the {flown_ms:.0f} ms stated."
    if settings.calibrates and not is_stated(settings, "delay_s"):
        text = f"It bears a link that delays a command by up to about {flown_ms + more_ms:.0f} ms."
    elif not more_ms:
        text = "It does not bear one more tick of delay."
    if worst := campaign.matters_most:
        plant = worst.flight.plant
        text += f" The fact to be surest of is {plant.facts[0]}: {plant.words} matters most."
    return text


def for_tuning(settings: Settings, vehicle: Vehicle) -> str:
    """Say how to calm a loop. `settings` have their defaults worked out."""
    if settings.plans:
        knobs = "a lower position.bandwidth or observer_bandwidth"
    elif settings.mode == "position":
        knobs = "a lower position.gain, position.velocity_gain or attitude.gain, a longer horizon"
    elif settings.mode == "attitude":
        knobs = "a lower attitude.gain or attitude.max_rate, a longer horizon"
    elif settings.plan.knots > 1:
        knobs = "a longer horizon, a lower plan.effort or observer_bandwidth"
    else:
        knobs = "a longer horizon, a lower p_err or observer_bandwidth"
    text = f"Try {knobs}, or `utc tune`."
    names = tuned_names(settings) + [*CASCADE_GAINS] * settings.plans  # for its fallback
    stated = [n for n in dict.fromkeys(names) if is_stated(settings, n) and n != "position.law"]
    if vehicle.weight and stated:
        return f"Remove {', '.join(stated)}, and the tuning follows from the airframe. {text}"
    if not vehicle.body_rates and settings.plan.knots == 1:
        return f"{text} {NEEDS_A_PLAN}"
    return text


def for_neutral(neutral: Neutral, settings: Settings, vehicle: Vehicle) -> str:
    """Say what to do about poles on the unit circle."""
    states = ", ".join(neutral.states)
    if neutral.harmless:
        return (
            f"One combination of the states {states} stays wherever it is left, and no output "
            "shows it, as with the heading of a wheeled robot at rest. Go on if that may rest "
            "anywhere. If not, add it to the model's outputs."
        )
    if not states or vehicle.multirotor:
        return for_tuning(settings, vehicle)
    return (
        f"Nothing brings {states} back to trim. Make sure that an input can move each and that an "
        "output shows it. If it answers only indirectly, set plan.knots."
    )


def for_campaign(campaign: Campaign, settings: Settings, vehicle: Vehicle) -> str:
    """Say what to do about a flight that failed."""
    if vehicle.weight:
        lift = vehicle.thrust(vehicle.u_max.tolist()) / vehicle.weight
        if (least := lift * (1 - settings.uncertainty.thrust)) < LEAST_THRUST_TO_WEIGHT:
            limit = "autopilot.hover_throttle" if vehicle.sends_rates else "actuators.max"
            return (
                f"Full thrust may be only {least:.2f} times the weight, which leaves too little to "
                f"steer with. Check {limit}, or take weight off."
            )
    text = for_tuning(settings, vehicle)
    if campaign.worst.kind == "misses":
        text = (
            "The loop is too slow, or leaves an offset. Remove any observer bandwidth of 0, and "
            "try a lower p_err or `utc tune`."
        )
    if not vehicle.weight:
        text += " The steps are sized by reference.amplitude, so set that to what you will ask for."
    if campaign.fails_as_stated:
        return f"The worst flight fails even with the stated constants. {text}"
    measure = "`utc identify` on a flight log" if vehicle.weight else "measurements"
    return (
        "The worst flight passes with the stated constants, so the tuning is too tight for how "
        f"well they are known. {text} Or narrow uncertainty.* by {measure}."
    )
