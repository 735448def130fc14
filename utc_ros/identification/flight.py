"""Finds the flying part of the logs, and cuts its manoeuvres into windows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, uniform_filter1d

from ..core.model import Array
from ..models.multirotor import GRAVITY
from .logs.record import FlightLog, Mask, Refusal, Series

#: The steps at which a whole log is searched, its pieces are measured, and its windows are fitted.
COARSE_S, FINE_S, STEP_S = 0.05, 0.02, 0.005
#: A window's length, the time from one to the next, and the time before it in which the model's
#: motors catch up with the real ones.
WINDOW_S, HOP_S, LEAD_S = 3, 1, 1
WINDOW, LEAD = round(WINDOW_S / STEP_S), round(LEAD_S / STEP_S)
#: A window counts as a manoeuvre about an axis if the rate varies by this much, in rad/s RMS.
LIVELY = 0.12
#: A vehicle whose rates span less than this, and whose lift is as steady, stands on the ground.
STILL = 0.04
#: The fewest and the most such windows that are fitted for each axis.
FEWEST, MOST = 6, 60
#: The accelerometer is averaged over this many samples at least, against vibration.
AVERAGED = 24
#: A signal that is logged more slowly than this shows too little of the quick motion.
LEAST_RATE_HZ = 19.0
AXES = ("roll", "pitch", "yaw")
MANOEUVRES = {
    "roll": "rock it sharply left and right, by 15 degrees or more, about ten times",
    "pitch": "rock it sharply forwards and back, by 15 degrees or more, about ten times",
    "yaw": "turn it briskly left and right, by 45 degrees or more, about five times",
}


@dataclass(frozen=True)
class Excerpts:
    """Stretches of the logs, end to end, with a row every `STEP_S`. What is unknown is NaN.

    Attributes:
        log: The number of each row's log.
        time: By that log's clock.
        outputs: See `FlightLog`, as for the next six. The throttle, if a log has none.
        starts: The first row of each window.
        lively: For each window, whether it is a manoeuvre in roll, in pitch and in yaw.
    """

    log: NDArray[np.int_]
    time: Array
    outputs: Array
    rates: Array
    force: Array
    attitude: Array
    velocity: Array
    rate_setpoints: Array
    throttle: Array
    starts: NDArray[np.int_]
    lively: Mask

    def windows(self, values: Array) -> Array:
        """Cut rows into an array by window, column and time."""
        return sliding_window_view(values, WINDOW, axis=0)[self.starts]

    @property
    def inside(self) -> Mask:
        """Which rows are in a window."""
        mask = np.zeros(len(self.time), bool)
        for start in self.starts:
            mask[start : start + WINDOW] = True
        return mask


class Span(NamedTuple):
    """A time in one of the logs."""

    log: int
    start: float
    end: float

    @property
    def steps(self) -> int:
        """Its number of rows in `Excerpts`."""
        return round((self.end - self.start) / STEP_S)


class Selection(NamedTuple):
    """The time in the air, the windows to fit, and one that is kept apart to check the fit.

    `lacking` says what to fly if there are too few manoeuvres to fit anything.
    """

    airborne: list[Span]
    fitted: Excerpts | None
    held_out: Excerpts
    lacking: str


def select(logs: Sequence[FlightLog]) -> Selection:
    """Choose the liveliest windows.

    Raises:
        Refusal: the logs hold no flight.
    """
    airborne: list[Span] = []
    rows = []
    for number, log in enumerate(logs):
        for time, signals in _in_the_air(log):
            airborne.append(Span(number, time[0], time[-1]))
            size, hop, lead = (round(s / COARSE_S) for s in (WINDOW_S, HOP_S, LEAD_S))
            for i in range(lead, len(time) - size, hop):
                rows.append([number, time[i], *signals[i : i + size].std(axis=0)])
    longer = "Fly for 30 s or longer, with sharp roll, pitch and yaw inputs."
    if not rows:
        raise Refusal(
            f"No flight was found, in unbroken stretches of {LEAD_S + WINDOW_S} s or more. {longer}"
        )
    flown = sum(span.end - span.start for span in airborne)
    where, motion = np.array(rows)[:, :2], np.array(rows)[:, 2:]
    check = _to_hold_out(where, motion)
    free = ~_overlapping(where, check)
    held_out = _resampled(logs, where[[check]], np.ones((1, 3), bool))
    if len(rows) < FEWEST + 2 * WINDOW_S:
        advice = f"Only {flown:.0f} s of flight were found. {longer}"
        return Selection(airborne, None, held_out, advice)
    # Where it barely moves, the commands only answer noise and gusts, and mislead the fit.
    enough = np.maximum(0.25 * np.percentile(motion[free], 95, axis=0), LIVELY)
    ranks = (-motion * free[:, None]).argsort(axis=0).argsort(axis=0)
    lively = (motion > enough) & (ranks < MOST) & free[:, None]
    if lacking := [axis for i, axis in enumerate(AXES[:2]) if lively[:, i].sum() < FEWEST]:
        cure = "; then ".join(MANOEUVRES[axis] for axis in lacking)
        advice = (
            f"In {flown:.0f} s of flight there is too little {' and '.join(lacking)} motion to "
            f"tell the inertia or the lag. In a hover, {cure}."
        )
        return Selection(airborne, None, held_out, advice)
    chosen = lively.any(axis=1)
    return Selection(airborne, _resampled(logs, where[chosen], lively[chosen, :3]), held_out, "")


def pieces(
    logs: Sequence[FlightLog], airborne: Sequence[Span], seconds: float
) -> Iterator[tuple[FlightLog, Array]]:
    """Yield the log and the times of up to `MOST` pieces, spread over the time in the air."""
    starts = [(s.log, t) for s in airborne for t in np.arange(s.start, s.end - seconds, seconds)]
    for log, start in starts[:: len(starts) // MOST + 1]:
        yield logs[log], start + np.arange(0, seconds, FINE_S)


def _runs(mask: Mask) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.r_[0, mask, 0]))
    return [slice(*pair) for pair in edges.reshape(-1, 2)]


def _in_the_air(log: FlightLog) -> Iterator[tuple[Array, Array]]:
    """Yield the times of each stretch of flight, and the three rates and the lift at them."""
    assert log.rates and log.throttle and log.force
    logged, grids = log.rates.time, []
    for run in _runs(np.diff(logged) < 1.0):  # a damaged stamp can be years away
        if logged[run.stop] - logged[run.start] > LEAD_S + WINDOW_S:
            grids.append(np.arange(logged[run.start], logged[run.stop], COARSE_S))
    if not grids:
        return
    time = np.concatenate(grids)
    needed = log.rates, log.outputs or log.throttle, log.force
    rates, outputs, force = (_with_breaks(series, grids) for series in needed)
    possible = np.isfinite(np.c_[rates, outputs, force]).all(axis=1)
    if log.flying:
        latest = (np.searchsorted(log.flying.time, time, "right") - 1).clip(min=0)
        possible &= log.flying.values[latest, 0] > 0.5
    rates, outputs, force = map(np.nan_to_num, (rates, outputs, force))

    # In the air, the accelerometer reads what the motors give. On the ground it reads gravity.
    size = round(max(0.5, AVERAGED / log.force.rate_hz) / COARSE_S) + 1
    signals = (outputs.clip(min=0) ** 1.5).mean(axis=1), force[:, 2], np.linalg.norm(rates, axis=1)
    given, felt, turning = uniform_filter1d(signals, size)
    possible &= given > 0.005
    weights = np.minimum(turning, 0.3) ** 2 + 1e-9
    upright = possible & (felt > GRAVITY / 2)
    if not upright.any():
        return
    ratios = (felt / np.maximum(given, 1e-9))[upright]
    shares = np.cumsum(weights[upright][ratios.argsort()])
    expected = given * np.sort(ratios)[np.searchsorted(shares, shares[-1] / 2)]
    jolts = np.linalg.norm(force - np.outer(felt, [0, 0, 1]), axis=1)
    shaking = np.median(jolts[upright & (expected > GRAVITY / 2)])  # some is left in the average
    agrees = abs(felt - expected) < max(0.2 * GRAVITY, 3 * shaking / size**0.5) + 0.25 * felt
    struck = jolts > np.maximum(2 * GRAVITY + felt / 2, 4 * shaking)
    grounded = binary_dilation(~agrees | struck, iterations=round(0.5 / COARSE_S))
    for run in _runs(possible & ~grounded):
        motion = np.c_[rates[run], uniform_filter1d(force[run, 2], size) / GRAVITY * 2]
        low, high = np.percentile(uniform_filter1d(motion, size, axis=0), [5, 95], axis=0)
        if len(motion) * COARSE_S > LEAD_S + WINDOW_S and (high - low).max() > STILL:
            yield time[run], motion


def _with_breaks(series: Series, grids: list[Array]) -> Array:
    """Sample on each grid, with NaN in its last row so that no stretch runs on into the next."""
    parts = [series.at(grid) for grid in grids]
    for part in parts:
        part[-1] = np.nan
    return np.concatenate(parts)


def _overlapping(where: Array, index: int) -> Mask:
    log, time = where[index]
    return (where[:, 0] == log) & (abs(where[:, 1] - time) < WINDOW_S - HOP_S / 2)


def _to_hold_out(where: Array, motion: Array) -> int:
    """Return a window with both roll and pitch in it, which the fit can best do without."""
    power = motion[:, :3] ** 2
    shares = power / (power.sum(axis=0) + 1e-12)
    order = np.argsort(-shares[:, :2].min(axis=1))[:MOST]
    lost = np.array([shares[_overlapping(where, i)].sum(axis=0).max() for i in order])
    return int(order[np.argmax(lost <= max(0.25, lost.min()))])


def _resampled(logs: Sequence[FlightLog], where: Array, lively: Mask) -> Excerpts:
    """Join the windows that start at `where` into stretches, and sample each log over those."""
    spans: list[Span] = []
    starts = []
    for log, time in where.tolist():
        if spans and spans[-1].log == log and time - LEAD_S < spans[-1].end:
            spans[-1] = spans[-1]._replace(end=time + WINDOW_S)
        else:
            spans.append(Span(int(log), time - LEAD_S, time + WINDOW_S))
        starts.append(sum(span.steps for span in spans) - WINDOW)
    grids = [span.start + STEP_S * np.arange(span.steps) for span in spans]

    def column(name: str, width: int = 3, required: bool = False) -> Array:
        parts = []
        for span, grid in zip(spans, grids, strict=True):
            series = getattr(logs[span.log], name)
            part = series.at(grid) if series else np.full((len(grid), width), np.nan)
            if required and series:  # a dropout can be too short for the search to have met it
                known = np.isfinite(part[:, 0])
                part = Series(grid[known], part[known]).joined(grid)
            parts.append(part)
        return np.concatenate(parts)

    throttle = column("throttle", required=True)
    return Excerpts(
        np.repeat([span.log for span in spans], [len(grid) for grid in grids]),
        np.concatenate(grids),
        column("outputs", required=True).clip(0, 1)
        if all(log.outputs for log in logs)
        else throttle,
        column("rates", required=True),
        column("force", required=True),
        column("attitude", 4),
        column("velocity"),
        column("rate_setpoints"),
        throttle,
        np.array(starts),
        lively,
    )
