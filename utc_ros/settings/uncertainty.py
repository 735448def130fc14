"""How well the constants are known: `utc identify` writes it, and `utc certify` flies it."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.parameter import Vector, derived, param


@dataclass(frozen=True)
class Uncertainty:
    """Each is the half width of a 95% interval. The defaults suit constants from data sheets."""

    effectiveness: Vector = param(
        (0.25, 0.25, 0.35),
        "How far off the roll, pitch and yaw acceleration of a command may be; 0.25 means 25%.",
        "",
        0,
        0.9,
        sizes=(1, 3),
    )
    thrust: float = param(0.1, "How far off thrust over mass may be, as a share of it.", "", 0, 0.9)
    lag: float = param(0.3, "How far off `actuators.lag_s` may be, as a share of it.", "", 0, 0.9)
    delay_s: float = param(
        derived(0.008),
        "How far off `delay_s` may be. Unless this is stated, calibration starts "
        "cautiously, as if it were 0.04.",
        "s",
        0,
        0.5,
    )
    drag: float = param(
        0.5, "How far off each drag coefficient may be, as a share of it.", "", 0, 1
    )
    rate_lag: float = param(
        0.4, "How far off `autopilot.rate_lag_s` may be, as a share of it.", "", 0, 0.9
    )
    model_parameters: Vector = param(
        (0.05,), "How far off the `parameters` of your model class may be, as a share.", "", 0, 0.9
    )
