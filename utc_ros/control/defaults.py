"""Works out every tuning value that the settings leave open, from the vehicle's physics.

Each bandwidth is the highest that three limits allow: the loop's dead time, the actuators'
authority, and the share of that authority which the estimate's noise may use up. The numbers
that multiply them were set on the development flights of `benchmarks/flight.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.parameter import derived
from ..core.utc import MAX_HORIZON
from ..models.multirotor import GRAVITY
from ..models.path import lag_shares
from ..settings.schema import Settings
from ..settings.values import is_stated, value_of, with_derived
from .estimation.observer import observer_gains
from .estimation.translation import POOR_VELOCITY
from .vehicle import Vehicle

CASCADE_GAINS = ("position.gain", "position.velocity_gain", "attitude.gain")
#: The time between states, and the delay beyond `delay_s`, that every default must bear.
STATE_S, UNTOLD_DELAY_S = 0.01, 0.015
#: No default counts on less delay than this. A rotor with no stated lag is taken to hide one.
LEAST_DELAY_S, HIDDEN_LAG_S = 0.012, 0.03
#: The share of an axis's authority by which one source of noise may move its command in a step.
NOISE_SHARE = 0.1
#: The share of the errors in position and attitude that is taken to change from state to state.
POSE_JITTER = 1 / 3
#: The planner must be able to answer this error, in metres, within its authority.
SMALL_ERROR = 0.05
#: It slows down before its filter on position has to go below this, in rad/s.
LEAST_FILTER = 4.0
#: It is poorly damped unless the observer of the body rates is faster by this factor.
OBSERVER_LEAD = 1.7
#: At the rates level: the observer's bandwidth times the rate loop's lag; the planner's times the
#: time to get through the autopilot; and its `position.calm`. They bear a lag that is half or one
#: and a half times what is stated.
RATES_OBSERVER, RATES_PLANNER, RATES_CALM = 2.5, 0.8, 2.5


def with_defaults(settings: Settings, vehicle: Vehicle) -> Settings:
    """Return `settings` with what they do not state worked out."""
    has_gain = any(is_stated(settings, name) for name in CASCADE_GAINS)
    # The planner's model has the motors' lag, but no rate limit that is slower than that.
    is_limited = _slew_s(settings, vehicle) > max(vehicle.mean_lag_s, settings.dt)
    law = {"position.law": "cascade" if has_gain or is_limited else "planner"}
    return _worked_out(with_derived(settings, law), vehicle)


def on_the_cascade(settings: Settings, vehicle: Vehicle) -> Settings:
    """Return the settings that take over if planning fails.

    What was stated for the planner may be why it failed, so the cascade takes its own values,
    and a stated observer only where that is slower.
    """
    own = ["observer_bandwidth", "observer_inertia", "delay_allowance_s"]
    own += ["q_u", "p_err"] * settings.repairs.scaled
    position = replace(
        settings.position,
        law=derived("cascade"),
        observer_bandwidth=Settings.position.observer_bandwidth,
    )
    calm = _worked_out(
        replace(settings, position=position, **{name: getattr(Settings, name) for name in own}),
        vehicle,
    )
    slower = {
        name: np.minimum(value_of(calm, name), value_of(settings, name))
        for name in ("observer_bandwidth", "position.observer_bandwidth")
        if is_stated(settings, name)
    }
    return with_derived(calm, slower)


def tilting_s(vehicle: Vehicle) -> float:
    """Return roughly the time that a multirotor's authority and lag take to tilt it."""
    return float(min(vehicle.even_authority[:2]) ** -0.5 + 0.7 * vehicle.mean_lag_s)


def _worked_out(settings: Settings, vehicle: Vehicle) -> Settings:
    settings = with_derived(settings, {"horizon": _horizon(settings, vehicle)})
    if vehicle.authority:
        settings = with_derived(settings, _cascade(settings, vehicle))
    if vehicle.weight:
        settings = with_derived(settings, {"position.bandwidth": _bandwidth(settings, vehicle)})
        # A plan too short to tilt the body and tilt it back swings ever wider at the limits.
        horizon_s = max(6 / settings.position.bandwidth, 3.7 * tilting_s(vehicle))
        values = {"position.horizon_s": round(min(horizon_s, 5.0), 3)}
        settings = with_derived(
            settings, values | (_planner(settings, vehicle) if settings.plans else {})
        )
    return settings


def _horizon(settings: Settings, vehicle: Vehicle) -> int:
    """Long enough for a held input to get through the lag and the rate limit without violence."""
    if vehicle.sends_rates:
        # The plan's inputs hold only briefly. Other rates are best sent on nearly as they are.
        span = 0.75 * vehicle.mean_lag_s if settings.plans else _through_autopilot_s(settings)
        return min(max(round(span * settings.rate_hz), 2), MAX_HORIZON)
    late = max(settings.delay_s - LEAST_DELAY_S, 0) / 2
    samples = (0.02 + 2 / 3 * max(vehicle.mean_lag_s, HIDDEN_LAG_S) + late) * settings.rate_hz
    return min(
        round(
            max(
                samples,
                1.2 * _slew_s(settings, vehicle) * settings.rate_hz,
                6 if vehicle.weight else 10,
            )
        ),
        MAX_HORIZON,
    )


