"""The stability certificate of a configuration."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..control.tuning import Tuning, build_tuning
from ..control.vehicle import Vehicle, build_vehicle
from ..core.model import Array
from ..models.linear import LinearModel
from ..settings.files import load_settings
from ..settings.schema import Settings
from ..settings.values import value_of
from .gain import held_response, tuned_gain
from .local import LONGEST_MARGIN_STEPS, MARGINAL, LocalLoop
from .proposition import Proposition, evaluate

LOCAL = (
    "The poles and delay margin are local: the whole loop is linearised at trim, with an exact "
    "model, no saturation and state at every tick."
)
PLANNER = (
    "The planner is taken at its steady gain in still air. What is learned in flight (inertia, "
    "thrust, wind and drag) is held at its stated value."
)
CONSTANT_GAIN = (
    "Proposition 1 takes a constant gain and no saturation. The running gain varies at the start, "
    "and throughout when the model is nonlinear."
)
SUBSPACE = (
    "Z as printed has an eigenvalue of 1 for each input direction that the gain cannot change, so "
    "the bounds are for the subspace that it acts in. The remaining input component stays "
    "constant, and is taken to be zero or to have no effect."
)
NOT_THE_PAPERS = (
    "Proposition 1 does not cover this loop. It needs a linear model with a bounded nonlinearity, "
    "in rate mode, with no lag, delay, observer, pull to trim or stuck actuator."
)


@dataclass(frozen=True)
class Certificate:
    """The loop at trim, and Proposition 1 where it applies.

    Attributes:
        dt: The sample time.
        poles: Of the linearised loop, in discrete time, largest first.
        delay_margin_s: Unmodelled delay that it bears, in whole ticks; None if it is unstable.
        proposition: None if the loop is not the paper's.
        settings: With their defaults worked out.
        fallback: Of the cascade that takes over if planning fails; None if nothing is planned.
    """

    dt: float
    poles: Array
    delay_margin_s: float | None
    proposition: Proposition | None
    settings: Settings | None = None
    fallback: Certificate | None = None

    @property
    def spectral_radius(self) -> float:
        """Of Z where Proposition 1 applies, else of the linearised loop."""
        return self.proposition.spectral_radius if self.proposition else float(abs(self.poles[0]))

    @property
    def verdict(self) -> str:
        """One of "stable", "marginal" and "unstable", by the worst of the analyses."""
        worst = max(self.spectral_radius, abs(self.poles[0]))
        worst = max(worst, self.fallback.spectral_radius) if self.fallback else worst
        return (
            "stable" if worst < 1 - MARGINAL else "marginal" if worst < 1 + MARGINAL else "unstable"
        )

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the unit circle."""
        return self.verdict == "stable"

    @property
    def assumptions(self) -> list[str]:
        """What the result rests on."""
        if not self.proposition:
            return [LOCAL, *([PLANNER] if self.fallback else []), NOT_THE_PAPERS]
        inputs, acting = self.proposition.basis.shape
        return [LOCAL, CONSTANT_GAIN, *([SUBSPACE] if acting < inputs else [])]

    @property
    def tuning(self) -> dict[str, Any]:
        """The values that were judged, of those that can be worked out from the physics."""
        if not (settings := self.settings):
            return {}
        names = ["horizon", "p_err", "observer_bandwidth"]
        names += ["attitude.gain", "attitude.max_rate"] * (settings.mode != "rate")
        if settings.mode == "position":
            own = ("bandwidth", "horizon_s") if settings.plans else ("gain", "velocity_gain")
            names += [f"position.{name}" for name in ("law", *own, "observer_bandwidth")]
        return {name: value_of(settings, name) for name in names}

    @property
    def advice(self) -> str:
        """What to try if the loop is not stable."""
        if self.stable or not self.settings:
            return ""
        if self.settings.plans:
            return "Remove the tuning from the file, lower position.bandwidth, or try `utc tune`."
        if self.settings.model in ("quad", "quad_paper", "admire") or self.settings.plan.knots > 1:
            return "Try a longer horizon, a lower p_err, or `utc tune`."
        return (
            "Try a longer horizon, a lower p_err, or `utc tune`. A plant that must first move "
            "the wrong way, as a cart-pole does, needs plan.knots."
        )

    def as_dict(self) -> dict[str, Any]:
        """Return plain data for JSON. What does not exist or apply is None."""
        found = (
            vars(self.proposition)
            if self.proposition
            else dict.fromkeys(Proposition.__annotations__)
        )
        data = {
            name: value.tolist()
            if isinstance(value, np.ndarray)
            else None
            if value == math.inf
            else value
            for name, value in found.items()
        }
        local = {
            "spectral_radius": float(abs(self.poles[0])),
            "poles": [[float(pole.real), float(pole.imag)] for pole in self.poles],
            "delay_margin_s": self.delay_margin_s,
        }
        head = {"format_version": 1, "verdict": self.verdict, "stable": self.stable}
        rest: dict[str, Any] = {"spectral_radius": self.spectral_radius, "local": local}
        rest["fallback"] = self.fallback.as_dict()["local"] if self.fallback else None
        rest["tuning"] = self.tuning
        return head | data | rest | {"assumptions": self.assumptions}

    def as_text(self) -> str:
        """Return the certificate for a person to read."""
        lines = [
            f"{_VERDICTS[self.verdict]} {self.advice}".strip(),
            "",
            "Local: the whole loop linearised at trim",
        ]
        lines.append(f"  spectral radius  {abs(self.poles[0]):.6f}")
        if self.delay_margin_s is not None:
            least = (
                "at least " if round(self.delay_margin_s / self.dt) == LONGEST_MARGIN_STEPS else ""
            )
            lines.append(
                f"  delay margin     {least}{1e3 * self.delay_margin_s:.0f} ms beyond delay_s"
            )
        shown = [pole for pole in self.poles if pole.imag >= 0 and abs(pole) > 0.05]
        lines.append("  slowest poles    rad/s   damping")
        for s in np.log(np.array(shown[:8], dtype=complex)) / self.dt:
            lines.append(f"  {abs(s):22.2f}{-s.real / (abs(s) or 1):10.2f}")
        if cascade := self.fallback:
            margin = f", delay margin {1e3 * (cascade.delay_margin_s or 0):.0f} ms"
            lines += ["", "The cascade, which takes over if planning fails"]
            lines.append(f"  {cascade.verdict}{margin if cascade.stable else ''}")
        lines += ["", "Tuning", *(f"  {name:29}{value}" for name, value in self.tuning.items())]
        if found := self.proposition:
            lines += ["", "Proposition 1"]
            for name, matrix in (("K", found.gain), ("Z", found.z), ("P", found.lyapunov)):
                if matrix is not None:
                    text = np.array2string(matrix, 100, 4, True, prefix="      ")
                    lines.append(f"  {name} = {text}")
            lines += [
                f"  spectral radius of Z  {found.spectral_radius:.6f}",
                f"  f-bar {found.f_bar:.4g}, g-bar {found.g_bar:.4g}, D-bar {found.d_bar:.4g}",
                f"  R as printed          {found.paper_radius:.4g}",
                f"  tight ultimate bound  {found.tight_radius:.4g}",
            ]
        return "\n".join([*lines, "", "Assumptions", *(f"  - {text}" for text in self.assumptions)])


