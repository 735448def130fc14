"""The stability certificate of a configuration."""

from __future__ import annotations

import shlex
import textwrap
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..control.laws.tuning import Tuning, build_tuning
from ..control.vehicle import Vehicle, build_vehicle
from ..core.model import Array
from ..models.linear import LinearModel
from ..settings.files import load_settings
from ..settings.schema import Settings
from ..settings.values import value_of
from ..simulation.report import for_json
from . import advice
from .campaign import FLIGHTS, Campaign, flights
from .draws import is_ideal
from .gain import held_response, tuned_gain
from .local import LONGEST_MARGIN_STEPS, MARGINAL, LocalLoop, Neutral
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
FLOWN = (
    "The campaign flies the model's own equations, with constants from the intervals of "
    "uncertainty.*. It cannot show what the model leaves out, such as a frame that flexes."
)
IDEAL = (
    "The file has no limits, lag or delay, so the campaign adds no delay. Set uncertainty.delay_s "
    "to have some."
)
NOT_FLOWN = "Nothing was flown. Large steps, limits and wrong constants can still upset this loop."


@dataclass(frozen=True)
class Certificate:
    """The loop at trim, Proposition 1 where it applies, and the campaign if it was flown.

    Attributes:
        dt: The sample time.
        poles: Of the linearised loop, in discrete time, largest first.
        delay_margin_s: Unmodelled delay that it bears, in whole ticks; None if it is unstable.
        proposition: None if the loop is not the paper's.
        settings: With their defaults worked out.
        vehicle: What the settings describe.
        fallback: Of the cascade that takes over if planning fails; None if nothing is planned.
        campaign: The flights; None if there were none.
        neutral: What does not return to trim, where the loop is marginal.
        source: The config and its `-p` options, as the command that repeats a flight names them.
        doubt: Why the campaign cannot vouch for these settings, if it cannot.
    """

    dt: float
    poles: Array
    delay_margin_s: float | None
    proposition: Proposition | None
    settings: Settings
    vehicle: Vehicle = field(repr=False)
    fallback: Certificate | None = None
    campaign: Campaign | None = None
    neutral: Neutral = Neutral()
    source: str = "CONFIG"
    doubt: str = ""

    @property
    def spectral_radius(self) -> float:
        """Of Z where Proposition 1 applies, else of the linearised loop."""
        return self.proposition.spectral_radius if self.proposition else float(abs(self.poles[0]))

    @property
    def local_verdict(self) -> str:
        """One of "stable", "marginal" and "unstable", by the worst of the analyses."""
        worst = max(self.spectral_radius, abs(self.poles[0]))
        worst = max(worst, self.fallback.spectral_radius) if self.fallback else worst
        return (
            "stable" if worst < 1 - MARGINAL else "marginal" if worst < 1 + MARGINAL else "unstable"
        )

    @property
    def verdict(self) -> str:
        """The local verdict; or, unless that is "unstable", "fragile" or "doubtful"."""
        if self.local_verdict == "unstable":
            return "unstable"
        if self.campaign and self.campaign.worst.kind:
            return "fragile"
        return "doubtful" if self.doubt else self.local_verdict

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the unit circle, and no flight failed."""
        return self.verdict == "stable"

    @property
    def certified(self) -> bool:
        """Whether it passed the campaign, and is stable but for states that may rest anywhere."""
        settles = self.stable or (self.verdict == "marginal" and self.neutral.harmless)
        return settles and self.campaign is not None

    @property
    def assumptions(self) -> list[str]:
        """What the result rests on."""
        flown = [NOT_FLOWN]
        if self.campaign:
            flown = [FLOWN, *[IDEAL] * is_ideal(self.settings, self.vehicle)]
        if not self.proposition:
            return [LOCAL, *([PLANNER] if self.fallback else []), NOT_THE_PAPERS, *flown]
        inputs, acting = self.proposition.basis.shape
        return [LOCAL, CONSTANT_GAIN, *([SUBSPACE] if acting < inputs else []), *flown]

    @property
    def tuning(self) -> dict[str, Any]:
        """The values that were judged, of those that can be worked out from the physics."""
        return {name: value_of(self.settings, name) for name in advice.tuned_names(self.settings)}

    @property
    def summary(self) -> str:
        """The verdict in words: with the margins if it is certified, or else with what failed."""
        if self.campaign and self.certified:
            return (
                f"STABLE{' in its outputs' * (not self.stable)}. {advice.on_margins(self.campaign)}"
            )
        if self.campaign and self.verdict == "fragile":
            worst = self.campaign.worst
            return (
                f"NOT CERTIFIED. Do not fly this: it fails the {worst.flight.name} with "
                f"{worst.flight.plant.words}, where {worst.reason}."
            )
        return _VERDICTS[self.verdict]

    @property
    def advice(self) -> str:
        """What to do, unless the loop is stable."""
        if self.stable:
            return ""
        if self.verdict == "doubtful":
            return self.doubt
        if self.verdict == "fragile" and self.campaign:
            return advice.for_campaign(self.campaign, self.settings, self.vehicle)
        if self.verdict == "marginal":
            return advice.for_neutral(self.neutral, self.settings, self.vehicle)
        return advice.for_tuning(self.settings, self.vehicle)

    def as_dict(self) -> dict[str, Any]:
        """Return plain data for JSON. What does not exist or apply is None."""
        return {
            "format_version": 1,
            "verdict": self.verdict,
            "stable": self.stable,
            "certified": self.certified,
            "summary": self.summary,
            "advice": self.advice or None,
            **dict.fromkeys(Proposition.__annotations__),
            **(for_json(vars(self.proposition)) if self.proposition else {}),
            "spectral_radius": self.spectral_radius,
            "local": self._local(),
            "fallback": self.fallback._local() if self.fallback else None,
            "tuning": self.tuning,
            "campaign": self.campaign.as_dict(self.source) if self.campaign else None,
            "assumptions": self.assumptions,
        }

    def _local(self) -> dict[str, Any]:
        return {
            "verdict": self.local_verdict,
            "spectral_radius": float(abs(self.poles[0])),
            "poles": [[float(pole.real), float(pole.imag)] for pole in self.poles],
            "delay_margin_s": self.delay_margin_s,
        }

    def as_text(self) -> str:
        """Return the certificate for a person to read."""
        lines = textwrap.wrap(self.summary, 100, break_on_hyphens=False)
        lines += textwrap.wrap(self.advice, 100, break_on_hyphens=False)
        if self.campaign:
            lines += ["", *self.campaign.lines(self.source)]
        lines += ["", "Local: the whole loop linearised at trim"]
        lines.append(f"  spectral radius  {abs(self.poles[0]):.6f}")
        if self.delay_margin_s is not None:
            is_capped = round(self.delay_margin_s / self.dt) == LONGEST_MARGIN_STEPS
            margin = f"{'at least ' * is_capped}{1e3 * self.delay_margin_s:.0f} ms"
            unmeasured = ", while that goes unmeasured" * self.settings.calibrates
            lines.append(f"  delay margin     {margin} beyond delay_s{unmeasured}")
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
    "doubtful": "NOT CERTIFIED: it flies on the model, but with too little margin for real air.",
    "unstable": "UNSTABLE. Do not fly this.",
}


def certify(config: Settings | str | Path, fly: bool = False, count: int = FLIGHTS) -> Certificate:
    """Analyse settings, a parameter file or a shipped config.

    With `fly`, also fly a campaign of `count` flights, as `utc certify` does. That takes seconds.
    """
    settings = config if isinstance(config, Settings) else load_settings(config)
    vehicle = build_vehicle(settings)
    found = _judge(build_tuning(settings, vehicle, vehicle.predictor("numpy")), vehicle)
    if not isinstance(config, Settings):
        found = replace(found, source=shlex.quote(str(config)))
    if not fly:
        return found
    if count < FLIGHTS:
        raise ValueError(f"a campaign needs at least {FLIGHTS} flights, got {count}")
    planned = flights(settings, range(1, count + 1))
    shown = tqdm(planned, "Flying", unit="flight", leave=False, disable=None)  # on a terminal
    campaign = Campaign(settings, tuple(flight.fly(settings) for flight in shown))
    return replace(found, campaign=campaign, doubt=advice.doubt(found.settings, found.poles))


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
    neutral = loop.neutral() if abs(abs(poles[0]) - 1) < MARGINAL else Neutral()
    return Certificate(
        settings.dt, poles, margin, proposition, settings, vehicle, fallback, neutral=neutral
    )
