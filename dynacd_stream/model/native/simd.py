"""Operations on short contiguous rows of floats, for use inside kernels.

LLVM's own vectoriser aims at long loops and leaves a row of 16 mostly to scalar code, so these
spell out the vector instructions. `rows` and `outs` are tuples of rows of one length:

    row_sum(formula)(rows)            returns Σ_k formula(*(row[k] for row in rows))
    sum_product(rows)                 returns Σ_k Π_r rows[r][k]
    add_product(outs, weight, rows)   out[k] += weight · Π_r rows[r][k], for each of the outs
    prefetch(table, i)                asks the processor for table[i], which need not exist
    copy_rows(out, at, table, i, n)   out[at : at + n] = table[i : i + n], with no temporary
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_WIDTHS = (8, 4, 2, 1)
_CACHE_LINE = 64
# A table of up to so many bytes is not worth prefetching.
_STAYS_CACHED = 2**18
_MAY_FUSE = ("contract",)


@dataclass(frozen=True)
class Lanes:
    """Some neighbouring entries of a row. Arithmetic on them emits its instruction."""

    builder: Any
    vector: Any

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._with(self.builder.fadd, other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._with(self.builder.fsub, other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._with(self.builder.fmul, other)

    def positive_part(self) -> "Lanes":
        zeros = self.vector.type(None)
        is_positive = self.builder.fcmp_ordered(">", self.vector, zeros)
        return Lanes(self.builder, self.builder.select(is_positive, self.vector, zeros))

    def _with(self, operation: Callable[..., Any], other: "Lanes | float") -> "Lanes":
        operand = other.vector if isinstance(other, Lanes) else self.vector.type(other)
        return Lanes(self.builder, operation(self.vector, operand, flags=_MAY_FUSE))


def row_sum(formula: Callable[..., Lanes]) -> Callable[[tuple[Any, ...]], float]:
    """After the first row, a float may stand for a row that has it everywhere."""

    def typed(_typing: Any, rows: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            operands = _unpack(context, builder, rows, arguments[0])
            widest = ir.VectorType(ir.DoubleType(), _WIDTHS[0])
            sums = cgutils.alloca_once_value(builder, widest(None))
            for lanes, k in _stretches(builder, operands[0].nitems, ir.DoubleType()):
                terms = formula(*(_load(builder, each, k, lanes) for each in operands))
                padded = _shuffled(terms, [min(n, lanes.count) for n in range(widest.count)])
                builder.store((padded + Lanes(builder, builder.load(sums))).vector, sums)
            signature = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), widest])
            name = f"llvm.vector.reduce.fadd.v{widest.count}f64"
            add_up = cgutils.get_or_insert_function(builder.module, signature, name)
            nothing = ir.DoubleType()(-0.0)
            return builder.call(add_up, [nothing, builder.load(sums)], fastmath=("reassoc",))

        fits = _contiguous(numba.float64, *(each for each in rows if each != numba.float64))
        return (numba.float64(rows), emit) if fits else None

    compiled: Callable[[tuple[Any, ...]], float] = intrinsic(typed)
    return compiled


def _add_product(_typing: Any, outs: Any, _weight: Any, rows: Any) -> Any:
    kind = outs[0].dtype

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        targets = _unpack(context, builder, outs, arguments[0])
        weight = context.cast(builder, arguments[1], numba.float64, kind)
        factors = [*_unpack(context, builder, rows, arguments[2]), weight]
        for lanes, k in _stretches(builder, targets[0].nitems, weight.type):
            added = reduce(mul, (_load(builder, each, k, lanes) for each in factors))
            for target in targets:
                total = _load(builder, target, k, lanes) + added
                builder.store(total.vector, _address(builder, target, k, lanes), align=4)

    fits = kind in (numba.float32, numba.float64) and _contiguous(kind, *outs, *rows)
    return (numba.void(outs, numba.float64, rows), emit) if fits else None


def _prefetch(_typing: Any, table: Any, _i: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        array, word = context.make_array(table)(context, builder, arguments[0]), cgutils.int32_t
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        width = _width(builder, table, array)
        first = builder.mul(arguments[1], width)
        size = context.get_abi_sizeof(context.get_data_type(table.dtype))
        line = cgutils.intp_t(_CACHE_LINE // size)
        is_large = builder.icmp_signed(">", array.nitems, cgutils.intp_t(_STAYS_CACHED // size))
        with (
            builder.if_then(is_large),
            cgutils.for_range_slice(builder, cgutils.intp_t(0), width, line) as (k, _),
        ):
            for_reading, keep_close, is_data = word(0), word(3), word(1)
            place = _address(builder, array, builder.add(first, k), cgutils.int8_t)
            builder.call(fetch, [place, for_reading, keep_close, is_data])

    fits = table.ndim <= 2 and table.layout == "C"
    return (numba.void(table, numba.intp), emit) if fits else None


def _copy_rows(_typing: Any, out: Any, _at: Any, table: Any, _first: Any, _count: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        target, at, source, first, count = arguments
        target, source = (context.make_array(out)(context, builder, a) for a in (target, source))
        width = _width(builder, table, source)
        to, of = (
            builder.gep(a.data, [builder.mul(n, width)]) for a, n in ((target, at), (source, first))
        )
        cgutils.raw_memcpy(builder, to, of, builder.mul(count, width), source.itemsize)

    fits = out == table and table.ndim <= 2 and table.layout == "C"
    return (numba.void(out, numba.intp, table, numba.intp, numba.intp), emit) if fits else None


def _width(builder: Any, kind: Any, table: Any) -> Any:
    return builder.extract_value(table.shape, 1) if kind.ndim == 2 else cgutils.intp_t(1)


def _contiguous(kind: Any, *rows: Any) -> bool:
    return all(row.ndim == 1 and row.layout == "C" and row.dtype == kind for row in rows)


def _unpack(context: Any, builder: Any, types: Any, rows: Any) -> list[Any]:
    return [
        value if kind == numba.float64 else context.make_array(kind)(context, builder, value)
        for kind, value in zip(types, cgutils.unpack_tuple(builder, rows), strict=True)
    ]


def _stretches(builder: Any, length: Any, kind: Any) -> Iterator[tuple[Any, Any]]:
    """Emit one loop for each width, widest first; yields inside each loop's body."""
    first = cgutils.intp_t(0)
    with ExitStack() as while_unfinished:
        for width in _WIDTHS:
            end = builder.and_(length, cgutils.intp_t(-width))
            with cgutils.for_range_slice(builder, first, end, cgutils.intp_t(width)) as (k, _):
                yield ir.VectorType(kind, width), k
            has_more, first = builder.icmp_signed("<", end, length), end
            while_unfinished.enter_context(cgutils.if_unlikely(builder, has_more))


def _address(builder: Any, row: Any, k: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(row.data, [k]), kind.as_pointer())


def _load(builder: Any, row: Any, k: Any, lanes: Any) -> Lanes:
    if isinstance(row, ir.Value):
        first = builder.insert_element(lanes(None), row, cgutils.int32_t(0))
        return _shuffled(Lanes(builder, first), [0] * lanes.count)
    return Lanes(builder, builder.load(_address(builder, row, k, lanes), align=4))


def _shuffled(lanes: Lanes, places: list[int]) -> Lanes:
    """A place just past the end gives a zero."""
    order, zeros = ir.VectorType(cgutils.int32_t, len(places))(places), lanes.vector.type(None)
    return Lanes(lanes.builder, lanes.builder.shuffle_vector(lanes.vector, zeros, order))


sum_product = row_sum(lambda *rows: reduce(mul, rows))
add_product = intrinsic(_add_product)
prefetch = intrinsic(_prefetch)
copy_rows = intrinsic(_copy_rows)
