"""The Unscented Transform Controller and the model interface. No ROS."""
