"""Seeded airframes and tunings, what `utc certify` says of each, and how each really flies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from utc_ros import Settings, certify, updated
from utc_ros.analysis.advice import doubt
from utc_ros.analysis.campaign import first_failure
from utc_ros.control.laws.defaults import with_defaults
from utc_ros.control.vehicle import build_vehicle
from utc_ros.core.utc import MAX_HORIZON
from utc_ros.settings.values import value_of

from .airframes import GRAVITY, Airframe
from .autopilot import RateLoop, trail_s
from .flights import make_flight
from .flying import Facts, fly
from .ours import CASCADE_TUNING, Ours, all_stated
from .rules import failure
from .sensors import GPS, MOCAP, Grade

KINDS = ("setpoints", "tumble", "eight 60%")
#: A vehicle that is not at its setpoint when a flight ends is late, and gets this much longer.
PATIENCE_S = 10.0
#: The plant's mass, rotors and battery together are further off than the default allows.
STATED_UNCERTAINTY = {"uncertainty.thrust": 0.15}
#: What each kind of tuning multiplies its defaults by, at the least and at the most.
FACTORS = {
    "planner": {
        "position.bandwidth": (0.6, 3.0),
        "observer_bandwidth": (0.2, 2.5),
        "position.observer_bandwidth": (0.4, 2.5),
    },
    "cascade": {
        "horizon": (0.3, 2.0),
        "observer_bandwidth": (0.4, 3.0),
        "attitude.gain": (0.3, 3.0),
        "attitude.max_rate": (0.7, 3.0),
        "position.gain": (0.7, 4.0),
        "position.velocity_gain": (0.7, 4.0),
    },
}
TUNINGS = ("default", "planner", "cascade", "fixed")


@dataclass(frozen=True)
class Result:
    """Why it was refused, if it was; and why it failed on the MuJoCo plant, if it did."""

    seed: int
    airframe: str
    tuning: str
    stable: bool
    refusal: str
    late: bool
    crashed: bool
    failure: str


def random_airframe(random: np.random.Generator, mass: float) -> Airframe:
    """Return one of this mass, with 4, 6 or 8 rotors."""
    count = int(random.choice([4, 4, 6, 8]))
    arm, hover = 0.18 * mass**0.42 * random.uniform(0.7, 1.4), 900 * mass**-0.3
    lift, inertia = mass * GRAVITY / count / hover**2, mass * arm**2 * random.uniform(0.12, 0.4)
    angles, oblong = math.tau * (np.arange(count) + 0.5) / count, random.uniform(1, 1.5)
    return Airframe(
        name=f"{mass:.3g} kg on {count} rotors",
        mass=mass,
        inertia=(inertia, oblong * inertia, 0.9 * (1 + oblong) * inertia),
        rotor_x=tuple((arm * np.cos(angles)).tolist()),
        rotor_y=tuple((arm * np.sin(angles)).tolist()),
        rotor_yaw=(1, -1) * (count // 2),
        thrust_coefficient=lift,
        torque_coefficient=random.uniform(0.05, 0.12) * arm * lift,
        min_speed=0.15 * hover,
        max_speed=math.sqrt(random.uniform(1.6, 4.5)) * hover,
        lag_s=0.045 * max(mass, 1) ** 0.35 * 2 ** random.uniform(-1.2, 1.3),
        rotor_drag=0.2 * mass,
        body_drag=0.015 * mass ** (2 / 3),
    )


def random_tuning(kind: str, facts: dict[str, Any], random: np.random.Generator) -> dict[str, Any]:
    """Return nothing, the first release's fixed gains, or the defaults of one law, disturbed."""
    if kind not in FACTORS:
        return CASCADE_TUNING if kind == "fixed" else {}
    settings = updated(Settings(), facts | {"position.law": kind})
    usual, values = with_defaults(settings, build_vehicle(settings)), {"position.law": kind}
    for name, ends in FACTORS[kind].items():
        value = np.multiply(value_of(usual, name), math.exp(random.uniform(*np.log(ends))))
        most = 50 if name.startswith(("attitude", "position")) else 500
        horizon = min(max(round(value.max()), 1), MAX_HORIZON)
        values[name] = horizon if name == "horizon" else value.clip(max=most).tolist()
    return values


def candidate(seed: int) -> tuple[str, dict[str, Any], Airframe, Grade, float]:
    """Return the kind of tuning, all settings, the true airframe, its grade and its extra delay."""
    random = np.random.default_rng([seed, 12])
    mass = 10 ** random.triangular(-1.5, 1.5, 1.5)  # most are heavy, with slow motors
    told, grade = random_airframe(random, mass), GPS if random.random() < 0.3 else MOCAP
    facts, kind = all_stated(Facts(told, grade)) | STATED_UNCERTAINTY, TUNINGS[seed % len(TUNINGS)]
    if random.random() < 0.2:
        throttle = (told.hover_speed - told.min_speed) / (told.max_speed - told.min_speed)
        facts |= {
            "command_level": "rates",
            "autopilot.rate_lag_s": trail_s(told.lag_s) * np.array([1, 1, 2]),
            "autopilot.hover_throttle": throttle,
            "autopilot.thrust_exponent": -math.log(told.thrust_to_weight) / math.log(throttle),
        }
    # With the plant's own errors on top, these fill the stated intervals.
    inertia = np.multiply(told.inertia, random.uniform(0.92, 1.08))
    true = replace(told, inertia=tuple(inertia), lag_s=told.lag_s * random.uniform(0.75, 1.25))
    extra_delay_s = random.uniform(-0.008, 0.008)
    return kind, facts | random_tuning(kind, facts, random), true, grade, extra_delay_s


def examine(seed: int) -> Result:
    """Certify one candidate, as far as its first failure, and fly it until its first crash."""
    kind, values, true, grade, extra_delay_s = candidate(seed)
    settings = updated(Settings(), values)
    local = certify(settings)
    stable, refusal = local.stable, "unstable"
    if stable and doubt(local.settings, local.poles):
        refusal = "doubtful"
    elif stable:
        failed = first_failure(settings)
        refusal = f"{failed.flight.number}: {failed.kind}" if failed else ""
    loop = RateLoop() if settings.sends_rates else None
    late, crashed, reason = False, False, ""
    for name in KINDS:
        flight = make_flight("scored", true, name, seed)
        for duration_s in (flight.duration_s, flight.duration_s + PATIENCE_S):
            timed = replace(flight, duration_s=duration_s, rate_loop=loop)
            outcome = fly(lambda _: Ours(values), timed, grade, extra_delay_s).outcome
            if outcome.crash != "not recovered" or not flight.ends_at_rest:
                break
            late = True
        if found := failure(outcome, flight.ends_at_rest):
            crashed, reason = bool(outcome.crash), f"{name}: {found}"
        if crashed:
            break
    about = f"{true.name}, {grade.name}, {settings.command_level}"
    return Result(seed, about, kind, stable, refusal, late, crashed, reason)
