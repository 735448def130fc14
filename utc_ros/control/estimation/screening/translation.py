"""Checks position against velocity, and both against the thrust that was commanded."""

from __future__ import annotations

import math

from ....models.multirotor import GRAVITY
from ....settings.schema import Settings
from ...faults import Fault
from ...geometry import ZERO, Vec
from ...state import SIGMAS, State
from .checks import BRIDGE_S, Interval, Kinematics, Latch, Repeats, Report, Spikes, Trail
from .twist_frame import TwistFrameCheck

#: A vehicle that is slower than this, in m/s, may be at rest.
RESTING_SPEED = 0.05
#: What gusts may add to the acceleration, in m/s^2, and how much stronger the rotors may be.
GUST, THRUST_ERROR = 0.6 * GRAVITY, 1.5
#: The speed, in m/s, that may be gained beyond all that. Only gains count, as the ground, drag and
#: a dead rotor all take speed away.
SURPLUS = 3.0
#: A step of the velocity that no rotors can cause: in m/s, and more for each second.
SPIKE = 1.0, 50.0
#: Thrust over weight, sideways and upward, that moves even a laden vehicle on a slope.
SLIDING, LIFTING = 0.35, 1.7
#: A position that repeats for this long, in seconds, is frozen and not merely slow to come.
FROZEN_S = 0.5
#: A position that was rejected must come back to this share of the allowed error, or it would flap.
RECOVERED = 0.8


def _moved(position: Vec, velocity: Vec, duration: float) -> Vec:
    (x, y, z), (u, v, w) = position, velocity
    return x + duration * u, y + duration * v, z + duration * w


def _way_between(position: Vec, other: Vec) -> Vec:
    return position[0] - other[0], position[1] - other[1], position[2] - other[2]


#: In metres. Healthy flights use under half of this drift, but PX4's estimate nearly all of it just
#: after it aligns.
MOVING = Kinematics(_moved, _way_between, step=0.2, drift=1.2, memory_s=1.0, agility=5.0)


def must_move(thrust: Vec | None) -> bool:
    """Say whether a thrust over mass must move the vehicle."""
    return thrust is not None and (
        math.hypot(thrust[0], thrust[1]) > SLIDING * GRAVITY or thrust[2] > LIFTING * GRAVITY
    )


