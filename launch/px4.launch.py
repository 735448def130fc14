"""Run the controller against PX4. It neither arms nor asks for control until you do."""

from launch import LaunchDescription
from utc_ros.nodes.launching import controller_actions

ARGUMENTS = {
    "command_level": "actuators, or rates to fly through PX4's rate loop",
    "px4.control": "offboard, or flight_mode to register a mode of our own",
    "horizon": "steps predicted",
    "mode": "rate, attitude or position",
    "px4.system_id": "the vehicle's MAV_SYS_ID",
    "shadow": "true computes and reports, but commands nothing",
    "use_sim_time": "true follows /clock",
}
PX4 = {"state_source": "px4", "command_sink": "px4", "trust_stamps": "false"}


def generate_launch_description() -> LaunchDescription:
    """Start utc_controller. An argument left empty keeps the file's value."""
    return LaunchDescription(controller_actions("x500", ARGUMENTS, **PX4))
