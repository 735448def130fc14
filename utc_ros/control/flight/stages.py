"""Every transition of a flight. `machine.py` finds the events, and gives each stage's order."""

from __future__ import annotations

from enum import Enum, auto

from ..signals import Stage


class Event(Enum):
    """Where several hold at once, the first that leads anywhere is taken."""

    NEW_MODE = auto()  # to or from position mode
    TAKEOFF = auto()  # the services
    HOLD = auto()
    FALLING = auto()  # so the test for the ground has failed
    TIPPING = auto()  # or roll or pitch does not turn as it is told
    CONTACT = auto()  # the ground is suspected
    LIFT_OFF = auto()
    NO_POSITION = auto()
    POSITION = auto()  # it is back
    LAND = auto()  # it lasts from the service, or a take-off that failed, until idle or HOLD
    LANDED = auto()  # in rate and attitude mode: it is said to be, and no thrust is asked for
    NO_THRUST = auto()  # in those modes
    CALLED_UP = auto()  # by a reference above it, or by a pilot's thrust
    CLEAR = auto()  # of the ground
    TIMEOUT = auto()  # at the stage's time limit


#: The stage that follows. With "-" the stage goes on, and "refuse" also tells the caller so.
_TABLE = """
            STARTING  IDLE      SPOOLING    TAKING_OFF  FLYING      LANDING     DESCENDING  SETTLING
NEW_MODE    -         -         SETTLING    FLYING      -           FLYING      FLYING      -
TAKEOFF     refuse    SPOOLING  refuse      refuse      refuse      refuse      refuse      refuse
HOLD        refuse    refuse    SETTLING    FLYING      -           FLYING      refuse      refuse
FALLING     -         -         -           -           -           -           -           FLYING
TIPPING     -         -         SETTLING    SETTLING    -           -           -           -
CONTACT     SETTLING  -         -           -           SETTLING    SETTLING    SETTLING    -
LIFT_OFF    -         -         TAKING_OFF  -           -           -           -           -
NO_POSITION -         -         SETTLING    DESCENDING  DESCENDING  DESCENDING  -           -
POSITION    -         -         -           -           -           -           FLYING      -
LAND        refuse    refuse    SETTLING    LANDING     LANDING     -           -           -
LANDED      IDLE      -         IDLE        -           IDLE        -           -           -
NO_THRUST   -         -         IDLE        -           -           -           -           -
CALLED_UP   -         SPOOLING  -           -           -           -           -           -
CLEAR       -         -         -           FLYING      -           -           -           -
TIMEOUT     FLYING    -         SETTLING    FLYING      -           SETTLING    SETTLING    IDLE
"""
_STAGES, *_ROWS = map(str.split, _TABLE.strip().splitlines())
TRANSITIONS = {
    (Stage[stage], Event[event]): cell
    for event, *cells in _ROWS
    for stage, cell in zip(_STAGES, cells, strict=True)
}


def following(stage: Stage, event: Event) -> Stage | None:
    """Return the stage that an event leads to; None if it leads nowhere."""
    cell = TRANSITIONS[stage, event]
    return None if cell in ("-", "refuse") else Stage[cell]
