"""Turns any position reference into a path that the vehicle can fly.

A point with the vehicle's limits chases the reference, and the plan follows that point. On a
reference that can be flown the two coincide. At a jump, a distant setpoint or a turn that is
too tight, the point takes the way that the limits allow, so the plan never sees a large error.

These functions create no arrays, so that Numba can compile them as they are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...core.model import Array
from ...models.multirotor import GRAVITY, Signals
from ...models.path import LIFT_GAIN, acceleration
from .attitude import approach
from .cascade import LEAST_LIFT
from .walls import Walls, braked, inside

# The rows of the point's state: the last two are its acceleration beyond the reference's, after
# the first and the second of two lags. These leave the vehicle time to tilt.
POSITION, VELOCITY, ASKED, CORRECTION, ROWS = range(5)
#: The gains on velocity and on position over the lags' bandwidth. They give hardly any overshoot.
VELOCITY_GAIN, POSITION_GAIN = 0.17, 0.065
# Where the vectors start in a row of a position track; see `PathPoint`.
TRACK_POSITION, TRACK_VELOCITY, TRACK_ACCELERATION = 0, 4, 7
#: Beyond its last point, a trajectory that is still running is expected to be continued. The
#: preview coasts on, while the acceleration fades with this time constant, in seconds.
COAST_S = 0.5
#: The share of the thrust that the point may use. The rest is for corrections and for turning.
THRUST_SHARE = 0.95
#: An overloaded vehicle still plans to brake with this, in m/s^2, or it would never set off.
LEAST_SPARE = 0.05 * GRAVITY
#: Before a turn that is too tight, the point gains early this multiple of the velocity that it
#: will lack, counting what lies ahead with this time constant, in seconds.
EARLY, FORESIGHT_S = 1.3, 0.7


class Envelope(NamedTuple):
    """What the point may do.

    Attributes:
        bandwidth: Of its two lags, in rad/s.
        comfort: The most acceleration that it adds to set off towards the reference.
        max_speed: Of its approach, relative to the reference.
        braking: The share of its spare acceleration with which an approach plans to stop.
        max_lift: Full thrust over mass, as the model gives it.
        max_lean: The tangent of the largest tilt.
        position_leash: How far it may be from the vehicle before it is pulled along.
        velocity_leash: Likewise.
    """

    bandwidth: float
    comfort: float
    max_speed: float
    braking: float
    max_lift: float
    max_lean: float
    position_leash: float
    velocity_leash: float


def govern(
    point: Array,
    vehicle: Array,
    times: Array,
    rows: Array,
    clock: Signals,
    forces: Array,
    limits: Envelope,
    walls: Walls,
    ahead: Array,
    path: Array,
) -> None:
    """Bring `point` up to now, and write its position and velocity after each step into `path`.

    `vehicle` is the position and the velocity. `times` and `rows` are the track. `clock` is now,
    the time since the last call, and the length of a step. `ahead` is room for a copy of `point`.
    """
    now, elapsed, step_s = clock
    ends = times[len(times) - 1]
    coasts = len(times) > 1 and now <= ends
    _foresee(times, rows, now, step_s, coasts, forces, limits, path)  # read below, then replaced
    if elapsed > 0:
        _chase(point, times, rows, now - elapsed, elapsed, coasts, forces, limits, walls, path[0])
    _leash(point[POSITION], vehicle[POSITION], limits.position_leash)
    _leash(point[VELOCITY], vehicle[VELOCITY], limits.velocity_leash)
    for row in range(len(point)):
        for i in range(3):
            ahead[row, i] = point[row, i]
    for step in range(len(path)):
        time = now + step * step_s
        _chase(ahead, times, rows, time, step_s, coasts, forces, limits, walls, path[step])
        for i in range(3):
            path[step, i], path[step, 3 + i] = ahead[POSITION, i], ahead[VELOCITY, i]


def _foresee(
    times: Array,
    rows: Array,
    now: float,
    step_s: float,
    coasts: bool,
    forces: Array,
    limits: Envelope,
    leads: Array,
) -> None:
    """Write for each step the velocity to gain early, because it cannot be gained when due."""
    lead, kept = (0.0, 0.0, 0.0), math.exp(-step_s / FORESIGHT_S)
    for step in range(2 * len(leads) - 1, -1, -1):
        _, speed, bend = _sample(times, rows, now + step * step_s, coasts)
        lacking = _minus(bend, _feasible(bend, speed, forces, limits))
        share = EARLY * min(1.0, GRAVITY / max(_length(lacking), 1e-12))
        lead = _plus(_scaled(lead, kept), lacking, share * step_s)
        if step < len(leads):
            for i in range(3):
                leads[step, i] = lead[i]


def _leash(point: Array, vehicle: Array, length: float) -> None:
    distance = _length(_minus(vehicle, point))
    if distance > length:
        for i in range(3):
            point[i] = vehicle[i] + (point[i] - vehicle[i]) * (length / distance)


def _chase(
    point: Array,
    times: Array,
    rows: Array,
    time: float,
    span: float,
    coasts: bool,
    forces: Array,
    limits: Envelope,
    walls: Walls,
    lead: Array,
) -> None:
    """Move the point on by `span`, aiming for `lead` more velocity than the reference has."""
    goal, speed, bend = _sample(times, rows, time, coasts)
    _, next_speed, next_bend = _sample(times, rows, time + span, coasts)
    velocity = point[VELOCITY, 0], point[VELOCITY, 1], point[VELOCITY, 2]
    announced = _scaled(_minus(next_speed, speed), 1 / span)
    gap = _minus(inside(goal, walls), point[POSITION])
    catching_up = _catch_up(gap, _plus(_minus(speed, velocity), lead, 1.0), forces, limits)
    on_place, on_speed = POSITION_GAIN * limits.bandwidth, VELOCITY_GAIN * limits.bandwidth
    gains = (on_place, on_place, on_place), (on_speed, on_speed, on_speed)
    allowed = braked(_plus(announced, catching_up, 1.0), point[POSITION], velocity, gains, walls)
    wanted = _minus(_feasible(allowed, velocity, forces, limits), announced)

    before, share = _scaled(point[CORRECTION], 0.5), 1 - math.exp(-limits.bandwidth * span)
    for i in range(3):
        change = share * (min(max(wanted[i], -limits.max_lift), limits.max_lift) - point[ASKED, i])
        point[CORRECTION, i] += share * (point[ASKED, i] + change / 2 - point[CORRECTION, i])
        point[ASKED, i] += change
    asked = _plus(announced, _plus(before, point[CORRECTION], 0.5), 1.0)
    gained = _feasible(
        braked(asked, point[POSITION], velocity, gains, walls), velocity, forces, limits
    )
    for i in range(3):
        # Counting the change of acceleration keeps the point on a smooth curve to third order.
        curve = min(max(bend[i] - next_bend[i], -GRAVITY), GRAVITY) / 12
        point[POSITION, i] += span * (velocity[i] + span * (gained[i] / 2 + curve))
        point[VELOCITY, i] += span * gained[i]


def _catch_up(gap: Signals, opening: Signals, forces: Array, limits: Envelope) -> Signals:
    """Return the acceleration that closes a gap, which is widening at the velocity `opening`."""
    distance, gain = _length(gap), VELOCITY_GAIN * limits.bandwidth
    towards = _scaled(gap, 1 / max(distance, 1e-12))
    spare = max(_most_lift(forces, limits) - GRAVITY, LEAST_SPARE)
    braking = limits.braking * min(spare, GRAVITY * limits.max_lean, GRAVITY - LEAST_LIFT)
    speed = approach(distance, POSITION_GAIN * limits.bandwidth, limits.max_speed, braking)
    closing = -(opening[0] * towards[0] + opening[1] * towards[1] + opening[2] * towards[2])
    # Only gathering speed is gentle. Stopping may take all that the vehicle has.
    speed = min(speed, max(closing, 0.0) + limits.comfort / gain)
    return _scaled(_plus(opening, towards, speed), gain)


def _feasible(wanted: Signals, velocity: Signals, forces: Array, limits: Envelope) -> Signals:
    """Return the nearest acceleration that thrust and tilt allow, keeping height first."""
    most = _most_lift(forces, limits)
    free = acceleration(forces, 0.0, (0.0, 0.0, 1.0), velocity)
    lift = _within_cone(_minus(wanted, free), most, limits.max_lean)
    # Rotor drag depends on the thrust, so take it at the thrust just found.
    size = _length(lift)
    free = _minus(
        acceleration(forces, size / forces[LIFT_GAIN], _scaled(lift, 1 / size), velocity), lift
    )
    return _plus(free, _within_cone(_minus(wanted, free), most, limits.max_lean), 1.0)


def _most_lift(forces: Array, limits: Envelope) -> float:
    """Return the true thrust over mass that the point may use: above its weight, if possible."""
    full = limits.max_lift * forces[LIFT_GAIN]
    return max(THRUST_SHARE * full, (GRAVITY + full) / 2)


def _within_cone(lift: Signals, most: float, lean: float) -> Signals:
    upward = min(max(lift[2], LEAST_LIFT), most)
    # Compiled, a difference of squares is fused, and at full thrust can round to below zero.
    room = min(upward * lean, math.sqrt((most - upward) * (most + upward)))
    part = min(1.0, room / max(math.sqrt(lift[0] * lift[0] + lift[1] * lift[1]), 1e-12))
    return part * lift[0], part * lift[1], upward


def _sample(times: Array, rows: Array, time: float, coasts: bool) -> tuple[Signals, ...]:
    """Return the track's position, velocity and acceleration, as `Track.at` does."""
    before, after = 0, len(times) - 1
    while after - before > 1:
        middle = (before + after) // 2
        before, after = (middle, after) if times[middle] <= time else (before, middle)
    part = min(max((time - times[before]) / max(times[after] - times[before], 1e-300), 0.0), 1.0)
    position = _between(rows[before], rows[after], TRACK_POSITION, part)
    beyond = time - times[after]
    if after == 0 or time < times[0] - 1e-6 or (beyond > 1e-6 and not coasts):
        return position, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    velocity = _between(rows[before], rows[after], TRACK_VELOCITY, part)
    bend = _between(rows[before], rows[after], TRACK_ACCELERATION, part)
    if beyond <= 0:
        return position, velocity, bend
    faded = 1 - math.exp(-beyond / COAST_S)
    position = _plus(_plus(position, velocity, beyond), bend, COAST_S * (beyond - COAST_S * faded))
    return position, _plus(velocity, bend, COAST_S * faded), _scaled(bend, 1 - faded)


def _between(a: Array, b: Array, start: int, part: float) -> Signals:
    return _plus((a[start], a[start + 1], a[start + 2]), _minus(b[start:], a[start:]), part)


def _plus(a: Signals, b: Signals | Array, factor: float) -> Signals:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def _minus(a: Signals | Array, b: Signals | Array) -> Signals:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def _scaled(a: Signals | Array, factor: float) -> Signals:
    return factor * a[0], factor * a[1], factor * a[2]


def _length(a: Signals) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])
