"""Stability, the paper's results, and automatic tuning. No ROS."""
