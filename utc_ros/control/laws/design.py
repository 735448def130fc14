"""Builds position mode's planning UTC from one bandwidth and the vehicle's limits."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...core.plan import Plan, PlanningUTC
from ...core.predictor import Predictor
from ...models.multirotor import GRAVITY
from ...models.path import FORCE_COUNT, PathModel
from ...settings.schema import Settings
from ..vehicle import Vehicle
from .defaults import LEAST_DELAY_S, USUAL_HORIZON, YAW_SHARE, tightness, tilting_s
from .governor import ROWS, Envelope, govern
from .walls import NO_WALLS

#: In steps of the plan, which scale with its horizon.
KNOTS = (0, 1, 2, 4, 6, 9, 12, 16)
TIMES = tuple(range(2, 17, 2))
#: The plan is made anew for each state, but at most this often, in seconds.
PERIOD_S = 0.008
#: Thrust acts on height at once, so the vertical bandwidth is higher by this factor.
VERTICAL = 1.5
#: How far inside `max_tilt` the plan's penalty begins, and its path stays, in radians.
PLAN_MARGIN, PATH_MARGIN = 0.04, 0.08
#: A horizon beyond the usual one is more curved, and would chatter at large errors. So
#: `Planning.caution` grows by this for each factor of e.
CAUTION = 1.75
#: Going beyond the limits on tilt and on body rate weighs this many times as much as a swing.
#: Over a long delay the vehicle would bounce off so steep a limit, so the first falls to the last.
TILT_LIMIT_WEIGHT, RATE_LIMIT_WEIGHT, LEAST_LIMIT_WEIGHT = 100, 5, 10
#: A slow loop is tempted to steer sideways by thrust, which swings every trim error with it. So
#: height and thrust weigh more as the delay grows, up to this factor.
MOST_FIRM = 8.0
#: A plan that ends against a steep limit is pushed back into it whenever it is moved on, and never
#: comes free. So the limits' variance grows by this factor over the second half of the horizon.
LIMIT_FADE = 1e6
#: The change of angular acceleration is weighed this lightly: it only has to smooth the plan.
SLOPE_WEIGHT = 0.15
#: The sigma points stay this close, where the model is linear. Steps shrink beyond the cost of an
#: error that takes this many radians of tilt.
SPREAD, USUAL_TILT = 1e-4, 3
#: The governor's bandwidth is at most these multiples of the planner's and of 1 / `tilting_s`.
GOVERNOR_LEAD, GOVERNOR_TILTING = 3, 3.25
#: It brakes with this share of the spare acceleration, and leaves the rest for gusts.
BRAKING = 0.7
#: Its point stays within the errors that the plan answers with about these multiples of g.
POSITION_LEASH, VELOCITY_LEASH = 2.5, 1.2
#: Thrust over mass that stands in for no limit, since the plan needs a finite one.
UNLIMITED_LIFT = 100 * GRAVITY


@dataclass(frozen=True)
class Planning:
    """The planner's part of a `Tuning`.

    Attributes:
        utc: Plans on a `PathModel`.
        envelope: The limits of the path that it is given.
        govern: `governor.govern`, compiled if the UTC is.
        period_steps: The fewest ticks from one plan to the next.
        max_spin: The angular acceleration that may be asked for about each axis.
        usual_step: The variance of the first input's step while the cost is usual.
        caution: A step that a large cost has shrunk is shrunk again by that share to this power.
        least_lift: The least thrust over mass that is planned.
    """

    utc: PlanningUTC
    envelope: Envelope
    govern: Callable[..., None]
    period_steps: int
    max_spin: tuple[float, float, float]
    usual_step: float
    caution: float
    least_lift: float

    def capped(self, share: float) -> Envelope:
        """Limit the plan to this share of full thrust; return the envelope that goes with it."""
        (roll, pitch, _), most = self.max_spin, share * self.envelope.max_lift
        least = self.least_lift
        self.utc.set_limits((-roll, -pitch, least), (roll, pitch, max(most, least)))
        return self.envelope._replace(max_lift=most)


def build_planning(settings: Settings, vehicle: Vehicle, compiled: bool) -> Planning:
    """Build it from settings whose defaults have been worked out."""
    loop, (roll, pitch, yaw) = settings.position, vehicle.even_authority
    low, high = vehicle.limits("actuators.stuck", settings.actuators.stuck)
    least, most = (
        min(vehicle.thrust(u.tolist()) / settings.airframe.mass, UNLIMITED_LIFT)
        for u in (low.clip(min=0), high)
    )
    least += vehicle.level.steering_thrust * (min(GRAVITY, most) - least)

    rates = np.array(settings.attitude.max_rate)
    model = PathModel(
        loop.horizon_s / TIMES[-1], vehicle.mean_lag_s, _inside(loop.max_tilt, PLAN_MARGIN), rates
    )
    predictor = Predictor(model, backend="auto" if compiled else "numpy")
    utc = _weighted(predictor, settings)
    envelope = _envelope(settings, vehicle, most)
    period = max(1, round(PERIOD_S * settings.rate_hz))
    run = _compiled() if predictor.kernels else govern
    caution = CAUTION * math.log(max(loop.bandwidth * loop.horizon_s / USUAL_HORIZON, 1.0))
    max_spin, usual_step = (roll, pitch, YAW_SHARE * yaw), float(utc.covariance[0, 0])
    planning = Planning(utc, envelope, run, period, max_spin, usual_step, caution, least)
    planning.capped(1.0)
    return planning


def _weighted(predictor: Predictor, settings: Settings) -> PlanningUTC:
    """Weigh everything against position, so that the loop's poles lie near `w`.

    A swing of one metre at `w` takes a velocity of w, a tilt of w^2 / g, a body rate of w^3 / g,
    and so on. Each of these is made about as costly as that metre.
    """
    w, calm = settings.position.bandwidth, settings.position.calm
    firm = min(max(settings.delay_s / LEAST_DELAY_S, 1), MOST_FIRM)
    sideways = w / tightness(settings).damping
    tilt, rate, spin, spin_slope = (w**power / GRAVITY for power in (2, 3, 4, 5))
    turning = [rate / max(calm, 1e-6)] * 2
    limits = [tilt / max(TILT_LIMIT_WEIGHT / firm**2, LEAST_LIMIT_WEIGHT), rate / RATE_LIMIT_WEIGHT]
    outputs = np.array([1, 1, 1 / firm, sideways, sideways, w / firm, *turning, *limits])
    effort = np.array([spin, spin, np.inf])  # a cost on thrust itself would leave an offset
    slope = np.array([*[spin_slope / SLOPE_WEIGHT] * 2, (VERTICAL * w) ** 3 / firm])

    # A value counts for the steps that it stands for, and later ones also for what lies beyond.
    gaps = np.diff(KNOTS)
    knot_steps = np.convolve(gaps, [0.5, 0.5]) + 0.5 * np.equal(KNOTS, 0)
    time_steps = np.diff([0, *TIMES]) * np.exp(np.divide(TIMES, TIMES[-1]))
    plan = Plan(
        KNOTS,
        TIMES,
        effort=np.outer(1 / knot_steps, effort**2),
        slope=np.outer(1 / gaps, slope**2),
        spread=SPREAD,
        usual_cost=(USUAL_TILT / tilt) ** 2,
    )
    q_u, p_err = np.square([spin, spin, w**2]), np.outer(1 / time_steps, outputs**2)
    p_err[:, -2:] *= np.c_[LIMIT_FADE ** np.maximum(2 * np.divide(TIMES, TIMES[-1]) - 1, 0)]
    return PlanningUTC(predictor, plan, settings.w0, q_u, p_err)


def _envelope(settings: Settings, vehicle: Vehicle, most_lift: float) -> Envelope:
    loop, w = settings.position, settings.position.bandwidth
    max_lean = math.tan(_inside(loop.max_tilt, PATH_MARGIN))
    return Envelope(
        bandwidth=min(GOVERNOR_LEAD * w, GOVERNOR_TILTING / tilting_s(vehicle)),
        comfort=min(GRAVITY / 2, loop.max_speed * w / 3),  # a harder start overshoots a low speed
        max_speed=float(loop.max_speed),
        braking=BRAKING,
        max_lift=most_lift,
        max_lean=max_lean,
        position_leash=POSITION_LEASH * GRAVITY / w**2,
        velocity_leash=VELOCITY_LEASH * GRAVITY / w,
    )


def _inside(max_tilt: float, margin: float) -> float:
    return max_tilt - margin * min(1.0, 3 * max_tilt)  # a small limit keeps most of itself


@cache
def _compiled() -> Callable[..., None]:
    from ...core.compiled.build import compile_function

    envelope = Envelope(*[0.0] * len(Envelope._fields))
    row, table = np.zeros(FORCE_COUNT), np.zeros((ROWS, 3))
    arguments = table, table, row, table, (0.0, 0.0, 0.0), row, envelope, NO_WALLS, table, table
    return compile_function(govern, arguments)
