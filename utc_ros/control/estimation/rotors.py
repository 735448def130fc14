"""Notices a rotor that gives no thrust."""

from __future__ import annotations

import math

import numpy as np

from ...core.model import Array
from ...models.multirotor import Airframe
from ..gains import observer_gains
from ..geometry import IDENTITY, UPRIGHT, up
from ..state import State

#: Of the estimate of the angular acceleration that is missing, in rad/s.
BANDWIDTH = 25.0
#: What lasts this long, in seconds, is trim.
MEMORY_S = 4.0
#: A rotor is dead when, for this long, this share of its torque is missing, with no more than
#: this share of what is missing left unexplained.
CONFIRM_S, DEAD_SHARE, MISFIT = 0.1, 0.7, 0.3
#: A rotor that is asked for less than this share of its hover thrust is not judged, since others
#: that slow down sluggishly can then pass for its loss. A dead one is soon asked for more.
LEAST_THRUST = 0.9
#: After a torque of this many rotors' hover thrust, a wrong lag can look like a dead rotor for a
#: while. Up to this many lags are then added to the wait.
VIOLENT, EXTRA_LAGS = 1.5, 1.5
#: Losing a rotor never lifts by this share of the weight, and always turns this fast, in rad/s.
MOST_SUPPORT, LEAST_TURNING = 0.02, 0.2
#: Yaw only tells apart the rotors of one arm, so it counts for this much beside roll and pitch.
YAW_WEIGHT = 0.25
#: Less than this share of one rotor's torque is not looked into, which saves the search.
NOTABLE = 0.3
#: In seconds: the longest gap that is bridged, and how long turning and torque are remembered.
LONGEST_GAP_S, RECENT_S = 0.2, 0.5


class RotorWatch:
    """Compares the torque that is missing with the torque that each rotor should be giving.

    A gust or a shifted load can push the same way, but not by a rotor's whole thrust, and it does
    not grow when that rotor is asked for more.
    """

    def __init__(self, airframe: Airframe, lag_s: float) -> None:
        self._lag_s = lag_s
        ixx, iyy, izz = airframe.inertia
        self._coupling = (iyy - izz) / ixx, (izz - ixx) / iyy, (ixx - iyy) / izz
        self._hover = airframe.hover()
        #: Angular acceleration for each rotor's hover thrust.
        self._effect = airframe.mixer()[:3] * self._hover**2 / np.c_[[ixx, iyy, izz]]
        # Axes count alike whatever their inertia.
        self._scale = (1 / abs(self._effect).max(axis=1) * (1, 1, YAW_WEIGHT)).tolist()
        self._signs = -self._effect.T * self._scale
        self.restart()

    def restart(self) -> None:
        """Start again from the next state."""
        self._last: State | None = None
        self._missing, self._trim = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self._suspect, self._suspected_s, self._turning, self._asked = -1, 0.0, 0.0, 0.0

    def observe(self, state: State, rotors: Array, support: float) -> int | None:
        """Take a state and the modelled rotor speeds; return the index of a dead rotor.

        `support` is the unexplained upward force over the weight, or 0 if that is not known.
        """
        shares, (p, q, r) = np.square(rotors / self._hover), state.x
        spin, thrusts = self._effect.dot(shares).tolist(), shares.tolist()
        for i, product in enumerate((q * r, p * r, p * q)):
            spin[i] += self._coupling[i] * product
        last, self._last = self._last, state
        if last is None or not 0 < state.time - last.time < LONGEST_GAP_S:
            self._rates, self._spin, self._lagged = list(state.x), spin, (thrusts, thrusts[:])
            return None
        elapsed = state.time - last.time
        on_rate, on_missing = observer_gains(BANDWIDTH, elapsed)
        found = []
        for i in range(3):
            self._rates[i] += elapsed * ((spin[i] + self._spin[i]) / 2 + self._missing[i])
            error = state.x[i] - self._rates[i]
            self._rates[i] += on_rate * error
            self._missing[i] += on_missing * error
            self._trim[i] += elapsed / MEMORY_S * (self._missing[i] - self._trim[i])
            found.append((self._missing[i] - self._trim[i]) * self._scale[i])
        self._spin, share, (first, second) = spin, -math.expm1(-BANDWIDTH * elapsed), self._lagged
        for i, thrust in enumerate(thrusts):  # the thrusts, as late as the estimate is
            first[i] += share * (thrust - first[i])
            second[i] += share * (first[i] - second[i])

        # The ground also takes torque away, but it pushes up, and keeps the body from turning.
        self._turning = max(math.hypot(p, q), self._turning * math.exp(-elapsed / RECENT_S))
        lifted = support > MOST_SUPPORT and up(state.attitude or IDENTITY)[2] > UPRIGHT
        notable = not lifted and self._turning > LEAST_TURNING and math.hypot(*found[:2]) > NOTABLE
        suspect = self._explains(np.array(found)) if notable else -1
        self._suspected_s = self._suspected_s + elapsed if suspect == self._suspect else 0.0
        self._suspect = suspect
        if not self._suspected_s or suspect < 0:  # the answer to a real loss must not count
            asked = math.hypot(spin[0] * self._scale[0], spin[1] * self._scale[1])
            self._asked = max(asked, self._asked * math.exp(-elapsed / RECENT_S))
        doubt = min(max(self._asked / VIOLENT - 1, 0.0), 1.0)
        wait = CONFIRM_S + doubt * EXTRA_LAGS * self._lag_s
        return suspect if suspect >= 0 and self._suspected_s >= wait else None

    def _explains(self, found: Array) -> int:
        """Return the rotor whose loss accounts for `found`, or -1."""
        i = int(np.argmax(self._signs @ found / np.linalg.norm(self._signs, axis=1)))
        thrust, missing = self._lagged[1][i], found[:2]
        due = thrust * self._signs[i, :2]
        share = missing @ due / (due @ due + 1e-12)
        fits = np.linalg.norm(missing - share * due) < MISFIT * np.linalg.norm(missing)
        return (
            i if fits and thrust > LEAST_THRUST and DEAD_SHARE < share < 2 - DEAD_SHARE / 2 else -1
        )
