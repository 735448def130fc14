"""Works out every tuning value that the settings leave open, from the vehicle's physics.

Each bandwidth is the highest that three limits allow: the loop's dead time, the actuators'
authority, and the share of that authority which the estimate's noise may use up. The numbers
that multiply them were set on the development flights of `benchmarks/flight.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core.parameter import HUGE, TINY
from ...core.utc import MAX_HORIZON
from ...models.multirotor import GRAVITY
from ...models.path import lag_shares
from ...settings.schema import Settings
from ...settings.values import is_stated, value_of, with_derived, without
from ..gains import observer_gains
from ..geometry import ramp
from ..measured import MOST_SHARE
from ..state import POOR_VELOCITY
from ..vehicle import Vehicle

CASCADE_GAINS = ("position.gain", "position.velocity_gain", "attitude.gain")
#: The time between states, and the delay beyond `delay_s`, that every default must bear.
STATE_S, UNTOLD_DELAY_S = 0.01, 0.015
#: Under calibration that delay is `uncertainty.delay_s` and these seconds, for a link's jitter.
JITTER_S = 0.007
#: A delay that is measured is predicted through, and then costs only this share of itself: to the
#: planner, and to its observer of torque.
PLANNER_DELAY_SHARE, TORQUE_DELAY_SHARE = 0.6, 0.4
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
#: No noise lowers a bandwidth below this, in rad/s. The search goes down in steps of this factor.
LEAST_BANDWIDTH, SEARCH_STEP = 0.5, 0.98
#: The schema's least bandwidth.
LEAST_VALUE = 0.1
#: A lag counts by this share towards the time to tilt, as the command can overdrive it.
LAG_SHARE = 0.7

#: The rate UTC's horizon is this many seconds, and this share of the lag. It also spans this
#: multiple of the time to slew, and this many samples on a multirotor and on other models.
SPAN_S, SPAN_LAGS, SPAN_SLEWS, FEWEST_SAMPLES = 0.02, 2 / 3, 1.2, (6, 10)
#: At the rates level: that horizon under the planner, and the time to get through, in lags.
RATES_SPAN_LAGS, THROUGH_LAGS = 0.75, 1.4
#: To that is added the time that `autopilot.max_acceleration` takes for this step, in rad/s.
USUAL_STEP = 1.2
#: An angle loop undoes disturbances itself. A quicker observer of them, in rad/s, would fight it.
BEHIND_ANGLE_LOOP = 2.0


class _Pace(NamedTuple):
    """At the rates level. The two bandwidths are multiplied by the time to get through."""

    lags: float  # of the rate loop, which with the dead time make up that time
    planner: float
    sideways: float  # of the observer
    thrust: tuple[float, float]  # its dead time, in shares of the loop's and of the rate lag
    late: float  # the share of the dead time that the observer of the rates counts as lag
    rates: float  # that observer's bandwidth times this lag
    calm: float  # the least `position.calm`


#: The first bears a rate loop whose lag is half or one and a half times what is stated.
STATED_PACE = _Pace(1.4, 0.8, 1.85, (0.55, 0.77), 0.0, 2.5, 2.5)
MEASURED_PACE = _Pace(0.8, 1.0, 3.2, (0.8, 0.2), 0.2, 4.0, 2.5)
#: While the delay is unknown, a quicker observer would ring on a short link to a quick rate loop.
CAUTIOUS_PACE = STATED_PACE._replace(late=1.0)

#: The cascade's attitude gain is at most this over the horizon, which leaves the rate loop time,
#: and this times the root of the authority. Its rates reach this multiple of that root.
ATTITUDE_SPAN, ATTITUDE_AUTHORITY, RATE_AUTHORITY = 0.75, 2.1, 1.1
#: Its outer gains fall with these powers of a slower attitude gain. Height needs no tilt.
OUTER_SLOWING = np.array([0.7, 0.7, 0.5])
#: Calibration's dead time at the rates level already holds the worst case, so the cascade counts
#: only these shares of its time to get through, and of those powers.
BOLD_SPAN, BOLD_SLOWING = 0.65, 0.8
#: Its observer's bandwidth times the dead time. While that is mostly margin for a delay that is
#: still to be measured, so slow an observer would let a trim error tip a small vehicle over.
CASCADE_OBSERVER, CAUTIOUS_OBSERVER = 0.444, 1.6
#: A guess at the delay that is too short does far more harm than one that is too long. So the
#: cautious cascade predicts up to this much further, towards the middle of the likely delays.
CAUTIOUS_ALLOWANCE_S = 0.014
#: The share of yaw's authority that heading may use. More would take thrust from position.
YAW_SHARE = 0.4

#: The planner's horizon is at least this over its bandwidth, and this many times `tilting_s`: a
#: plan too short to tilt and tilt back swings ever wider at the limits. Its most is in seconds.
USUAL_HORIZON, HORIZON_TILTS, LONGEST_HORIZON_S = 6, 3.7, 5.0
#: The gain that the plan settles on for tilt, over w^2; and for position and velocity, over that.
ON_TILT, ON_POSITION, ON_VELOCITY = 2.1, 0.19, 0.62
#: Bandwidth times dead time of the planner's observers: of torque, sideways force and lift.
TORQUE, SIDEWAYS, VERTICAL = 1.8, 2.4, 1.4
#: A longer lag rounds off the effect of a wrong delay. Within these seconds, and against the usual
#: lag, it lets the planner and its observer of torque be quicker by these powers.
CUSHION_S, USUAL_LAG_S, PLANNER_CUSHION, TORQUE_CUSHION = (0.02, 0.075), 0.025, 0.05, 0.8
#: The same for the cautious cascade, whose wrong delay may be far greater.
CAUTIOUS_CUSHION = 0.4
#: To follow an estimate far more closely than it is right only rocks the vehicle. These are the
#: bandwidths that are worthwhile at an error of 1 m and of 1 m/s, and their powers of that error.
WORTH_POSITION, WORTH_VELOCITY = (6.3, -1 / 6), (2.0, -0.5)
#: A poor velocity wanders, and a quick observer would rock the body to answer that as a force.
#: This is the sideways observer's bandwidth at `POOR_VELOCITY`, and its power of the error.
WORTH_SIDEWAYS = 2.8, -1.5
#: The drift estimate passes the position's errors on, so a good velocity gets little of it: 1 rad/s
#: for this error in m/s, within these bounds. A filter's position is far steadier than its
#: `POOR_VELOCITY`, and with this bandwidth all but replaces that.
DRIFT_NOISE, DRIFT_BOUNDS, POOR_DRIFT = 0.025, (0.5, 2.0), 20
#: `position.calm` rises from 0 at motion capture's error in m/s to this, `POOR_VELOCITY` later.
GOOD_VELOCITY, POOR_CALM = 0.01, 3
#: The filter on position starts from this bandwidth, in rad/s, at which it passes nearly all.
OPEN_FILTER = 3 / STATE_S
#: Under the planner the rate UTC may smooth its commands over a few milliseconds. This is `p_err`
#: over `q_u` at this rate, by command level. Yaw has the least authority, and is smoothed most.
SMOOTHING, SMOOTHING_HZ, SMOOTHED = {"actuators": 1.5, "rates": 0.15}, 250, np.array([1, 1, 20, 1])
#: The planner turns no faster than this, in rad/s, which leaves gyros room for an upset.
FASTEST_TURN = 20
#: A loop that tight must learn an error in the inertia, or it is unstable at 1.5 times the stated
#: one. This allows factors of 0.45 to 2.2.
INERTIA_ERROR = 0.3


class Tightness(NamedTuple):
    """Of the planner's loop."""

    pace: float  # its bandwidth times the dead time
    allowance_s: float  # for an error in the delay
    calm: float  # the least `position.calm`
    damping: float  # the weight on sideways speed, over that which a swing would give it


