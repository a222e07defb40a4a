"""The bytes of a row in which a logger writes each cell, learnt from one row. The kernel reads such rows fastest."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.kernels.digits import COMPARED, SIDE
from mtfast.kernels.parse import SKIP, STAMP

Alignment = tuple[int, NDArray[np.uint8], NDArray[np.int64], NDArray[np.uint8], int, int]  # see `parse_rows`
UNALIGNED: Alignment = 0, np.zeros(0, np.uint8), np.zeros((0, 2), np.int64), np.zeros((0, 0), np.uint8), 0, 0
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_HOUR = r"(?:0000[-/.,; ]00?[-/.,; ]00?|00?[-/.]00?[-/.]0000)[ T,;\t]00?[ :,;]"


class _Number(NamedTuple):
    role: int
    mark: int  # the byte of its decimal mark, or the one after its last digit
    before: int  # the bytes that it may take before the mark
    after: int  # its decimals


def alignment(line: bytes, roles: tuple[int, ...], delimiter: str | None, point: str) -> Alignment:
    """Of rows like `line`, which has its line end. `roles` are those of the kernel.

    Numbers must have at most 8 bytes before the mark and 7 after it, and a stamp its seconds and no zone but Z.
    """
    return _alignment(line.translate(_ZEROS).decode("latin-1"), roles, delimiter, point)


@lru_cache(maxsize=256)
def _alignment(shape: str, roles: tuple[int, ...], delimiter: str | None, point: str) -> Alignment:
    """`shape` is a line with 0 for every digit."""
    if not (match := _row_pattern(roles, delimiter, point).fullmatch(shape)):
        return UNALIGNED
    allowed = np.zeros((3, -(-len(shape) // COMPARED) * COMPARED), np.uint8)
    lowest, more, reached = allowed
    lowest[: len(shape)] = list(shape.encode("latin-1"))
    more[lowest == ord("0")], more[len(shape) :] = 9, 255
    numbers, hour = list[_Number](), (0, 0)
    for field, role in enumerate(roles):
        (first, mark), decimals = match.span(2 * field + 1), len(match[2 * field + 2] or "")
        if role == STAMP:
            hour, more[[mark - 5, mark - 2]] = (first, mark - 5), 5  # a leap second is left to the caller
            numbers.insert(0, _Number(role, mark, len("59:59"), decimals))
        elif before := min(mark - first, SIDE):
            lead = slice(mark - before, mark - 1)
            lowest[lead], more[lead], reached[lead] = ord(" "), 0, 1
            numbers += [_Number(role, mark, before, decimals)] * (role != SKIP)
    kept = np.zeros((len(numbers), 2 * SIDE), np.uint8)
    for own, number in zip(kept, numbers, strict=True):
        own[SIDE - number.before : SIDE] = own[SIDE + 1 : SIDE + 1 + number.after] = 255
        if number.role == STAMP:
            own[SIDE - len(":59")] = 0
    places = np.array([(number.role, number.mark) for number in numbers], np.int64).reshape(-1, 2)
    return len(shape), allowed.reshape(3, -1, COMPARED).swapaxes(0, 1).flatten(), places, kept, *hour


@lru_cache(maxsize=16)
def _row_pattern(roles: tuple[int, ...], delimiter: str | None, point: str) -> re.Pattern[str]:
    """Two groups for each cell: all before its decimal mark, and its decimals. Other text fills neither."""
    parting = re.escape(delimiter or "")
    decimals = rf"(?:{re.escape(point) if point != delimiter else '(?!)'}(0{{1,{SIDE - 1}}}))?"
    number = rf"( *(?:-0{{1,{SIDE - 1}}}|0{{1,{SIDE}}})){decimals}(?![^\s{parting}])"
    others = {STAMP: rf" *({_HOUR}00[ :,;]00){decimals}Z?", SKIP: rf"{number}| *[^\s\"{parting}]+"}
    cells = (f"(?>{others.get(role, number)})" for role in roles)
    return re.compile((f" *{parting}" if delimiter else r"[ \t]").join(cells) + r" *(?:\r?\n|\r)")
