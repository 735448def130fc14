"""Position references that move on by themselves, and so must stop when their messages do."""

from __future__ import annotations

import math
from dataclasses import replace

from ...settings.schema import Settings
from ..geometry import ZERO, Vec, heading, level, rotate, within
from ..state import SIGMAS, State
from ..tracks import POSE, SPAN_S, PathPoint, Track, comfortable_acceleration
from .splice import splice

#: A sample is carried on for this many seconds, unless another comes, in this many steps.
SAMPLE_S, SAMPLE_STEPS = 0.25, 6
#: Jerk is found from one sample to the next, with this time constant and up to this, in m/s^3.
JERK_S, MOST_JERK = 0.1, 8.0
#: A velocity lasts this many seconds where `reference_timeout_s` is 0.
VELOCITY_S = 0.5
#: A velocity is approached with this time constant, in seconds.
LAG_S = 0.25
#: How far the moving point may be from the vehicle on each axis: in m, m/s and rad.
POSITION_LEASH, VELOCITY_LEASH, HEADING_LEASH = 0.5, 2.0, 0.5
#: Its path is drawn as this many steps of `STEP_S`, and again every `REDRAW_S`.
STEPS, STEP_S, REDRAW_S = 15, 0.1, 0.019
#: Below this speed, in m/s, braking is over.
STOPPED = 0.01


class Sample:
    """A point with a velocity and an acceleration. If no other follows, it becomes a setpoint."""

    def __init__(self, given: Track, yaw_rate: float, now: float, last: Sample | None) -> None:
        self.given, self.is_over, self._yaw_rate = given, False, yaw_rate
        self._point, self._time = PathPoint.of(given.rows[0]), given.times[0]
        self._ends = max(self._time, now) + SAMPLE_S
        self._jerk: Vec = ZERO
        if last and 0 <= (age := self._time - last._time) < SAMPLE_S:
            parts = zip(self._point.acceleration, last._point.acceleration, last._jerk, strict=True)
            self._jerk = [
                within((new - old + JERK_S * jerk) / (JERK_S + age), MOST_JERK)
                for new, old, jerk in parts
            ]

    def carried(self, settings: Settings) -> Track:
        """Return the motion for as far as the controller reads it while the sample lasts."""
        step = (self._ends - self._time + settings.lookahead_s + SPAN_S) / SAMPLE_STEPS
        times, rows = [], []
        for age in (step * i for i in range(SAMPLE_STEPS + 1)):
            times.append(self._time + age)
            rows.append(_moved(self._point, self._yaw_rate, age, self._jerk))
        return Track(times, rows, POSE)

    def advance(self, time: float, _state: State, _settings: Settings) -> Track | None:
        """Return a new position track, if one is due."""
        self.is_over = time > self._ends
        return self.given if self.is_over else None


class Steering:
    """Moves a point at the velocities and yaw rates in `given`, on a leash from the vehicle."""

    def __init__(self, given: Track, now: float, last: Steering | None) -> None:
        is_alike = last and last.given.is_body == given.is_body
        if last and is_alike and min(len(given.times), len(last.given.times)) > 1:
            given = replace(splice("velocity", last.given, given, now, 0), is_body=given.is_body)
        self.given: Track = given
        self.is_over = False
        self._path: Track | None = last._path if last else None
        self._drawn_at: float = last._drawn_at if last else -math.inf
        self._resets: int = last._resets if last else 0

    def advance(self, time: float, state: State, settings: Settings) -> Track | None:
        """Return a new position track, if one is due."""
        age = time - self._drawn_at
        if not (state.position and state.velocity and state.attitude) or 0 <= age < REDRAW_S:
            return None
        ends = self.given.times[-1]
        lasts = len(self.given.times) == 1 and time <= ends + (
            settings.reference_timeout_s or VELOCITY_S
        )
        point = PathPoint(state.position, heading(state.attitude), state.velocity, ZERO)
        if self._path and 0 < age < STEPS * STEP_S and state.resets == self._resets:
            leash = POSITION_LEASH + SIGMAS * settings.estimate.position_noise
            wanted = self._wanted(time, lasts, point.heading)
            point = _leashed(PathPoint.of(self._path.at(time)), point, wanted, leash)
        self.is_over = not lasts and time > ends and math.hypot(*point.velocity) < STOPPED
        if self.is_over:
            return Track([ends], [(*point.position, point.heading, *ZERO, *ZERO)], POSE)
        self._path = self._draw(point, time, lasts, settings)
        self._drawn_at, self._resets = time, state.resets
        return self._path

    def _wanted(self, time: float, lasts: bool, yaw: float, ahead_s: float = 0.0) -> Vec:
        """Return the velocity in the world, and the yaw rate, `ahead_s` after the heading is `yaw`.

        A single velocity holds while it `lasts`. Timed ones are zero outside their times.
        """
        row = self.given.rows[0] if lasts else self.given.at(time)
        if not self.given.is_body:
            return row
        return *rotate(level(yaw + ahead_s * row[3]), row[:3]), row[3]

    def _draw(self, point: PathPoint, time: float, lasts: bool, settings: Settings) -> Track:
        most = comfortable_acceleration(settings)
        times = [time + STEP_S * i for i in range(-1, STEPS)]
        rows: list[Vec] = []
        for when in times[1:]:
            *wanted, yaw_rate = self._wanted(when + LAG_S, lasts, point.heading, LAG_S)
            lacking = [a - b for a, b in zip(wanted, point.velocity, strict=True)]
            gain = 1 / max(LAG_S, math.hypot(*lacking) / most)
            point = PathPoint(*point[:3], [gain * value for value in lacking])
            if not rows:
                rows += [_moved(point, yaw_rate, -STEP_S)]
            rows += [(*point.position, point.heading, *point.velocity, *point.acceleration)]
            point = PathPoint.of(_moved(point, yaw_rate, STEP_S))
        return Track(times, rows, POSE)


def _moved(point: PathPoint, yaw_rate: float, span: float, jerk: Vec = ZERO) -> Vec:
    """Return the row of a point after `span` seconds."""
    axes = list(zip(point.position, point.velocity, point.acceleration, jerk, strict=True))
    return (
        *[p + span * (v + span * (a / 2 + span * j / 6)) for p, v, a, j in axes],
        point.heading + span * yaw_rate,
        *[v + span * (a + span * j / 2) for _, v, a, j in axes],
        *[a + span * j for _, _, a, j in axes],
    )


def _leashed(point: PathPoint, vehicle: PathPoint, wanted: Vec, leash: float) -> PathPoint:
    """Return `point`, brought within reach of the vehicle."""
    position, velocity = list(vehicle.position), list(vehicle.velocity)
    for i in range(3):
        gap = point.position[i] - position[i]
        # A vehicle that was held back, as by the ground, sets off the other way from where it is.
        if gap * wanted[i] >= 0 or abs(gap) < leash / 2:
            position[i] += within(gap, leash)
            velocity[i] += within(point.velocity[i] - velocity[i], VELOCITY_LEASH)
    turn = within(math.remainder(point.heading - vehicle.heading, math.tau), HEADING_LEASH)
    return PathPoint(position, vehicle.heading + turn, velocity, ZERO)
