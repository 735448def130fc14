"""The two ways down: along a path, and without a position."""

from __future__ import annotations

import math

from ...models.multirotor import GRAVITY
from ...settings.schema import Settings
from ..geometry import ZERO, Vec, heading, up, within
from ..state import State
from ..tracks import Track

#: A landing is faster by this factor until it is this far, in metres, above its take-off point.
HURRY, SLOW_HEIGHT = 3.0, 3.0
#: Within this height of that point it waits, for at most this long in all, until its tilt in
#: radians and its drift in m/s are below these. A gust would otherwise trip it over its feet.
LOW_HEIGHT, PATIENCE_S, MOST_TILT, MOST_DRIFT = 0.5, 6.0, 0.16, 0.15
#: Without a position: acceleration for each unit of error in speed, and its bound in m/s^2.
GAIN, MOST_ACCELERATION = 3.0, 0.4 * GRAVITY
#: Without a vertical speed either, thrust is this share short of the weight, and more each
#: second. An error in the hover thrust can then delay the descent, but not make it a climb.
SHORTFALL, SHORTFALL_PER_S = 0.01, 0.003
#: By this shortfall, the vehicle has long been down.
CERTAIN_SHORTFALL = 0.15


class Descent:
    """Straight down from where it began. `ground` is the height of the take-off, if known."""

    def __init__(self, state: State, ground: float | None) -> None:
        assert state.position and state.attitude
        self._spot, self._heading = state.position[:2], heading(state.attitude)
        self._ground, self._waited_s = ground, 0.0

    def stop_waiting(self) -> None:
        """Descend from now on whatever the gusts."""
        self._waited_s = PATIENCE_S

    def track(self, time: float, state: State, height: float, settings: Settings) -> Track:
        """Return a path through the vehicle's own `height`, so that no error builds up on it."""
        assert state.velocity and state.attitude
        noise = settings.estimate
        above = 0.0 if self._ground is None else height - self._ground - 3 * noise.position_noise
        hurry = min(max(1 + (above - SLOW_HEIGHT) / 2, 1.0), HURRY)
        speed = min(settings.ground.landing_speed * hurry, settings.position.max_speed)
        drift = math.hypot(*state.velocity[:2]) - noise.velocity_noise
        gusty = drift > MOST_DRIFT or up(state.attitude)[2] < math.cos(MOST_TILT)
        if gusty and above < LOW_HEIGHT and self._waited_s < PATIENCE_S:
            speed, self._waited_s = 0.0, self._waited_s + settings.dt
        rows = [
            (*self._spot, height - speed * t, self._heading, 0, 0, -speed, *ZERO) for t in (-1, 1)
        ]
        return Track([time - 1, time + 1], [*rows], 4)


class BlindDescent:
    """Holds `attitude`, and sinks by the measured vertical speed or else by a reckoned one."""

    def __init__(self, time: float, climb: float, hover_lift: float, attitude: Vec) -> None:
        self._time, self._climb, self._hover, self.attitude = time, climb, hover_lift, attitude
        self._shortfall = SHORTFALL

    @property
    def must_be_down(self) -> bool:
        """Whether so much thrust has been missing for so long that only the ground explains it."""
        return self._shortfall > CERTAIN_SHORTFALL

    def lift(self, time: float, state: State, speed: float) -> float:
        """Return the thrust over mass with which to sink at `speed`."""
        assert state.attitude
        elapsed, self._time = time - self._time, time
        self._climb = state.velocity[2] if state.velocity else self._climb
        wanted = within(-GAIN * (self._climb + speed), MOST_ACCELERATION)
        self._climb += elapsed * wanted
        if state.velocity:  # integral action
            self._hover = min(max(self._hover + elapsed * wanted, 0.0), 2 * GRAVITY)
            upward = self._hover + wanted
        else:
            self._shortfall += elapsed * SHORTFALL_PER_S
            upward = self._hover * (1 - self._shortfall) + wanted
        return max(upward, 0.01) / max(up(state.attitude)[2], 0.5)
