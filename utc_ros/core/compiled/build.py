"""Compiles the step for one model, and keeps the result in Numba's disk cache."""

from __future__ import annotations

import gc
import hashlib
import marshal
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba import float64, int64, njit
from numba.core import event

from .. import workspace
from ..model import Array, Model, add_product, add_squares, dot
from ..predictor import Offsets
from ..progress import note_compiling
from . import repairs, rollout, roots, step
from .linalg import OPTIONS, helper, inline

_VECTOR = float64[::1]
_FILES = *sorted(Path(__file__).parent.glob("*.py")), Path(workspace.__file__)
_SOURCES = b"".join(path.read_bytes() for path in _FILES)
_TEMPLATES = rollout, roots, repairs, step
_built: dict[str, Any] = {}


def _add_product(p: Array, start: int, x: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] += _dot(p, start + i * len(x), x)


def _dot(p: Array, start: int, x: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += p[start + i] * x[i]
    return total


def _add_squares(p: Array, start: int, x: Array, out: Array, rows: int) -> None:
    for i in range(rows):
        total = out[i]
        for j in range(len(x)):
            total += p[start + i * len(x) + j] * (x[j] * x[j])
        out[i] = total


_IN_LOOPS = {add_product: _add_product, dot: _dot, add_squares: _add_squares}


class Kernels:
    """The compiled functions of one model. Horizon and tuning are data: they never recompile."""

    def __init__(self, model: Model, lagged: bool) -> None:
        n, m, p = len(model.states), len(model.inputs), len(model.outputs)
        sizes = {"N": n, "INPUTS": m, "OUTPUTS": p, "SIZE": n + m * lagged}
        sizes |= {"DISCRETE": model.discrete, "LAGGED": lagged}
        sizes |= {name.upper(): at for name, at in Offsets.of(n, m)._asdict().items()}
        digest = hashlib.sha256(_SOURCES + repr(sizes).encode())
        self._constants: dict[str, Any] = sizes | {
            "dynamics": _translate(model.dynamics, digest, inline, {}),
            "output": _translate(model.output, digest, inline, {}),
        }
        self._key = digest.hexdigest()[:20]
        signature = numba.void(_VECTOR, _VECTOR, _VECTOR)
        self.advance = _entry(
            rollout.advance, partial(_scope, self._constants), self._key, signature
        )

    def step(self, shape: workspace.Shape) -> Callable[..., int]:
        """Return the UTC step of one shape. Other argument types raise, and never compile."""
        m, p = shape.inputs, shape.outputs
        lanes = 8 if shape.planned else 4
        sizes = {"M": m, "P": p, "JOINT": m + p, "TRACKED": shape.tracked, "SMALL": min(m, 8)}
        sizes |= {"KNOTS": shape.knots, "TIMES": shape.times, "PLANNED": shape.planned}
        sizes |= {"POINTS": 2 * m + 1, "LANES": (2 * m + lanes) // lanes * lanes}
        key = f"{self._key}_{shape.knots}_{shape.times}_{p}"
        constants = self._constants | sizes | {"LAYOUT": workspace.layout(shape)}
        signature = int64(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
        return _entry(step.step, partial(_scope, constants), key, signature)


def compile_function(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Compile a function that creates no arrays, for arguments of the types of these."""
    digest = hashlib.sha256(_SOURCES)
    # LLVM inlines what it calls. Numba would analyse each call's copy anew, for six times as long.
    translated = _translate(function, digest, helper, {}).py_func
    signature = tuple(map(numba.typeof, arguments))
    return _entry(translated, lambda: translated.__globals__, digest.hexdigest()[:20], signature)


def _scope(constants: dict[str, Any]) -> dict[str, Any]:
    """Return globals in which the templates see `constants`, and call each other's copies."""
    scope = {name: value for module in _TEMPLATES for name, value in vars(module).items()}
    scope |= constants
    for name, value in scope.items():
        if isinstance(value, FunctionType):
            scope[name] = (inline if name in ("stage", "integrate") else helper)(
                _copy(value, scope)
            )
    return scope


def _entry(template: Any, scope: Callable[[], dict[str, Any]], key: str, signature: Any) -> Any:
    # Numba keys its cache on a function's name and own file, and sees nothing that it
    # calls. A name with the digest gives each model, and each edit of one, its own entry.
    name = f"{template.__name__}_{key}"
    if name not in _built:
        function = _copy(template, scope())
        function.__qualname__ = name
        with event.install_listener("numba:compile", _Activity()), _no_collections():
            try:
                _built[name] = njit(signature, cache=True, **OPTIONS)(function)
            except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
                _built[name] = njit(signature, **OPTIONS)(function)  # no usable cache folder
    return _built[name]


class _Activity(event.Listener):
    """Hears of each function that is compiled, and of none that the cache has."""

    def on_start(self, _event: Any) -> None:
        note_compiling(len(_built) + 1)

    on_end = on_start


@contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and the collector would walk them again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(0)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _copy(function: Any, scope: dict[str, Any], closure: Any = None) -> FunctionType:
    return FunctionType(function.__code__, scope, None, function.__defaults__, closure)


def _translate(function: Any, digest: Any, jit: Any, done: dict[Any, Any]) -> Any:
    """Prepare a model function and those it calls, adding all that they read to `digest`.

    `done` keeps those that are prepared, so that each is compiled once, whoever calls it.
    """
    function = getattr(function, "py_func", function)
    function = _IN_LOOPS.get(function, function)
    if not isinstance(function, FunctionType) or function.__closure__:
        raise TypeError(f"{function.__qualname__} must be a static method with no closure")
    code, scope = function.__code__, dict(function.__globals__)
    digest.update(code.co_code + repr((code.co_names, function.__defaults__)).encode())
    digest.update(marshal.dumps(code.co_consts, 2))
    for name in code.co_names:
        value = scope.get(name)
        if isinstance(getattr(value, "py_func", value), FunctionType):
            scope[name] = _translate(value, digest, jit, done)
        elif isinstance(value, ModuleType):
            members = (vars(value).get(member) for member in code.co_names)
            digest.update(repr([x for x in members if isinstance(x, int | float | tuple)]).encode())
        else:
            digest.update(pickle.dumps(value))
    if function not in done:
        done[function] = jit(_copy(function, scope))
    return done[function]
