"""A SIMD type for Numba, which holds one number for each node of a block.

With it the law's plain arithmetic compiles to vector instructions. Numba's own vectoriser takes
half as long again over the same loops, and gives up on some. No lane depends on another, and no
operation is fused or reordered, so a node's result has the same bits in any block and on any rank.

An array has its nodes, or its slots' edges, along the last axis. `at` is a block or a slot, or for
an array with a row for each class, a pair of the row and that.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from fem_mfg.models.evacuation.discretisation.part import LANES

_INT = ir.IntType(32)
#: The prefetch distance, in blocks or slots.
_AHEAD = 16


class Lanes(types.Type):
    """Numba's type for a vector of `LANES` numbers of one `dtype`."""

    def __init__(self, dtype: types.Type):
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes):
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


_SINGLE, _DOUBLE, _MASK = Lanes(types.float32), Lanes(types.float64), Lanes(types.boolean)


def _indices(places: Any) -> ir.Constant:
    return ir.VectorType(_INT, len(places))(list(places))


def _cast(context: Any, builder: Any, value: Any, kind: types.Type, wanted: Lanes) -> Any:
    vector = context.get_value_type(wanted)
    if isinstance(kind, Lanes):
        resize = builder.fpext if wanted == _DOUBLE else builder.fptrunc
        return value if kind == wanted else resize(value, vector)
    number = context.cast(builder, value, kind, wanted.dtype)
    first = builder.insert_element(vector(ir.Undefined), number, _INT(0))
    return builder.shuffle_vector(first, first, _indices([0] * LANES))


