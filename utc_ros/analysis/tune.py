"""Searches for a tuning with SciPy's differential evolution."""

from __future__ import annotations

import math
import os
import signal
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from multiprocessing import get_context
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import differential_evolution
from tqdm import tqdm

from ..control.laws.defaults import CASCADE_GAINS, UNTOLD_DELAY_S, with_defaults
from ..control.laws.tuning import PLAN_TIMES, build_tuning
from ..control.vehicle import Vehicle, build_vehicle
from ..core.utc import MAX_HORIZON
from ..settings.schema import Settings
from ..settings.values import SettingsError, is_stated, updated, value_of, without
from ..simulation.loop import Loop
from .advice import NEEDS_A_PLAN, doubt, too_slow
from .campaign import Trial, first_failure
from .local import LocalLoop, instability
from .trials import FAILED, cases, score

POPULATION = 20
#: The loop must bear as much delay again as it is told of, and at least this many ticks.
LEAST_MARGIN_STEPS = 3
#: A search spends whatever margin it may, so it must keep more damping than a certificate needs.
LEAST_DAMPING = 0.24
#: The campaign is flown on this many of the best tunings at most, until one passes.
MOST_FINALISTS = 40


class NoTuningError(SettingsError):
    """The search found nothing that may be flown. The message says what to do."""


class Space(NamedTuple):
    """The range of each searched number, what they set, and a point to include, if any."""

    bounds: Sequence[tuple[float, float]]
    values: Callable[..., dict[str, Any]]
    start: Sequence[float] | None = None

    def at(self, point: Sequence[float]) -> dict[str, Any]:
        """Return the settings for the numbers' logarithms."""
        return self.values(*(float(f"{math.exp(x):.3g}") for x in point))


def has_margin(settings: Settings) -> bool:
    """Say whether the loop, in the configured mode, is well damped, and stable with extra delay."""
    vehicle = build_vehicle(settings)
    tuning = build_tuning(settings, vehicle, vehicle.predictor("numpy"))
    untold = math.ceil(UNTOLD_DELAY_S * settings.rate_hz) if tuning.settings.plans else 0
    extra = max(settings.delay_steps, LEAST_MARGIN_STEPS, untold)
    if instability(tuning, vehicle) or instability(tuning, vehicle, extra):
        return False
    return not doubt(tuning.settings, LocalLoop(tuning, vehicle).poles(), LEAST_DAMPING)


def space_for(settings: Settings, vehicle: Vehicle) -> Space:
    """Return what is searched: the planner, a model's own plan, or else the rate loop."""
    if with_defaults(settings, vehicle).plans:
        return _planner_space(settings, vehicle)
    bandwidth = 0.01 * settings.rate_hz, 0.5 * settings.rate_hz
    if settings.plan.knots > 1:
        now = with_defaults(settings, vehicle).horizon
        horizons = max(now / 2, PLAN_TIMES, settings.plan.knots), min(2 * now, MAX_HORIZON)
        return Space([horizons, (0.03, 30), bandwidth], partial(_plan_values, settings))
    # Weak yaw authority turns gyro noise into actuator activity, so yaw gets its own bandwidth.
    apart = vehicle.body_rates and len(vehicle.model.states) == 3
    return Space([(2, 50), (1, 50), (0.1, 300), *[bandwidth] * (1 + apart)], _rate_values)


def _rate_values(
    horizon: float, q_u: float, p_err: float, bandwidth: float, *yaw: float
) -> dict[str, Any]:
    values = {"horizon": round(horizon), "q_u": q_u, "p_err": p_err, "repairs.scaled": True}
    return values | {"observer_bandwidth": (bandwidth, bandwidth, *yaw) if yaw else bandwidth}


def _plan_values(
    settings: Settings, horizon: float, factor: float, bandwidth: float
) -> dict[str, Any]:
    p_err = [float(f"{factor * value:.3g}") for value in settings.p_err]
    return {"horizon": round(horizon), "p_err": p_err, "observer_bandwidth": bandwidth}


def _planner_space(settings: Settings, vehicle: Vehicle) -> Space:
    """Search round the defaults. The rate UTC matters little here, and goes back to its own."""
    inner = "horizon", "q_u", "p_err", "observer_bandwidth"
    outer = "position.bandwidth", "position.observer_bandwidth"
    usual = with_defaults(without(settings, inner + outer), vehicle)
    fixed = {
        name: value_of(usual, name)
        for name in ("horizon", "q_u", "p_err")
        if is_stated(settings, name) and value_of(settings, name) != value_of(usual, name)
    }
    start = (
        usual.position.bandwidth,
        *usual.observer_bandwidth[1:],
        *usual.position.observer_bandwidth[1:],
    )
    bounds = [(start[0] / 2, start[0] * 1.3), *((x / 5, min(1.5 * x, 100)) for x in start[1:])]
    inside = [min(x, 0.999 * high) for x, (_, high) in zip(start, bounds, strict=True)]
    return Space(bounds, partial(_planner_values, fixed), inside)


