"""The parameters of the links to flight stacks."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.parameter import Names, Vector, param

SINKS = ("joint_state", "px4", "gazebo", "ros2_control", "mavros")
RESUME = "After a longer stall in flight, hand over and stay out. Keep it below "
HAND_OVER = "A fault that lasts this long in flight hands the vehicle to the autopilot."


@dataclass(frozen=True)
class Px4:
    """The PX4 source and sink."""

    prefix: str = param("fmu", "Start of PX4's topic names; `/px4_1/fmu` for a second vehicle.")
    system_id: int = param(1, "The vehicle's MAV_SYS_ID.", "", 1, 255)
    topic_versions: str = param(
        "", "Suffixes to use in place of those px4_msgs implies: `vehicle_status=1`."
    )
    outputs: Names = param(
        (), "Each actuator's slot, such as `motor1` or `servo2`. Unset: in order from 1."
    )
    at_min: Vector = param((), "Command at motor output 0 or servo output -1. Unset: its `min`.")
    at_max: Vector = param((), "Command at output 1. Unset: its `max`. Swap to reverse a servo.")
    thrust_model_factor: float = param(
        0.0, "PX4's THR_MDL_FAC, or as identified; 1 for SIH.", "", 0, 1
    )
    status_timeout_s: float = param(1.5, "Age at which vehicle_status is stale.", "s", 0.05, 10)
    resume_within_s: float = param(0.9, RESUME + "COM_OF_LOSS_T.", "s", 0, 10)
    hand_over_after_s: float = param(0.25, HAND_OVER, "s", 0, 10)
    control: str = param(
        "offboard",
        "How control is taken. `flight_mode` registers a mode of our own with PX4.",
        choices=("offboard", "flight_mode"),
    )
    mode_name: str = param("UTC", "What the ground station calls that mode.")
    throttle_outputs: Names = param(
        (),
        "The motors that follow `reference/throttle`, if the model drives none. Unset: `motor1`. "
        "A glider has `none`.",
    )


@dataclass(frozen=True)
class Mavros:
    """The MAVROS source and sink."""

    state_timeout_s: float = param(2.5, "Age at which `mavros/state` is stale.", "s", 0.05, 10)
    resume_within_s: float = param(0.9, RESUME + "COM_OF_LOSS_T or GUID_TIMEOUT.", "s", 0, 10)
    hand_over_after_s: float = param(0.25, HAND_OVER, "s", 0, 10)
    hand_over_mode: str = param(
        "",
        "The mode to ask for on handing over, by MAVROS's name for it. Unset: the autopilot's "
        "landing mode. `none` leaves it to the autopilot's timeout.",
    )
