"""Fly the simulated ADMIRE jet: the same run as `utc sil admire`."""

from launch import LaunchDescription
from utc_ros.nodes.launching import sil_actions


def generate_launch_description() -> LaunchDescription:
    """Start admire_sim, utc_controller and utc_reference."""
    return LaunchDescription(sil_actions("admire"))