#: With the first, the quickest poles have a damping of only 0.2, and a shove rocks the vehicle for
#: seconds. The second ends that in one, but rings harder on a wrong delay, so it must be watched.
UNWATCHED, WATCHED = Tightness(0.42, 0.008, 0.0, 1.0), Tightness(0.38, 0.004, 3.0, 3.0)


def tightness(settings: Settings) -> Tightness:
    """Return the one for these settings."""
    return WATCHED if settings.calibrates else UNWATCHED


def with_defaults(settings: Settings, vehicle: Vehicle) -> Settings:
    """Return `settings` with what they do not state worked out."""
    has_gain = any(is_stated(settings, name) for name in CASCADE_GAINS)
    # The planner's model has the motors' lag, but no rate limit that is slower than that.
    is_limited = _slew_s(settings, vehicle) > max(vehicle.mean_lag_s, settings.dt)
    cannot_plan = has_gain or is_limited or _is_cautious(settings, vehicle)
    law = {"position.law": "cascade" if cannot_plan else "planner"}
    return _worked_out(with_derived(settings, law), vehicle)


def on_the_cascade(settings: Settings, vehicle: Vehicle) -> Settings:
    """Return the settings that take over if planning fails.

    What was stated for the planner may be why it failed, so the cascade takes its own values,
    and a stated observer only where that is slower.
    """
    own = ["observer_bandwidth", "observer_inertia", "delay_allowance_s", "position.law"]
    own += ["position.observer_bandwidth"] + [
        "q_u",
        "p_err",
    ] * settings.repairs.scaled
    gentle = _worked_out(with_derived(without(settings, own), {"position.law": "cascade"}), vehicle)
    slower = {
        name: np.minimum(value_of(gentle, name), value_of(settings, name))
        for name in ("observer_bandwidth", "position.observer_bandwidth")
        if is_stated(settings, name)
    }
    return with_derived(gentle, slower)


