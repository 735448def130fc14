"""Run the controller against a MAVROS that is already up. It arms only when you ask."""

from launch import LaunchDescription
from utc_ros.nodes.launching import controller_actions

ARGUMENTS = {
    "autopilot.hover_throttle": "the throttle at which the vehicle hovers, roughly",
    "horizon": "steps predicted",
    "mode": "rate, attitude or position",
    "rate_hz": "commands each second; the link to the autopilot must carry them",
    "shadow": "true computes and reports, but commands nothing",
    "use_sim_time": "true follows /clock",
}
MAVROS = {
    "state_source": "mavros",
    "command_sink": "mavros",
    "command_level": "rates",
    "trust_stamps": "false",
}


def generate_launch_description() -> LaunchDescription:
    """Start utc_controller. An argument left empty keeps the file's value."""
    return LaunchDescription(controller_actions("x500", ARGUMENTS, **MAVROS))
