"""The flight controller around the UTC: estimation, guidance and supervision. No ROS."""
