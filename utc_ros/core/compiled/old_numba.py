"""Spares an old Numba a needless copy, which costs it minutes and a gigabyte on our models.

To inline a function it copies each statement, and with each one the table of all the function's
variables. Later versions do not, but Ubuntu 22.04's NumPy allows none later than 0.57.
"""

import copy
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import inline_closurecall, ir


def _deepcopy(part: Any) -> Any:
    variables = part.list_vars() if isinstance(part, ir.Stmt) else ()
    return copy.deepcopy(part, {id(each.scope): each.scope for each in variables})


if numba.version_info.short < (0, 61):
    inline_closurecall.copy = SimpleNamespace(copy=copy.copy, deepcopy=_deepcopy)
