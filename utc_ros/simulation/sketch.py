"""A flight as lines in space. RViz, the 3-D page and the moving picture all draw these."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..control.controller import Controller
from ..control.geometry import Vec
from ..control.signals import Law, Stage
from ..control.tracks import Track
from ..control.vehicle import Vehicle
from ..core.model import Array
from ..models.multirotor import Airframe
from ..models.rate_loop import THRUST
from ..settings.schema import Fence

#: Red, green and blue, each in 0..1.
Colour = tuple[float, float, float]
BODY, NOSE, REFERENCE = (0.25, 0.28, 0.33), (0.85, 0.16, 0.16), (0.13, 0.62, 0.30)
PLAN, FLOWN, FENCE = (0.72, 0.20, 0.80), (0.12, 0.47, 0.80), (0.95, 0.45, 0.1)
#: In metres: the width of the fence's lines, and how far those to an open side are drawn.
FENCE_WIDTH, OPEN_SIDE = 0.02, 10.0
#: A rotor's effort goes through these from no thrust to full thrust.
EFFORT = np.array([(0.2, 0.65, 0.9), (1.0, 0.7, 0.1), (0.9, 0.1, 0.1)])
RING_SIDES = 12
#: An aeroplane's half span in metres, and the lines of one half of it in that unit.
HALF_SPAN = 0.5
_HALF_JET = np.array(
    [
        [(1.4, 0, 0), (-0.7, 1, 0)],
        [(-0.7, 1, 0), (-0.5, 0, 0)],
        [(-0.5, 0, 0), (-0.8, 0, 0.5)],
        [(-0.8, 0, 0.5), (0.1, 0, 0)],
        [(-0.5, 0, 0), (0.7, 0, 0)],
    ]
)


class Lines(NamedTuple):
    """Straight lines: the two `ends` of each, its colour, and the `width` of all, in metres."""

    ends: Array
    colours: Array
    width: float


class Sketch:
    """Draws a vehicle in its body frame. At the rates level, `airframe` still places the rotors."""

    def __init__(self, vehicle: Vehicle, airframe: Airframe) -> None:
        self._vehicle = vehicle
        hubs = np.column_stack(
            [airframe.rotor_x, airframe.rotor_y, np.zeros_like(airframe.rotor_x)]
        )
        self._hubs = hubs if vehicle.multirotor else hubs[:0]
        #: From the centre to the furthest rotor or wing tip, in metres.
        self.size = float(np.hypot(*hubs.T[:2]).max()) if vehicle.multirotor else HALF_SPAN

    def body(self) -> Lines:
        """Return the arms and rotors, or an aeroplane's outline, and last a line for the nose."""
        size, hubs = self.size, self._hubs
        if len(hubs):
            turns = np.linspace(0, math.tau, RING_SIDES + 1)
            radius = 0.65 * size * math.sin(math.pi / max(len(hubs), 4))
            ring = radius * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
            rings = (segments(hub + ring) for hub in hubs)
            ends = np.vstack([np.stack([0 * hubs, hubs], axis=1), *rings])
            nose = [(0, 0, 0.08 * size), (0.55 * size, 0, 0.08 * size)]
        else:
            ends = size * np.vstack([_HALF_JET, _HALF_JET[:2] * (1, -1, 1)])
            nose = [(0.7 * size, 0, 0), (1.4 * size, 0, 0)]
        colours = np.array([*[BODY] * len(ends), NOSE])
        return Lines(np.vstack([ends, [nose]]), colours, 0.08 * size)

    def effort(self, command: Array) -> Lines:
        """Return a bar on each rotor, whose height and colour show its share of its full thrust.

        At the rates level the autopilot shares out the thrust, so all bars show the mean.
        """
        vehicle, hubs = self._vehicle, self._hubs
        if vehicle.rotors:
            shares = (command / vehicle.u_max) ** 2
        else:
            shares = np.full(len(hubs), command[THRUST] / vehicle.u_max[THRUST] if len(hubs) else 0)
        tops = hubs + np.outer(shares, (0, 0, 1.5 * self.size))
        colours = np.column_stack([np.interp(shares, (0, 0.5, 1), part) for part in EFFORT.T])
        return Lines(np.stack([hubs, tops], axis=1), colours, 0.16 * self.size)


class Intent(NamedTuple):
    """What a controller is trying to do. Either part is None while it has no such thing.

    Attributes:
        reference: The position reference, or the point that is held for want of one.
        plan: Returns the planned positions. It is slow, and any thread may call it.
    """

    reference: Track | None = None
    plan: Callable[[], Array] | None = None

    @staticmethod
    def of(controller: Controller) -> Intent:
        """Take a quick copy. On the ground and in a landing, no reference is being followed."""
        order, planner = controller.order, controller.laws.planner
        if order.mode != "position" or order.stage is Stage.LANDING:
            return Intent()
        plan = planner.path() if planner and controller.law is Law.PLANNER else None
        return Intent(controller.references.tracks.get("position") or order.track, plan)


def fence_lines(fence: Fence) -> Lines:
    """Return the edges of the fence's walls. A side that is open has none of its own."""
    corners = np.array([fence.min, fence.max])
    known = np.where(np.isfinite(corners), corners, 0.0)
    drawn = np.where(
        np.isfinite(corners), corners, [known.min(0) - OPEN_SIDE, known.max(0) + OPEN_SIDE]
    )
    ends = []
    for along, *sides in itertools.product(range(3), (0, 1), (0, 1)):
        across = [axis for axis in range(3) if axis != along]
        if np.isfinite(corners[sides, across]).any():
            ends.append(edge := drawn.copy())
            edge[:, across] = drawn[sides, across]
    return Lines(np.reshape(ends, (-1, 2, 3)), np.tile(FENCE, (len(ends), 1)), FENCE_WIDTH)


def segments(points: Array | list[Vec]) -> Array:
    """Return the ends of the lines that join `points`."""
    rows = np.reshape(points, (-1, 3))
    return np.stack([rows[:-1], rows[1:]], axis=1)
