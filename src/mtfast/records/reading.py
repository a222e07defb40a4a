"""Reads of samples from a file, during which a job's other workers get their turn (see `kernels.waiting`).

They leave the file's position anywhere.
"""

import ctypes
import sys
from io import FileIO

import numpy as np
from numpy.typing import NDArray

_LARGE = 2**17  # bytes: fewer are read in less time than it takes to hand over a turn
# Python's own way to make bytes that a read will fill. `bytes(count)` would first clear them.
_unfilled_bytes = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)


def filled(target: NDArray[np.uint8], file: FileIO, offset: int) -> bool:
    """Read from `offset` until the target, which is contiguous, is full. False if the file ends before that."""
    done = _in_turn(target, file, offset)
    if done < target.size:
        file.seek(offset + done)
    # A network drive may hand over less than was asked for.
    while done < target.size and (count := file.readinto(target.data[done:])):
        done += count
    return done == target.size


def bytes_at(file: FileIO, offset: int, count: int) -> bytes:
    """Fewer only if the file ends."""
    if count >= _LARGE and taking_turns():
        data: bytes = _unfilled_bytes(None, count)
        if _in_turn(np.frombuffer(data, np.uint8), file, offset) == count:
            return data
    file.seek(offset)
    data = file.read(count)
    while len(data) < count and (more := file.read(count - len(data))):
        data += more
    return data


def _in_turn(target: NDArray[np.uint8], file: FileIO, offset: int) -> int:
    """The bytes that a kernel has read. After an error none, so that Python's own read raises it."""
    if target.size < _LARGE or not taking_turns():
        return 0
    from mtfast.kernels.waiting import read_file

    return max(read_file(file.fileno(), target.ctypes.data, target.size, offset), 0)


def stepping_aside() -> None:
    """Before a library's long call that gives up the interpreter lock."""
    if taking_turns():
        from mtfast.kernels.waiting import step_aside

        step_aside()


def taking_turns() -> bool:
    """Whether a job's workers are. The kernels are not imported to find out, as reading alone needs no Numba."""
    # Another thread may be half-way through importing the module.
    return bool(getattr(sys.modules.get("mtfast.kernels.waiting"), "taking_turns", bool)())
