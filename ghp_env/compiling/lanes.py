"""Sixteen numbers at once, for kernels whose loops are too short for the compiler to vectorise.

A *lane* is one of the sixteen positions in such a vector. LLVM maps these operations to whatever
vector instructions the machine has. Places count from the start of a contiguous array's data, and
so do *rows* of sixteen places. Where a second operand is due, one number serves for all lanes.
`+`, `-` and `*` work too, with the lanes on the left.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 16
_FUSED = ("contract",)
_INDEX = ir.IntType(32)
_ADDRESS = ir.IntType(8).as_pointer()


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Return zeros aligned to a cache line. Lanes that straddle two take twice as long to load."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, LANES))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [place])
    return builder.bitcast(first, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    number = context.cast(builder, value, kind, lanes.dtype)
    return _shuffled(builder, builder.insert_element(empty, number, _INDEX(0)), [0] * LANES)


@intrinsic
def _load(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=4)

    return _Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def _load_counts(_: Any, array: Any, place: Any) -> Any:
    singles = _Lanes(types.float32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = builder.load(_pointer(context, builder, array, *arguments), align=4)
        return builder.sitofp(counts, context.get_value_type(singles))

    return singles(array, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _spread(context, builder, arguments[2], value, _Lanes(array.dtype))
        builder.store(lanes, _pointer(context, builder, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    return _pointer(context, builder, kind, array, builder.mul(row, row.type(LANES)))


@intrinsic
def _get_row(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *arguments), align=4)

    return _Lanes(array.dtype)(array, types.intp), generate


def _writing_row(adding: bool) -> Any:
    def typed(_: Any, array: Any, row: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            place = _row_pointer(context, builder, array, *arguments[:2])
            lanes = _spread(context, builder, arguments[2], value, _Lanes(array.dtype))
            lanes = _add(builder, builder.load(place, align=4), lanes) if adding else lanes
            builder.store(lanes, place, align=4)
            return context.get_dummy_value()

        return types.none(array, types.intp, value), generate

    return intrinsic(typed)


@intrinsic
def _if_positive(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], (then, otherwise), strict=True)
        positive = builder.fcmp_ordered(">", arguments[0], ir.Constant(arguments[0].type, None))
        return builder.select(positive, *(_spread(context, builder, *pair, test) for pair in pairs))

    return test(test, then, otherwise), generate


@intrinsic
def _floor(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, kind = f"llvm.floor.v{LANES}f{lanes.dtype.bitwidth}", arguments[0].type
        floor = builder.module.declare_intrinsic(name, fnty=ir.FunctionType(kind, [kind]))
        return builder.call(floor, arguments)

    return lanes(lanes), generate


@intrinsic
def _multiply_add(_: Any, one: Any, other: Any, added: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def _prefetch(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_pointer(context, builder, array, *arguments), _ADDRESS)
        kind = ir.FunctionType(ir.VoidType(), [_ADDRESS, _INDEX, _INDEX, _INDEX])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(hint, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # data, to be read soon
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


def _elementwise(operation: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    def typed(_: Any, lanes: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return operation(
                builder, arguments[0], _spread(context, builder, arguments[1], other, lanes)
            )

        return (lanes if result is None else result)(lanes, other), generate

    return intrinsic(typed)


def _arithmetic(operation: Callable[[Any, Any, Any], Any], *signs: Any) -> Any:
    def typed(lanes: Any, other: Any) -> Any:
        return lanes if isinstance(lanes, _Lanes) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        other = _spread(context, builder, arguments[1], *reversed(signature.args))
        return operation(builder, arguments[0], other)

    for sign in signs:
        type_callable(sign)(lambda _: typed)
        lower_builtin(sign, _Lanes, types.Any)(generate)
    return _elementwise(operation)


def _folding(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            folded = arguments[0]
            for half in (8, 4, 2, 1):
                other = _shuffled(builder, folded, [lane ^ half for lane in range(LANES)])
                folded = operation(builder, folded, other)
            return builder.extract_element(folded, _INDEX(0))

        return lanes.dtype(lanes), generate

    return intrinsic(typed)


def _add(builder: Any, one: Any, other: Any) -> Any:
    return builder.fadd(one, other, flags=_FUSED)


def _subtract(builder: Any, one: Any, other: Any) -> Any:
    return builder.fsub(one, other, flags=_FUSED)


def _multiply(builder: Any, one: Any, other: Any) -> Any:
    return builder.fmul(one, other, flags=_FUSED)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _smaller(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


def _first_reaching(builder: Any, lanes: Any, level: Any) -> Any:
    reached = builder.bitcast(builder.fcmp_ordered(">=", lanes, level), ir.IntType(LANES))
    return builder.zext(builder.cttz(reached, ir.IntType(1)(0)), ir.IntType(64))


load: Any = _load
load_counts: Any = _load_counts  # loads whole numbers as float32
store: Any = _store
prefetch: Any = _prefetch  # only a hint, so the place may lie outside the array
get_row: Any = _get_row
set_row, add_to_row = _writing_row(adding=False), _writing_row(adding=True)
plus = _arithmetic(_add, operator.add, operator.iadd)
minus = _arithmetic(_subtract, operator.sub, operator.isub)
times = _arithmetic(_multiply, operator.mul, operator.imul)
if_positive: Any = _if_positive
floor: Any = _floor
multiply_add: Any = _multiply_add  # of three doubles, with one rounding on every CPU
over = _elementwise(lambda builder, one, other: builder.fdiv(one, other))
larger = _elementwise(_larger)
smaller = _elementwise(_smaller)
first_reaching = _elementwise(_first_reaching, types.int64)  # the lane, or LANES if none does
total = _folding(_add)
largest = _folding(_larger)
