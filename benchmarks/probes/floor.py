"""The least that a process like mtfast's can cost: Python and its libraries, started as the command starts them."""

import gc
import os
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.disable()
for library in ("numpy", "numpy.ma", "numba", "h5py"):  # Numba imports numpy.ma at a kernel's first call
    import_module(library)
gc.freeze()
