"""The flight controller. CONTRIBUTING.md shows its parts. No ROS."""
