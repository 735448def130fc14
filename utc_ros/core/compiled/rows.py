"""Operations on whole matrix rows in vector registers, for the large matrices of a plan."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INDEX = ir.IntType(64)


class _Rows:
    """Generates code on whole rows of `size` numbers, each a list of vector registers.

    The compiler would unroll a loop of such a constant length into scalar instructions.
    """

    def __init__(
        self, size: int, context: Any, builder: Any, signature: Any, arguments: Any
    ) -> None:
        widths = [8] * (size // 8) + [width for width in (4, 2, 1) if size & width]
        self.kinds = [ir.VectorType(ir.DoubleType(), width) for width in widths]
        self._starts, self._builder = [0, *accumulate(widths[:-1])], builder
        self._data = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else None
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def number(self, argument: int, offset: Any) -> Any:
        """Return a pointer to one number of an argument."""
        return self._builder.gep(self._data[argument], [offset])

    def row(self, argument: int, offset: Any = None) -> list[Any]:
        """Return pointers to the parts of the row that starts there."""
        builder, first = self._builder, self.number(argument, offset or _INDEX(0))
        return [
            builder.bitcast(builder.gep(first, [_INDEX(start)]), kind.as_pointer())
            for start, kind in zip(self._starts, self.kinds, strict=True)
        ]

    def load(self, row: list[Any]) -> list[Any]:
        """Return a row's values."""
        return [self._builder.load(pointer, align=8) for pointer in row]

    def store(self, values: list[Any], row: list[Any]) -> None:
        """Write a row's values."""
        for value, pointer in zip(values, row, strict=True):
            self._builder.store(value, pointer, align=8)

    def add_scaled(self, base: list[Any], factor: Any, values: list[Any]) -> list[Any]:
        """Return base + factor values."""
        builder, sums = self._builder, []
        for start, value, kind in zip(base, values, self.kinds, strict=True):
            one = builder.insert_element(kind(ir.Undefined), factor, _INDEX(0))
            many = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), kind.count)(None))
            term = builder.fmul(many, value, flags=["contract"])
            sums.append(builder.fadd(start, term, flags=["contract"]))
        return sums


@intrinsic(prefer_literal=True)
def add_scaled(_context: Any, size: Any, out: Any, base: Any, factor: Any, row: Any) -> Any:
    """Write `base` + `factor` `row` into `out`, which may be either. `size` is constant."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = _Rows(size.literal_value, context, builder, signature, arguments)
        start, added = rows.load(rows.row(2)), rows.load(rows.row(4))
        rows.store(rows.add_scaled(start, arguments[3], added), rows.row(1))

    return types.none(size, out, base, types.float64, row), generate


@intrinsic(prefer_literal=True)
def add_product(_context: Any, size: Any, count: Any, left: Any, right: Any, out: Any) -> Any:
    """Add left^T right to the square `out`. The two have `count` rows of constant `size`."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    n = size.literal_value
    block = next(rows for rows in (4, 3, 2, 1) if n % rows == 0)  # of `out`, summed at once

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = _Rows(n, context, builder, signature, arguments)
        sums = [[cgutils.alloca_once(builder, kind) for kind in rows.kinds] for _ in range(block)]
        with cgutils.for_range(builder, _INDEX(n // block)) as outer:
            first = builder.mul(outer.index, _INDEX(block))
            which = [builder.add(first, _INDEX(i)) for i in range(block)]
            places = [rows.row(4, builder.mul(i, _INDEX(n))) for i in which]
            for total, place in zip(sums, places, strict=True):
                rows.store(rows.load(place), total)
            with cgutils.for_range(builder, arguments[1]) as inner:
                start = builder.mul(inner.index, _INDEX(n))
                row = rows.load(rows.row(3, start))
                for total, i in zip(sums, which, strict=True):
                    factor = builder.load(rows.number(2, builder.add(start, i)))
                    rows.store(rows.add_scaled(rows.load(total), factor, row), total)
            for total, place in zip(sums, places, strict=True):
                rows.store(rows.load(total), place)

    return types.none(size, types.int64, left, right, out), generate
