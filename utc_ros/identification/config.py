"""Makes a whole config of what was fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..settings.schema import FORMAT_VERSION
from ..settings.values import SCHEMA
from .logs.record import FlightLog

#: What `utc sim` starts from.
SIM = {
    "sim.initial_state": (1.0, -0.75, 0.25),
    "sim.initial_attitude": (0.4, -0.2, 0.3),
    "sim.initial_position": (0.0, 0.0, 5.0),
    "reference.frequency_hz": 0.25,
}


def assembled(log: FlightLog, fitted: Mapping[str, Any]) -> dict[str, Any]:
    """Return a whole config. What was fitted is rounded, and kept within what the schema allows."""
    values: dict[str, Any] = {"format_version": FORMAT_VERSION, "model": "quad", "mode": "position"}
    values |= {name: _tidy(name, value) for name, value in fitted.items()} | {**log.stack.settings}
    state_rate_hz = min(values.get("estimate.rate_hz", 100.0), values.get("rate_hz", 250.0))
    sensors = {
        "sim.state_rate_hz": state_rate_hz,
        "sim.noise": values.get("estimate.gyro_noise", 0.0),
    }
    if log.stack.settings.get("command_sink") == "mavros":
        values = {name: value for name, value in values.items() if not name.startswith("px4.")}
    return values | {name: value for name, value in (sensors | SIM).items() if name not in values}


def _tidy(name: str, value: Any) -> float | tuple[float, ...]:
    rule, digits = SCHEMA[name].rule, 2 if name.startswith(("uncertainty", "estimate")) else 4
    items = [float(f"{item:.{digits}g}") for item in np.clip(np.ravel(value), rule.low, rule.high)]
    return tuple(items) if np.ndim(value) else items[0]
