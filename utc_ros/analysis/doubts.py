"""Where the campaign's rough model of an autopilot's rate loop cannot vouch for a flight.

Both limits come from `benchmarks/verdicts.py`: beyond them, configs that passed the campaign
crashed behind a PID autopilot on the MuJoCo plant.
"""

from __future__ import annotations

import numpy as np

from ..control.laws.defaults import CASCADE_GAINS, with_defaults
from ..control.vehicle import build_vehicle
from ..settings.schema import Settings
from ..settings.values import is_stated, updated, value_of, without

#: An autopilot that trails by this many seconds lets gusts throw the vehicle about by metres.
SLOWEST_LAG_S = 0.28
#: A setting may be this many times as quick as its default.
MOST_QUICKER = 1.5
RATE_LOOP = ("horizon", "observer_bandwidth")
PLANNER = ("position.bandwidth", "position.observer_bandwidth")
OUTER_LOOPS = {
    "rate": (),
    "attitude": ("attitude.gain",),
    "position": (*CASCADE_GAINS, "position.observer_bandwidth"),
}


def doubt(settings: Settings) -> str:
    """Return why a config at the rates level cannot be certified, and what to do; or nothing."""
    if (slow := too_slow(settings)) or not settings.sends_rates:
        return slow
    if quick := _quicker_than_usual(settings):
        return (
            "A tuning this quick relies on details of the autopilot that the model lacks. Remove "
            f"{', '.join(quick)}, or keep each within {MOST_QUICKER} times its default pace."
        )
    return ""


def too_slow(settings: Settings) -> str:
    """Return the part of `doubt` that no tuning can cure."""
    lag_s = max(settings.autopilot.rate_lag_s[:2])
    if settings.sends_rates and lag_s > SLOWEST_LAG_S:
        return (
            f"A rate loop that trails by {lag_s:g} s is too slow to hold the vehicle in gusts. "
            f"Tune the autopilot until it trails by {SLOWEST_LAG_S} s or less, or drive the motors "
            "directly."
        )
    return ""


def _quicker_than_usual(settings: Settings) -> list[str]:
    vehicle = build_vehicle(settings)
    given = with_defaults(settings, vehicle)
    names = RATE_LOOP + (PLANNER if given.plans else OUTER_LOOPS[settings.mode])
    unset = without(updated(settings, {"position.law": given.position.law}), names)
    usual = with_defaults(unset, vehicle)
    quick = []
    for name in names:
        ratio = np.divide(value_of(given, name), value_of(usual, name))
        pace = 1 / ratio if name == "horizon" else ratio
        if is_stated(settings, name) and np.max(pace) > MOST_QUICKER + 0.01:  # values are rounded
            quick.append(name)
    return quick