def tilting_s(vehicle: Vehicle) -> float:
    """Return roughly the time that a multirotor's authority and lag take to tilt it."""
    return float(min(vehicle.even_authority[:2]) ** -0.5 + LAG_SHARE * vehicle.mean_lag_s)


def _is_cautious(settings: Settings, vehicle: Vehicle) -> bool:
    return settings.calibrates and settings.uncertainty.delay_s > vehicle.level.sure_delay_s


def _pace(settings: Settings, vehicle: Vehicle) -> _Pace:
    if _is_cautious(settings, vehicle):
        return CAUTIOUS_PACE
    is_sure = settings.calibrates and settings.uncertainty.rate_lag < MOST_SHARE
    return MEASURED_PACE if is_sure else STATED_PACE


def _worked_out(settings: Settings, vehicle: Vehicle) -> Settings:
    settings = with_derived(settings, {"horizon": _horizon(settings, vehicle)})
    if vehicle.authority:
        settings = with_derived(settings, _cascade(settings, vehicle))
    if vehicle.weight:
        settings = with_derived(settings, {"position.bandwidth": _bandwidth(settings, vehicle)})
        usual_s = USUAL_HORIZON / settings.position.bandwidth
        least_s = HORIZON_TILTS * tilting_s(vehicle)
        values = {"position.horizon_s": round(min(max(usual_s, least_s), LONGEST_HORIZON_S), 3)}
        settings = with_derived(
            settings, values | (_planner(settings, vehicle) if settings.plans else {})
        )
    return settings


def _horizon(settings: Settings, vehicle: Vehicle) -> int:
    """Long enough for a held input to get through the lag and the rate limit without violence."""
    if vehicle.sends_rates:
        # The plan's inputs hold only briefly. Other rates are best sent on nearly as they are.
        span = _through_autopilot_s(settings)
        if settings.plans:
            span = RATES_SPAN_LAGS * vehicle.mean_lag_s
        elif settings.calibrates:  # the attitude is foreseen that far, so it must hold no margin
            span = max(settings.autopilot.rate_lag_s[:2])
        return min(max(round(span * settings.rate_hz), 2), MAX_HORIZON)
    late = max(settings.delay_s - LEAST_DELAY_S, 0) / 2
    span = SPAN_S + SPAN_LAGS * max(vehicle.mean_lag_s, HIDDEN_LAG_S) + late
    samples = round(max(span, SPAN_SLEWS * _slew_s(settings, vehicle)) * settings.rate_hz)
    return min(max(samples, FEWEST_SAMPLES[not vehicle.weight]), MAX_HORIZON)


def _through_autopilot_s(settings: Settings, lags: float = THROUGH_LAGS) -> float:
    """The time in which the autopilot has mostly followed a new roll or pitch rate."""
    slewing_s = USUAL_STEP / min(settings.autopilot.max_acceleration[:2])
    return lags * max(settings.autopilot.rate_lag_s[:2]) + _dead_time(settings) + slewing_s


def _slew_s(settings: Settings, vehicle: Vehicle) -> float:
    """The time in which the rate limit lets the quickest actuator go from trim to a limit."""
    room = np.minimum(vehicle.u_max - vehicle.trim, vehicle.trim - vehicle.u_min)
    limited = np.isfinite(room + vehicle.u_step)
    return settings.dt * min(room[limited] / vehicle.u_step[limited], default=0.0)


