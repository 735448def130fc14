"""Keeps the controller node to what it can compute in time."""

from __future__ import annotations

from collections.abc import Callable

from ..control.controller import Controller
from ..settings.schema import Settings
from ..settings.values import is_stated, updated


def within_reach(
    controller: Controller, settings: Settings, sim_time: bool, warn: Callable[[str], object]
) -> Settings:
    """Return the settings in force, after choosing the cascade if planning is too slow."""
    hurried = controller.vehicle.weight and not (controller.predictor.kernels or settings.lockstep)
    if hurried and not is_stated(settings, "position.law"):
        if controller.settings.position.law == "planner":
            warn(
                "on NumPy a plan takes about 10 ms, so position mode will fly on the less "
                "accurate cascade; install Numba, or set position.law to planner"
            )
        controller.apply(controller.prepare(updated(settings, {"position.law": "cascade"})))
    return controller.settings
