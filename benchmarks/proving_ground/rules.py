"""The rules of the contest, which are the same for everyone."""

from __future__ import annotations

from .flights import MAX_SPEED, Flight
from .flying import Outcome

#: Everyone must still fly with this much more delay than they are told.
EXTRA_DELAY_S = 0.015
#: On `Outcome.activity`, averaged over an airframe's flights in one grade.
ACTIVITY_CAP = 0.02
#: An `Outcome.wobble` above this, in rad/s, at a setpoint is a sustained oscillation.
WOBBLE_CAP = 1.0
#: On the true speed towards setpoints, in m/s. The margin is for gusts and the estimate's errors.
SPEED_CAP = 1.05 * MAX_SPEED


def failure(flight: Flight, outcome: Outcome) -> str:
    """Say why this does not count as still flying; or return nothing."""
    oscillates = flight.ends_at_rest and outcome.wobble > WOBBLE_CAP
    return outcome.crash or ("oscillates" if oscillates else "")
