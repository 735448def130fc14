"""Estimates what is not measured: actuators, disturbances and the state after the delay."""
