"""Eight or sixteen float32 values as one Numba type, so that inner loops are vector code by construction.

LLVM's own vectoriser gives up on loops with many arrays, cannot keep sums in registers across an inner loop,
and is slow to run. Each function below is plain NumPy when the JIT is off, and a few instructions when it
is on. Positions count elements from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
WIDE = (
    16  # for decimation and the Fourier transform. LLVM splits such a vector where the registers are narrower
)
Lanes = Any


def load(array: Any, at: int) -> Lanes:
    return array.reshape(-1)[at + np.arange(WIDTH)]


def load_wide(array: Any, at: int) -> Lanes:
    return array.reshape(-1)[at + np.arange(WIDE)]


def load_bytes(array: Any, at: int) -> Lanes:
    """From an array of uint8."""
    return array.reshape(-1)[at + np.arange(WIDTH)].astype(np.float32)


def store(array: Any, at: int, value: Lanes) -> None:
    array.reshape(-1)[at + np.arange(value.size)] = value


def transpose(series: Any, starts: Any, first: int, rows: Any) -> None:
    """rows[first + n, lane] = series[starts[lane] + first + n], for 16 lanes and 16 values of n."""
    samples = first + np.arange(WIDE)
    rows[samples] = series[starts + samples[:, None]]


def prefetch(array: Any, at: int) -> None:
    """Ask for a cache line ahead of its use. The position may lie outside the array."""


def splat(value: Any) -> Lanes:
    return np.full(WIDTH, value, np.float32)


def splat_wide(value: Any) -> Lanes:
    return np.full(WIDE, value, np.float32)


def pick(value: Lanes, lane: int) -> Any:
    return value[lane]


def total(value: Lanes) -> Any:
    return value.sum()


def largest(value: Lanes) -> Any:
    return value.max()


def lesser(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


def greater(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


def below(a: Lanes, b: Lanes) -> Lanes:
    """1 where a < b, else 0."""
    return (a < b).astype(np.float32)


def magnitude(value: Lanes) -> Lanes:
    return np.abs(value)


def root(value: Lanes) -> Lanes:
    return np.sqrt(value)


def evens(a: Lanes, b: Lanes) -> Lanes:
    return np.concatenate((a, b))[::2]


def odds(a: Lanes, b: Lanes) -> Lanes:
    return np.concatenate((a, b))[1::2]


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.vector = ir.VectorType(ir.FloatType(), width)
        super().__init__(name=f"Lanes{width}")


_LANES, _WIDE_LANES = _LanesType(WIDTH), _LanesType(WIDE)
_SAME = object()  # as a result's type: that of the arguments
_FUSED = ("contract",)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _define(function: Any, result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Teach Numba `function` on arguments of the given kinds; emit(builder, *arguments) writes its code."""
    elements = {load_bytes: [types.uint8], transpose: [types.float32, types.int64, types.float32]}

    def typed(*given: Any) -> Any:
        if not all(isinstance(one, kind) for one, kind in zip(given, kinds, strict=True)):
            return None
        arrays = [one.layout == "C" and one.dtype for one in given if isinstance(one, types.Array)]
        widths = {one for one in given if isinstance(one, _LanesType)}
        if arrays != elements.get(function, [types.float32] * len(arrays)) or len(widths) > 1:
            return None
        return given[0] if result is _SAME else result

    # Numba reads a typer's signature.
    typers = (
        lambda a: typed(a),
        lambda a, b: typed(a, b),
        lambda a, b, c: typed(a, b, c),
        lambda a, b, c, d: typed(a, b, c, d),
    )
    type_callable(function)(lambda context: typers[len(kinds) - 1])

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def plain(value: Any, given: Any, kind: Any) -> Any:
            if kind is types.Array:
                return context.make_array(given)(context, builder, value).data
            wanted = {types.Integer: types.intp, types.Number: types.float32}.get(kind, given)
            return context.cast(builder, value, given, wanted)

        value = emit(builder, *map(plain, arguments, signature.args, kinds))
        return context.get_dummy_value() if result is types.none else value

    lower_builtin(function, *kinds)(lower)


