"""How well the constants are known: `utc identify` writes it, and `utc certify` flies it."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.parameter import Vector, param


@dataclass(frozen=True)
class Uncertainty:
    """Each is the half width of a 95% interval. The defaults suit constants from data sheets."""

    effectiveness: Vector = param(
        (0.25, 0.25, 0.35),
        "Of the roll, pitch and yaw acceleration that a command gives, as a share of it.",
        "",
        0,
        0.9,
        sizes=(1, 3),
    )
    thrust: float = param(0.1, "Of thrust over mass, as a share of it.", "", 0, 0.9)
    lag: float = param(0.3, "Of `actuators.lag_s`, as a share of it.", "", 0, 0.9)
    delay_s: float = param(0.008, "Of `delay_s`.", "s", 0, 0.5)
    drag: float = param(0.5, "Of each drag coefficient, as a share of it.", "", 0, 1)
    rate_lag: float = param(0.4, "Of `autopilot.rate_lag_s`, as a share of it.", "", 0, 0.9)
    model_parameters: Vector = param(
        (0.05,), "Of all the `parameters` of a user's model class, or each, as a share.", "", 0, 0.9
    )
