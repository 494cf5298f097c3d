"""Three operations on short contiguous rows of floats, for use inside kernels.

LLVM's own vectoriser aims at long loops and leaves a row of 16 mostly to scalar code, so these
spell out the vector instructions. `rows` is a tuple of rows of one length:

    sum_product(rows)                 returns Σ_k Π_r rows[r][k]
    add_product(out, weight, rows)    out[k] += weight · Π_r rows[r][k]
    prefetch(row)                     asks the processor for a row that is needed soon
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_WIDTHS = (8, 2, 1)
_CACHE_LINE_BITS = 512


def _sum_product(_typing: Any, rows: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        factors = _unpack(context, builder, rows, arguments[0])
        total = cgutils.alloca_once_value(builder, ir.DoubleType()(0))
        for lanes, k in _stretches(builder, factors[0].nitems, ir.DoubleType()):
            product = _product(builder, factors, k, lanes)
            signature = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), lanes])
            name = f"llvm.vector.reduce.fadd.v{lanes.count}f64"
            add_up = cgutils.get_or_insert_function(builder.module, signature, name)
            added = builder.call(add_up, [builder.load(total), product], fastmath=("reassoc",))
            builder.store(added, total)
        return builder.load(total)

    return (numba.float64(rows), emit) if _contiguous(numba.float64, *rows) else None


def _add_product(_typing: Any, out: Any, _weight: Any, rows: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        target = context.make_array(out)(context, builder, arguments[0])
        factors = _unpack(context, builder, rows, arguments[2])
        scalar = context.cast(builder, arguments[1], numba.float64, out.dtype)
        for lanes, k in _stretches(builder, target.nitems, scalar.type):
            weight = lanes(None)
            for lane in range(lanes.count):
                weight = builder.insert_element(weight, scalar, cgutils.int32_t(lane))
            added = builder.fmul(weight, _product(builder, factors, k, lanes))
            place = _address(builder, target, k, lanes)
            builder.store(builder.fadd(builder.load(place, align=4), added), place, align=4)

    fits = out.dtype in (numba.float32, numba.float64) and _contiguous(out.dtype, out, *rows)
    return (numba.void(out, numba.float64, rows), emit) if fits else None


def _prefetch(_typing: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        array, word = context.make_array(row)(context, builder, arguments[0]), cgutils.int32_t
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        zero, line = cgutils.intp_t(0), cgutils.intp_t(_CACHE_LINE_BITS // row.dtype.bitwidth)
        with cgutils.for_range_slice(builder, zero, array.nitems, line) as (k, _):
            for_reading, keep_close, is_data = word(0), word(3), word(1)
            place = _address(builder, array, k, cgutils.int8_t)
            builder.call(fetch, [place, for_reading, keep_close, is_data])

    return (numba.void(row), emit) if row.ndim == 1 and row.layout == "C" else None


def _contiguous(kind: Any, *rows: Any) -> bool:
    return all(row.ndim == 1 and row.layout == "C" and row.dtype == kind for row in rows)


def _unpack(context: Any, builder: Any, types: Any, rows: Any) -> list[Any]:
    values = zip(types, cgutils.unpack_tuple(builder, rows), strict=True)
    return [context.make_array(kind)(context, builder, value) for kind, value in values]


def _stretches(builder: Any, length: Any, kind: Any) -> Iterator[tuple[Any, Any]]:
    """Emit one loop for each width, widest first; yields inside each loop's body."""
    first = cgutils.intp_t(0)
    for width in _WIDTHS:
        end = builder.and_(length, cgutils.intp_t(-width))
        with cgutils.for_range_slice(builder, first, end, cgutils.intp_t(width)) as (k, _):
            yield ir.VectorType(kind, width), k
        first = end


def _address(builder: Any, row: Any, k: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(row.data, [k]), kind.as_pointer())


def _product(builder: Any, rows: list[Any], k: Any, lanes: Any) -> Any:
    loaded = (builder.load(_address(builder, row, k, lanes), align=4) for row in rows)
    return reduce(builder.fmul, loaded)


sum_product = intrinsic(_sum_product)
add_product = intrinsic(_add_product)
prefetch = intrinsic(_prefetch)