def _address(builder: Any, data: Any, at: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _load(vector: Any, align: int = 4) -> Callable[..., Any]:
    return lambda builder, data, at: builder.load(_address(builder, data, at, vector), align=align)


def _load_bytes(builder: Any, data: Any, at: Any) -> Any:
    return builder.uitofp(_load(ir.VectorType(ir.IntType(8), WIDTH), 1)(builder, data, at), _LANES.vector)


def _store(builder: Any, data: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, data, at, value.type), align=4)


def _transpose(builder: Any, series: Any, starts: Any, first: Any, rows: Any) -> None:
    index = first.type
    places = [builder.add(builder.load(builder.gep(starts, [index(lane)])), first) for lane in range(WIDE)]
    vectors = [_load(_WIDE_LANES.vector)(builder, series, place) for place in places]
    # Each round exchanges one bit of a value's lane with the same bit of its vector's number.
    for bit in (1, 2, 4, 8):
        order = [WIDE + lane - bit if lane & bit else lane for lane in range(WIDE)]
        vectors = [
            _shuffle(builder, vectors[n & ~bit], vectors[n | bit], [lane + (n & bit) for lane in order])
            for n in range(WIDE)
        ]
    for n, vector in enumerate(vectors):
        _store(builder, rows, builder.mul(builder.add(first, index(n)), index(WIDE)), vector)


def emit_prefetch(builder: Any, data: Any, at: Any) -> Any:
    """The code of `prefetch`, for elements of any type."""
    address, whole = builder.bitcast(builder.gep(data, [at]), ir.IntType(8).as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
    function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # The flags ask for data, to be read, into the second level of the cache.
    return builder.call(function, [address, whole(0), whole(2), whole(1)])


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), a.type.count), list(order)))


def _splat(vector: Any) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        first = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * vector.count)

    return emit


def _alternate(first: int) -> Callable[..., Any]:
    return lambda builder, a, b: _shuffle(builder, a, b, range(first, 2 * a.type.count, 2))


def _pick(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FUSED)


def _reduce(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        lanes = range(half := value.type.count)
        while half := half // 2:
            value = combine(builder, value, _shuffle(builder, value, value, (i ^ half for i in lanes)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return emit


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind, full_name = ir.FunctionType(value.type, [value.type]), f"llvm.{name}.v{value.type.count}f32"
        return builder.call(get_or_insert_function(builder.module, kind, full_name), [value])

    return emit


_ONE, _TWO, _PLACE = (_LanesType,), (_LanesType, _LanesType), (types.Array, types.Integer)
_define(load, _LANES, _PLACE, _load(_LANES.vector))
_define(load_wide, _WIDE_LANES, _PLACE, _load(_WIDE_LANES.vector))
_define(load_bytes, _LANES, _PLACE, _load_bytes)
_define(store, types.none, _PLACE + _ONE, _store)
_define(transpose, types.none, (types.Array, *_PLACE, types.Array), _transpose)
_define(prefetch, types.none, _PLACE, emit_prefetch)
_define(splat, _LANES, (types.Number,), _splat(_LANES.vector))
_define(splat_wide, _WIDE_LANES, (types.Number,), _splat(_WIDE_LANES.vector))
_define(pick, types.float32, (_LanesType, types.Integer), lambda b, v, lane: b.extract_element(v, lane))
_define(total, types.float32, _ONE, _reduce(_arithmetic("fadd")))
_define(largest, types.float32, _ONE, _reduce(_pick(">")))
_define(lesser, _SAME, _TWO, _pick("<"))
_define(greater, _SAME, _TWO, _pick(">"))
_define(below, _SAME, _TWO, lambda b, x, y: b.uitofp(b.fcmp_ordered("<", x, y), x.type))
_define(magnitude, _SAME, _ONE, _intrinsic("fabs"))
_define(root, _SAME, _ONE, _intrinsic("sqrt"))
_define(evens, _SAME, _TWO, _alternate(0))
_define(odds, _SAME, _TWO, _alternate(1))
_define(operator.add, _SAME, _TWO, _arithmetic("fadd"))
_define(operator.sub, _SAME, _TWO, _arithmetic("fsub"))
_define(operator.mul, _SAME, _TWO, _arithmetic("fmul"))
_define(operator.truediv, _SAME, _TWO, _arithmetic("fdiv"))
