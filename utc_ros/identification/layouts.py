"""Where the rotors are and which way they turn, in the order of their outputs."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.model import Array

#: Each rotor's bearing in degrees clockwise from the nose, and its spin, both seen from above.
#: PX4 and ArduPilot number the motors of `plus` and `x` frames alike.
FRAMES = {
    "quad_x": "45ccw -135ccw -45cw 135cw",
    "quad_plus": "90ccw -90ccw 0cw 180cw",
    "quad_h": "45cw -135cw -45ccw 135ccw",
    "quad_betaflight": "135cw 45ccw -135ccw -45cw",
    "quad_betaflight_reversed": "135ccw 45cw -135cw -45ccw",
    "quad_dji": "45ccw -45cw -135ccw 135cw",
    "quad_clockwise": "45ccw 135cw -135ccw -45cw",
    "hexa_x": "90cw -90ccw -30cw 150ccw 30ccw -150cw",
    "hexa_plus": "0cw 180ccw -120cw 60ccw -60ccw 120cw",
    "hexa_dji": "30ccw -30cw -90ccw -150cw 150ccw 90cw",
    "hexa_clockwise": "30ccw 90cw 150ccw -150cw -90ccw -30cw",
    "octo_x": "22.5cw -157.5cw 67.5ccw 157.5ccw -22.5ccw -112.5ccw -67.5cw 112.5cw",
    "octo_plus": "0cw 180cw 45ccw 135ccw -45ccw -135ccw -90cw 90cw",
    "octo_coaxial": "45ccw -45cw -135ccw 135cw -45ccw 45cw 135ccw -135cw",
}


@dataclass(frozen=True)
class Layout:
    """A shape without a size: the farthest rotor is at distance 1. Body FLU.

    Attributes:
        x: Each rotor ahead of the centre.
        y: Each rotor left of the centre.
        yaw: The sign of each rotor's yaw torque, which is 1 if it turns clockwise.
        origin: Where this is known from.
    """

    x: Array
    y: Array
    yaw: Array
    origin: str

    @staticmethod
    def of(x: ArrayLike, y: ArrayLike, yaw: ArrayLike, origin: str) -> Layout:
        """Make one from positions in any unit."""
        columns = np.array([x, y, np.sign(yaw), np.ones_like(x)], dtype=float)
        if not np.isfinite(columns).all() or np.linalg.matrix_rank(columns, 1e-6) < 4:
            raise ValueError(f"the rotors of {origin} cannot hover and steer")
        ahead, left = columns[:2] - columns[:2].mean(axis=1, keepdims=True)
        arm = np.hypot(ahead, left).max()
        return Layout((ahead / arm).round(9), (left / arm).round(9), columns[2], origin)

    @property
    def levers(self) -> Array:
        """The matrix from rotor thrusts to roll, pitch and yaw torque and total thrust."""
        return np.array([self.y, -self.x, self.yaw, np.ones(len(self.x))])

    @property
    def patterns(self) -> Array:
        """`levers`, with the largest of each row at 1."""
        return self.levers / abs(self.levers).max(axis=1, keepdims=True)

    def matches(self, other: Layout) -> bool:
        """Say whether both are the same frame."""
        return len(self.x) == len(other.x) and np.allclose(self.levers, other.levers, atol=0.05)


def frame(text: str, origin: str = "--frame") -> Layout:
    """Return the layout of a name in `FRAMES`, or of rotors that are written as they are there."""
    words = FRAMES.get(text, text).lower().replace(",", " ").split()
    found = [re.fullmatch(r"([-+]?\d+(?:\.\d*)?)(c?cw)", word) for word in words]
    rotors = [(float(match[1]), match[2]) for match in found if match]
    if len(rotors) < max(len(words), 4):
        raise ValueError(
            f"--frame must be one of {', '.join(FRAMES)}, or give the bearing and spin of four or "
            f"more rotors, as in '{FRAMES['quad_x']}'; got '{text}'"
        )
    bearings = np.radians([bearing for bearing, _ in rotors])
    yaw = [1 if spin == "cw" else -1 for _, spin in rotors]
    name = f"{text}, " if text in FRAMES else ""
    return Layout.of(np.cos(bearings), -np.sin(bearings), yaw, f"{name}from {origin}")
