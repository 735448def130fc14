"""PX4 v1.15 and later, over uXRCE-DDS."""
