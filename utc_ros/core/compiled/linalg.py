"""Small dense linear algebra in loops, on the stack: no heap, no BLAS, no threads."""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from ..model import Array

#: Fused multiply-add is allowed; the flags that would drop NaN checks are not.
OPTIONS: dict[str, Any] = {"fastmath": {"contract", "arcp"}, "error_model": "numpy"}
OPTIONS["_nrt"] = False  # no reference counts, and code that would allocate does not compile
helper = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
#: Inlined before optimisation, so that the compiler knows the length of every loop in it.
inline = njit(inline="always", **OPTIONS)


def _on_stack(*sizes: Any) -> Any:
    if not all(isinstance(size, types.IntegerLiteral) for size in sizes):
        return None
    shape = [size.literal_value for size in sizes]
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        number = context.get_data_type(types.float64)
        strides = [8 * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        data = cgutils.alloca_once(builder, number, size=math.prod(shape))
        data.align = 64  # a vector that straddles two cache lines takes twice as long
        populate_array(
            array,
            data=data,
            shape=[context.get_constant(types.intp, size) for size in shape],
            strides=[context.get_constant(types.intp, stride) for stride in strides],
            itemsize=8,
            meminfo=None,
        )
        return array._getvalue()

    return kind(*sizes), generate


#: Uninitialised arrays of constant size that live until the calling function returns.
vector: Any = intrinsic(prefer_literal=True)(lambda _context, size: _on_stack(size))
matrix: Any = intrinsic(prefer_literal=True)(lambda _context, rows, cols: _on_stack(rows, cols))


@intrinsic(prefer_literal=True)
def multiply_small(_context: Any, size: Any, a: Any, b: Any, out: Any) -> Any:
    """`multiply` for square matrices of constant size, with each row in one vector register.

    `out` may be `a` or `b`.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None
    n = size.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row, index = ir.VectorType(ir.DoubleType(), n), ir.IntType(32)
        left, right, result = (
            [builder.gep(data, [index(n * i)]) for i in range(n)]
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
            for data in [context.make_array(kind)(context, builder, value).data]
        )

        def load(pointer: Any) -> Any:
            return builder.load(builder.bitcast(pointer, row.as_pointer()), align=8)

        lefts, rights = [load(p) for p in left], [load(p) for p in right]
        for factors, target in zip(lefts, result, strict=True):
            total = None
            for k in range(n):
                factor = builder.shuffle_vector(factors, factors, ir.VectorType(index, n)([k] * n))
                term = builder.fmul(factor, rights[k], flags=["contract"])
                total = builder.fadd(total, term, flags=["contract"]) if k else term
            builder.store(total, builder.bitcast(target, row.as_pointer()), align=8)

    return types.none(size, a, b, out), generate


@inline
def solve(a: Array, b: Array) -> None:
    """Replace `b` by a^-1 b for a positive definite `a`, which is destroyed."""
    size, columns = b.shape
    for k in range(size):
        inverse = 1 / a[k, k]
        for j in range(size):
            a[k, j] *= inverse
        for j in range(columns):
            b[k, j] *= inverse
        for i in range(size):
            if i != k:
                factor = a[i, k]
                for j in range(size):
                    a[i, j] -= factor * a[k, j]
                for j in range(columns):
                    b[i, j] -= factor * b[k, j]


@inline
def multiply(a: Array, b: Array, out: Array) -> None:
    """Write a b into `out`."""
    for i in range(len(a)):
        for j in range(b.shape[1]):
            out[i, j] = a[i, 0] * b[0, j]
        for k in range(1, len(b)):
            for j in range(b.shape[1]):
                out[i, j] += a[i, k] * b[k, j]


@helper
def rotate_rows(a: Array, i: int, j: int, cos: float, sin: float) -> None:
    """Apply a plane rotation to rows i and j."""
    for k in range(a.shape[1]):
        a[i, k], a[j, k] = cos * a[i, k] - sin * a[j, k], sin * a[i, k] + cos * a[j, k]


@helper
def diagonalise(a: Array, vectors: Array) -> None:
    """Make symmetric `a` diagonal by Jacobi rotations, applied to the rows of `vectors` too."""
    size = len(a)
    for _ in range(40):
        rotated = False
        for i in range(size):
            for j in range(i + 1, size):
                off, first, second = a[i, j], a[i, i], a[j, j]
                if abs(off) > 1e-14 * (abs(first) + abs(second)):
                    rotated = True
                    half = (second - first) / 2
                    tan = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                    cos = 1 / math.sqrt(1 + tan * tan)
                    rotate_rows(a, i, j, cos, tan * cos)
                    rotate_rows(vectors, i, j, cos, tan * cos)
                    for k in range(size):
                        a[k, i], a[k, j] = a[i, k], a[j, k]
                    a[i, i], a[j, j] = first - tan * off, second + tan * off
                    a[i, j] = a[j, i] = 0.0
        if not rotated:
            break