class TranslationCheck:
    """While `fault` lasts, position is withheld, and so is a velocity that is wrong vertically."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._spikes, self.trail = Spikes(*SPIKE), Trail(MOVING)
        self._repeats, self._frame = Repeats(), TwistFrameCheck()
        self.fault, self.jumps = Latch(), 0
        self._position: Vec | None = None
        self._velocity: Vec = ZERO
        self._missing_s = self._frozen_s = self.surplus = 0.0
        self._climb_known, self._withheld = True, False

    def screen(
        self, state: State, interval: Interval, settings: Settings, thrust: Vec | None
    ) -> tuple[Vec | None, Vec | None]:
        """Return the position and velocity to believe. `thrust` is over mass, if it is known."""
        position, velocity = state.position, state.velocity
        if position is None or velocity is None:
            position, velocity = self._bridge(velocity, interval)
        else:
            self._missing_s = 0.0
            if settings.check_state:
                position, velocity = self._check(state, interval, settings, thrust)
        self._velocity = velocity or ZERO
        if self.fault.cause(interval.clock):
            self._climb_known = self._climb_known and velocity is not None
            position, velocity = None, velocity if self._climb_known else None
        else:
            self._climb_known = True
        if position is not None and self._withheld:
            self.jumps += 1
        self._withheld = position is None and (self._withheld or self._position is not None)
        self._position = position
        return position, velocity

    def _bridge(self, velocity: Vec | None, interval: Interval) -> tuple[Vec | None, Vec | None]:
        """Carry the last position across a short absence; a longer one is a loss."""
        self._missing_s += interval.length
        if self._position is None or self._missing_s > BRIDGE_S:
            self.trail.carry()
            if self._position is not None or self._withheld:
                self.fault.renew(interval.clock, "the source gives none, or marks it as invalid")
            return None, velocity
        return self.trail.carry(self._position, self._velocity, interval.length), self._velocity

    def _check(
        self, state: State, interval: Interval, settings: Settings, thrust: Vec | None
    ) -> tuple[Vec, Vec]:
        assert state.attitude and state.position and state.velocity
        trail, noise = self.trail, settings.estimate
        if not trail.value:
            interval = interval._replace(broken=True)
        velocity = self._spikes.screen(state.velocity, interval)
        position = trail.follow(
            state.position, velocity, interval, noise.position_noise, noise.velocity_noise
        )
        speed = math.hypot(*velocity)
        self._repeats.see(
            (*state.position, *state.velocity), speed > RESTING_SPEED or must_move(thrust)
        )
        self._frozen_s = self._frozen_s + interval.length if self._repeats.frozen else 0.0
        if thrust is None or interval.broken:
            self.surplus = 0.0
        else:
            gained = speed - math.hypot(*self._velocity)
            possible = _possible_gain(velocity, speed, thrust) * interval.length
            self.surplus = max(0.0, self.surplus + gained - possible)

        frame = self._frame.true_frame(trail, state.attitude, velocity, interval.length, settings)
        rejected = self.fault.cause(interval.clock)
        if self._frozen_s > FROZEN_S:
            self._disbelieve(interval, "the source repeats one position and velocity")
        elif self.surplus > SURPLUS + self._spikes.scatter.bound + SIGMAS * noise.velocity_noise:
            self._disbelieve(
                interval,
                "the velocity grows faster than the commanded thrust can explain; the estimator "
                "has diverged, or its attitude is in another world frame than its position",
            )
        elif trail.erratic:
            self._disbelieve(
                interval,
                "the position keeps jumping; if that is its noise, raise estimate.position_noise",
            )
        elif frame:
            cause = f"the twist is in the {frame} frame, to judge by the position; "
            self._disbelieve(interval, f"{cause}set twist_frame to {frame}", True, for_good=True)
        elif trail.strain > (RECOVERED if rejected else 1):
            climb_known = abs(trail.error[2]) * trail.strain < math.hypot(*trail.error) / 2
            self._disbelieve(interval, self._likely_cause(velocity), climb_known)
        elif trail.outlier:
            self._report(Fault.OUTLIER, f"dropped a position that was {trail.outlier:.3g} m off")
        elif size := self._spikes.outlier:
            self._report(Fault.OUTLIER, f"dropped a velocity that was {size:.3g} m/s off")
        elif trail.jump:
            self.jumps += 1
            self._report(
                Fault.ESTIMATOR_RESET,
                f"the position jumped {trail.jump:.3g} m and stayed; following it",
            )
        return position, velocity

    def _disbelieve(
        self, interval: Interval, cause: str, climb_known: bool = False, for_good: bool = False
    ) -> None:
        self.fault.renew(interval.clock, cause, for_good)
        self._climb_known = self._climb_known and climb_known
        self._report(Fault.DISAGREEMENT, cause)

    def _likely_cause(self, velocity: Vec) -> str:
        size = math.hypot(*self.trail.error)
        found = f"the position is {size:.2g} m from where the velocity leads"
        if not any(velocity):
            return f"{found}, which is zero; for a pose alone, use state_source imu_pose"
        return (
            f"{found}; check the estimator and the velocity's axes, or if such errors are usual, "
            "raise estimate.velocity_noise"
        )


def _possible_gain(velocity: Vec, speed: float, thrust: Vec) -> float:
    """Return how fast the speed can grow. Drag, the ground and a dead rotor need no allowance."""
    if not speed:
        return GUST
    x, y, z = velocity
    along = (thrust[0] * x + thrust[1] * y + thrust[2] * z) / speed
    return GUST + THRUST_ERROR * max(along, 0.0) + GRAVITY * max(-z / speed, 0.0)
