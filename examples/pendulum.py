"""A model of your own: a damped pendulum, driven by a torque.

Try it with `utc sim examples/pendulum.yaml`.
"""

import numpy as np

from utc_ros import Model


class Pendulum(Model):
    """The angle is zero hanging down."""

    states = ("angle", "rate")
    inputs = ("torque",)
    outputs = ("angle",)  # The first states, unless you also write `output`.
    parameters = (9.81, 0.2, 1.0)  # g / length, damping, 1 / inertia

    @staticmethod
    def dynamics(x: np.ndarray, u: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
        """Write dx/dt. Numba compiles this; NumPy runs it on all sigma points at once."""
        out[0] = x[1]
        out[1] = -p[0] * np.sin(x[0]) - p[1] * x[1] + p[2] * u[0]