def _through_autopilot_s(settings: Settings) -> float:
    """The time in which the autopilot has mostly followed a new roll or pitch rate."""
    return 1.4 * max(settings.autopilot.rate_lag_s[:2]) + _dead_time(settings)


def _slew_s(settings: Settings, vehicle: Vehicle) -> float:
    """The time in which the rate limit lets the quickest actuator go from trim to a limit."""
    room = np.minimum(vehicle.u_max - vehicle.trim, vehicle.trim - vehicle.u_min)
    limited = np.isfinite(room + vehicle.u_step)
    return settings.dt * min(room[limited] / vehicle.u_step[limited], default=0.0)


def _cascade(settings: Settings, vehicle: Vehicle) -> dict[str, Any]:
    """The loops round the rate UTC, each a few times slower than the one inside it."""
    span, authority = settings.horizon * settings.dt, np.array(vehicle.even_authority)
    if vehicle.sends_rates:
        span = _through_autopilot_s(settings)
    gain = np.minimum(min(0.75 / span, 9.0) * np.array([1, 1, 4 / 9]), 2.1 * np.sqrt(authority))
    slowed = (min(gain[:2]) / 9) ** np.array([0.7, 0.7, 0.5])
    values: dict[str, Any] = {
        "attitude.gain": _tidy(gain),
        "attitude.max_rate": _tidy(np.minimum(1.1 * np.sqrt(authority), (7, 7, 2))),
        "position.gain": _tidy(slowed * (1.6, 1.6, 2.0)),
        "position.velocity_gain": _tidy(slowed * (3.8, 3.8, 5.0)),
        "position.observer_bandwidth": _tidy(np.sqrt(slowed) * (3.5, 3.5, 6.0)),
    }
    # These differ under the planner, so they are put back here.
    values |= {
        name: getattr(Settings, name) for name in ("p_err", "observer_inertia", "delay_allowance_s")
    }
    values["position.drift_bandwidth"] = Settings.position.drift_bandwidth
    if vehicle.sends_rates:  # it only has to find what the autopilot's loop leaves undone
        values["observer_bandwidth"] = _tidy(
            RATES_OBSERVER / np.array(settings.autopilot.rate_lag_s)
        )
    elif vehicle.weight:
        on_rate = settings.estimate.gyro_noise / (
            span * (1 - lag_shares(vehicle.mean_lag_s, span)[1])
        )
        values["observer_bandwidth"] = [
            _quiet(0.444 / _dead_time(settings), lambda b: on_rate * _jump(b, 1, span), most)
            for most in authority * (1, 1, 0.4)
        ]
    return values


class _Response(NamedTuple):
    """Roughly the angular acceleration that the planner asks for, for each unit of error."""

    position: float
    velocity: float
    force: float
    tilt: float
    rate: float
    spin: float

    @staticmethod
    def at(w: float, lag: float) -> _Response:
        """For bandwidth `w`. The commands must also overcome the lag."""
        tilt = 2.1 * (1 + lag * w) * w**2
        force = tilt / GRAVITY
        return _Response(
            0.19 * force * w**2, 0.62 * force * w, force, tilt, tilt / w, 1 + 2 * lag * w
        )


def _bandwidth(settings: Settings, vehicle: Vehicle) -> float:
    """The planner's, from which its weights and horizon follow."""
    noise = settings.estimate

    def demand(w: float) -> float:
        on = _Response.at(w, vehicle.mean_lag_s)
        return max(
            on.position * SMALL_ERROR * NOISE_SHARE,
            on.position * POSE_JITTER * noise.position_noise * LEAST_FILTER * STATE_S,
            noise.velocity_noise * _jump(w, on.velocity, on.force),
            2 * vehicle.rotors * noise.gyro_noise * _jump(OBSERVER_LEAD * w, on.rate, on.spin),
            on.tilt * POSE_JITTER * noise.attitude_noise,
        )

    quickest = 0.42 * _cushion(vehicle) ** 0.05 / _planner_dead_time(settings, vehicle)
    if vehicle.sends_rates:
        quickest = RATES_PLANNER / _through_autopilot_s(settings)
    elif is_stated(settings, "observer_bandwidth"):
        quickest = min(quickest, (min(settings.observer_bandwidth[:2]) or math.inf) / OBSERVER_LEAD)
    # To follow an estimate far more closely than it is right only rocks the vehicle.
    worthwhile = min(
        6.3 * (noise.position_noise + 1e-9) ** (-1 / 6), 2.0 * (noise.velocity_noise + 1e-9) ** -0.5
    )
    return _quiet(min(quickest, worthwhile), demand, min(vehicle.even_authority[:2]))


