"""Error and coverage in every noise scene, beside Razorback and Aurora: python -m benchmarks.accuracy

The error is the rms of |Z - Z_true| / |Z_true| (Frobenius norms) over each program's own periods in
10 to 5000 s, and over the records. Coverage is the share of impedance elements within 1.73 standard errors
of the truth, which should be 95 %. A period that a peer fails is left out; one that mtfast fails is not.
"""

import argparse
import sys
import tempfile
import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

import mtfast
from benchmarks.processes import PEERS, peer_input, run_peer
from benchmarks.records import RECIPES, cached, fingerprint
from benchmarks.tables import markdown, verdict
from mtfast import synth

OURS = {"mtfast": {}, "least squares": {"robust": False}}
CIRCLE = np.sqrt(-np.log(0.05))
MOST_OVER_CLEAN = {"e_spikes": 1.3, "b_spikes": 1.3, "steps": 1.3, "noisy_remote": 1.2, "railway": 2.0}


class Score(NamedTuple):
    error: float  # per cent
    coverage: float  # per cent
    failed: int  # periods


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
    rms = np.sqrt(np.mean(np.where(np.isfinite(error), error, np.inf) ** 2))
    return Score(100 * rms, 100 * covered.mean(), failed.sum())


def estimate(program, record, label):
    if program in OURS:
        with warnings.catch_warnings(action="ignore", category=mtfast.MtfastWarning):
            tf = mtfast.process(record.local, remote=record.remote, **OURS[program])
        return tf.period, tf.z, tf.z_err

    def make(path):
        print(f"running {program} on {label}; the result is kept", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path, **run_peer(program, peer_input(program, record, folder))[1])

    with np.load(cached(f"peers/{program}-{label}-{fingerprint(record)}.npz", make)) as result:
        return result["period"], result["z"], result["z_err"]


def measure(programs, scenes, recipes):
    parts = defaultdict(list)
    for recipe in recipes:
        for scene in scenes:
            record = synth.generate(**recipe, scene=scene)
            label = f"{scene}-{recipe['earth']}-{recipe['seed']}"
            for program in programs:
                parts[scene, program].append(misfits(record, *estimate(program, record, label)))
    return {key: score(found, forgive=key[1] in PEERS) for key, found in parts.items()}


def cell(result):
    failed = f", {result.failed} failed" if result.failed else ""
    return f"{result.error:.{2 if result.error < 10 else 0}f} % ({result.coverage:.0f} %){failed}"


def checks(scores):
    """Each target that these scores can judge: its name, what was measured, and whether it is met."""
    ours = {scene: result for (scene, program), result in scores.items() if program == "mtfast"}
    for scene, result in ours.items():
        if peers := [scores[scene, peer].error for peer in PEERS if (scene, peer) in scores]:
            ratio = result.error / min(peers)
            yield f"{scene}: error at most the better peer's", f"{ratio:.3f}×", ratio <= 1
    for scene, most in MOST_OVER_CLEAN.items():
        if scene in ours and "clean" in ours:
            ratio = ours[scene].error / ours["clean"].error
            yield f"{scene}: at most {most:g}× the clean error", f"{ratio:.2f}×", ratio <= most
    if "all" in ours:
        yield "all: error under 10 %", f"{ours['all'].error:.2f} %", ours["all"].error < 10
    for scene in ("clean", "b_noise"):
        if scene in ours and (scene, "least squares") in scores:
            ratio = ours[scene].error / scores[scene, "least squares"].error
            yield f"{scene}: at most 1.1× the error of least squares", f"{ratio:.2f}×", ratio <= 1.1
    if ours:
        overall = np.mean([result.coverage for result in ours.values()])
        yield "coverage of 91 to 98 % overall", f"{overall:.1f} %", 91 <= overall <= 98
        least, scene = min((result.coverage, scene) for scene, result in ours.items())
        yield "coverage of at least 88 % in each scene", f"{least:.1f} % in {scene}", least >= 88


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenes", nargs="+", choices=synth.SCENES, default=synth.SCENES)
    parser.add_argument("--records", type=int, help="only the first so many records of each scene")
    parser.add_argument("--seed-offset", type=int, default=0, help="added to the seeds, for fresh records")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--no-peers", action="store_true", help="mtfast alone")
    only.add_argument("--only-peers", action="store_true", help="the peers alone, which fills their cache")
    args = parser.parse_args()

    programs = [*(() if args.only_peers else OURS), *(() if args.no_peers else PEERS)]
    recipes = [r | {"seed": r["seed"] + args.seed_offset} for r in RECIPES["accuracy"][: args.records]]
    scores = measure(programs, args.scenes, recipes)
    print(f"Error (and coverage) over the earths {', '.join(recipe['earth'] for recipe in recipes)}\n")
    rows = [[scene, *(cell(scores[scene, program]) for program in programs)] for scene in args.scenes]
    print(markdown(["Scene", *programs], rows))
    if rows := [[target, measured, verdict(met)] for target, measured, met in checks(scores)]:
        print("\n" + markdown(["Target", "Measured", "Verdict"], rows))


if __name__ == "__main__":
    main()
