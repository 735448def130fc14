"""Steer a simulated multirotor yourself: the same run as `utc fly`."""

from launch import LaunchDescription
from utc_ros.nodes.launching import fly_actions


def generate_launch_description() -> LaunchDescription:
    """Start quad_sim on the ground, utc_controller and the 3-D page, until Ctrl-C."""
    return LaunchDescription(fly_actions("quad"))
