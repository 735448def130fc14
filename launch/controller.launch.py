"""Run the controller alone, against your own plant."""

from launch import LaunchDescription
from utc_ros.nodes.launching import controller_actions

ARGUMENTS = {
    "horizon": "steps predicted",
    "mode": "rate, attitude or position",
    "state_source": "odom, imu, array, joint_state, px4, mavros or ardupilot",
    "command_sink": "joint_state, px4, gazebo or ros2_control",
    "shadow": "true computes and reports, but commands nothing",
    "use_sim_time": "true follows /clock",
}


def generate_launch_description() -> LaunchDescription:
    """Start utc_controller. An argument left empty keeps the file's value."""
    return LaunchDescription(controller_actions("quad", ARGUMENTS))
