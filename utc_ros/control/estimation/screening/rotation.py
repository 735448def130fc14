"""Checks attitude and body rates against each other."""

from __future__ import annotations

import math

from ....settings.schema import Settings
from ...faults import Fault
from ...geometry import Vec, inverse, multiply, turned
from ...state import SIGMAS
from .checks import Interval, Kinematics, Latch, Report, Spikes, Trail

#: Estimators correct their heading briskly, and that upsets no vehicle, so it counts for less.
HEADING_WEIGHT = 0.3
#: Turns that scatter by more than this, in radians, do not add up as vectors.
WILD = 1.0
#: Rates that stay zero through this turn, in radians, are not being measured.
UNSEEN_TURN = 0.15
#: A step of the rates that no rotors can cause: in rad/s, and more for each second.
SPIKE = 2.0, 200.0


def _turn_between(attitude: Vec, other: Vec) -> Vec:
    w, x, y, z = multiply(attitude, inverse(other))
    scale = 2.0 if w > 0 else -2.0
    return scale * x, scale * y, scale * HEADING_WEIGHT * z


#: A step of 3 degrees, or a drift of 9. Healthy flights, on PX4 too, use under half of that drift.
TURNING = Kinematics(turned, _turn_between, step=0.05, drift=0.15, memory_s=0.5, agility=15.0)


class RotationCheck:
    """While `fault` lasts, nothing may be commanded."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._spikes, self.trail = Spikes(*SPIKE), Trail(TURNING)
        self.fault, self.jumps = Latch(), 0
        self._zero_from: Vec | None = None
        self._zero_changes, self._zero_is_false = 0, False

    def screen(
        self, rates: Vec, attitude: Vec | None, interval: Interval, settings: Settings, flying: bool
    ) -> tuple[Vec, Vec | None]:
        """Return the rates and the attitude to believe."""
        rates, trail, noise = self._spikes.screen(rates, interval), self.trail, settings.estimate
        if size := self._spikes.outlier:
            self._report(Fault.OUTLIER, f"dropped body rates that were {size:.3g} rad/s off")
        if attitude is None:
            trail.carry()
            return rates, None
        believed = trail.follow(attitude, rates, interval, noise.attitude_noise, noise.gyro_noise)
        if self._rates_missing(rates, attitude, interval, noise.attitude_noise):
            self.fault.renew(
                interval.clock,
                "the attitude turns but the body rates are zero, as from a source that sends only "
                "a pose; take rates from an IMU, with state_source imu_odom or imu_pose",
            )
        elif settings.mode == "rate":
            return rates, attitude
        elif WILD < trail.scatter.bound < math.inf:
            self._report(Fault.DISAGREEMENT, "the attitude is too noisy to be checked")
        elif trail.strain > 1 or trail.erratic:
            self.fault.renew(interval.clock, self._cause(), for_good=flying)
        elif trail.outlier:
            self._report(Fault.OUTLIER, "dropped an attitude that the body rates do not lead to")
        elif trail.jump:
            self.jumps += 1
            self._report(Fault.ESTIMATOR_RESET, "the attitude jumped and stayed; following it")
        return rates, believed

    def _rates_missing(self, rates: Vec, attitude: Vec, interval: Interval, noise: float) -> bool:
        """Say whether the rates have been exactly zero ever since the attitude began to turn."""
        if any(rates):
            self._zero_from, self._zero_is_false = None, False
        elif self._zero_from is None or interval.broken or self.trail.jump:
            self._zero_from, self._zero_changes = attitude, 0
        elif math.hypot(*_turn_between(attitude, self._zero_from)) < UNSEEN_TURN + SIGMAS * noise:
            self._zero_changes = 0
        else:  # One outlier or one jump is not a turn.
            self._zero_changes += interval.changed
            self._zero_is_false |= self._zero_changes > 1
        self._zero_is_false |= self._zero_from is not None and self.trail.strain > 1
        return self._zero_is_false

    def _cause(self) -> str:
        if self.trail.erratic:
            return "the attitude keeps jumping; if that is its noise, raise estimate.attitude_noise"
        return (
            f"the attitude is {math.degrees(math.hypot(*self.trail.error)):.0f} degrees from where "
            "the body rates lead; they must be in rad/s about the FLU body axes, and the attitude "
            "must be filled in; state_source imu_odom or imu_pose takes rates from an IMU"
        )
