"""Error and coverage in every noise scene, beside Razorback and Aurora: python -m benchmarks.accuracy

The error is the rms of |Z - Z_true| / |Z_true| (Frobenius norms) over each program's own periods in
10 to 5000 s, and over the records. Coverage is the share of impedance elements within 1.73 standard errors
of the truth, which should be 95 %. A period that a peer fails is left out; one that mtfast fails is not.
A peer's column has, in each scene, whichever of its set-ups gives the smaller error.
"""

import argparse
import sys
import tempfile
import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

import mtfast
from benchmarks.processes import PEERS, peer_input, peer_version, run_peer
from benchmarks.records import BASIC_SCENES, RECIPES, cached, fingerprint
from benchmarks.tables import markdown
from mtfast import synth

OURS = {"mtfast": {}, "least squares": {"robust": False}}
CIRCLE = np.sqrt(-np.log(0.05))


class Score(NamedTuple):
    error: float  # per cent
    coverage: float  # per cent
    failed: int  # periods
    median: float  # the error of the median period, in per cent


def misfits(record, period, z, z_err):
    """Per period: the relative error, and the share of elements whose 95 % circle holds the truth."""
    inside = (period >= 10 * (1 - 1e-9)) & (period <= 5000)
    truth = record.earth.transfer(period[inside])[:, :2]
    miss = abs(z[inside] - truth)
    error = np.linalg.norm(miss, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
    return np.array([error, (miss <= CIRCLE * z_err[inside]).mean(axis=(1, 2))])


def score(parts, *, forgive):
    error, covered = np.concatenate(parts, axis=1)
    failed = ~np.isfinite(error)
    if forgive and not failed.all():
        error, covered = error[~failed], covered[~failed]
    error = 100 * np.where(np.isfinite(error), error, np.inf)
    return Score(np.sqrt(np.mean(error**2)), 100 * covered.mean(), failed.sum(), np.median(error))


def estimate(program, setup, record, label):
    if program in OURS:
        with warnings.catch_warnings(action="ignore", category=mtfast.MtfastWarning):
            tf = mtfast.process(record.local, remote=record.remote, **OURS[program])
        return tf.period, tf.z, tf.z_err

    def make(path):
        print(f"running {program} ({setup}) on {label}; the result is kept", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path, **run_peer(program, peer_input(program, record, folder), setup)[1])

    name = f"peers/{program}-{peer_version(program)}-{setup}-{label}-{fingerprint(record)}.npz"
    with np.load(cached(name, make)) as result:
        return result["period"], result["z"], result["z_err"]


def measure(programs, scenes, recipes):
    """The scores by scene and program, and within those by set-up."""
    scores = defaultdict(dict)
    for scene in scenes:
        records = {f"{scene}-{r['earth']}-{r['seed']}": synth.generate(**r, scene=scene) for r in recipes}
        for program in programs:
            for setup in PEERS.get(program, ["defaults"]):
                parts = [misfits(r, *estimate(program, setup, r, label)) for label, r in records.items()]
                scores[scene, program][setup] = score(parts, forgive=program in PEERS)
    return scores


def cell(result):
    failed = f", {result.failed} failed" if result.failed else ""
    return f"{result.error:.{2 if result.error < 10 else 0}f} % ({result.coverage:.0f} %){failed}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenes", nargs="+", choices=synth.SCENES, default=BASIC_SCENES)
    parser.add_argument("--records", type=int, help="only the first so many records of each scene")
    parser.add_argument("--seed-offset", type=int, default=0, help="added to the seeds, for fresh records")
    parser.add_argument("--setups", action="store_true", help="also list every set-up, with its median error")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--no-peers", action="store_true", help="mtfast alone")
    only.add_argument("--only-peers", action="store_true", help="the peers alone, which fills their cache")
    args = parser.parse_args()

    programs = [*(() if args.only_peers else OURS), *(() if args.no_peers else PEERS)]
    recipes = [r | {"seed": r["seed"] + args.seed_offset} for r in RECIPES["accuracy"][: args.records]]
    scores = measure(programs, args.scenes, recipes)
    print(f"Error (and coverage) over the earths {', '.join(recipe['earth'] for recipe in recipes)}\n")
    best = {key: min(setups.values(), key=lambda each: each.error) for key, setups in scores.items()}
    rows = [[scene, *(cell(best[scene, program]) for program in programs)] for scene in args.scenes]
    print(markdown(["Scene", *programs], rows))
    if not args.only_peers:
        overall = np.mean([best[scene, "mtfast"].coverage for scene in args.scenes])
        print(f"\nmtfast's coverage over these scenes: {overall:.1f} %")
    if args.setups:
        rows = [
            [scene, program, setup, cell(result), f"{result.median:.2f} %"]
            for (scene, program), setups in scores.items()
            for setup, result in setups.items()
        ]
        print("\n" + markdown(["Scene", "Program", "Set-up", "Error (and coverage)", "Median error"], rows))


if __name__ == "__main__":
    main()
