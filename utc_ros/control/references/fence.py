"""The box that position references are kept to, and what the user is told of it."""

from __future__ import annotations

from ...settings.schema import Settings
from ..geometry import Vec
from ..signals import Box

#: The vehicle is kept this far inside the fence, which is room for gusts: in metres, and in
#: deviations of the position's error.
MARGIN, MARGIN_SIGMAS = 0.2, 2
#: A reference that is kept to the box by less than this many metres is not reported.
UNNOTICED = 0.05


def inner_box(settings: Settings) -> Box | None:
    """Return the fence less its margin; None if there is no fence."""
    if not (fence := settings.fence).is_set:
        return None
    wanted = MARGIN + MARGIN_SIGMAS * settings.estimate.position_noise
    sides = [(a, b, min(wanted, (b - a) / 2)) for a, b in zip(fence.min, fence.max, strict=True)]
    return Box([low + by for low, _, by in sides], [high - by for _, high, by in sides])


def fence_remark(wanted: Vec | None, position: Vec | None, settings: Settings) -> str:
    """Say how the fence bears on a flight at `position` with this reference, if it does."""
    if not (box := inner_box(settings)):
        return ""
    if settings.mode != "position":
        return f"{settings.mode} mode uses no position, so the fence is not kept"
    if position and (side := _side(position, Box(settings.fence.min, settings.fence.max))):
        return f"the vehicle is beyond {side}; bringing it back"
    if wanted and (side := _side(wanted, box)):
        return f"the reference reaches {side}; stopping short of it"
    return ""


def _side(place: Vec, box: Box) -> str:
    for axis, value, kept in zip("xyz", place, box.nearest(place), strict=True):
        if abs(value - kept) > UNNOTICED:
            return f"fence.{'max' if value > kept else 'min'} in {axis}"
    return ""
