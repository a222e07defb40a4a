"""The least that a process like mtfast's can cost: its libraries, and one kernel from the cache."""

import h5py  # noqa: F401
import numba
import numpy as np
import pyfftw  # noqa: F401


@numba.njit(cache=True)
def first(values):
    return values[0]


first(np.zeros(1))
