"""From a multirotor's flight logs to its config. docs/identify.md describes the method."""

from .intervals import Value
from .logs.record import LogError, Refusal
from .pipeline import identify
from .result import Identification

__all__ = ["Identification", "LogError", "Refusal", "Value", "identify"]
