"""Builds the UTC from settings, in units that carry over between airframes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.model import Array, as_vector
from ...core.plan import Plan, PlanningUTC
from ...core.predictor import Predictor
from ...core.repairs import Repairs
from ...core.utc import UTC
from ...models.path import lag_shares
from ...settings.schema import Settings
from ...settings.values import SettingsError, overruled
from ..measured import MAX_DELAY_STEPS, Measured
from ..vehicle import Vehicle, build_vehicle
from .defaults import on_the_cascade, with_defaults
from .design import Planning, build_planning

#: Roll, pitch, yaw and thrust.
FLIGHT_PRIORITY = (1.0, 1.0, 1e-6, 1e-3)
PERCENT = 0.01
#: Under the planner both scales shrink by this, which leaves the gain as it is. Thrust is curved,
#: so the sigma points' mean is biased by their spread, and the planner would take that for a force.
NARROWED = 0.05
#: With `plan.knots`: how often the outputs are tracked, and the `Plan.spread`, which is low
#: because an unstable plant carries any spread far away.
PLAN_TIMES, PLAN_SPREAD = 10, 1e-3
#: Knots lie on this power of their number: closer at the start, where the plan is about to be used.
KNOT_CROWDING = 1.5
#: The point of the horizon whose curvature best stands for all of it, with no lag.
CURVATURE_AT = 0.75


@dataclass(frozen=True)
class HeldInput:
    """On a curved reference the right input keeps changing, while the UTC holds it.

    Attributes:
        missed: What that change adds to a body rate over the horizon, per unit of curvature.
        earlier_s: How long before the horizon's end the curvature is taken.
        lag_s: The actuators' mean time constant.
    """

    missed: float
    earlier_s: float
    lag_s: float

    @staticmethod
    def behind(lag: float, settings: Settings) -> HeldInput:
        """Work both out for actuators with a first-order lag."""
        span = settings.horizon * settings.dt
        response = span * (1 - lag_shares(lag, span)[1])
        return HeldInput(
            span**2 / 2 - response * (lag + settings.dt / 2), CURVATURE_AT * span - lag, lag
        )


@dataclass(frozen=True)
class Tuning:
    """All that a live change replaces. Building one checks it, and touches nothing that runs."""

    settings: Settings
    utc: UTC
    u_scale: Array
    y_scale: Array
    trim_pull: float
    observer_bandwidth: Array
    #: Angular acceleration that the actuators can give about each axis, in rad/s^2.
    authority: tuple[float, ...]
    held: HeldInput
    #: The vehicle that it is for, and the constants that its predictor must take over.
    vehicle: Vehicle
    constants: Array
    #: The settings as they were given, and the measurements that overrule them.
    given: Settings
    measured: Measured | None = None
    #: None for a vehicle that has no position mode, and in a fallback.
    planning: Planning | None = None
    #: What takes over if planning fails; None if the planner does not fly.
    fallback: Tuning | None = None


def build_tuning(
    settings: Settings, vehicle: Vehicle, predictor: Predictor, measured: Measured | None = None
) -> Tuning:
    """Check `settings` against the vehicle and build its UTC."""
    if settings.mode not in vehicle.modes:
        raise SettingsError(
            f"mode must be {' or '.join(vehicle.modes)} for model {settings.model}, "
            f"got {settings.mode}"
        )
    if settings.delay_steps > MAX_DELAY_STEPS:
        raise SettingsError(f"delay_s must be at most {MAX_DELAY_STEPS} samples at this rate_hz")
    if vehicle.sends_rates and settings.actuators.stuck:
        raise SettingsError("actuators.stuck needs command_level actuators: the autopilot mixes")
    given = settings
    if measured:
        settings = overruled(settings, measured.values(vehicle.settings))
        vehicle = build_vehicle(settings)
    settings = with_defaults(settings, vehicle)
    tuning = _rate_loop(settings, vehicle, predictor)
    if settings.plans:
        fallback = _rate_loop(on_the_cascade(settings, vehicle), vehicle, predictor)
        tuning = replace(tuning, fallback=fallback)
    if vehicle.weight:  # in every mode, so that a change of mode in flight never has to compile
        tuning = replace(
            tuning, planning=build_planning(settings, vehicle, bool(predictor.kernels))
        )
    return replace(tuning, given=given, measured=measured)


def _rate_loop(settings: Settings, vehicle: Vehicle, predictor: Predictor) -> Tuning:
    probe = vehicle.predictor("numpy")  # `predictor` is in use, and carries a disturbance
    given, m, p = settings.repairs, predictor.m, predictor.p
    default = FLIGHT_PRIORITY[:p] if vehicle.body_rates else 1.0
    priority = as_vector("repairs.priority", given.priority or default, p)
    half_range = (vehicle.u_max - vehicle.u_min) / 2
    half_range[np.isinf(half_range)] = 1.0
    u_scale, y_scale = np.ones(m), np.ones(p)
    if given.scaled:
        u_scale = PERCENT * half_range * (NARROWED if settings.plans else 1)
        rest = probe.at_rest(np.zeros(probe.n), vehicle.trim)
        nudge = np.diag(u_scale)
        above, below = (
            probe.rollout(rest, vehicle.trim[:, None] + sign * nudge, settings.horizon)
            for sign in (1, -1)
        )
        y_scale = np.linalg.norm(above - below, axis=1) / 2
        for name, scale in zip(vehicle.model.outputs, y_scale, strict=True):
            if not 0 < scale < np.inf:
                raise SettingsError(
                    f"no input has a finite effect on output '{name}' within horizon "
                    f"{settings.horizon}; check the model, or change horizon"
                )
    repairs = Repairs(
        p_max=given.p_max,
        trim_pull=min(given.trim_rate * settings.dt, 1) if m > p else 0.0,
        priority=priority if given.allocate else None,
        u_step=vehicle.u_step,
        u_scale=u_scale,
        y_scale=y_scale,
    )
    low, high = vehicle.limits("actuators.stuck", settings.actuators.stuck)
    weights = settings.w0, settings.q_u, settings.p_err
    if settings.plan.knots == 1:
        utc = UTC(predictor, settings.horizon, *weights, u_min=low, u_max=high, repairs=repairs)
    else:
        repairs = replace(repairs, p_max=np.inf, trim_pull=0.0, priority=None)
        utc = PlanningUTC(predictor, _plan(settings), *weights, None, low, high, repairs)
    bandwidth = as_vector("observer_bandwidth", settings.observer_bandwidth, predictor.n)
    held = HeldInput.behind(vehicle.mean_lag_s, settings)
    scales = u_scale, y_scale, repairs.trim_pull
    return Tuning(
        settings,
        utc,
        *scales,
        bandwidth,
        vehicle.authority,
        held,
        vehicle,
        probe.constants,
        settings,
    )


def _plan(settings: Settings) -> Plan:
    given, horizon = settings.plan, settings.horizon
    if horizon < (least := max(PLAN_TIMES, given.knots)):
        raise SettingsError(f"with plan.knots {given.knots}, horizon must be at least {least}")
    last = given.knots - 1
    knots = [
        i + round((horizon - 1 - last) * (i / last) ** KNOT_CROWDING) for i in range(given.knots)
    ]
    times = [horizon * (i + 1) // PLAN_TIMES for i in range(PLAN_TIMES)]
    return Plan(knots, times, given.effort, given.slope, PLAN_SPREAD)
