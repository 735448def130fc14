"""The rules of the contest, which are the same for everyone."""

from __future__ import annotations

from .flights import MAX_SPEED
from .flying import Outcome

#: Everyone must still fly with this much more delay than they are told.
EXTRA_DELAY_S = 0.015
#: On `Outcome.activity`, averaged over an airframe's flights in one grade. An autopilot's own
#: derivative can use up as much as is allowed to a controller, and the two add in squares.
ACTIVITY_CAPS = {"actuators": 0.02, "rates": 0.03}
#: On `Outcome.rocking`, in rad/s, at the actuators level.
ROCKING_CAP = 1.5
#: At a setpoint, an `Outcome.wobble` or `Outcome.swing` above these is a sustained oscillation.
WOBBLE_CAP, SWING_CAP = 1.0, 0.2
#: On the true speed towards setpoints, in m/s. The margin is for gusts and the estimate's errors.
SPEED_CAP = 1.05 * MAX_SPEED


def oscillation(outcome: Outcome) -> float:
    """Return how much a flight still oscillates at its end, as a share of what is allowed."""
    return max(outcome.wobble / WOBBLE_CAP, outcome.swing / SWING_CAP)


def failure(outcome: Outcome, ends_at_rest: bool) -> str:
    """Say why this does not count as still flying; or return nothing."""
    oscillates = ends_at_rest and oscillation(outcome) > 1
    return outcome.crash or ("oscillates" if oscillates else "")
