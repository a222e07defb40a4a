"""Razorback on one record, in its own environment: run_razorback.py RECORD.npz RESULT.npz REPEATS SETUP

Two-stage remote reference with its default windows, at 6 periods a decade. SETUP names the weights.
"""

import sys
import time

import numpy as np
import razorback
from razorback.weights import bi_weights, mest_weights

PERIODS = np.geomspace(10 ** (4 / 6), 1e4, 21)
CHANNELS = ("LOC_ex", "LOC_ey", "LOC_hz", "LOC_hx", "LOC_hy", "RM1_hx", "RM1_hy")
# Bounded influence rejects 1 % of the leverage, in three steps. At 10 % it fails on clean data.
WEIGHTS = {"M-estimator": mest_weights, "bounded-influence": bi_weights(0.01, 3)}


def impedance(channels, weights):
    # Razorback does not prewhiten, so the long periods would leak into the short ones. A first difference
    # of every channel stops that, and cancels in their ratios.
    signal = razorback.SyncSignal([np.diff(samples) for samples in channels], 1.0, 0.0)
    # With hz among the outputs, one pass gives impedance and tipper.
    signals = razorback.SignalSet({"E": (0, 1, 2), "B": (3, 4), "R": (5, 6)}, signal)
    return razorback.utils.impedance(signals, 1 / PERIODS, weights=weights, remote="R")


def main(record, result, repeats, setup):
    with np.load(record) as arrays:
        channels = [arrays[name] for name in CHANNELS]
    seconds = []
    for _ in range(int(repeats)):
        began = time.perf_counter()
        estimate = impedance(channels, WEIGHTS[setup])
        seconds.append(time.perf_counter() - began)
    values, errors = estimate.impedance, estimate.error
    np.savez(
        result, period=PERIODS, z=values[:, :2], z_err=errors[:, :2], tipper=values[:, 2], seconds=seconds
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
