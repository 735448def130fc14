"""Turns settings into a model and its actuators."""

from __future__ import annotations

import importlib
import importlib.util
import math
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..core.model import Array, Model, as_vector
from ..core.predictor import Predictor
from ..models.admire import TRAVEL, Admire
from ..models.linear import SineModel, zero_order_hold
from ..models.multirotor import GRAVITY, Multirotor, PaperQuadcopter
from ..models.rate_loop import THRUST, PidLoop, RateLoop
from ..settings.schema import OWN_STATES, Actuators, Settings
from ..settings.values import SettingsError, pairs
from .geometry import Vec
from .level import ACTUATORS, RATES, Level

ROTOR_SPEEDS = (100.0, 1000.0)
#: A command must lead the rate, so only this share of `autopilot.max_acceleration` is counted on.
SLEW_SHARE = 0.7


@dataclass(frozen=True)
class Vehicle:
    """What stays fixed while a node runs.

    Attributes:
        model: The dynamics.
        names: The actuators, in the model's order.
        u_min: Their lowest commands.
        u_max: Their highest commands.
        u_step: Their largest change in one sample.
        lag_s: Their time constants.
        trim: Their commands in steady flight.
        safe: Their commands when control stops.
        rotors: Whether the commands are rotor speeds.
        body_rates: Whether the measured state is the three FLU body rates.
        weight: In newtons, if thrust is the fourth output.
        settings: Those that it was built from.
    """

    model: Model
    names: tuple[str, ...]
    u_min: Array
    u_max: Array
    u_step: Array
    lag_s: Array
    trim: Array
    safe: Array
    rotors: bool
    body_rates: bool
    weight: float | None
    settings: Settings

    @property
    def sends_rates(self) -> bool:
        """Whether the commands are body rates and thrust, for an autopilot's rate loop."""
        return isinstance(self.model, RateLoop)

    @cached_property
    def loop(self) -> PidLoop | None:
        """The autopilot's rate loop, at the rates level."""
        if not isinstance(self.model, RateLoop):
            return None
        autopilot = self.settings.autopilot
        return self.model.as_pid(
            autopilot.rate_damping, autopilot.rate_integral, autopilot.max_acceleration
        )

    @property
    def level(self) -> Level:
        """What follows from the command level."""
        return RATES if self.sends_rates else ACTUATORS

    @property
    def multirotor(self) -> bool:
        """Whether it is one, at either command level."""
        return self.rotors or self.sends_rates

    def thrust(self, u: Vec) -> float:
        """Return a multirotor's thrust, in newtons, with its actuators at `u`."""
        if isinstance(self.model, Multirotor):
            return self.model.airframe.thrust_coefficient * math.hypot(*u) ** 2
        return u[THRUST]

    def evenly(self, newtons: float) -> Array:
        """Return the command that gives this thrust, and does nothing to turn the body."""
        assert self.weight
        return self.trim * (newtons / self.weight) ** (0.5 if self.rotors else 1.0)

    def efforts(self, u: Array) -> Array:
        """Return what a multirotor's commands ask of each of `measured.AXES`.

        These are accelerations, but for the rates that an autopilot is sent. `u` may have rows.
        """
        return u ** (2 if self.rotors else 1) @ self._mixer.T

    def command_for(self, efforts: Array) -> Array:
        """Return the command that gives these `efforts`, as far as rotors only push."""
        u = np.linalg.pinv(self._mixer) @ efforts
        return np.sqrt(np.maximum(u, 0)) if self.rotors else u

    @cached_property
    def _mixer(self) -> Array:
        frame = self.settings.airframe
        if self.rotors:
            return frame.mixer() / np.c_[[*frame.inertia, frame.mass]]
        return np.diag([1, 1, 1, 1 / frame.mass])

    @property
    def measured(self) -> int:
        """The length of `State.x`."""
        return 3 if self.body_rates else len(self.model.states)

    @property
    def tracked(self) -> int:
        """The length of a reference in rate mode."""
        return 3 if self.body_rates else len(self.model.outputs)

    @property
    def mean_lag_s(self) -> float:
        """One time constant to stand for all the actuators."""
        return float(self.lag_s.mean())

    @property
    def modes(self) -> tuple[str, ...]:
        """The modes that this vehicle can fly."""
        if self.weight:
            return "rate", "attitude", "position"
        return ("rate", "attitude") if self.body_rates and not self.rotors else ("rate",)

    @property
    def authority(self) -> tuple[float, ...]:
        """Angular acceleration that the actuators can give about each axis, in rad/s^2."""
        return tuple(self._efforts.mean(axis=0).sum(axis=0).tolist())

    @property
    def even_authority(self) -> tuple[float, ...]:
        """The same if each actuator does no more one way than the other, which keeps the thrust."""
        return tuple(self._efforts.min(axis=0).sum(axis=0).tolist())

    @cached_property
    def _efforts(self) -> Array:
        """Angular acceleration by direction, actuator and axis, as far from trim as both allow."""
        if "attitude" not in self.modes:
            return np.zeros((2, 0, 0))
        predictor = self.predictor("numpy")
        room = np.minimum(self.u_max - self.trim, self.trim - self.u_min)
        pushes = np.diag(np.where(np.isinf(room), self.trim if self.rotors else 1.0, room))
        efforts = []
        for u in (*(self.trim + pushes), *(self.trim - pushes)):
            state = predictor.at_rest(np.zeros(predictor.n), u)
            predictor.advance(state, u)
            efforts.append(abs(state[:3]) / predictor.dt)
        most = np.array(self.level.most_spin if self.settings.calibrates else [np.inf] * 3)
        if self.sends_rates:
            most = np.minimum(most, SLEW_SHARE * np.array(self.settings.autopilot.max_acceleration))
        return np.minimum(np.reshape(efforts, (2, -1, 3)), most)

    def hovers_without(self, rotors: list[int]) -> bool:
        """Say whether the other rotors can carry the weight level, be it spinning or not."""
        assert isinstance(self.model, Multirotor) and self.weight
        mixer = np.delete(self.model.airframe.mixer()[[0, 1, 3]], rotors, axis=1)
        squares = np.linalg.pinv(mixer) @ [0, 0, self.weight]
        return mixer.shape[1] >= 4 and bool(
            (squares > 0).sum() >= 4 and np.linalg.matrix_rank(mixer) == 3
        )

    def limits(self, name: str, stuck: str) -> tuple[Array, Array]:
        """Return the limits with the actuators of parameter `name` held where `stuck` says."""
        low, high = self.u_min.copy(), self.u_max.copy()
        for actuator, value in pairs(name, stuck).items():
            if actuator not in self.names:
                raise SettingsError(f"{name}: '{actuator}' is not one of {', '.join(self.names)}")
            i = self.names.index(actuator)
            if not (low[i] <= value <= high[i] and math.isfinite(value)):
                raise SettingsError(f"{name}: {actuator} must be in {low[i]:g}..{high[i]:g}")
            low[i] = high[i] = value
        return low, high

    def predictor(self, backend: str) -> Predictor:
        """Return a new predictor, after one trial step of the model."""
        try:
            return Predictor(self.model, self.lag_s, backend)
        except Exception as error:  # a user's model can raise anything
            raise SettingsError(f"model cannot run: {type(error).__name__}: {error}") from error


