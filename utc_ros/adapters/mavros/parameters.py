"""What the parameters of MAVROS and of the autopilot mean for a flight."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...settings.schema import Mavros
from ..base import Finding
from .services import AUTOPILOT, PLUGIN

#: Those of each autopilot; the first tells it from the other. A bar separates two releases' names.
OF_PX4 = [
    "COM_OF_LOSS_T",
    "COM_OBL_RC_ACT",
    "MPC_THR_HOVER",
    "THR_MDL_FAC",
    "COM_RC_OVERRIDE|MAN_OVERRIDE_SPD",
]
OF_ARDUCOPTER = [
    *["GUID_OPTIONS", "GUID_TIMEOUT", "MOT_THST_HOVER", "ATC_ANGLE_BOOST", "ATC_INPUT_TC"],
    *(f"ATC_ANG_{axis}_P" for axis in ("RLL", "PIT", "YAW")),
    *(f"ATC_ACCEL_{axis}_MAX|ATC_ACC_{axis}_MAX" for axis in "RPY"),
]
#: Bits of GUID_OPTIONS, and of COM_RC_OVERRIDE.
ARMS_FROM_RADIO, THRUST_AS_THRUST, OVERRIDES_OFFBOARD = 1, 8, 2
#: ArduCopter's defaults: ATC_INPUT_TC, and the angle loop's gain.
INPUT_TC_S, ANGLE_GAIN = 0.15, 4.5
#: With this THR_MDL_FAC or more, somebody has made PX4's thrust linear in the throttle.
LINEARISED = 0.2
#: MAVROS fetches parameters one by one. After this many answers with none that is new, it is done.
FETCHED = 3


class Parameters(NamedTuple):
    """The values that are known. `thrust_scaling` is NaN where MAVROS has none."""

    values: dict[str, float]
    #: How many answers of the autopilot's in a row have brought no new name.
    unchanged: int = 0

    def learn(self, answers: dict[str, float | None]) -> Parameters:
        """Add answers. MAVROS forgets the autopilot's values while it fetches them again."""
        known = {name: value for name, value in answers.items() if value is not None}
        unset = {"thrust_scaling": math.nan} if "thrust_scaling" in answers else {}
        is_news, is_its = known.keys() - self.values.keys(), answers.keys() - unset.keys()
        unchanged = 0 if is_news else self.unchanged + bool(is_its)
        return Parameters(self.values | unset | known, unchanged)

    @property
    def is_px4(self) -> bool:
        """Whether the autopilot is known to be PX4."""
        return OF_PX4[0] in self.values

    @property
    def is_arducopter(self) -> bool:
        """Whether it is known to be ArduCopter."""
        return OF_ARDUCOPTER[0] in self.values

    @property
    def wanted(self) -> list[str]:
        """The autopilot's parameters to ask for. MAVROS logs a warning for each that it lacks."""
        if not (self.is_px4 or self.is_arducopter):
            return [OF_PX4[0], OF_ARDUCOPTER[0]]
        choices = (entry.split("|") for entry in (OF_PX4 if self.is_px4 else OF_ARDUCOPTER))
        return [n for names in choices for n in [n for n in names if n in self.values] or names]

    @property
    def is_whole(self) -> bool:
        """Whether MAVROS has fetched all that we want, or all that this release has."""
        lists = OF_PX4, OF_ARDUCOPTER
        if any(all(self.values.keys() & each.split("|") for each in names) for names in lists):
            return True
        return (self.is_px4 or self.is_arducopter) and self.unchanged >= FETCHED

    @property
    def scaling(self) -> float:
        """What MAVROS multiplies thrust by; NaN if it drops it."""
        value = self.values.get("thrust_scaling", 0.0)
        return value if 0 < value < math.inf else math.nan

    @property
    def boosts(self) -> bool:
        """Whether ArduCopter divides the throttle by the cosine of the tilt."""
        return bool(self.values.get("ATC_ANGLE_BOOST"))

    @property
    def input_tc_s(self) -> float:
        """The time constant with which ArduCopter approaches an attitude that it is sent."""
        return max(self.values.get("ATC_INPUT_TC", INPUT_TC_S), 0.01)

    @property
    def accelerations(self) -> list[float]:
        """ArduCopter's limits on that approach, in rad/s^2. A zero of its own is no limit."""
        get = self.values.get
        degrees = (get(f"ATC_ACC_{a}_MAX", get(f"ATC_ACCEL_{a}_MAX", 0) / 100) for a in "RPY")
        return [math.radians(limit) if limit > 0 else math.inf for limit in degrees]

    def settings(self) -> dict[str, Any]:
        """Return those of ours that follow from them."""
        get, found = self.values.get, dict[str, Any]()
        if hover := get("MOT_THST_HOVER") or get("MPC_THR_HOVER"):
            found["hover_throttle"] = round(min(max(hover, 0.05), 0.9), 3)
        if self.is_arducopter or get("THR_MDL_FAC", 0) >= LINEARISED:
            found["thrust_exponent"] = 1.0
        if self.is_arducopter:
            # Its angle loop acts on the integral of the rate's error, as a PID's I term does.
            gains = (get(f"ATC_ANG_{axis}_P", ANGLE_GAIN) for axis in ("RLL", "PIT", "YAW"))
            found["rate_integral"] = [round(min(max(gain, 0), 10), 2) for gain in gains]
            found["max_acceleration"] = [round(max(limit, 0.1), 2) for limit in self.accelerations]
        return {f"autopilot.{name}": value for name, value in found.items()}

    def flaw(self) -> str:
        """Say why thrust would not arrive as thrust; empty if it would."""
        if "thrust_scaling" not in self.values:
            return f"no answer from {PLUGIN}; MAVROS needs its setpoint_raw plugin"
        if math.isnan(self.scaling):
            return "MAVROS would drop thrust; set thrust_scaling of mavros/setpoint_raw to 1.0"
        if not self.is_whole:
            return (
                f"{AUTOPILOT} has neither PX4's parameters nor ArduCopter's yet; "
                "MAVROS's param plugin starts to fetch them 10 s after it connects"
            )
        options = int(self.values.get("GUID_OPTIONS", THRUST_AS_THRUST))
        if not options & THRUST_AS_THRUST:
            return (
                "ArduCopter would read thrust as a climb rate; set GUID_OPTIONS to "
                f"{options | THRUST_AS_THRUST | ARMS_FROM_RADIO}"
            )
        return ""

    def findings(self, mavros: Mavros) -> Iterator[Finding]:
        """Judge them."""
        get = self.values.get
        for name in "COM_OF_LOSS_T", "GUID_TIMEOUT":
            if (timeout := get(name)) is not None:
                advice = f"; set mavros.resume_within_s below it, not {mavros.resume_within_s:g}"
                fits = mavros.resume_within_s < timeout
                yield Finding(name, fits, f"{timeout:g} s" + advice * (not fits))
        if (options := get("GUID_OPTIONS")) is not None and not int(options) & ARMS_FROM_RADIO:
            advice = "only ~/arm or a ground station can arm in GUIDED; add 1 for the radio"
            yield Finding("GUID_OPTIONS", None, f"{options:g}: {advice}")
        if (action := get("COM_OBL_RC_ACT")) is not None:
            advice = ": the failsafe needs a pilot; set 5 for Hold, or 4 for Land"
            yield Finding(
                "COM_OBL_RC_ACT", action > 2 or None, f"{action:g}" + advice * (action <= 2)
            )
        if (bits := get("COM_RC_OVERRIDE")) is not None:
            yield _sticks("COM_RC_OVERRIDE", bits, bool(int(bits) & OVERRIDES_OFFBOARD), 3)
        if (speed := get("MAN_OVERRIDE_SPD")) is not None:
            yield _sticks("MAN_OVERRIDE_SPD", speed, speed >= 0, 1)


def _sticks(name: str, value: float, takes_over: bool, cure: int) -> Finding:
    advice = "" if takes_over else f": the sticks cannot take over; set it to {cure}"
    return Finding(name, takes_over, f"{value:g}{advice}")
