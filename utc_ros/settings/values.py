"""Checks values against the schema, and moves them between dotted names and `Settings`."""

from __future__ import annotations

import dataclasses
import difflib
import operator
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..core.parameter import HUGE, Derived, Rule, derived, plain
from .schema import Settings

MAX_LIST = 10_000


class SettingsError(ValueError):
    """A setting is wrong. The message names it."""


@dataclasses.dataclass(frozen=True)
class Entry:
    """One parameter of the schema. `kind` is its annotation: bool, int, float, Vector..."""

    name: str
    kind: str
    default: Any
    rule: Rule


def _entries(group: Any, prefix: str = "") -> Iterator[Entry]:
    for field in dataclasses.fields(group):
        if "rule" in field.metadata:
            yield Entry(prefix + field.name, str(field.type), field.default, field.metadata["rule"])
        else:
            yield from _entries(field.default, f"{field.name}.")


SCHEMA = {entry.name: entry for entry in _entries(Settings)}


def checked(name: str, value: Any) -> Any:
    """Return `value` in its parameter's type, or say what is wrong with it or with its name."""
    if name not in SCHEMA:
        same_ending = [key for key in SCHEMA if key.split(".")[-1] == name.split(".")[-1]]
        nearest = difflib.get_close_matches(name, same_ending or SCHEMA, 1, cutoff=0)[0]
        raise SettingsError(f"unknown parameter '{name}'; the nearest valid key is '{nearest}'")
    entry = SCHEMA[name]
    if entry.kind not in ("Vector", "Names"):
        return _single(entry, entry.kind, value)
    if value is None and entry.default == ():
        return ()
    places, items = _leaves(name, value)
    sizes = entry.rule.sizes
    if (sizes and len(items) not in sizes) or (not items and entry.default):
        wanted = " or ".join(map(str, sizes)) or "1 or more"
        raise SettingsError(f"{name} needs {wanted} values, got {len(items)}")
    kind = "float" if entry.kind == "Vector" else "str"
    values = tuple(_single(entry, kind, x, place) for place, x in zip(places, items, strict=True))
    return values * sizes[-1] if sizes and len(values) == 1 else values


def updated(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """Return `settings` with checked `values`, given by dotted name."""
    return _replaced(settings, {name: plain(checked(name, v)) for name, v in values.items()})


def is_stated(settings: Settings, name: str) -> bool:
    """Say whether a value is to be used as it is, and not worked out from the vehicle's physics."""
    return not isinstance(operator.attrgetter(name)(settings), Derived)


def stated_values(settings: Settings) -> dict[str, Any]:
    """Return what a file must say to give these settings, apart from how one run is started."""
    return {
        name: value_of(settings, name)
        for name, entry in SCHEMA.items()
        if is_stated(settings, name) and name not in ("lockstep", "sim.batch", "sim.output_dir")
        if isinstance(entry.default, Derived)
        or operator.attrgetter(name)(settings) != entry.default
    } | {"format_version": settings.format_version}


def with_derived(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """Return `settings` with those of `values` that they do not state."""
    return overruled(settings, {k: v for k, v in values.items() if not is_stated(settings, k)})


def overruled(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """Return `settings` with `values`. Those that differ then count as not stated."""
    new = {name: checked(name, value) for name, value in values.items()}
    changed = (name for name in new if new[name] != operator.attrgetter(name)(settings))
    return _replaced(settings, {name: derived(new[name]) for name in changed})


def without(settings: Settings, names: Iterable[str]) -> Settings:
    """Return `settings` with these values back at their defaults."""
    return _replaced(settings, {name: operator.attrgetter(name)(Settings) for name in names})


def _replaced(settings: Settings, values: Mapping[str, Any]) -> Settings:
    groups: dict[str, dict[str, Any]] = {"": {}}
    for name, value in values.items():
        group, _, leaf = name.rpartition(".")
        groups.setdefault(group, {})[leaf] = value
    top = groups.pop("")
    try:
        top |= {g: dataclasses.replace(getattr(settings, g), **v) for g, v in groups.items()}
    except ValueError as error:
        raise SettingsError(str(error)) from None
    return dataclasses.replace(settings, **top)


def value_of(settings: Settings, name: str) -> Any:
    """Return one value as YAML and ROS hold it: a list, a scalar, or None when unset."""
    value = plain(operator.attrgetter(name)(settings))
    if SCHEMA[name].kind == "Vector" and len(value) == 1:
        return value[0]
    return (list(value) or None) if isinstance(value, tuple) else value


def pairs(name: str, text: str) -> dict[str, float]:
    """Parse the `key=number, key=number` of parameter `name`."""
    try:
        items = (item.split("=") for item in text.split(",") if item.strip())
        return {key.strip(): float(number) for key, number in items}
    except ValueError:
        raise SettingsError(f"{name} must look like 'name=0.1, other=0', got {text!r}") from None


def _leaves(name: str, value: Any) -> tuple[list[str], list[Any]]:
    """Return the places and the items of a scalar, of a list, or of a matrix row by row."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(rows, list | tuple):
        return [""], [rows]
    widths = {len(row) if isinstance(row, list | tuple) else None for row in rows}
    if len(widths) > 1:
        raise SettingsError(f"{name} has rows of different lengths")
    width = widths.pop() if widths else None
    if len(rows) * (width or 1) > MAX_LIST:
        raise SettingsError(f"{name} has more than {MAX_LIST} values")
    numbers = range(1, len(rows) + 1)
    if width is None:
        return [f" as entry {i} of {len(rows)}" for i in numbers], list(rows)
    places = [f" in row {i}, column {j + 1}" for i in numbers for j in range(width)]
    return places, [item for row in rows for item in row]


def _single(entry: Entry, kind: str, value: Any, place: str = "") -> Any:
    name, rule, shown = entry.name, entry.rule, reprlib.repr(value) + place
    if value is None:
        raise SettingsError(f"{name} has no value{place}; give one, or take it out")
    if kind == "bool":
        if not isinstance(value, bool):
            raise SettingsError(f"{name} must be true or false, got {shown}")
    elif kind == "str":
        if not isinstance(value, str):
            raise SettingsError(f"{name} must be text, got {shown}")
        if rule.choices and value not in rule.choices:
            raise SettingsError(f"{name} must be one of {rule.allowed}; got {shown}")
    else:
        if isinstance(value, bool) or not isinstance(value, Real):
            quoted = isinstance(value, str) and re.fullmatch(r"-?\d+\.?\d*(e[-+]?\d+)?", value)
            hint = "; write it without quotes" if quoted else ""
            raise SettingsError(f"{name} must be a number, got {shown}{hint}")
        number: Any = value
        if not rule.low <= number <= rule.high:
            span = rule.allowed if rule.high > HUGE else f"{rule.low:g} to {rule.high:g}"
            raise SettingsError(f"{name} must be {span or 'a number'}, got {shown}")
        if kind == "int" and value % 1:
            raise SettingsError(f"{name} must be a whole number, got {shown}")
        return int(float(value)) if kind == "int" else float(value)
    return value