_VERDICTS = {
    "stable": "STABLE, under the assumptions below.",
    "marginal": "NOT CERTIFIED: a pole is on the unit circle, so some state never returns to trim.",
    "unstable": "UNSTABLE. Do not fly this.",
}


def certify(config: Settings | str | Path) -> Certificate:
    """Certify settings, a parameter file or a shipped config."""
    settings = config if isinstance(config, Settings) else load_settings(config)
    vehicle = build_vehicle(settings)
    return _judge(build_tuning(settings, vehicle, vehicle.predictor("numpy")), vehicle)


def _judge(tuning: Tuning, vehicle: Vehicle) -> Certificate:
    settings = tuning.settings
    loop, model = LocalLoop(tuning, vehicle), vehicle.model
    poles = loop.poles()
    margin = loop.delay_margin_steps() * settings.dt if abs(poles[0]) < 1 + MARGINAL else None
    extras = (
        vehicle.lag_s.any(),
        settings.predicted_steps,
        tuning.observer_bandwidth.any(),
        tuning.trim_pull,
        settings.actuators.stuck,
        settings.mode != "rate",
        settings.plan.knots > 1,
    )
    proposition = None
    if isinstance(model, LinearModel) and model.f_bound is not None and not any(extras):
        h = model.C @ held_response(model.A, settings.horizon)[1] @ model.B
        proposition = evaluate(model, settings.horizon, tuned_gain(h, tuning))
    fallback = _judge(tuning.fallback, vehicle) if tuning.fallback else None
    return Certificate(settings.dt, poles, margin, proposition, settings, fallback)
