"""Arithmetic on the small dense blocks of a sparse matrix, for loops that Numba compiles.

Numba makes no vector instructions from loops as short as a block's column, and keeps no array in
registers. `add` and `zeros` do both. Their `count` must be a constant, so each loop is compiled for
one size of block. Arrays are contiguous, and a place in one is counted as if it were flat.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable

from fem_mfg.discrete.processor import processor

OPTIONS = {"_nrt": False, "error_model": "numpy"}
_INT = ir.IntType(32)
#: The prefetch distance in bytes. The hardware prefetcher stops at the end of each page.
_AHEAD = 2048

inlined = register_jitable(forceinline=True, **OPTIONS)


def jit(*variant: object) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that compiles a function, and caches it under the `variant`'s name.

    Processes that add different variants to one of Numba's caches at once can mix them up, and so
    can hosts with different processors. Nor would that cache notice a change to this file. So the
    name has the processor and this file's checksum too.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        parts = function.__name__, *variant, processor(), zlib.crc32(Path(__file__).read_bytes())
        function.__qualname__ = "_".join(map(str, parts))
        return numba.njit(cache=True, no_cfunc_wrapper=True, **OPTIONS)(function)

    return decorate


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Return a pointer to an element, from an array or a pointer, and a place."""
    start = values[0]
    if isinstance(kinds[0], types.Array):
        start = context.make_array(kinds[0])(context, builder, start).data
    return builder.gep(start, [context.cast(builder, values[1], kinds[1], types.intp)])


@intrinsic(prefer_literal=True)
def zeros(_: Any, count: Any) -> Any:
    """Return a pointer to so many zeros in double precision, on the caller's stack."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.ArrayType(ir.DoubleType(), count.literal_value)
        place = cgutils.alloca_once(builder, kind, zfill=True)
        return builder.bitcast(place, kind.element.as_pointer())

    return types.CPointer(types.float64)(count), code


def _operation(accumulates: bool) -> Any:
    def operate(_: Any, count: Any, target: Any, to: Any, factor: Any, source: Any, at: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
            length = count.literal_value
            double = ir.VectorType(ir.DoubleType(), length)

            def vector(first: int) -> tuple[Any, Any]:
                kinds = signature.args[first:]
                kind = ir.VectorType(context.get_value_type(kinds[0].dtype), length)
                start = _address(context, builder, kinds, values[first:])
                return builder.bitcast(start, kind.as_pointer()), kind

            (into, kind), (origin, _) = vector(1), vector(4)
            scale = builder.insert_element(double(ir.Undefined), values[3], _INT(0))
            scale = builder.shuffle_vector(scale, scale, ir.VectorType(_INT, length)(None))
            result = builder.fpext(builder.load(origin, align=4), double)
            result = builder.fmul(scale, result, flags=["contract"])
            if accumulates:
                old = builder.fpext(builder.load(into, align=4), double)
                result = builder.fadd(old, result, flags=["contract"])
            builder.store(builder.fptrunc(result, kind), into, align=4)

        return types.void(count, target, to, types.float64, source, at), code

    return intrinsic(prefer_literal=True)(operate)


#: `add(count, target, to, factor, source, at)` adds `factor` times the `count` numbers of `source`
#: from the place `at` on to those of `target` from `to` on. `put` replaces them instead.
add, put = _operation(True), _operation(False)


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Prefetch the memory that lies `_AHEAD` bytes beyond an element of an array."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        here = _address(context, builder, signature.args, values)
        ahead = builder.gep(builder.bitcast(here, cgutils.voidptr_t), [_INT(_AHEAD)])
        kind = ir.FunctionType(ir.VoidType(), [ahead.type, _INT, _INT, _INT])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [ahead, *map(_INT, (0, 3, 1))])

    return types.void(array, at), code
