"""Dataclass fields that also describe a ROS parameter."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, TypeVar

T = TypeVar("T")

#: A number or a list of numbers. Empty means unset.
Vector = tuple[float, ...]
Names = tuple[str, ...]
TINY = 1e-12
HUGE = 1e12


@dataclasses.dataclass(frozen=True)
class Rule:
    """What a parameter means and may be. `live` ones can change while a node runs."""

    text: str
    unit: str = ""
    low: float = -HUGE
    high: float = HUGE
    choices: Names = ()
    sizes: tuple[int, ...] = ()
    live: bool = False

    @property
    def allowed(self) -> str:
        """The choices or range in words; empty when anything goes."""
        if self.choices:
            return ", ".join(self.choices)
        if self.high < HUGE:
            return f"{self.low:g} to {self.high:g}"
        if self.low <= -HUGE:
            return ""
        return f"{self.low:g} or more" + (", or .inf" if self.high == math.inf else "")


class Derived:
    """Marks a value that nobody stated, and that is therefore worked out from other values."""


class _Int(int, Derived): ...


class _Float(float, Derived): ...


class _Text(str, Derived): ...


class _Vector(tuple[float, ...], Derived): ...


def derived(value: T) -> T:
    """Return `value` with that mark, which it keeps through `dataclasses.replace` and pickling."""
    kinds: dict[type, Any] = {int: _Int, float: _Float, str: _Text, tuple: _Vector}
    return kinds[type(value)](value)


def plain(value: T) -> T:
    """Return `value` without that mark."""
    return type(value).__mro__[1](value) if isinstance(value, Derived) else value


def param(default: T, text: str, unit: str = "", *limits: float, **rule: Any) -> T:
    """Declare a field with its description, unit, and lowest and highest value."""
    return dataclasses.field(default=default, metadata={"rule": Rule(text, unit, *limits, **rule)})  # type: ignore[arg-type]
