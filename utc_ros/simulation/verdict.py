"""Says whether a recorded flight lost control, or rang.

Neither is judged by the size of the error, which is large for good reasons: after a distant
setpoint, on a path that is too fast, or on the ground. Where the reference is NaN, somebody else
was steering, and the vehicle is taken to have gone where it was sent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.model import Array
from ..models.multirotor import GRAVITY
from ..settings.schema import Settings
from .metrics import rms
from .recording import Recording
from .swings import Oscillation, sustained, turns

#: Control is lost this far outside all that was asked for: in metres, in radians of tilt, and
#: for rates or a model's own outputs as a multiple of `output_scale`.
STRAY_M, STRAY_RAD, STRAY_SCALES = 3.0, 1.0, 3.0
#: A vehicle that has come back by the end may have strayed this many times as far.
FORGIVEN = 3.0
#: Smaller swings, from peak to peak, are no ringing: of a body rate in rad/s, of an actuator as a
#: share of its range, and of a model's own outputs as a share of `output_scale`.
RINGING_RATE, RINGING_TRAVEL, RINGING_OUTPUT = 0.5, 0.3, 0.2
#: One move of the reference explains this many swings.
SWINGS_PER_MOVE = 4
#: An unknown reference could explain any oscillation that is slower than this, in Hz.
FASTEST_STEERING = 2.5
#: A multirotor rocks if its roll and pitch rates stay above this RMS, in rad/s, for this many
#: seconds at the end of a flight in which the reference stands still.
ROCKING_RATE, ROCKING_S = 0.5, 6


@dataclass(frozen=True)
class Verdict:
    """Each says what happened, and is empty if it did not."""

    lost_control: str
    ringing: str


def judge(run: Recording, settings: Settings) -> Verdict:
    """Judge a recording, given the plant's settings. Each reset begins a new flight."""
    state = np.column_stack([v for v in (run.x, run.angles, run.position) if v is not None])
    at_start = (state == state[0]).all(axis=1)
    resets = np.flatnonzero(at_start[1:] & ~at_start[:-1]) + 1
    flights = [slice(*ends) for ends in pairwise([0, *resets.tolist(), len(state)])]
    lost, ringing = (
        next(filter(None, (find(run, rows, settings) for rows in flights)), "")
        for find in (_lost_control, _ringing)
    )
    return Verdict(lost, ringing)


def output_scale(run: Recording, settings: Settings) -> float:
    """Return the size of a usual error, for outputs whose unit says nothing about that."""
    known = run.reference[~np.isnan(run.reference)]
    sizes = [known, run.x[0], run.tracked[0], settings.reference.amplitude, 10 * settings.sim.noise]
    return max(1e-9, run.vehicle.body_rates, *(float(np.abs(s).max(initial=0)) for s in sizes))


def _lost_control(run: Recording, rows: slice, settings: Settings) -> str:
    if run.angles is None or run.unit == "rad/s":
        allowed = STRAY_SCALES * output_scale(run, settings)
        return _strayed(run, rows, *_asked(run, rows), allowed, forgiven=math.inf)
    tilt, righting_s = _tilt(run.angles[rows]), _righting_s(run, rows)
    if run.unit == "rad":
        steepest = np.nan_to_num(_tilt(run.reference[rows]), nan=math.pi).max() + STRAY_RAD
    else:
        steepest = settings.position.max_tilt + STRAY_RAD
    time = run.time[rows]
    over = (tilt > max(steepest, math.pi / 2)) & (time - time[0] > 5 * righting_s)
    if over.any():
        return f"it turned over at {time[over][0]:.1f} s"
    if run.unit == "rad":
        return ""
    low, high = _asked(run, rows)
    if settings.sim.ground:  # the services take off and land whatever the reference is
        if crash := _hit_the_ground(run, rows, settings):
            return crash
        low[2], high[2] = 0.0, max(high[2], settings.ground.takeoff_height)
    allowed = STRAY_M + (high - low) / 2 + 5 * _fall_m(run, righting_s)
    return _strayed(run, rows, low, high, allowed, FORGIVEN)


def _asked(run: Recording, rows: slice) -> tuple[Array, Array]:
    """Return the corners of the box that holds the start and every reference."""
    tracked, reference = run.tracked[rows], run.reference[rows]
    places = np.vstack([tracked[0], np.where(np.isnan(reference), tracked, reference)])
    return places.min(axis=0), places.max(axis=0)