def build_vehicle(settings: Settings) -> Vehicle:
    """Build the vehicle, and check the settings that depend on its size."""
    model = build_model(settings)
    given = _rate_commands(settings, model) if isinstance(model, RateLoop) else settings.actuators
    m, rotors = len(model.inputs), isinstance(model, Multirotor)
    if not m:
        raise SettingsError(f"model {settings.model} names no inputs")
    travel = ROTOR_SPEEDS if rotors else TRAVEL if isinstance(model, Admire) else (-np.inf, np.inf)
    low = as_vector("actuators.min", given.min or travel[0], m)
    high = as_vector("actuators.max", given.max or travel[1], m)
    trim = as_vector("the model's trim", model.trim, m)
    safe = as_vector("actuators.safe", given.safe or (low.clip(min=0) if rotors else trim), m)
    if (low >= high).any():
        raise SettingsError("actuators.min must be below actuators.max")
    for name, value in (("hover" if rotors else "trim", trim), ("actuators.safe", safe)):
        if ((value < low) | (value > high)).any():
            raise SettingsError(
                f"{name} {value.round(3)} is outside actuators.min {low} to actuators.max {high}"
            )
    names = given.names or tuple(model.inputs)
    if len(names) != m or len(set(names)) != m:
        raise SettingsError(f"actuators.names needs {m} different names, got {list(names)}")
    built_in = rotors or isinstance(model, Admire | RateLoop)
    body_rates = built_in or settings.state_source not in ("auto", *OWN_STATES)
    if body_rates and not built_in and not len(model.states) == len(model.outputs) == 3:
        raise SettingsError(
            f"state_source {settings.state_source} gives the three body rates, so the model "
            "needs these as its states and outputs; use state_source array for any other"
        )
    lifts = isinstance(model, Multirotor | RateLoop) and len(model.outputs) == 4
    return Vehicle(
        model,
        names,
        low,
        high,
        u_step=as_vector("actuators.rate_limit", given.rate_limit, m) * settings.dt,
        lag_s=as_vector("actuators.lag_s", given.lag_s, m),
        trim=trim,
        safe=safe,
        rotors=rotors,
        body_rates=body_rates,
        weight=settings.airframe.mass * GRAVITY if lifts else None,
        settings=settings,
    )