def _define(function: Callable[..., Any], emit: Callable[..., Any], result: Any = None) -> None:
    """Give a function of two numbers a meaning for lanes, in the higher of their precisions."""

    @intrinsic
    def apply(_: Any, x: Any, y: Any) -> Any:
        kind = _DOUBLE if _DOUBLE in (x, y) else _SINGLE

        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(values, signature.args, strict=True)
            return emit(builder, *(_cast(context, builder, *one, kind) for one in given))

        return (result or kind)(x, y), code

    @overload(function, jit_options={"forceinline": True})
    def _overload(x: Any, y: Any) -> Any:
        if not (isinstance(x, Lanes) or isinstance(y, Lanes)):
            return None

        def implementation(x: Any, y: Any) -> Any:
            return apply(x, y)

        return implementation


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.gt, lambda builder, x, y: builder.fcmp_ordered(">", x, y), _MASK)
_define(np.minimum, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
_define(np.maximum, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


@intrinsic
def _root(_: Any, x: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        name = f"llvm.sqrt.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _SINGLE(x), code


@overload(np.sqrt, jit_options={"forceinline": True})
def _sqrt(x: Any) -> Any:
    def implementation(x: Any) -> Any:
        return _root(x)

    return implementation if x == _SINGLE else None


@intrinsic
def single(_: Any, x: Any) -> Any:
    """Return a number, or lanes, as lanes in single precision."""
    return _SINGLE(x), lambda context, builder, _, values: _cast(
        context, builder, values[0], x, _SINGLE
    )


@intrinsic
def where(_: Any, mask: Any, x: Any, y: Any) -> Any:
    """Return x in the lanes in which a comparison holds, and y in the others."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_cast(context, builder, *one, _SINGLE) for one in given))

    return _SINGLE(mask, x, y), code


@intrinsic
def anywhere(_: Any, mask: Any) -> Any:
    """Return whether a comparison holds in any lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), code


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Return a pointer to the first element of a block, from an array and `at`."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    rowed = isinstance(kinds[1], types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True) if rowed else []
    *row, block = [
        context.cast(builder, *one, types.intp) for one in [*given] or [(values[1], kinds[1])]
    ]
    offset = builder.mul(block, block.type(LANES))
    if row:
        offset = builder.add(offset, builder.mul(row[0], builder.extract_value(array.shape, 1)))
    return builder.gep(array.data, [offset])


def _prefetch(builder: Any, address: Any, size: int) -> None:
    """Prefetch the `size` bytes that lie `_AHEAD` blocks beyond an address.

    A large venue's arrays do not fit in the cache, and a loop reads more of them at once than the
    hardware prefetcher follows.
    """
    start = builder.bitcast(address, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [start.type, _INT, _INT, _INT])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for line in range(0, size, 64):
        builder.call(
            fetch, [builder.gep(start, [_INT(_AHEAD * size + line)]), *map(_INT, (0, 3, 1))]
        )


def _vector(context: Any, builder: Any, kinds: Any, values: Any, kind: Any) -> Any:
    address = _address(context, builder, kinds, values)
    _prefetch(builder, address, context.get_abi_sizeof(kind))
    return builder.bitcast(address, kind.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Return the numbers of a block."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(_vector(context, builder, signature.args, values, kind), align=4)

    return Lanes(array.dtype)(array, at), code


@intrinsic
def store(_: Any, array: Any, at: Any, x: Any) -> Any:
    """Set the numbers of a block."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _cast(context, builder, values[2], x, Lanes(array.dtype))
        builder.store(lanes, _vector(context, builder, signature.args, values, lanes.type), align=4)

    return types.void(array, at, x), code


def _gathered(context: Any, builder: Any, kinds: Any, values: Any, element: Any) -> Any:
    zero = context.get_constant(types.intp, 0)
    row = builder.insert_value(ir.ArrayType(zero.type, 2)([0, 0]), values[1], 0)
    start = _address(context, builder, (kinds[0], types.UniTuple(types.intp, 2)), (values[0], row))
    start, places = (
        builder.bitcast(start, element.as_pointer()),
        _address(context, builder, kinds[2:], values[2:]),
    )
    _prefetch(builder, places, 4 * LANES)
    found = ir.VectorType(element, LANES)(ir.Undefined)
    for lane in range(LANES):
        place = builder.zext(builder.load(builder.gep(places, [_INT(lane)])), zero.type)
        found = builder.insert_element(found, builder.load(builder.gep(start, [place])), _INT(lane))
    return found


@intrinsic
def gather(_: Any, array: Any, row: Any, places: Any, slot: Any) -> Any:
    """Return the numbers of one row of an array, at the places that a slot lists."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _gathered(context, builder, signature.args, values, ir.FloatType())

    return _SINGLE(array, types.intp, places, slot), code


# A complex array holds two numbers for each node side by side, so that one load fetches both.
_BOTH = ir.VectorType(ir.FloatType(), 2 * LANES)
_PAIR = types.UniTuple(_SINGLE, 2)


def _apart(context: Any, builder: Any, both: Any) -> Any:
    halves = (range(odd, 2 * LANES, 2) for odd in (0, 1))
    parts = [builder.shuffle_vector(both, both, _indices(half)) for half in halves]
    return context.make_tuple(builder, _PAIR, parts)


@intrinsic
def load_pairs(_: Any, array: Any, at: Any) -> Any:
    """Return the real and the imaginary parts of a block."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _vector(context, builder, signature.args, values, _BOTH)
        return _apart(context, builder, builder.load(place, align=4))

    return _PAIR(array, at), code


@intrinsic
def store_pairs(_: Any, array: Any, at: Any, x: Any, y: Any) -> Any:
    """Set the real and the imaginary parts of a block."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        order = _indices([k // 2 + k % 2 * LANES for k in range(2 * LANES)])
        place = _vector(context, builder, signature.args, values, _BOTH)
        builder.store(builder.shuffle_vector(*values[2:], order), place, align=4)

    return types.void(array, at, _SINGLE, _SINGLE), code


@intrinsic
def gather_pairs(_: Any, array: Any, row: Any, places: Any, slot: Any) -> Any:
    """Return the real and the imaginary parts of what `gather` would."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = _gathered(context, builder, signature.args, values, ir.DoubleType())
        return _apart(context, builder, builder.bitcast(found, _BOTH))

    return _PAIR(array, types.intp, places, slot), code
