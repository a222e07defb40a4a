"""A whole process that loads the arrays that Razorback gets, and does the job: from_arrays RECORD.npz"""

import sys

import numpy as np

import mtfast

with np.load(sys.argv[1]) as arrays:
    local, remote = (
        mtfast.Station.from_arrays(
            {key[4:]: arrays[key] for key in arrays if key.startswith(name)}, 1.0, "2024-01-01", name=name
        )
        for name in ("LOC", "RM1")
    )
mtfast.process(local, remote=remote, workers=2)
