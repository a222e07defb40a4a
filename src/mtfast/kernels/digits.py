"""Text in fixed columns, checked and converted many bytes at a time.

As in `lanes`, each function is plain NumPy when the JIT is off, and LLVM's portable vector code when it is on.
Positions are checked where Numba's own are, with NUMBA_BOUNDSCHECK=1.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import do_boundscheck
from numba.extending import lower_builtin, type_callable

from mtfast.kernels.lanes import emit_prefetch

COMPARED = 32  # bytes
CONVERTED = 4  # numbers
SIDE = 8  # bytes of a number before its decimal mark, and from the mark on
_PLACES = np.array([10.0**power for power in range(14, 6, -1)] + [10.0**power for power in range(7, -1, -1)])
_AHEAD = 4096  # bytes fetched before their use: the processor stops doing so by itself at the end of a page
_ZERO, _MINUS = ord("0"), ord("-")


def misfits(text: Any, at: Any, allowed: Any, first: Any) -> bool:
    """Whether any of COMPARED bytes from `at` breaks its rule. The rules lie in `allowed` from `first` on.

    They are COMPARED each of: the lowest byte allowed; how many more are; and 1 where a number may reach out to,
    so that a digit or a minus is allowed as well, if a digit follows it.
    """
    own, after = text[at + np.arange(COMPARED, dtype=np.uint64)], text[at + 1 : at + 1 + COMPARED]
    lowest, more, reached = allowed[first : first + 3 * COMPARED].reshape(3, COMPARED)
    leads = ((own - _ZERO < 10) | (own == _MINUS)) & (after - _ZERO < 10) & (reached != 0)
    return bool(((own - lowest > more) & ~leads).any())


def convert(text: Any, at: Any, step: Any, kept: Any, divisor: float, out: Any, first: Any) -> None:
    """Read CONVERTED numbers, `step` bytes apart, into `out` from `first` on: 10⁷ times each, over `divisor`.

    A number lies in the 2 · SIDE bytes from `at`, where `kept` is 255. It has at most 15 digits, so the sum is
    exact, and the quotient is rounded once, as by Python's `float`.
    """
    for k in range(CONVERTED):
        own = text[at + k * step : at + k * step + 2 * SIDE] & kept
        value = (np.maximum(own, _ZERO) - _ZERO) @ _PLACES / divisor
        out[first + k] = -value if _MINUS in own else value


def _vector(bits: int, count: int) -> Any:
    return ir.VectorType(ir.IntType(bits), count)


def _all(like: Any, value: float) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def _pick(builder: Any, one: Any, other: Any, order: range | list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(_vector(32, len(order)), list(order)))


def _place(context: Any, builder: Any, array: Any, at: Any, kind: Any) -> Any:
    """The address of a vector of this kind, in an array of one dimension."""
    if context.enable_boundscheck:
        for end in (at, builder.add(at, at.type(kind.count - 1))):
            do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(builder.gep(array.data, [at]), kind.as_pointer())


def _bytes(context: Any, builder: Any, array: Any, at: Any, count: int) -> Any:
    return builder.load(_place(context, builder, array, at, _vector(8, count)), align=1)


def _plain(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _misfits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    text, at, allowed, first = _plain(context, builder, signature, arguments)
    emit_prefetch(builder, text.data, builder.add(at, at.type(_AHEAD)))
    own, after = (_bytes(context, builder, text, builder.add(at, at.type(k)), COMPARED) for k in range(2))
    lowest, more, reached = (
        _bytes(context, builder, allowed, builder.add(first, first.type(k * COMPARED)), COMPARED)
        for k in range(3)
    )

    def is_digit(value: Any) -> Any:
        return builder.icmp_unsigned("<", builder.sub(value, _all(own, _ZERO)), _all(own, 10))

    leads = builder.or_(is_digit(own), builder.icmp_unsigned("==", own, _all(own, _MINUS)))
    leads = builder.and_(
        builder.and_(leads, is_digit(after)), builder.icmp_unsigned("!=", reached, _all(own, 0))
    )
    outside = builder.icmp_unsigned(">", builder.sub(own, lowest), more)
    wrong = builder.bitcast(builder.icmp_unsigned(">", outside, leads), ir.IntType(COMPARED))
    return builder.icmp_unsigned("!=", wrong, wrong.type(0))


def _convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    text, at, step, kept, divisor, out, first = _plain(context, builder, signature, arguments)
    kept = _bytes(context, builder, kept, at.type(0), 2 * SIDE)
    places = (builder.add(at, builder.mul(step, step.type(k))) for k in range(CONVERTED))
    parts = [_bytes(context, builder, text, place, 2 * SIDE) for place in places]
    while len(parts) > 1:
        parts = [
            _pick(builder, a, b, range(2 * a.type.count))
            for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
    size = 2 * SIDE * CONVERTED
    own = builder.and_(parts[0], _pick(builder, kept, kept, list(range(2 * SIDE)) * CONVERTED))
    zero = _all(own, _ZERO)
    digits = builder.select(builder.icmp_unsigned(">", own, zero), builder.sub(own, zero), _all(own, 0))
    for count in (1, 2, 4):  # neighbours join into numbers of 2, 4 and 8 digits; the first is in the low half
        digits = builder.bitcast(digits, _vector(16 * count, size // (2 * count)))
        high = builder.and_(digits, _all(digits, 256**count - 1))
        digits = builder.add(
            builder.mul(high, _all(digits, 10**count)), builder.lshr(digits, _all(digits, 8 * count))
        )
    wholes, fractions = range(0, 2 * CONVERTED, 2), range(1, 2 * CONVERTED, 2)
    doubles = ir.VectorType(ir.DoubleType(), CONVERTED)
    digits = builder.trunc(digits, _vector(32, 2 * CONVERTED))
    whole, fraction = (
        builder.sitofp(_pick(builder, digits, digits, side), doubles) for side in (wholes, fractions)
    )
    divisors = builder.insert_element(ir.Constant(doubles, None), divisor, ir.IntType(32)(0))
    value = builder.fadd(builder.fmul(whole, _all(whole, 1e7)), fraction)
    value = builder.fdiv(value, _pick(builder, divisors, divisors, [0] * CONVERTED))
    minus = builder.sext(builder.icmp_unsigned("==", own, _all(own, _MINUS)), own.type)
    minus = builder.bitcast(minus, _vector(64, 2 * CONVERTED))
    minus = _pick(builder, minus, minus, wholes)
    value = builder.select(builder.icmp_unsigned("!=", minus, _all(minus, 0)), builder.fneg(value), value)
    builder.store(value, _place(context, builder, out, first, doubles), align=8)
    return context.get_dummy_value()


_ARRAY, _AT = types.Array, types.uint64
type_callable(misfits)(lambda context: lambda text, at, allowed, first: types.boolean)
type_callable(convert)(lambda context: lambda text, at, step, kept, divisor, out, first: types.none)
lower_builtin(misfits, _ARRAY, _AT, _ARRAY, _AT)(_misfits)
lower_builtin(convert, _ARRAY, _AT, _AT, _ARRAY, types.float64, _ARRAY, _AT)(_convert)
