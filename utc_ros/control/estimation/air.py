"""Learns the thrust's true size, the wind and the drag from the force that the model misses."""

from __future__ import annotations

import math

import numpy as np

from ...models.multirotor import GRAVITY, Signals
from ...models.path import BODY_DRAG, DRAG, LIFT_GAIN, PUSH, ROTOR_DRAG, WIND, acceleration

LEARNED = slice(LIFT_GAIN, DRAG)
#: For the lift's gain, the wind east and north, rotor drag and body drag: the deviation at first,
#: how it grows in a second, and the bounds.
DEVIATION = np.array([0.1, 3.0, 3.0, 0.1, 0.004])
WALK = np.array([0.01, 0.7, 0.7, 0.003, 0.0002])
LOWEST = np.array([0.6, -20.0, -20.0, 0.0, 0.0])
HIGHEST = np.array([1.5, 20.0, 20.0, 2.0, 0.2])
#: The spectral density of the push that has none of these causes, in m^2/s^3.
NOISE = 0.05
#: The wind changes too slowly to leave a sideways push of over this, in m/s^2. That is a shove,
#: which would be learned as a gale and a great drag, and so counts for ever less.
SHOVE = 1.0
#: It changes slowly, so it is updated only this often, in seconds.
PERIOD_S = 0.035


class AirLearner:
    """An extended Kalman filter that moves the observed push into causes that can be predicted.

    A push is taken to be constant in the world. Its causes turn with the body and change with
    the speed, which a plan must foresee. Their sum is left as it was, so learning never jolts.
    """

    def __init__(self, learns_lift: bool) -> None:
        self._covariance, self._learns_lift, self._waited = np.diag(DEVIATION**2), learns_lift, 0.0

    def update(
        self, forces: list[float], lift: float, up: Signals, velocity: Signals, elapsed: float
    ) -> None:
        """Change `forces` in place."""
        self._waited += elapsed
        if self._waited < PERIOD_S:
            return
        span, self._waited = self._waited, 0.0
        covariance = self._covariance
        covariance += np.diag(
            np.minimum(span * WALK**2, np.maximum(DEVIATION**2 - covariance.diagonal(), 0))
        )
        slope = _slope(forces, lift, up, velocity)
        slope[:, 0] *= self._learns_lift
        shared = slope @ covariance
        noise = NOISE * (1 + (math.hypot(forces[PUSH], forces[PUSH + 1]) / SHOVE) ** 4)
        gain = np.linalg.solve(shared @ slope.T + noise / span * np.eye(3), shared).T
        covariance -= gain @ shared
        covariance[:] = (covariance + covariance.T) / 2
        before = acceleration(forces, lift, up, velocity)
        learned = forces[LEARNED] + gain @ forces[PUSH : PUSH + 3]
        forces[LEARNED] = np.minimum(np.maximum(learned, LOWEST), HIGHEST).tolist()
        after = acceleration(forces, lift, up, velocity)
        for i in range(3):
            forces[PUSH + i] += before[i] - after[i]


def _slope(forces: list[float], lift: float, up: Signals, velocity: Signals) -> np.ndarray:
    """Return the change of acceleration with each learned value, in columns."""
    air = velocity[0] - forces[WIND], velocity[1] - forces[WIND + 1], velocity[2]
    speed, spin = math.hypot(*air) + 1e-9, math.sqrt(lift / GRAVITY)
    along = air[0] * up[0] + air[1] * up[1] + air[2] * up[2]
    rotor, body = spin * forces[ROTOR_DRAG], forces[BODY_DRAG]
    even = forces[DRAG] + rotor + body * speed
    return np.array(
        [
            [
                lift * up[i],
                *(
                    even * (i == j) - rotor * up[i] * up[j] + body * air[i] * air[j] / speed
                    for j in range(2)
                ),
                spin * (along * up[i] - air[i]),
                -speed * air[i],
            ]
            for i in range(3)
        ]
    )
