"""Razorback on one record, in its own environment: run_razorback.py RECORD.npz RESULT.npz REPEATS

Two-stage remote reference with its M-estimator weights and default windows, at 6 periods a decade.
"""

import sys
import time

import numpy as np
import razorback
from razorback.weights import mest_weights

PERIODS = np.geomspace(10 ** (4 / 6), 1e4, 21)
CHANNELS = ("LOC_ex", "LOC_ey", "LOC_hz", "LOC_hx", "LOC_hy", "RM1_hx", "RM1_hy")


def main(record, result, repeats):
    with np.load(record) as arrays:
        signal = razorback.SyncSignal([arrays[name] for name in CHANNELS], 1.0, 0.0)
    # With hz among the outputs, one pass gives impedance and tipper.
    signals = razorback.SignalSet({"E": (0, 1, 2), "B": (3, 4), "R": (5, 6)}, signal)
    seconds = []
    for _ in range(int(repeats)):
        began = time.perf_counter()
        estimate = razorback.utils.impedance(signals, 1 / PERIODS, weights=mest_weights, remote="R")
        seconds.append(time.perf_counter() - began)
    values, errors = estimate.impedance, estimate.error
    np.savez(
        result, period=PERIODS, z=values[:, :2], z_err=errors[:, :2], tipper=values[:, 2], seconds=seconds
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
