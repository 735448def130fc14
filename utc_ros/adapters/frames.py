"""The frames of ROS: a sensor's on the body, and the one that a reference names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from transforms3d.euler import euler2quat

from ..control.geometry import ZERO, Vec, cross, heading, inverse, level, multiply, rotate
from ..control.state import State
from ..control.tracks import PathPoint, Track
from ..settings.schema import Mount

BODY = "base_link"


class Sensor:
    """Moves a state between the body and a sensor that is mounted on it."""

    def __init__(self, mount: Mount) -> None:
        self._place, self._turn = mount.position, tuple(euler2quat(*mount.attitude).tolist())
        self._is_centred = mount == Mount()

    def to_body(self, state: State, rates: Vec | None = None) -> State:
        """Return the body's state. `rates` are the body's, where the sensor's are not used."""
        if self._is_centred:
            return state
        rates = rates or (state.x and rotate(self._turn, state.x))
        attitude = state.attitude and multiply(state.attitude, inverse(self._turn))
        return self._shifted(state._replace(x=rates, attitude=attitude), -1)

    def from_body(self, state: State) -> State:
        """Return what the sensor measures."""
        if self._is_centred:
            return state
        attitude = state.attitude and multiply(state.attitude, self._turn)
        rates = rotate(inverse(self._turn), state.x)
        return self._shifted(state, 1)._replace(x=rates, attitude=attitude)

    def _shifted(self, state: State, sign: int) -> State:
        def moved(value: Vec | None, lever: Vec) -> Vec | None:
            if not (value and state.attitude):
                return value
            return [a + sign * b for a, b in zip(value, rotate(state.attitude, lever), strict=True)]

        velocity = moved(state.velocity, cross(state.x or ZERO, self._place))
        return state._replace(position=moved(state.position, self._place), velocity=velocity)


class FrameNames:
    """Tells a `frame_id` of the body from one of the world, by the names that the odometry uses."""

    def __init__(self, namespace: str, warn: Callable[[str], object]) -> None:
        self._namespace, self._warn = namespace.strip("/"), warn
        self.world = self.child = ""
        self._warned: set[str] = set()

    def hear(self, message: Any) -> None:
        """Take the names from a message of the state source, if it has any."""
        if hasattr(message, "pose") and hasattr(message, "header"):
            self.world, self.child = (
                message.header.frame_id,
                getattr(message, "child_frame_id", ""),
            )

    def is_body(self, frame_id: str) -> bool:
        """Say whether a reference is in the body's frame. Warn once of each unknown frame."""
        name, world, child = (x.lstrip("/") for x in (frame_id, self.world, self.child))
        if name in ("", world):
            return False
        prefix, _, leaf = name.rpartition("/")
        own = {self._namespace, world.rpartition("/")[0], child.rpartition("/")[0]}
        if name == child or (leaf == BODY and (prefix in {"", *own} or own == {""})):
            return True
        if world and name not in self._warned:
            self._warned.add(name)
            self._warn(
                f"a reference is in frame '{name}', and the odometry in '{world}'; no transform "
                f"is looked up, so it is flown as if it were in '{world}'"
            )
        return False


def from_body(tracks: dict[str, Track], state: State | None) -> dict[str, Track]:
    """Return tracks that were given from the vehicle at `state`: along its heading, with z up.

    Body rates are the body's already, and an attitude is always the world's.
    """
    moved = dict(tracks)
    if velocity := tracks.get("velocity"):
        moved["velocity"] = replace(velocity, is_body=True)
    if path := tracks.get("position"):
        if not (state and state.position and state.attitude):
            raise ValueError("it is in the body frame, and the position at its stamp is not known")
        yaw, (times, rows) = heading(state.attitude), path.arrays
        turn, point = level(yaw), PathPoint.of(list(rows.T))
        place = np.add(rotate(turn, point.position), np.c_[list(state.position)])
        motion = *rotate(turn, point.velocity), *rotate(turn, point.acceleration)
        rows = np.column_stack([*place, point.heading + yaw, *motion])
        moved["position"] = Track.of(times, rows, path.held)
    return moved
