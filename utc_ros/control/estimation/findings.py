"""Puts into words where a measurement differs from what was stated, or from the one before it."""

from __future__ import annotations

from ...settings.schema import Autopilot, Settings
from ...settings.values import is_stated
from ..faults import Fault
from ..measured import AXES, MAX_DELAY_STEPS, Measured, Value
from ..vehicle import Vehicle

#: A loop is too slow to fly once its delay is this share of the longest that is looked for.
SLOWEST = 0.85
#: A fit's own interval leaves out the errors of its model. These are added: seconds, and a share.
LEEWAY_S, LEEWAY = 0.008, 0.2
#: A motor is not just one lag, and this share of it can pass for delay.
LAG_IN_DELAY = 0.05
#: A slow rate loop trails large steps more than small ones: by this share of its lag beyond this.
VARYING, SLOW_LAG_S = 0.7, 0.1


def contradictions(vehicle: Vehicle, found: Measured) -> dict[Fault, str]:
    """Return the stated values that lie outside the measured interval by over their uncertainty."""
    settings, lines = vehicle.settings, []
    stated, bounds = Measured.stated(settings, vehicle), settings.uncertainty
    stated = stated._replace(delay=Value(settings.delay_s, bounds.delay_s))
    if vehicle.sends_rates and settings.autopilot.rate_lag_s == Autopilot.rate_lag_s:  # a guess
        stated = stated._replace(lags=tuple(lag.within(1.0) for lag in stated.lags))
    for name, was, now in _differences(vehicle, stated, found):
        if name != "the delay" or is_stated(settings, "delay_s"):
            lines.append(f"{name} is {now}, not {was} as {_parameter(name, settings)} says")
    cause = "; ".join(lines) + "; flying on what was measured"
    return {Fault.CONTRADICTED: cause} if lines else {}


def changes_since(vehicle: Vehicle, before: Measured, found: Measured) -> str:
    """Return what differs from what was known before; nothing if nothing does."""
    changes = _differences(vehicle, before, found)
    return "; ".join(f"{name} has gone from {was} to {now}" for name, was, now in changes)


def too_slow(vehicle: Vehicle, found: Measured) -> dict[Fault, str]:
    """Return the fault of a loop that cannot hold a vehicle in gusts."""
    cause = f"a command takes {found.delay.in_ms()} to act"
    if found.delay.value > SLOWEST * vehicle.level.longest_delay_s:
        return {Fault.TOO_SLOW: f"{cause}; landing"}
    if found.delay.value > MAX_DELAY_STEPS * vehicle.settings.dt + LEEWAY_S:
        return {Fault.TOO_SLOW: f"{cause}, over {MAX_DELAY_STEPS} ticks; landing. Lower rate_hz"}
    return {}


def _differences(vehicle: Vehicle, old: Measured, new: Measured) -> list[tuple[str, str, str]]:
    """Return the name, and the old and new value, of what differs beyond both intervals."""
    found = []
    if vehicle.sends_rates:  # a PID is not two lags, so only their sum with the delay is sure
        was, now = (Value(x.delay.value + _lag(x).value, x.delay.half_width) for x in (old, new))
        varying_s = VARYING * max(_lag(old).value - SLOW_LAG_S, 0.0)
        if _differ(was, now, LEEWAY_S + _lag(old).half_width + varying_s):
            found.append(("the delay", f"{1e3 * was.value:.0f} ms", f"{now.in_ms()} with the lag"))
        return found
    times = ("the delay", old.delay, new.delay), ("the motors' lag", _lag(old), _lag(new))
    for name, was, now in times:
        share = LAG_IN_DELAY if name == "the delay" else LEEWAY
        if _differ(was, now, LEEWAY_S + share * _lag(old).value):
            found.append((name, f"{1e3 * was.value:.0f} ms", now.in_ms()))
    for axis, was, now in zip(AXES[:3], old.gains, new.gains, strict=False):
        if _differ(was, now, LEEWAY):
            found.append((f"the gain in {axis}", f"{was.value:.2f}", f"{now.value:.2f}"))
    return found


def _differ(old: Value, new: Value, leeway: float) -> bool:
    return abs(new.value - old.value) > old.half_width + new.half_width + leeway


def _lag(known: Measured) -> Value:
    roll, pitch = known.lags[:2]
    return Value((roll.value + pitch.value) / 2, (roll.half_width + pitch.half_width) / 2)


def _parameter(name: str, settings: Settings) -> str:
    if name == "the delay":
        return "delay_s + autopilot.rate_lag_s" if settings.sends_rates else "delay_s"
    return "actuators.lag_s" if "lag" in name else "airframe.inertia"
