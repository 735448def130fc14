"""How a benchmark reports a target. Its exit status only says whether it ran."""

from __future__ import annotations

from typing import Any


def at_most(limit: float, measured: float) -> dict[str, Any]:
    """Return a target that is met from below."""
    return {"measured": measured, "at_most": limit, "met": bool(measured <= limit)}


def at_least(limit: float, measured: float) -> dict[str, Any]:
    """Return a target that is met from above."""
    return {"measured": measured, "at_least": limit, "met": bool(measured >= limit)}
