"""Plants, scenarios and the closed loop without ROS."""
