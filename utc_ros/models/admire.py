"""Body rates of the ADMIRE jet at Mach 0.22 and 3000 m."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .linear import SineModel, zero_order_hold

#: Continuous time, FRD rates, as printed in the paper.
A = np.array([[-0.9967, 0, 0.6176], [0, -0.5057, 0], [-0.0939, 0, -0.2127]])
B = np.array(
    [
        [0, -4.2423, 4.2423, 1.4871],
        [1.6532, -1.2735, -1.2735, 0.0024],
        [0, -0.2805, 0.2805, -0.8823],
    ]
)
#: Lowest and highest deflections, from the QCAT toolbox's data.
TRAVEL = np.radians([[-55, -30, -30, -30], [25, 30, 30, 30]])
FRD_TO_FLU = np.diag([1.0, -1.0, -1.0])


class Admire(SineModel):
    """ADMIRE with FLU rates, as on ROS topics. Deflections keep the paper's signs.

    The perturbation adds `beta` sin(`alpha` rate) to each angular acceleration, with `beta`
    in rad/s^2. `inertia_scale` divides every aerodynamic acceleration.
    """

    def __init__(
        self, dt: float, beta: ArrayLike = 0.0, alpha: ArrayLike = 1.0, inertia_scale: float = 1.0
    ) -> None:
        turn = FRD_TO_FLU / inertia_scale
        a, b = zero_order_hold(turn @ A @ FRD_TO_FLU, turn @ B, dt)
        super().__init__(a, b, np.eye(3), np.multiply(beta, dt), alpha, dt)
        self.states = self.outputs = ("p", "q", "r")
        self.inputs = ("canard", "right_elevon", "left_elevon", "rudder")
