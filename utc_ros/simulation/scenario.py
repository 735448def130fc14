"""The references that simulations follow."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from transforms3d.euler import euler2quat

from ..control.geometry import IDENTITY, Vec
from ..control.laws.defaults import with_defaults
from ..control.references.messages import Setpoint, Trajectory
from ..control.tracks import Track
from ..control.vehicle import build_vehicle
from ..core.model import Array, as_vector
from ..settings.schema import Settings

#: An announced scenario is sent this often, as points this far apart. A path must reach
#: further, so it has fewer.
WINDOW_S, SPACING_S, PLAN_SPACING_S = 0.2, 0.008, 0.02
#: Steps and doublets wait this long, so that a recovery can end first.
LEAD_IN_S = 1.0
CHIRP_S = 10.0
#: A sortie climbs and descends for these times, and descends this many times as far as it climbed.
CLIMB_S, DESCENT_S, BELOW = 3.5, 4.5, 1.15


class Scenario:
    """A signal for each axis: body rates, Euler angles or an offset in metres, by `mode`."""

    def __init__(self, settings: Settings, axes: int) -> None:
        self.settings, given = settings, settings.reference
        self.mode = settings.mode
        #: Whether it sends nothing, and so leaves the references to the user.
        self.silent = given.scenario == "none"
        self.announced = given.announced and given.scenario not in ("recover", "steps", "none")
        self._amplitude = as_vector("reference.amplitude", given.amplitude, axes)
        self._origin = np.array(settings.sim.initial_position) if self.mode == "position" else 0

    def values(self, times: Array) -> Array:
        """Return the reference at each time, one row each; NaN if there is no scenario."""
        given, axes = self.settings.reference, np.arange(len(self._amplitude))
        t = np.maximum(times, 0)[:, None]
        cycles = t * given.frequency_hz
        late = (t - LEAD_IN_S + 1e-9) * given.frequency_hz
        shape: Array
        if self.silent:
            shape = math.nan * (t + axes)
        elif given.scenario == "recover":
            shape = 0 * (t + axes)
        elif given.scenario == "steps":  # all axes together: up, zero, down, zero
            shape = (late >= 0) * np.array([1, 0, -1, 0])[(2 * late).astype(int) % 4] + 0 * axes
        elif given.scenario == "doublets":  # one axis at a time, with as long a rest after it
            turn, phase = np.divmod(late, 2)
            shape = ((late >= 0) & (turn % len(axes) == axes) & (phase < 1)) * np.where(
                phase < 0.5, 1, -1
            )
        elif given.scenario == "sine":
            shape = np.sin(math.tau * cycles) * (-1) ** axes
        elif given.scenario == "chirp":  # the frequency rises from zero, then stays
            swept = np.where(t < CHIRP_S, t * t / (2 * CHIRP_S), t - CHIRP_S / 2)
            shape = np.sin(math.tau * given.frequency_hz * swept) * (-1) ** axes
        elif given.scenario == "square":  # from corner to corner of the first two axes
            shape = _square(cycles, axes)
        elif given.scenario == "sortie":  # up, once round the square, and down below the start
            lap = (t - LEAD_IN_S - CLIMB_S) * given.frequency_hz
            down = _ease((lap - 1) / given.frequency_hz / DESCENT_S)
            height = _ease((t - LEAD_IN_S - 1) / (CLIMB_S - 1)) - BELOW * down
            shape = _square(lap.clip(0, 1), axes) + (axes == 2) * height
        else:  # a figure of eight in the first two axes, easing in over its first lap
            shape = (axes < 2) * np.sin(math.tau * cycles * (axes + 1)) * _ease(cycles)
        values: Array = self._origin + self._amplitude * shape
        return values

    def setpoint(self, time: float) -> tuple[Vec, Vec]:
        """Return the values at `time`, and the attitude that goes with them."""
        values = self.values(np.array([time]))[0].tolist()
        return values, euler2quat(*values).tolist() if self.mode == "attitude" else IDENTITY

    def window(self, time: float) -> Trajectory:
        """Return the scenario from just before `time` until well past the next window."""
        spacing = PLAN_SPACING_S if self.mode == "position" else SPACING_S
        first = math.floor(time / spacing) - 6
        times = spacing * np.arange(first, first + (2 * WINDOW_S + self._preview_s) / spacing + 16)
        values = self.values(times)
        if self.mode == "rate":
            return Trajectory(times, rates=values)
        jumps = self.settings.reference.scenario in ("steps", "doublets")
        still = 0 * values if jumps else None  # differences across a jump are no rates
        if self.mode == "attitude":
            attitudes = np.array([euler2quat(*row) for row in values])
            start = 0 * values + self.settings.sim.initial_position
            return Trajectory(times, still, attitudes, start)
        return Trajectory(times, None, np.tile(IDENTITY, (len(times), 1)), values, still, still)

    @cached_property
    def _preview_s(self) -> float:
        """How far ahead the controller reads the reference."""
        settings = with_defaults(self.settings, build_vehicle(self.settings))
        return settings.lookahead_s + settings.plans * settings.position.horizon_s

    def reference(self, time: float) -> Setpoint | Trajectory:
        """Return what is sent at `time`."""
        if self.announced:
            return self.window(time)
        values, attitude = self.setpoint(time)
        if self.mode == "rate":
            return Setpoint(time, rates=values)
        return Setpoint(time, None, attitude, values if self.mode == "position" else None)

    def tracks(self, time: float) -> dict[str, Track]:
        """Return what a controller would make of the message sent at `time`."""
        return {} if self.silent else self.reference(time).tracks()

    @property
    def period_steps(self) -> int:
        """The number of samples from one message to the next."""
        return max(1, round(self.settings.rate_hz * (WINDOW_S if self.announced else 0.02)))


def _square(cycles: Array, axes: Array) -> Array:
    phase = (4 * cycles - axes) % 4
    return (axes < 2) * (_ease(phase) - _ease(phase - 2))


def _ease(part: Array) -> Array:
    """Rise from 0 to 1 with no speed or acceleration at either end."""
    s = np.clip(part, 0, 1)
    return s**3 * (10 - 15 * s + 6 * s * s)
