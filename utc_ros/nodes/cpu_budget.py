"""Keeps the controller node to what it can compute in time."""

from __future__ import annotations

import time
from collections.abc import Callable

from ..control.controller import Controller
from ..control.geometry import IDENTITY
from ..control.laws.defaults import with_defaults
from ..control.state import State
from ..settings import extras
from ..settings.schema import Settings
from ..settings.values import SettingsError, is_stated, updated
from .parameters import is_simulated

#: Shares of a period that the control law may take. The rest is for ROS's messages and timer.
#: Above the first a rate is refused, above the second it draws a warning.
MOST, AMPLE = 0.85, 0.6
RATES_HZ = (1000, 500, 400, 250, 200, 150, 125, 100, 75, 50, 40, 25, 20, 10, 5, 2, 1)
#: A tick's cost is the mean of the cheapest batch. Measuring ends early after this much CPU time.
BATCHES, TICKS, BUDGET_S = 8, 10, 0.5


def fit_to_cpu(
    controller: Controller, settings: Settings, sim_time: bool, warn: Callable[[str], object]
) -> Settings:
    """Return the settings in force, after choosing the cascade if planning is too slow.

    Raises:
        SettingsError: they command a real vehicle at a rate that this computer cannot hold.
    """
    predictor = controller.predictor
    if not predictor.kernels and settings.backend == "auto":
        warn(extras.numba_warning() or f"this model runs on {predictor.description}")
    hurried = controller.vehicle.weight and not (predictor.kernels or settings.lockstep)
    if hurried and not is_stated(settings, "position.law"):
        if with_defaults(settings, controller.vehicle).position.law == "planner":
            warn(
                "on NumPy a plan takes about 10 ms, so position mode will fly on the less "
                "accurate cascade; install Numba, or set position.law to planner"
            )
        controller.apply(controller.prepare(updated(settings, {"position.law": "cascade"})))
    in_force = controller.settings
    real = not (in_force.shadow or is_simulated(in_force))
    if not (sim_time or in_force.lockstep) and (real or not predictor.kernels):
        cost_s = tick_cost_s(in_force)
        if real and cost_s > MOST * in_force.dt:
            raise SettingsError(_advice("cannot hold", cost_s, controller))
        if cost_s > AMPLE * in_force.dt:
            warn(_advice("may miss ticks at", cost_s, controller))
    return in_force


def tick_cost_s(settings: Settings) -> float:
    """Return the CPU time of one tick at rest, on a controller that commands nothing.

    Other programs can lengthen a batch but not shorten it, so a busy moment refuses nothing.
    """
    trial = Controller(updated(settings, {"ground.start": "air", "calibrate": False}))
    rest = (0.0,) * trial.vehicle.measured, IDENTITY, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    costs: list[float] = []
    while len(costs) < BATCHES and sum(costs[1:]) * TICKS < BUDGET_S:  # the first warms up
        began = time.thread_time()
        try:
            for tick in range(TICKS):
                now = (len(costs) * TICKS + tick) * settings.dt
                trial.update(now, State(now, *rest))
        except Exception:  # a user's model need not run at rest; in flight this is a fault
            break
        costs.append((time.thread_time() - began) / TICKS)
    return min(costs, default=0.0)


def _advice(verdict: str, cost_s: float, controller: Controller) -> str:
    settings = controller.settings
    holds = next((rate for rate in RATES_HZ if rate * cost_s <= AMPLE), 1)
    cures = [f"set rate_hz to {holds} or less and check that with `utc certify`", "shorten horizon"]
    if not controller.predictor.kernels:
        if extras.numba_warning():
            cures.insert(0, f"install Numba with {extras.cure('fast')}")
        elif settings.backend == "numpy":
            cures.insert(0, "set backend to auto")
    return (
        f"this computer {verdict} rate_hz {settings.rate_hz:g}: a tick takes {1e3 * cost_s:.2f} ms "
        f"of its {1e3 * settings.dt:.2f} ms; {', or '.join(cures)}"
    )
