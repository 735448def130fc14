"""What there is to see, as standard markers, paths and transforms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..control.geometry import Vec
from ..simulation.sketch import Colour, Lines
from .base import message_type, set_time, set_wxyz, set_xyz, xyz

VEHICLE_TOPIC, REFERENCE_TOPIC, AHEAD_TOPIC = "view/vehicle", "view/reference", "view/ahead"
PLAN_TOPIC, FLOWN_TOPIC, POSE_TOPIC, FENCE_TOPIC = (
    "view/plan",
    "view/flown",
    "view/pose",
    "view/fence",
)
#: A marker that is not sent again vanishes after this many seconds.
LIFETIME_S = 1.0


def new_marker(name: str) -> Any:
    """Return a visualization_msgs/Marker for `fill_lines`."""
    kind = message_type("visualization_msgs", "Marker")
    marker = kind(ns=name, type=kind.LINE_LIST)
    marker.color.a = 1.0
    set_time(marker.lifetime, LIFETIME_S)
    return marker


def fill_lines(marker: Any, lines: Lines) -> None:
    """Write a marker's lines, which are in the frame of its `pose`."""
    ends, marker.scale.x = lines.ends.reshape(-1, 3).tolist(), lines.width
    _resize(marker.points, len(ends), message_type("geometry_msgs", "Point"))
    _resize(marker.colors, len(ends), message_type("std_msgs", "ColorRGBA"))
    colours: list[Colour] = lines.colours.repeat(2, axis=0).tolist()
    for point, end, paint, colour in zip(marker.points, ends, marker.colors, colours, strict=True):
        set_xyz(point, end)
        paint.r, paint.g, paint.b, paint.a = *colour, 1.0


def from_lines(marker: Any) -> Lines:
    """Read what `fill_lines` wrote."""
    ends = np.reshape([xyz(point) for point in marker.points], (-1, 2, 3))
    colours = np.reshape([(paint.r, paint.g, paint.b) for paint in marker.colors[::2]], (-1, 3))
    return Lines(ends, colours, marker.scale.x)


def fill_pose(message: Any, position: Vec, attitude: Vec) -> None:
    """Write the `pose` of a marker or of geometry_msgs/PoseStamped."""
    set_xyz(message.pose.position, position)
    set_wxyz(message.pose.orientation, attitude)


def fill_path(path: Any, positions: Sequence[Vec], header: Any) -> None:
    """Write nav_msgs/Path. Its poses are used again, because making one is slow."""
    _resize(path.poses, len(positions), message_type("geometry_msgs", "PoseStamped"))
    path.header = header
    for pose, position in zip(path.poses, positions, strict=True):
        pose.header = header
        set_xyz(pose.pose.position, position)


def to_transform(header: Any, child: str, position: Vec, attitude: Vec) -> Any:
    """Write geometry_msgs/TransformStamped."""
    message = message_type("geometry_msgs", "TransformStamped")(header=header, child_frame_id=child)
    set_xyz(message.transform.translation, position)
    set_wxyz(message.transform.rotation, attitude)
    return message


def _resize(items: list[Any], size: int, kind: Any) -> None:
    items[size:] = []
    items += [kind() for _ in range(size - len(items))]
