"""Fly the simulated quadcopter: the same run as `utc sil quad`."""

from launch import LaunchDescription
from utc_ros.nodes.launching import sil_actions


def generate_launch_description() -> LaunchDescription:
    """Start quad_sim, utc_controller and utc_reference."""
    return LaunchDescription(sil_actions("quad"))
