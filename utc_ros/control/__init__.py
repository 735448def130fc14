"""The flight controller. docs/code.md says which file decides what. No ROS."""