def _rate_commands(settings: Settings, model: RateLoop) -> Actuators:
    """Describe what the rates level commands. The file's `actuators` are the rotors."""
    fastest, weight = settings.autopilot.max_rate, settings.airframe.mass * GRAVITY
    return Actuators(
        min=(*(-rate for rate in fastest), 0.0),
        max=(*fastest, settings.autopilot.thrust_to_weight * weight),
        lag_s=(model.motor_lag_s,),
    )


def build_model(settings: Settings, inertia_scale: float = 1.0) -> Model:
    """Build the model that `settings.model` names. `inertia_scale` is for the linear ones."""
    name, dt, linear = settings.model, settings.dt, settings.linear
    if settings.sends_rates:
        if name != "quad":
            raise SettingsError(f"command_level rates needs model quad, got {name}")
        return RateLoop(dt, settings.airframe, settings.autopilot.rate_lag_s)
    if name in ("quad", "quad_paper"):
        return (Multirotor if name == "quad" else PaperQuadcopter)(dt, settings.airframe)
    if name not in ("admire", "linear"):
        return _import_model(settings)
    n = 3 if name == "admire" else math.isqrt(len(linear.a))
    if not n or (name == "linear" and n * n != len(linear.a)):
        raise SettingsError(f"linear.a must be a square matrix, got {len(linear.a)} values")
    beta, alpha = (
        as_vector("linear.beta", linear.beta, n),
        as_vector("linear.alpha", linear.alpha, n),
    )
    if name == "admire":
        return Admire(dt, beta, alpha, inertia_scale)
    if not linear.b or len(linear.b) % n:
        raise SettingsError(f"linear.b needs {n} rows, got {len(linear.b)} values")
    if len(linear.c) % n:
        raise SettingsError(f"linear.c needs {n} columns, got {len(linear.c)} values")
    a, b = np.reshape(linear.a, (n, n)), np.reshape(linear.b, (n, -1)) / inertia_scale
    if linear.continuous:
        a, b = zero_order_hold(a, b, dt)
    return SineModel(a, b, np.reshape(linear.c or np.eye(n), (-1, n)), beta * dt, alpha, dt)


def _import_model(settings: Settings) -> Model:
    where, _, name = settings.model.rpartition(":")
    if not where:
        raise SettingsError(
            "model must be quad, quad_paper, admire, linear, package.module:Class or "
            f"file.py:Class, got '{settings.model}'"
        )
    try:
        if where.endswith(".py"):
            spec = importlib.util.spec_from_file_location(f"utc_model_{Path(where).stem}", where)
            assert spec and spec.loader
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(where)
        kind = getattr(module, name)
        if not (isinstance(kind, type) and issubclass(kind, Model)):
            raise TypeError(f"{name} is not a subclass of utc_ros.Model")
        model = kind(settings.dt)
    except Exception as error:  # a user's module can raise anything
        raise SettingsError(f"model {settings.model}: {type(error).__name__}: {error}") from error
    if given := settings.model_parameters:
        if len(given) != (size := np.size(model.parameters)):
            raise SettingsError(f"model_parameters needs {size} values, got {len(given)}")
        model.parameters = given
    return model
