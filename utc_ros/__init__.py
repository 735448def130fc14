"""The Unscented Transform Controller for ROS 2. This import needs no ROS.

Names load on first use, so that the executables can set up signals and BLAS threads before
NumPy is imported.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .settings import extras

extras.use()

_MODULES = {
    "core.utc": "UTC",
    "core.plan": "Plan PlanningUTC",
    "core.model": "Model",
    "core.predictor": "Predictor",
    "core.repairs": "Repairs",
    "core.equations": "CovarianceError StepError",
    "models.linear": "LinearModel SineModel zero_order_hold",
    "models.admire": "Admire",
    "models.multirotor": "Airframe Multirotor PaperQuadcopter",
    "settings.schema": "Settings",
    "settings.values": "SettingsError updated",
    "settings.files": "load_settings",
    "control.controller": "Controller",
    "control.references.messages": "Setpoint Trajectory",
    "control.state": "State",
    "nodes.mission": "Mission MissionError",
    "simulation.loop": "simulate",
    "identification": "identify Refusal",
    "analysis.certify": "certify",
    "analysis.proposition": "certify_linear",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = [name for name, home in _HOMES.items() if not home.startswith("nodes")]  # these need ROS

if TYPE_CHECKING:
    from .analysis.certify import certify as certify
    from .analysis.proposition import certify_linear as certify_linear
    from .control.controller import Controller as Controller
    from .control.references.messages import Setpoint as Setpoint
    from .control.references.messages import Trajectory as Trajectory
    from .control.state import State as State
    from .core.equations import CovarianceError as CovarianceError
    from .core.equations import StepError as StepError
    from .core.model import Model as Model
    from .core.plan import Plan as Plan
    from .core.plan import PlanningUTC as PlanningUTC
    from .core.predictor import Predictor as Predictor
    from .core.repairs import Repairs as Repairs
    from .core.utc import UTC as UTC
    from .identification import Refusal as Refusal
    from .identification import identify as identify
    from .models.admire import Admire as Admire
    from .models.linear import LinearModel as LinearModel
    from .models.linear import SineModel as SineModel
    from .models.linear import zero_order_hold as zero_order_hold
    from .models.multirotor import Airframe as Airframe
    from .models.multirotor import Multirotor as Multirotor
    from .models.multirotor import PaperQuadcopter as PaperQuadcopter
    from .nodes.mission import Mission as Mission
    from .nodes.mission import MissionError as MissionError
    from .settings.files import load_settings as load_settings
    from .settings.schema import Settings as Settings
    from .settings.values import SettingsError as SettingsError
    from .settings.values import updated as updated
    from .simulation.loop import simulate as simulate


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'utc_ros' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