def _planner(settings: Settings, vehicle: Vehicle) -> dict[str, Any]:
    """The observers that the planner flies on, and the rate loop under it."""
    noise, lag, w = settings.estimate, vehicle.mean_lag_s, settings.position.bandwidth
    dead, authority = _planner_dead_time(settings, vehicle), min(vehicle.even_authority[:2])
    on, speed_noise = _Response.at(w, lag), noise.velocity_noise
    torque = _quiet(
        1.8 * _cushion(vehicle) ** 0.8 / dead,
        lambda b: noise.gyro_noise * _jump(b, on.rate, on.spin),
        authority / 2,
    )
    sideways = 2.4 / dead
    if vehicle.sends_rates:  # the thrust's lag and slope are only guessed
        through_s = _through_autopilot_s(settings)
        torque, sideways, dead = settings.observer_bandwidth[0], 1.85 / through_s, 0.55 * through_s
    # A poor velocity wanders, and a quick observer would rock the body to answer that as a force.
    sideways = min(sideways, 2.8 * (POOR_VELOCITY / (speed_noise + 1e-9)) ** 1.5)
    # The drift estimate passes the position's errors on, so a good velocity gets little of it. A
    # filter's position is far steadier than its poor velocity, and then all but replaces that.
    drift = min(max(speed_noise / 0.025, 0.5), 2.0)
    if not noise.independent:
        drift = max(drift, 20 * min(speed_noise / POOR_VELOCITY, 1) ** 2)
    calm = 3 * min(max(speed_noise - 0.01, 0) / POOR_VELOCITY, 1)
    lateral = _quiet(sideways, lambda b: speed_noise * _jump(b, on.velocity, on.force), authority)
    vertical = _quiet(1.4 / dead, lambda b: speed_noise * _jump(b, on.rate, on.spin), GRAVITY)
    jitter = on.position * POSE_JITTER * noise.position_noise
    smoothing = _quiet(3 / STATE_S, lambda b: -jitter * math.expm1(-b * STATE_S), authority)
    # The planner closes the loop, so the rate UTC may smooth its commands over a few
    # milliseconds. Yaw has the least authority, and is smoothed most.
    gentle = (
        (0.15 if vehicle.sends_rates else 1.5)
        * np.mean(settings.q_u)
        * (settings.rate_hz / 250) ** 2
    )
    fastest = min(1.1 * math.sqrt(authority), 20)
    return {
        "observer_bandwidth": (torque, torque, settings.observer_bandwidth[-1]),
        "position.observer_bandwidth": (lateral, lateral, vertical),
        "position.calm": round(max(calm, RATES_CALM * vehicle.sends_rates), 2),
        "position.filter_bandwidth": smoothing,
        "position.drift_bandwidth": _tidy([drift])[0],
        "attitude.max_rate": _tidy([fastest, fastest, settings.attitude.max_rate[2]]),
        "p_err": np.clip(gentle * np.array([1, 1, 20, 1]), 1e-9, 1e9),
        # A loop this tight would not bear a wrong inertia or delay without these two.
        "observer_inertia": 0.3 * vehicle.rotors,
        "delay_allowance_s": 0.008,
    }


def _jump(bandwidth: float, on_value: float, on_slope: float) -> float:
    """Return how far one unit of noise moves a command with these gains on an observer's states."""
    to_value, to_slope = observer_gains(bandwidth, STATE_S)
    return on_value * to_value + on_slope * to_slope


def _quiet(bandwidth: float, demand: Callable[[float], float], authority: float) -> float:
    """Lower `bandwidth` until the noise's `demand` is within its share of the authority."""
    while bandwidth > 0.5 and demand(bandwidth) > NOISE_SHARE * authority:
        bandwidth *= 0.98
    return _tidy([bandwidth])[0]


def _dead_time(settings: Settings) -> float:
    between_states = max(STATE_S, settings.dt, 1 / settings.estimate.rate_hz)
    return max(settings.delay_s, LEAST_DELAY_S) + between_states + UNTOLD_DELAY_S


def _planner_dead_time(settings: Settings, vehicle: Vehicle) -> float:
    return _dead_time(settings) + (0.0 if vehicle.mean_lag_s else HIDDEN_LAG_S)


def _cushion(vehicle: Vehicle) -> float:
    """A longer lag rounds off the effect of a wrong delay, and so allows a little more."""
    return min(max(vehicle.mean_lag_s, 0.02), 0.075) / 0.025


def _tidy(values: Any) -> list[float]:
    """Round for people to read, and keep within what the schema allows."""
    return [float(f"{max(value, 0.1):.3g}") for value in values]
