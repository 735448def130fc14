"""What is known of a multirotor and its link: at first what was stated, then what flight shows."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..settings.schema import Settings
from ..settings.values import SCHEMA, is_stated
from .vehicle import Vehicle

AXES = ("roll", "pitch", "yaw", "thrust")
#: The most ticks that are predicted through.
MAX_DELAY_STEPS = 100
#: A delay that is stated with no uncertainty is a guess that may be this far off, in seconds.
GUESSED_DELAY_S = 0.04
#: None is known better than this, in seconds, since a link's delay varies.
LEAST_DELAY_WIDTH_S = 0.004
#: The shortest rate lag, in seconds, and the largest uncertainty that the schema allows. A rate
#: lag has that one until the probe is over.
LEAST_RATE_LAG_S, MOST_SHARE = 0.01, 0.9


class Value(NamedTuple):
    """An estimate, and the half width of its 95% interval."""

    value: float
    half_width: float

    @property
    def share(self) -> float:
        """The half width over the value."""
        return self.half_width / abs(self.value) if self.value else np.inf

    def widened(self, half_width: float) -> Value:
        """Add an independent error."""
        return Value(self.value, float(np.hypot(self.half_width, half_width)))

    def within(self, share: float) -> Value:
        """Return the same value, with this share of it for its half width."""
        return Value(self.value, share * self.value)

    def in_ms(self) -> str:
        """Return a time for people to read."""
        return f"{1e3 * self.value:.0f} ± {1e3 * self.half_width:.0f} ms"


class Form(NamedTuple):
    """Of an axis's response: `autopilot.rate_damping` and `autopilot.rate_integral`."""

    damping: float
    integral: float


#: A motor has only one lag.
MOTOR = Form(math.inf, 0.0)


class Quality(NamedTuple):
    """Of the state estimate. Each is the parameter of its name under `estimate`."""

    rate_hz: float
    gyro_noise: float
    position_noise: float
    velocity_noise: float


class Measured(NamedTuple):
    """Lags, gains and shapes are by `AXES`.

    Attributes:
        delay: In seconds.
        lags: The motors', or at the rates level how far each rate trails its command.
        gains: The response over that of the vehicle as it was stated.
        shapes: The rest of the response.
        quality: Of the estimate.
        is_probed: Whether this flight's probe is over, and nothing has contradicted it since.
        is_flown: Whether any flight has gone into it.
    """

    delay: Value
    lags: tuple[Value, ...]
    gains: tuple[Value, ...]
    shapes: tuple[Form, ...]
    quality: Quality
    is_probed: bool = False
    is_flown: bool = False

    @staticmethod
    def stated(settings: Settings, vehicle: Vehicle) -> Measured:
        """Return what the settings say, with a wide interval where they say nothing."""
        bounds, lag_s = settings.uncertainty, vehicle.mean_lag_s
        delay = Value(settings.delay_s, bounds.delay_s)
        if not is_stated(settings, "delay_s"):
            delay = Value(*vehicle.level.unknown_delay_s)
        elif not is_stated(settings, "uncertainty.delay_s"):
            delay = Value(settings.delay_s, GUESSED_DELAY_S)
        lags = (*settings.autopilot.rate_lag_s, lag_s) if vehicle.sends_rates else (lag_s,) * 4
        share = bounds.rate_lag if vehicle.sends_rates else bounds.lag
        loops = map(Form, settings.autopilot.rate_damping, settings.autopilot.rate_integral)
        return Measured(
            delay,
            tuple(Value(lag, share * lag) for lag in lags),
            tuple(Value(1.0, width) for width in (*bounds.effectiveness, bounds.thrust)),
            (*loops, MOTOR) if vehicle.sends_rates else (MOTOR,) * 4,
            Quality(*(getattr(settings.estimate, name) for name in Quality._fields)),
        )

    def in_words(self) -> dict[str, str]:
        """Return lines for /diagnostics, by their keys."""
        lags, gains = (zip(AXES, part, strict=True) for part in (self.lags, self.gains))
        hz, gyro, position, velocity = self.quality
        return {
            "calibration": "done" if self.is_probed else "to do",
            "measured delay": self.delay.in_ms(),
            "measured lag": ", ".join(f"{axis} {lag.in_ms()}" for axis, lag in lags),
            "measured gain": ", ".join(
                f"{axis} {x:.2f} ± {width:.2f}" for axis, (x, width) in gains
            ),
            "measured estimate": f"{hz:g} Hz, {gyro:g} rad/s, {position:g} m, {velocity:g} m/s",
        }

    def values(self, stated: Settings) -> dict[str, Any]:
        """Return the parameters that say this. The gains refer to the `stated` vehicle."""
        roll, pitch, yaw, _ = self.lags
        share = round(min(max(roll.share, pitch.share), MOST_SHARE), 2)
        values: dict[str, Any] = {
            "delay_s": min(round(self.delay.value, 4), MAX_DELAY_STEPS * stated.dt),
            "uncertainty.delay_s": round(max(self.delay.half_width, LEAST_DELAY_WIDTH_S), 4),
        }
        for name, value in self.quality._asdict().items():
            rule = SCHEMA[f"estimate.{name}"].rule
            if value != getattr(stated.estimate, name):
                values[f"estimate.{name}"] = min(max(value, rule.low), rule.high)
        if stated.sends_rates:
            is_early = self.is_flown and not self.is_probed
            share = MOST_SHARE if is_early else min(share, MOST_SHARE - 0.01)
            lags = np.clip([roll.value, pitch.value, yaw.value], LEAST_RATE_LAG_S, 2).round(4)
            damping, integral = np.round(self.shapes[:3], 2).T.tolist()
            return values | {
                "autopilot.rate_lag_s": lags.tolist(),
                "autopilot.rate_damping": damping,
                "autopilot.rate_integral": integral,
                "uncertainty.rate_lag": share,
            }
        moments = zip(stated.airframe.inertia, self.gains[:3], strict=True)
        values["airframe.inertia"] = [float(f"{x / gain.value:.6g}") for x, gain in moments]
        widths = [round(min(gain.share, MOST_SHARE), 2) for gain in self.gains[:3]]
        values["uncertainty.effectiveness"] = widths
        if roll.value and len(set(stated.actuators.lag_s)) == 1:  # unless they are said to differ
            values["actuators.lag_s"] = round((roll.value + pitch.value) / 2, 4)
            values["uncertainty.lag"] = share
        return values
