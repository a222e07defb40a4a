"""How often a time-lapse finds a planted change in the right slice, and how often one that is not there.

python -m benchmarks.changes --seeds 20
"""

import argparse
import warnings
from collections import Counter

import numpy as np

import mtfast
from benchmarks.tables import markdown
from mtfast import synth

SCENES = ("clean", "e_spikes", "b_noise", "railway", "noisy_remote")
HALF_WAY = np.datetime64("2024-07-02")


def year(seed, interval, factor):
    """A year in which every resistivity is multiplied half-way. Earth and noise go round with the seed."""
    earth, scene = list(synth.EARTHS)[seed % len(synth.EARTHS)], SCENES[seed % len(SCENES)]
    change = (HALF_WAY, factor) if factor != 1 else None
    return synth.generate(366, sample_rate=1 / interval, earth=earth, scene=scene, change=change, seed=seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--interval", type=float, default=30, help="seconds between samples")
    parser.add_argument("--every", nargs="+", default=["month", "week", "day"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", mtfast.MtfastWarning)
    tally = Counter()
    for seed in range(args.seeds):
        for factor in (1, 1.1):
            record = year(seed + 1000 * (factor != 1), args.interval, factor)
            for every in args.every:
                lapse = mtfast.time_lapse(record.local, record.remote, every=every)
                right = lapse.start[lapse.end > HALF_WAY][0] if factor != 1 else None
                times = [change.time for change in lapse.changes]
                tally[every, "found"] += right in times
                tally[every, "extra" if right else "false"] += any(time != right for time in times)
    titles = [
        "Slices",
        "10 % found in the right slice",
        "with another change too",
        "Found where there is none",
    ]
    rows = [
        [every, *(f"{tally[every, kind]} of {args.seeds}" for kind in ("found", "extra", "false"))]
        for every in args.every
    ]
    print(markdown(titles, rows))


if __name__ == "__main__":
    main()
