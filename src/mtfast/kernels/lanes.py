"""Eight float32 values as one Numba type, so that inner loops are vector code by construction.

LLVM's own vectoriser gives up on loops with many arrays, cannot keep sums in registers across an inner loop,
and is slow to run. Each function below is plain NumPy when the JIT is off, and one or two instructions when it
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
Lanes = Any


def load(array: Any, at: int) -> Lanes:
    return array.reshape(-1)[at + np.arange(WIDTH)]


def load_bytes(array: Any, at: int) -> Lanes:
    """From an array of uint8."""
    return array.reshape(-1)[at + np.arange(WIDTH)].astype(np.float32)


def store(array: Any, at: int, value: Lanes) -> None:
    array.reshape(-1)[at + np.arange(WIDTH)] = value


def prefetch(array: Any, at: int) -> None:
    """Ask for a cache line ahead of its use. The position may lie outside the array."""


def splat(value: Any) -> Lanes:
    return np.full(WIDTH, value, np.float32)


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
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FUSED = ("contract",)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, _VECTOR)


def _define(function: Any, result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Teach Numba `function` on arguments of the given kinds; emit(builder, *arguments) writes its code."""

    element = types.uint8 if function is load_bytes else types.float32

    def typed(*given: Any) -> Any:
        fits = all(isinstance(one, kind) for one, kind in zip(given, kinds, strict=True))
        plain = all(
            one.dtype == element and one.layout == "C" for one in given if isinstance(one, types.Array)
        )
        return result if fits and plain else None

    typers = {1: lambda a: typed(a), 2: lambda a, b: typed(a, b), 3: lambda a, b, c: typed(a, b, c)}
    type_callable(function)(lambda context: typers[len(kinds)])

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def plain(value: Any, given: Any, kind: Any) -> Any:
            if kind is types.Array:
                return context.make_array(given)(context, builder, value).data
            wanted = {types.Integer: types.intp, types.Number: types.float32}.get(kind, given)
            return context.cast(builder, value, given, wanted)

        value = emit(builder, *map(plain, arguments, signature.args, kinds))
        return context.get_dummy_value() if result is types.none else value

    lower_builtin(function, *kinds)(lower)


def _address(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _load_bytes(builder: Any, data: Any, at: Any) -> Any:
    pointer = builder.bitcast(builder.gep(data, [at]), ir.VectorType(ir.IntType(8), WIDTH).as_pointer())
    return builder.uitofp(builder.load(pointer, align=1), _VECTOR)


def _prefetch(builder: Any, data: Any, at: Any) -> Any:
    address, whole = builder.bitcast(builder.gep(data, [at]), ir.IntType(8).as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
    function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # The flags ask for data, to be read, into the second level of the cache.
    return builder.call(function, [address, whole(0), whole(2), whole(1)])


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(order)))


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _pick(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FUSED)


def _reduce(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        for half in (4, 2, 1):
            value = combine(builder, value, _shuffle(builder, value, value, (i ^ half for i in range(WIDTH))))
        return builder.extract_element(value, ir.IntType(32)(0))

    return emit


def _intrinsic(name: str) -> Callable[..., Any]:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return lambda builder, a: builder.call(
        get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32"), [a]
    )


_ONE, _TWO, _PLACE = (_LanesType,), (_LanesType, _LanesType), (types.Array, types.Integer)
_define(load, _LANES, _PLACE, lambda b, data, at: b.load(_address(b, data, at), align=4))
_define(load_bytes, _LANES, _PLACE, _load_bytes)
_define(store, types.none, _PLACE + _ONE, lambda b, data, at, v: b.store(v, _address(b, data, at), align=4))
_define(prefetch, types.none, _PLACE, _prefetch)
_define(splat, _LANES, (types.Number,), _splat)
_define(pick, types.float32, (_LanesType, types.Integer), lambda b, v, lane: b.extract_element(v, lane))
_define(total, types.float32, _ONE, _reduce(_arithmetic("fadd")))
_define(largest, types.float32, _ONE, _reduce(_pick(">")))
_define(lesser, _LANES, _TWO, _pick("<"))
_define(greater, _LANES, _TWO, _pick(">"))
_define(below, _LANES, _TWO, lambda b, x, y: b.uitofp(b.fcmp_ordered("<", x, y), _VECTOR))
_define(magnitude, _LANES, _ONE, _intrinsic("fabs"))
_define(root, _LANES, _ONE, _intrinsic("sqrt"))
_define(evens, _LANES, _TWO, lambda b, x, y: _shuffle(b, x, y, range(0, 2 * WIDTH, 2)))
_define(odds, _LANES, _TWO, lambda b, x, y: _shuffle(b, x, y, range(1, 2 * WIDTH, 2)))
_define(operator.add, _LANES, _TWO, _arithmetic("fadd"))
_define(operator.sub, _LANES, _TWO, _arithmetic("fsub"))
_define(operator.mul, _LANES, _TWO, _arithmetic("fmul"))
_define(operator.truediv, _LANES, _TWO, _arithmetic("fdiv"))
