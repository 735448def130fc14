"""Builds the UTC from settings, in units that carry over between airframes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.model import Array, as_vector
from ..core.predictor import Predictor
from ..core.repairs import Repairs
from ..core.utc import UTC
from ..settings.schema import Settings
from ..settings.values import SettingsError
from .vehicle import Vehicle

#: Roll, pitch, yaw and thrust.
FLIGHT_PRIORITY = (1.0, 1.0, 1e-6, 1e-3)
PERCENT = 0.01
MAX_DELAY_STEPS = 100


@dataclass(frozen=True)
class HeldInput:
    """On a curved reference the right input keeps changing, while the UTC holds it.

    Attributes:
        missed: What that change adds to a body rate over the horizon, per unit of curvature.
        earlier_s: How long before the horizon's end the curvature is taken.
    """

    missed: float
    earlier_s: float

    @staticmethod
    def behind(lag: float, settings: Settings) -> HeldInput:
        """Work both out for actuators with a first-order lag."""
        span = settings.horizon * settings.dt
        response = span - lag * (1 - math.exp(-span / lag)) if lag else span
        return HeldInput(span**2 / 2 - response * (lag + settings.dt / 2), 0.75 * span - lag)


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


def build_tuning(settings: Settings, vehicle: Vehicle, predictor: Predictor) -> Tuning:
    """Check `settings` against the vehicle and build its UTC."""
    if settings.mode not in vehicle.modes:
        raise SettingsError(
            f"mode must be {' or '.join(vehicle.modes)} for model {settings.model}, "
            f"got {settings.mode}"
        )
    if settings.delay_steps > MAX_DELAY_STEPS:
        raise SettingsError(f"delay_s must be at most {MAX_DELAY_STEPS} samples at this rate_hz")
    probe = vehicle.predictor("numpy")  # `predictor` is in use, and carries a disturbance
    given, m, p = settings.repairs, predictor.m, predictor.p
    default = FLIGHT_PRIORITY[:p] if vehicle.body_rates else 1.0
    priority = as_vector("repairs.priority", given.priority or default, p)
    half_range = (vehicle.u_max - vehicle.u_min) / 2
    half_range[np.isinf(half_range)] = 1.0
    u_scale, y_scale = np.ones(m), np.ones(p)
    if given.scaled:
        u_scale = PERCENT * half_range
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
    utc = UTC(
        predictor,
        settings.horizon,
        settings.w0,
        settings.q_u,
        settings.p_err,
        u_min=low,
        u_max=high,
        repairs=repairs,
    )
    bandwidth = as_vector("observer_bandwidth", settings.observer_bandwidth, predictor.n)
    authority = _authority(vehicle, probe) if "attitude" in vehicle.modes else ()
    held = HeldInput.behind(float(vehicle.lag_s.mean()), settings)
    return Tuning(settings, utc, u_scale, y_scale, repairs.trim_pull, bandwidth, authority, held)


def _authority(vehicle: Vehicle, predictor: Predictor) -> tuple[float, ...]:
    room = np.minimum(vehicle.u_max - vehicle.trim, vehicle.trim - vehicle.u_min)
    total = np.zeros(3)
    for push in np.diag(np.where(np.isinf(room), 1.0, room)):
        for sign in (1, -1):
            u = vehicle.trim + sign * push
            state = predictor.at_rest(np.zeros(predictor.n), u)
            predictor.advance(state, u)
            total += abs(state[:3]) / 2
    return tuple((total / predictor.dt).tolist())