def _planner_values(fixed: dict[str, Any], *searched: float) -> dict[str, Any]:
    bandwidth, tilt, yaw, lateral, vertical = searched
    return fixed | {
        "position.bandwidth": bandwidth,
        "observer_bandwidth": (tilt, tilt, yaw),
        "position.observer_bandwidth": (lateral, lateral, vertical),
    }


def _cost(
    settings: Settings, space: Space, trials: list[Trial], cap: float, point: Sequence[float]
) -> float:
    try:
        candidate = updated(settings, space.at(point))
        if not has_margin(candidate):
            return 2 * FAILED
    except SettingsError:  # such as a horizon too short to reach an output
        return 2 * FAILED
    found = score(trial.record(candidate) for trial in trials)
    if found.error == FAILED:
        return FAILED
    return math.log(found.error) + 10 * max(0.0, math.log(found.activity / cap + 1e-12))


def search(settings: Settings, activity_cap: float, generations: int, seed: int) -> dict[str, Any]:
    """Search on all cores, and return the best settings that pass the campaign.

    Raises:
        NoTuningError: none does.
    """
    if not 0 < activity_cap <= 1:
        raise SettingsError(f"activity must be above 0 and at most 100, got {100 * activity_cap:g}")
    if slow := too_slow(settings):
        raise NoTuningError(f"no tuning can be certified. {slow}")
    vehicle = Loop(settings).controller.vehicle  # this compiles once, for all the workers
    space = space_for(settings, vehicle)
    cost = partial(_cost, settings, space, cases(settings, held_out=False), activity_cap)
    tried: list[tuple[float, dict[str, Any]]] = []
    pool = get_context("spawn").Pool(os.cpu_count(), signal.signal, (signal.SIGINT, signal.SIG_IGN))
    with pool, tqdm(total=POPULATION * (generations + 1), desc="Tuning", unit="trial") as bar:

        def evaluate(function: Any, points: Any) -> list[float]:
            costs, points = [], list(points)
            for value in pool.imap(function, points):
                costs.append(value)
                bar.update()
            tried.extend(zip(costs, map(space.at, points), strict=True))
            return costs

        differential_evolution(
            cost,
            np.log(space.bounds),
            x0=space.start and np.log(space.start),
            maxiter=generations,
            popsize=POPULATION // len(space.bounds),
            tol=0,
            seed=seed,
            polish=False,
            updating="deferred",
            workers=evaluate,
        )
    ranked = [values for cost, values in sorted(tried, key=itemgetter(0)) if cost < FAILED]
    # Neighbours in rank are alike, so a long list is thinned out, the more so towards its end.
    picks = np.unique(np.geomspace(1, max(len(ranked), 1), MOST_FINALISTS).round().astype(int))
    return first_that_flies(settings, [ranked[pick - 1] for pick in picks if ranked])


def first_that_flies(settings: Settings, tunings: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Return the first of `tunings` that passes the campaign, or raise `NoTuningError`."""
    failure = None
    for values in tqdm(tunings, "Certifying", unit="tuning", leave=False, disable=None):
        # What failed the last one is likely to fail this one too, so it is flown first.
        failure = first_failure(updated(settings, values), failure.flight.number if failure else 1)
        if not failure:
            return values
    problem = "no tuning that was tried is stable with a delay margin."
    if failure:
        problem = (
            f"no tuning that was tried passes the campaign. The last failed {failure.flight}: "
            f"{failure.reason}."
        )
    raise NoTuningError(f"{problem} {_beyond_the_search(settings)}")


def _beyond_the_search(settings: Settings) -> str:
    """Say what to change, of what this model and mode use and the search leaves alone."""
    vehicle = build_vehicle(settings)
    settings = with_defaults(settings, vehicle)
    if not vehicle.body_rates and settings.plan.knots == 1:
        return f"Check the model and uncertainty.*. {NEEDS_A_PLAN}"
    if settings.plans or settings.mode == "rate":
        effort = ", and try another plan.effort" * (settings.plan.knots > 1)
        return f"Check the model and uncertainty.*{effort}."
    gains = "attitude.gain" if settings.mode == "attitude" else ", ".join(CASCADE_GAINS)
    return f"Check the model, and lower or remove {gains}, which the search does not change."
