"""Checks attitude and body rates against each other."""

from __future__ import annotations

import math

from ...settings.schema import Settings
from ..geometry import Vec, inverse, multiply, turned
from .checks import Doubt, Interval, Motion, Report, Spikes, Trail
from .faults import Fault

#: Estimators correct their heading briskly, and that upsets no vehicle, so it counts for less.
HEADING_WEIGHT = 0.3
#: Turns that scatter by more than this, in radians, do not add up as vectors.
WILD = 1.0


def _turn_between(attitude: Vec, other: Vec) -> Vec:
    w, x, y, z = multiply(attitude, inverse(other))
    scale = 2.0 if w > 0 else -2.0
    return scale * x, scale * y, scale * HEADING_WEIGHT * z


TURNING = Motion(turned, _turn_between, step=0.05, drift=0.15, memory_s=0.5, agility=15.0)


class RotationCheck:
    """While `doubt` lasts, nothing may be commanded."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._spikes, self.trail = Spikes(step=2.0, slope=200.0), Trail(TURNING)
        self.doubt, self.jumps = Doubt(), 0
        self._rates_missing = False

    def screen(
        self, rates: Vec, attitude: Vec | None, interval: Interval, settings: Settings, flying: bool
    ) -> tuple[Vec, Vec | None]:
        """Return the rates and the attitude to believe."""
        rates, trail, noise = self._spikes.screen(rates, interval), self.trail, settings.estimate
        if size := self._spikes.outlier:
            self._report(Fault.OUTLIER, f"dropped body rates that were {size:.3g} rad/s off")
        if attitude is None:
            trail.value = ()
            return rates, None
        believed = trail.follow(attitude, rates, interval, noise.attitude_noise, noise.gyro_noise)
        if WILD < trail.scatter.bound < math.inf:
            if settings.mode != "rate":
                self._report(Fault.DISAGREEMENT, "the attitude is too noisy to be checked")
            return rates, attitude
        disagree = trail.strain > 1 or trail.erratic
        # Zeros agree with a vehicle that has come to rest, so only other values end this doubt.
        self._rates_missing = not any(rates) and (self._rates_missing or disagree)
        if self._rates_missing:
            self.doubt.renew(
                interval.clock,
                "the attitude turns but the body rates are zero, as from a source that sends only "
                "a pose; take rates from an IMU, with state_source imu_odom or imu_pose",
            )
        elif settings.mode == "rate":
            return rates, attitude
        elif disagree and not self.doubt.cause(interval.clock):
            self.doubt.renew(interval.clock, self._cause(), for_good=flying)
        elif disagree:
            self.doubt.renew(interval.clock, self._cause())
        elif trail.outlier:
            self._report(Fault.OUTLIER, "dropped an attitude that the body rates do not lead to")
        elif trail.jump:
            self.jumps += 1
            self._report(Fault.ESTIMATOR_RESET, "the attitude jumped and stayed; following it")
        return rates, believed

    def _cause(self) -> str:
        if self.trail.erratic:
            return "the attitude keeps jumping; if that is its noise, raise estimate.attitude_noise"
        return (
            f"the attitude is {math.degrees(math.hypot(*self.trail.error)):.0f} degrees from where "
            "the body rates lead; they must be in rad/s about the FLU body axes, and the attitude "
            "must be filled in; state_source imu_odom or imu_pose takes rates from an IMU"
        )
