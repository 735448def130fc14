"""The page's 3-D view."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import viser

from ...control.geometry import Vec
from ...core.model import Array
from ...simulation import sketch
from ...simulation.sketch import Lines

FLOWN_POINTS = 600
GAMMA = 2.2
PLUMB = (0.7, 0.7, 0.7)
#: The paths by name: the colour, and the width in pixels.
PATHS = {
    "plan": (sketch.PLAN, 5.0),
    "ahead": (sketch.REFERENCE, 2.0),
    "flown": (sketch.FLOWN, 2.0),
    "plumb line": (PLUMB, 1.0),
}


class Scene:
    """The ground, the vehicle, its paths and the goal's handle, for a vehicle of `size` metres.

    `on_drag` gets the handle's position, in a thread of the server's.
    """

    def __init__(
        self, server: viser.ViserServer, size: float, start: Vec, on_drag: Callable[[Vec], None]
    ) -> None:
        self._scene, self._size = server.scene, size
        reach = max(size, 0.2)
        server.initial_camera.position = np.add(start, reach * np.array([-6, -15, 14]))
        server.initial_camera.look_at = np.add(start, (0, 0, 4.5 * reach))
        self._scene.configure_default_lights(cast_shadow=False)
        self._scene.add_grid(
            "/ground",
            cell_color=(232, 232, 232),
            section_color=(200, 200, 200),
            infinite_grid=True,
            fade_distance=100 * reach,
        )
        self._vehicle = self._scene.add_frame("/vehicle", show_axes=False)
        self._reference = self._scene.add_icosphere(
            "/reference", 0.2 * size, _bytes(sketch.REFERENCE), subdivisions=2, visible=False
        )
        self._goal = self._scene.add_transform_controls(
            "/goal",
            4 * reach,
            disable_sliders=True,  # seen edge-on, a plane throws the goal far away
            disable_rotations=True,
            depth_test=False,
            position=np.array(start),
        )
        self._lines: dict[str, Any] = {}
        self._flown: deque[Vec] = deque(maxlen=FLOWN_POINTS)
        #: Whether the user has hold of the goal.
        self.dragging = False

        @self._goal.on_update
        async def _(event: Any) -> None:  # async, so that the events keep their order
            self.dragging = event.phase != "end"
            on_drag(self._goal.position.tolist())

        @server.on_client_disconnect
        async def _(_client: Any) -> None:
            self.dragging = False

    def show_vehicle(self, position: Vec, attitude: Vec, parts: dict[str, Lines]) -> None:
        """Move the vehicle, and draw its parts in its own frame."""
        self._vehicle.position, self._vehicle.wxyz = np.array(position), np.array(attitude)
        for name, lines in parts.items():
            # viser takes a colour for each point to be linear in light, and a single one not.
            colours = _bytes(lines.colours[:, None].repeat(2, axis=1) ** GAMMA)
            self._draw(f"/vehicle/{name}", lines.ends, colours, lines.width, "world")
        self.show_path("plumb line", [position, (position[0], position[1], 0.0)])
        if not self._flown or math.dist(position, self._flown[-1]) > self._size / 8:
            self._flown.append(position)
            self.show_path("flown", list(self._flown))

    def show_path(self, name: str, points: list[Vec]) -> None:
        """Draw one of `PATHS`; with no points it is hidden."""
        colour, width = PATHS[name]
        self._draw(f"/{name}", sketch.segments(points), _bytes(colour), width, "screen")

    def show_fence(self, lines: Lines) -> None:
        """Draw the fence; with no lines it is hidden."""
        self._draw("/fence", lines.ends, _bytes(sketch.FENCE), 2.0, "screen")

    def show_reference(self, position: Vec | None) -> None:
        """Mark the position that the controller follows, if there is one."""
        self._reference.visible = position is not None
        if position is not None:
            self._reference.position = np.array(position)

    def place_goal(self, position: Vec) -> None:
        """Move the handle, unless the user has hold of it."""
        # A slow browser would undo a drag with moves that were sent before it, so send few.
        if not self.dragging and math.dist(position, self._goal.position) > self._size / 8:
            self._goal.position = np.array(position)

    def _draw(self, name: str, ends: Array, colours: Any, width: float, units: Any) -> None:
        if name in self._lines:
            self._lines[name].visible = bool(len(ends))
            if len(ends):
                self._lines[name].points = ends.astype(np.float32)
                self._lines[name].colors = colours
        elif len(ends):
            self._lines[name] = self._scene.add_line_segments(
                name, ends, colours, thickness=width, thickness_units=units
            )


def _bytes(colours: Any) -> Any:
    return np.round(np.multiply(colours, 255)).astype(np.uint8)
