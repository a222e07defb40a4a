"""How coefficients lie in memory: float32 [channel, tile, harmonic, real or imaginary, window in tile].

Neighbouring windows are neighbours in memory, so every later step runs across windows in vector lanes.
"""

from math import prod
from typing import cast

import numpy as np
from numpy.typing import NDArray

TILE = 64
MISSING = 255  # the gap grade of a window that cannot be used

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]


def aligned_empty(*shape: int) -> Singles:
    """No vector load from it straddles two cache lines."""
    room = np.empty(prod(shape) + 16, np.float32)
    return np.ndarray(shape, np.float32, room, -room.ctypes.data % 64)


def offset(value: int) -> int:
    """A constant to pass between kernels. Numba compiles a callee anew for each plain int; not so for these."""
    return cast(int, np.intp(value))
