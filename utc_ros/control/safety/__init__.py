"""Decides whether a command may leave, and reports why not."""