def _cascade(settings: Settings, vehicle: Vehicle) -> dict[str, Any]:
    """The loops round the rate UTC, each a few times slower than the one inside it."""
    span, authority = settings.horizon * settings.dt, np.array(vehicle.even_authority)
    slowing = OUTER_SLOWING
    if vehicle.sends_rates:
        span = _through_autopilot_s(settings)
        if settings.calibrates:
            span, slowing = BOLD_SPAN * span, BOLD_SLOWING * slowing
    # The schema's own values are the quickest, and suit a small quadcopter.
    attitude, position, root = Settings.attitude, Settings.position, np.sqrt(authority)
    quickest = min(ATTITUDE_SPAN / span / attitude.gain[0], 1) * np.array(attitude.gain)
    gain = np.minimum(quickest, ATTITUDE_AUTHORITY * root)
    slowed = (min(gain[:2]) / attitude.gain[0]) ** slowing
    values: dict[str, Any] = {
        "attitude.gain": _tidy(gain),
        "attitude.max_rate": _tidy(np.minimum(RATE_AUTHORITY * root, attitude.max_rate)),
        "position.gain": _tidy(slowed * position.gain),
        "position.velocity_gain": _tidy(slowed * position.velocity_gain),
        "position.observer_bandwidth": _tidy(np.sqrt(slowed) * position.observer_bandwidth),
    }
    # These differ under the planner, so they are put back here.
    values |= {
        name: getattr(Settings, name) for name in ("p_err", "observer_inertia", "delay_allowance_s")
    }
    values["position.drift_bandwidth"] = Settings.position.drift_bandwidth
    if vehicle.sends_rates:  # it only has to find what the autopilot's loop leaves undone
        shares = _pace(settings, vehicle)
        lags_s = np.add(settings.autopilot.rate_lag_s, shares.late * _dead_time(settings))
        most = BEHIND_ANGLE_LOOP if settings.autopilot.has_angle_loop else math.inf
        values["observer_bandwidth"] = _tidy(np.minimum(shares.rates / lags_s, most))
    elif vehicle.weight:
        on_rate = settings.estimate.gyro_noise / (
            span * (1 - lag_shares(vehicle.mean_lag_s, span)[1])
        )
        pace = CASCADE_OBSERVER
        if _is_cautious(settings, vehicle):
            pace = CAUTIOUS_OBSERVER * _cushion(vehicle) ** CAUTIOUS_CUSHION
            short_s = max(vehicle.level.unknown_delay_s[0] - settings.delay_s, 0.0)
            values["delay_allowance_s"] = round(min(short_s, CAUTIOUS_ALLOWANCE_S), 4)
        values["observer_bandwidth"] = [
            _quiet(pace / _dead_time(settings), lambda b: on_rate * _jump(b, 1, span), most)
            for most in authority * (1, 1, YAW_SHARE)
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
        tilt = ON_TILT * (1 + lag * w) * w**2
        force = tilt / GRAVITY
        position, velocity = ON_POSITION * force * w**2, ON_VELOCITY * force * w
        return _Response(position, velocity, force, tilt, tilt / w, 1 + 2 * lag * w)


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

    dead = _planner_dead_time(settings, vehicle, PLANNER_DELAY_SHARE)
    quickest = tightness(settings).pace * _cushion(vehicle) ** PLANNER_CUSHION / dead
    if vehicle.sends_rates:
        pace = _pace(settings, vehicle)
        quickest = pace.planner / _through_autopilot_s(settings, pace.lags)
    elif is_stated(settings, "observer_bandwidth"):
        quickest = min(quickest, (min(settings.observer_bandwidth[:2]) or math.inf) / OBSERVER_LEAD)
    worthwhile = min(
        _worthwhile(noise.position_noise, *WORTH_POSITION),
        _worthwhile(noise.velocity_noise, *WORTH_VELOCITY),
    )
    return _quiet(min(quickest, worthwhile), demand, min(vehicle.even_authority[:2]))


def _planner(settings: Settings, vehicle: Vehicle) -> dict[str, Any]:
    """The observers that the planner flies on, and the rate loop under it."""
    noise, lag, w = settings.estimate, vehicle.mean_lag_s, settings.position.bandwidth
    dead, authority = _planner_dead_time(settings, vehicle), min(vehicle.even_authority[:2])
    on, speed_noise = _Response.at(w, lag), noise.velocity_noise
    torque_dead = _planner_dead_time(settings, vehicle, TORQUE_DELAY_SHARE)
    torque = _quiet(
        TORQUE * _cushion(vehicle) ** TORQUE_CUSHION / torque_dead,
        lambda b: noise.gyro_noise * _jump(b, on.rate, on.spin),
        authority / 2,
    )
    sideways, least_calm = SIDEWAYS / dead, tightness(settings).calm
    if vehicle.sends_rates:  # the thrust's lag and slope are only guessed
        pace = _pace(settings, vehicle)
        through_s = _through_autopilot_s(settings, pace.lags)
        torque, least_calm = settings.observer_bandwidth[0], pace.calm
        times = _dead_time(settings), max(settings.autopilot.rate_lag_s[:2])
        sideways, dead = pace.sideways / through_s, float(np.dot(pace.thrust, times))
    sideways = min(sideways, _worthwhile(speed_noise / POOR_VELOCITY, *WORTH_SIDEWAYS))
    drift = float(np.clip(speed_noise / DRIFT_NOISE, *DRIFT_BOUNDS))
    if not noise.independent:
        drift = max(drift, POOR_DRIFT * ramp(speed_noise, 0, POOR_VELOCITY) ** 2)
    calm = POOR_CALM * ramp(speed_noise - GOOD_VELOCITY, 0, POOR_VELOCITY)
    lateral = _quiet(sideways, lambda b: speed_noise * _jump(b, on.velocity, on.force), authority)
    vertical = _quiet(VERTICAL / dead, lambda b: speed_noise * _jump(b, on.rate, on.spin), GRAVITY)
    jitter = on.position * POSE_JITTER * noise.position_noise
    smoothing = _quiet(OPEN_FILTER, lambda b: -jitter * math.expm1(-b * STATE_S), authority)
    gentle = SMOOTHING[settings.command_level] * np.mean(settings.q_u)
    gentle *= (settings.rate_hz / SMOOTHING_HZ) ** 2
    fastest = min(RATE_AUTHORITY * math.sqrt(authority), FASTEST_TURN)
    return {
        "observer_bandwidth": (torque, torque, settings.observer_bandwidth[-1]),
        "position.observer_bandwidth": (lateral, lateral, vertical),
        "position.calm": round(max(calm, least_calm), 2),
        "position.filter_bandwidth": smoothing,
        "position.drift_bandwidth": _tidy([drift])[0],
        "attitude.max_rate": _tidy([fastest, fastest, settings.attitude.max_rate[2]]),
        "p_err": np.clip(gentle * SMOOTHED, TINY, HUGE),
        "observer_inertia": INERTIA_ERROR * vehicle.rotors,
        "delay_allowance_s": tightness(settings).allowance_s,
    }


def _jump(bandwidth: float, on_value: float, on_slope: float) -> float:
    """Return how far one unit of noise moves a command with these gains on an observer's states."""
    to_value, to_slope = observer_gains(bandwidth, STATE_S)
    return on_value * to_value + on_slope * to_slope


def _quiet(bandwidth: float, demand: Callable[[float], float], authority: float) -> float:
    """Lower `bandwidth` until the noise's `demand` is within its share of the authority."""
    while bandwidth > LEAST_BANDWIDTH and demand(bandwidth) > NOISE_SHARE * authority:
        bandwidth *= SEARCH_STEP
    return _tidy([bandwidth])[0]


def _dead_time(settings: Settings, delay_share: float = 1.0) -> float:
    between_states = max(STATE_S, settings.dt, 1 / settings.estimate.rate_hz)
    beyond, untold = max(settings.delay_s - LEAST_DELAY_S, 0.0), UNTOLD_DELAY_S
    if settings.calibrates:
        beyond, untold = delay_share * beyond, settings.uncertainty.delay_s + JITTER_S
    return LEAST_DELAY_S + beyond + between_states + untold


def _planner_dead_time(settings: Settings, vehicle: Vehicle, delay_share: float = 1.0) -> float:
    return _dead_time(settings, delay_share) + (0.0 if vehicle.mean_lag_s else HIDDEN_LAG_S)


def _cushion(vehicle: Vehicle) -> float:
    return float(np.clip(vehicle.mean_lag_s, *CUSHION_S)) / USUAL_LAG_S


def _worthwhile(error: float, bandwidth: float, power: float) -> float:
    return bandwidth * (error + 1e-9) ** power


def _tidy(values: Any) -> list[float]:
    """Round for people to read, and keep within what the schema allows."""
    return [float(f"{max(value, LEAST_VALUE):.3g}") for value in values]
