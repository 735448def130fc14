"""Turns references into the outputs that the rate UTC should reach."""

from .targets import Guidance as Guidance
