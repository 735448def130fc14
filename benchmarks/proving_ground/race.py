"""Times the NMPC's iteration beside the UTC's planning step, over the same horizon."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from .airframes import Airframe
from .flights import make_flight
from .flying import Facts, fly
from .nmpc import Nmpc
from .sensors import MOCAP

#: Calls that one side makes before the other has its turn.
TURN = 50


class Timing(NamedTuple):
    """The horizon, and each side's median time for one call from Python."""

    horizon_s: float
    utc_us: float
    nmpc_us: float


def record_nmpc(airframe: Airframe, horizon_s: float) -> tuple[Nmpc, list[np.ndarray]]:
    """Return the peer on this horizon, and its buffer before each iteration of an eight."""
    facts = Facts(airframe, MOCAP)
    peer = Nmpc(facts, replace(Nmpc(facts).tuning, horizon_s=horizon_s))
    iterate, buffers = peer.iterate, []

    def recording(address: int) -> int:
        buffers.append(peer.buffer.copy())
        return iterate(address)

    peer.iterate = recording
    fly(lambda _: peer, make_flight("development", airframe, "eight 60%"), MOCAP)
    peer.iterate = iterate
    return peer, buffers


def race(
    airframe: Airframe,
    step: Callable[..., Any],
    arguments: Sequence[tuple],
    horizon_s: float,
    turns: int,
) -> Timing:
    """Time `step` on `arguments` and the NMPC on its own recording, taking turns.

    The NMPC's time is its compiled iteration alone, without writing its targets.
    """
    peer, buffers = record_nmpc(airframe, horizon_s)
    address, ours, theirs = (peer.buffer.ctypes.data,), [], []
    for turn in range(turns):
        calls = range(turn * TURN, (turn + 1) * TURN)
        ours += [_microseconds(step, arguments[i % len(arguments)]) for i in calls]
        for i in calls:
            peer.buffer[...] = buffers[i % len(buffers)]
            theirs.append(_microseconds(peer.iterate, address))
    return Timing(horizon_s, median(ours), median(theirs))


def _microseconds(function: Callable[..., Any], arguments: tuple) -> float:
    start = time.perf_counter_ns()
    function(*arguments)
    return (time.perf_counter_ns() - start) / 1e3
