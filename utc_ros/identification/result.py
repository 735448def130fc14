"""What an identification found, and the files that it is saved as."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..settings.files import Section, to_yaml
from ..settings.schema import Settings
from ..settings.values import updated
from .check import Check
from .flight import AXES
from .intervals import Value

#: The unit of each value, in the order of the report.
UNITS = {
    **{f"{axis}_effectiveness": "rad/s^2 per unit of output" for axis in AXES},
    "lag": "s",
    "logged_delay": "s",
    "lag_plus_logged_delay": "s",
    "link_delay": "s",
    "hover_output": "",
    "hover_throttle": "",
    "thrust_exponent": "",
    "thrust_to_weight": "",
    **dict.fromkeys(("ixx", "iyy", "izz"), "kg m^2"),
    "torque_over_thrust": "m",
    "drag": "N s/m",
    **{f"{axis}_rate_lag": "s" for axis in AXES},
    "gyro_noise": "rad/s",
    "attitude_noise": "rad",
    "velocity_noise": "m/s",
    "position_noise": "m",
}
CHECKED = (*AXES, "thrust")


class Part(NamedTuple):
    """What the model of the autopilot, or that of the motors, adds to an `Identification`."""

    values: dict[str, Value]
    parameters: dict[str, Any]
    check: Check
    notes: list[str]
    layout: str = ""


@dataclass(frozen=True)
class Identification:
    """The result of `identify`.

    Attributes:
        logs: The files' names.
        layout: Where the rotors' layout is known from; empty without a model of the motors.
        flown_s: The time in the air.
        fitted_s: The part of that which was fitted.
        values: Those of `UNITS` that the logs tell, each with its 95% interval.
        parameters: The config, by dotted name.
        check: The model against a part of the logs that was not fitted.
        notes: What was assumed, and what another flight would add.
    """

    logs: tuple[str, ...]
    layout: str
    flown_s: float
    fitted_s: float
    values: Mapping[str, Value]
    parameters: Mapping[str, Any]
    check: Check
    notes: tuple[str, ...]

    @property
    def settings(self) -> Settings:
        """The config, as `load_settings` would read it."""
        return updated(Settings(), self.parameters)

    @property
    def level(self) -> str:
        """The command level that the config is for."""
        return self.parameters.get("command_level", "actuators")

    def as_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {
            "identified": True,
            "level": self.level,
            "logs": list(self.logs),
            "layout": self.layout,
            "flown_s": round(self.flown_s, 2),
            "fitted_s": round(self.fitted_s, 2),
            "values": {
                name: {**self.values[name]._asdict(), "unit": unit}
                for name, unit in UNITS.items()
                if name in self.values
            },
            "explained": dict(zip(CHECKED, self.check.explained, strict=True)),
            "parameters": dict(self.parameters),
            "notes": list(self.notes),
        }

    def as_text(self) -> str:
        """Return the report for people."""
        lines = [
            f"{', '.join(self.logs)}: {self.flown_s:.0f} s of flight, {self.fitted_s:.0f} s fitted",
            f"  {'config for':23}the {self.level} level",
        ]
        if rotors := self.parameters.get("airframe.rotor_x"):
            lines.append(f"  {'layout':23}{len(rotors)} rotors, {self.layout}")
        for name, unit in UNITS.items():
            if found := self.values.get(name):
                interval = f"{found.value:<10.4g}+- {found.half_width:<9.2g}"
                lines.append(f"  {name.replace('_', ' '):23}{interval}{unit}".rstrip())
        shares = zip(CHECKED, self.check.explained, strict=True)
        lines.append(
            "Intervals are 95%. Of a part that was not fitted, the model explains: "
            f"{', '.join(f'{name} {share:.0%}' for name, share in shares)}."
        )
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)

    def save(self, folder: str | Path) -> Path:
        """Write identified.yaml, summary.json and check.png in a folder; return the first."""
        config = Path(folder) / "identified.yaml"
        config.parent.mkdir(parents=True, exist_ok=True)
        head = [f"By `utc identify`, from {', '.join(self.logs)}.", *self.notes]
        if {"px4.at_min", "autopilot.hover_throttle"} <= self.parameters.keys():
            head.append(
                "Rotor speeds are nominal. With px4.at_min and px4.thrust_model_factor they make "
                "the fitted thrust curve, so that factor need not equal THR_MDL_FAC."
            )
        comments = "".join(f"# {line}\n" for text in head for line in textwrap.wrap(text, 98))
        body = to_yaml([Section("identified", "/**", self.parameters)])
        config.write_text(comments + body, encoding="utf-8", errors="replace")
        config.with_name("summary.json").write_text(json.dumps(self.as_dict(), indent=2) + "\n")
        self.check.draw(config.with_name("check.png"))
        return config
