"""What the parts of the controller hand to each other in a tick. Nobody changes one afterwards.

State ------> estimation --> Estimate --+
                                        +--> flight --> Order --> laws --> Command
Reference --> references --> Target ----+
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from enum import Enum, auto
from typing import Any, NamedTuple

from ..core.model import Array
from .geometry import Vec
from .state import State
from .tracks import Track

#: From this thrust over weight on, the feet carry next to nothing.
FLYING_THRUST = 0.85
#: The rate UTC's reference, or a row of it for each of a plan's times.
Outputs = Vec | Sequence[Vec]
#: Starts a job that is too long for a tick, as an executor's `submit` does.
Worker = Callable[[Callable[[], Any]], "Future[Any]"]


def at_once(job: Callable[[], Any]) -> Future[Any]:
    """Be the worker of a simulation, which can wait."""
    future: Future[Any] = Future()
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
    return future


class Stage(Enum):
    """Each value is what /diagnostics shows. `flight/stages.py` has the transitions."""

    STARTING = "not in control"
    IDLE = "idle"
    SPOOLING = "spooling up"
    TAKING_OFF = "taking off"
    FLYING = "flying"
    LANDING = "landing"
    DESCENDING = "descending without position"
    SETTLING = "touching down"


ON_GROUND = Stage.IDLE, Stage.SPOOLING, Stage.SETTLING


class Law(Enum):
    """What turns an order into a command. Each value is what /diagnostics shows."""

    NONE = "none"
    RATE = "rate"
    ATTITUDE = "attitude"
    CASCADE = "cascade"
    PLANNER = "planner"


class Contact(Enum):
    """What the vehicle's motion, or its autopilot, says about the ground."""

    NONE = auto()
    LANDED = auto()  # it is said to stand there
    AT_REST = auto()  # it lies still as position control begins
    BRUSHING = auto()  # something carries a little of its weight
    SUPPORTED = auto()  # it has stopped in flight, and something carries most of its weight
    TOUCHING = auto()  # it has stopped on its way down, or has fallen over
    FALLING = auto()  # with the thrust taken away, so it is not on the ground
    TIPPING = auto()  # while it spools up, as for the next two
    RISING = auto()
    AIRBORNE = auto()


class Box(NamedTuple):
    """Two corners in the world. Any of their values may be infinite."""

    low: Vec
    high: Vec

    def nearest(self, place: Vec) -> Vec:
        """Return the nearest place inside it."""
        return [min(max(x, low), high) for x, low, high in zip(place, *self, strict=True)]


class Target(NamedTuple):
    """What is asked.

    Attributes:
        track: The mode's reference; None if there is none to fly.
        thrust: For the rate and attitude modes, in newtons; None if the vehicle has no thrust.
        is_fresh: Whether that thrust is being sent, and is not what replaces a reference.
        box: That a position is to be kept in, if there is a fence.
    """

    track: Track | None
    thrust: float | None = None
    is_fresh: bool = False
    box: Box | None = None


class Motion(NamedTuple):
    """A multirotor's translation in the world at `time`. Forces are per unit mass.

    `forces`, `lift` and `up` are what `models.path.acceleration` takes.
    """

    time: float
    position: Vec
    velocity: Vec
    acceleration: Vec
    forces: Vec
    lift: float
    up: tuple[float, float, float]

    def at(self, time: float) -> tuple[Vec, Vec]:
        """Return the position and velocity at a slightly later time."""
        t, (x, y, z), (u, v, w), (a, b, c) = time - self.time, *self[1:4]
        position = x + t * (u + t * a / 2), y + t * (v + t * b / 2), z + t * (w + t * c / 2)
        return position, (u + t * a, v + t * b, w + t * c)


class Miswiring(NamedTuple):
    """An `axis` that does not turn as it is told, and each axis's efforts, summed over time."""

    axis: int
    asked: Vec

    @property
    def tilts(self) -> bool:
        """Whether it is roll or pitch, which a vehicle cannot do without."""
        return self.axis < 2


class Estimate(NamedTuple):
    """What is true.

    Attributes:
        time: Of this tick.
        state: The newest measurement.
        jumped: Whether it has just jumped.
        moved: Whether that was so far that places noted before it mean nothing.
        predicted: The model's full state at the moment when this tick's command will act.
        motion: None outside position mode, and while position is lost.
        ahead: The attitude and that motion at the moment of `predicted`.
        contact: With the ground.
        climb: The vertical speed: measured, or else reckoned from the thrust.
        safe_lift: The most thrust over mass, as the model gives it, that will not make it climb.
        thrust_scale: The newtons to ask an autopilot for, for each true one.
        hover_share: The share of full thrust that a hover takes now.
        stopped: The dead rotors whose work the others can do.
        probe_s: The age of the probe that calibration wants now, if it wants one.
        is_too_slow: Whether the loop was measured to be too slow to fly on.
        miswiring: That this take-off has shown, until the vehicle idles.
    """

    time: float
    state: State
    jumped: bool
    moved: bool
    predicted: Array
    motion: Motion | None
    ahead: tuple[Vec, Motion] | None
    contact: Contact
    climb: float
    safe_lift: float
    thrust_scale: float
    hover_share: float
    stopped: tuple[int, ...]
    probe_s: float | None
    is_too_slow: bool
    miswiring: Miswiring | None


class Order(NamedTuple):
    """What to do now.

    Attributes:
        stage: That gave this order.
        thrust: In newtons; None if the position loop finds it, or the vehicle has none.
        mode: The kind of `track`: "rate", "attitude" or "position".
        track: To be flown. With None all rotors turn alike, as feedback would fight the ground.
        box: That the vehicle must stay in, wherever a position track leads.
    """

    stage: Stage
    thrust: float | None = None
    mode: str = ""
    track: Track | None = None
    box: Box | None = None


class Command(NamedTuple):
    """The model's input `u`, what is `sent` for it, and the outputs that `law` aimed at."""

    u: Array
    sent: Array
    outputs: Outputs
    law: Law
