"""MAVROS, in front of PX4 or ArduCopter."""
