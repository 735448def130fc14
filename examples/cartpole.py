"""A model of your own that needs a plan: a pole balanced on a cart.

To go right, the cart must first go left, so that the pole leans the right way. No input that is
held over the horizon does that. Try it with `utc sim examples/cartpole.yaml`.
"""

import numpy as np

from utc_ros import Model


class CartPole(Model):
    """The pole is a point mass on a light rod. Its angle is zero upright, and grows with x."""

    states = ("position", "angle", "velocity", "rate")
    inputs = ("force",)
    outputs = ("position", "angle")  # The first states.
    parameters = (1.0, 0.2, 0.8, 9.81)  # the cart's mass, the pole's mass and length, and g

    @staticmethod
    def dynamics(x: np.ndarray, u: np.ndarray, p: np.ndarray, out: np.ndarray) -> None:
        """Write dx/dt."""
        cart, pole, length, gravity = p[0], p[1], p[2], p[3]
        sin, cos = np.sin(x[1]), np.cos(x[1])
        push = (u[0] + pole * sin * (length * x[3] ** 2 - gravity * cos)) / (cart + pole * sin**2)
        out[0], out[1] = x[2], x[3]
        out[2], out[3] = push, (gravity * sin - push * cos) / length