def _strayed(
    run: Recording, rows: slice, low: Array, high: Array, allowed: Array | float, forgiven: float
) -> str:
    tracked = run.tracked[rows]
    outside = np.maximum(low - tracked, tracked - high)
    shares = outside / allowed
    if shares[-max(1, len(shares) // 5) :].max() <= 1 and shares.max() <= forgiven:
        return ""
    row, axis = np.unravel_index(shares.argmax(), shares.shape)
    side = "below" if tracked[row, axis] < low[axis] else "above"
    far, since = f"{outside[row, axis]:.3g} {run.unit}", run.time[rows][shares.max(axis=1) > 1][0]
    return f"from {since:.1f} s on, {run.axes[axis]} went {far.strip()} {side} any reference"


def _hit_the_ground(run: Recording, rows: slice, settings: Settings) -> str:
    height, wanted = run.tracked[rows, 2], run.reference[rows, 2]
    for row in np.flatnonzero((height[2:] <= 0) & (height[1:-1] > 0)) + 1:
        speed = (height[row - 1] - height[row]) / settings.dt
        # A setpoint under the ground is approached like any other.
        usual = settings.ground.landing_speed if wanted[row] > 0.5 else settings.position.max_speed
        if speed > usual + 1.5:
            return f"it hit the ground at {speed:.1f} m/s, at {run.time[rows][row]:.1f} s"
    return ""


def _tilt(angles: Array) -> Array:
    return np.arccos(np.cos(angles[:, 0]) * np.cos(angles[:, 1]))


def _righting_s(run: Recording, rows: slice) -> float:
    """Return roughly the least time in which the vehicle can undo the upset that it starts in."""
    assert run.angles is not None
    agility, lag_s = max(min(run.vehicle.even_authority[:2]), 1e-3), run.vehicle.mean_lag_s
    spin = math.hypot(*run.x[rows][0, :2])
    angle = _tilt(run.angles[rows][:1])[0] + spin * (lag_s + spin / (2 * agility))
    turning_s = max(2 * math.sqrt(angle / agility), angle / 7)
    return float(spin / agility + turning_s + 2 * lag_s * min(angle, 1))


def _fall_m(run: Recording, righting_s: float) -> float:
    """Return the height lost in falling freely for that time, and then braking at full thrust."""
    vehicle = run.vehicle
    assert vehicle.weight
    spare = max(1 - vehicle.weight / vehicle.thrust(vehicle.u_max.tolist()), 0.1)
    return GRAVITY * righting_s**2 / 2 / spare


def _ringing(run: Recording, rows: slice, settings: Settings) -> str:
    vehicle = run.vehicle
    if vehicle.body_rates:
        names, unit = ("the roll rate", "the pitch rate", "the yaw rate"), " rad/s"
        signals = [(name, unit, run.x[rows, i], RINGING_RATE) for i, name in enumerate(names)]
    else:
        least = RINGING_OUTPUT * output_scale(run, settings)
        signals = [(name, "", run.tracked[rows, i], least) for i, name in enumerate(run.axes)]
    for i, travel in enumerate(vehicle.u_max - vehicle.u_min):
        percent = 100 / travel * run.actuators[rows, i]  # zero if the travel has no limit
        signals.append((vehicle.names[i], "% of its range", percent, 100 * RINGING_TRAVEL))
    for name, unit, values, least in signals:
        for found in sustained(values, least, settings.dt):
            if not _is_asked_for(found, run.reference[rows]):
                start, end = run.time[rows][[found.first, found.last]]
                return (
                    f"{name} swings by {found.size:.3g}{unit} at {found.hertz:.2g} Hz, "
                    f"from {start:.1f} to {end:.1f} s"
                )
    return _rocking(run, rows, settings) if vehicle.weight else ""


def _rocking(run: Recording, rows: slice, settings: Settings) -> str:
    """Find a motion that is as lasting as ringing, but too irregular to have a frequency."""
    count = ROCKING_S * round(settings.rate_hz)
    rates, reference = run.x[rows, :2][-count:], run.reference[rows][-count:]
    if len(rates) < count or (reference != reference[0]).any():
        return ""
    seconds = np.array_split(rates, min(ROCKING_S, count // 2))
    if (least := min(rms(part - part.mean(axis=0)) for part in seconds)) <= ROCKING_RATE:
        return ""
    return f"it rocks at {least:.2g} rad/s RMS or more, all through the last {ROCKING_S} s"


def _is_asked_for(found: Oscillation, reference: Array) -> bool:
    """Say whether the reference moves to and fro often enough to explain an oscillation."""
    during = reference[found.first : found.last + 1]
    if np.isnan(during).any():
        return found.hertz < FASTEST_STEERING
    moves = 0
    for axis in during.T:
        moving = np.diff(axis) != 0
        starts = int(np.count_nonzero(moving[1:] & ~moving[:-1]))
        if starts > found.swings:  # a stream of setpoints, each held for a few samples
            starts = 0
        moves = max(moves, starts, len(turns(axis, np.ptp(axis) / 10)) if moving.any() else 0)
    return found.swings <= SWINGS_PER_MOVE * (moves + bool(moves))
