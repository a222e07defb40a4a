"""Record the results of every scene, method and setting, and hold a later tree against them.

python -m benchmarks.recorded save, then change the code, then python -m benchmarks.recorded compare
"""

import argparse
import os
import pickle
import sys
import warnings
from functools import cache, partial
from itertools import permutations, product
from pathlib import Path

import numpy as np

import mtfast
from benchmarks.records import BASIC_SCENES, LARGE
from mtfast import Station, synth

PARTS = "z", "tipper", "interstation", "quasi_impedance"
LIMIT = 0.01  # of the error bar: what a new order of float32 sums may cost
SETTINGS = [
    {"high_breakdown": False},
    {"bounded_influence": False},
    {"magnetic_weights": False},
    {"local_reference": False},
    {"slope": False},
    {"errors": "blocks"},
    {"min_coherence": 0.6},
    {"scheme": "schmucker"},
    {"scheme": "schmucker", "pool": False},
    {"scheme": "gamble"},
    {"window": 256},
    {"overlap": 0.0},
    {"overlap": 0.75},
    {"taper": "hamming"},
    {"taper": "cosine"},
    {"taper": "boxcar"},
    {"prewhiten": False},
    {"bands_per_decade": 12},
    {"min_period": 30, "max_period": 900},
    {"grid_rate": 0.2},
    {"repair": False},
    {"bridge": False},
    {"saturation": 3.0},
    {"memory": 1},
    {"chunk": 8192},
    {"workers": 1},
    {"exclude": [("2024-01-01T07:00", "2024-01-01T16:00")]},
]


@cache
def record(scene, samples=2**18, **options):
    return synth.generate(n_samples=samples, scene=scene, earth="rotated", seed=3, **options)


def changed(station, keep=None, hints=None, step=1, **edits):
    """A copy with some channels only, or with each of `edits` applied to a channel's samples."""
    channels = {
        name: edits.get(name, np.copy)(station.samples(name))[::step] for name in keep or station.channels
    }
    return Station.from_arrays(channels, 1 / step, station.start, name=station.name, **hints or {})


def blank(start, stop, value=np.nan, step=1):
    def edit(samples):
        samples[int(start * samples.size) : int(stop * samples.size) : step] = value
        return samples

    return edit


def synthetic_cases():
    for scene, robust in product(BASIC_SCENES, (True, False)):
        one = record(scene)
        yield f"{scene} remote {robust=}", partial(mtfast.process, one.local, one.remote, robust=robust)
        for method in ("standard", "admittance", "crosspower"):
            yield (
                f"{scene} {method} {robust=}",
                partial(mtfast.process, one.local, method=method, robust=robust),
            )
    for scene, settings in product(("all", "railway"), SETTINGS):
        one = record(scene)
        yield f"{scene} remote {settings}", partial(mtfast.process, one.local, one.remote, **settings)
        yield f"{scene} alone {settings}", partial(mtfast.process, one.local, **settings)
    for scene, robust in product(("clean", "noisy_remote", "all"), (True, False)):
        one = record(scene, remotes=3)
        yield f"{scene} 3 remotes {robust=}", partial(mtfast.process, one.local, one.remotes, robust=robust)
    for scene, samples in product(("clean", "noisy_remote", "all"), (400, 4096, 30_000, 1_200_000)):
        one = record(scene, samples)
        yield f"{scene} {samples} remote", partial(mtfast.process, one.local, one.remote)
        yield f"{scene} {samples} alone", partial(mtfast.process, one.local)


def awkward_cases():
    one = record("railway", remotes=2, remote_channels=("hx", "hy", "ex", "ey"))
    local, (remote, second) = one.local, one.remotes
    noise = {name: local.samples(name) - second.samples(name) for name in ("hx", "hy")}
    near = changed(remote, **{name: partial(np.add, 0.5 * values) for name, values in noise.items()})
    table = [[1e-3, 1, 0], [0.05, 2, 20]]
    stations = {
        "no hz": changed(local, ("ex", "ey", "hx", "hy")),
        "no E": changed(local, ("hx", "hy", "hz")),
        "hx and hy only": changed(local, ("hx", "hy")),
        "one dipole at 110": changed(local, ("ey", "hx", "hy", "hz"), {"azimuths": {"ey": 110}}),
        "turned": changed(local, hints={"azimuths": {"ex": 20, "ey": 80, "hx": 13, "hy": 103}}),
        "dead ex": changed(local, ex=blank(0, 1, 0.0)),
        "failing ex": changed(local, ex=lambda x: x * np.where(np.arange(x.size) > 0.7 * x.size, 0.01, 1)),
        "sparse hz": changed(local, hz=blank(0.1, 1)),
        "riddled hz": changed(local, hz=blank(0, 1, step=40)),
        "short table of hz": changed(local, hints={"responses": {"hz": {"table": table}}}),
        "short table of hx": changed(local, hints={"responses": {"hx": {"table": table}}}),
    }
    for name, station in stations.items():
        yield f"{name} remote", partial(mtfast.process, station, remote)
        yield f"{name} alone", partial(mtfast.process, station)
    remotes = {
        "shares noise": [near, second],
        "slower": changed(remote, step=5),
        "half missing": [changed(remote, hx=blank(0, 0.5)), changed(second, hy=blank(0.6, 1))],
        "late": changed(remote, hints={"clock_offset": 3600}),
        "off the grid": changed(remote, hints={"clock_offset": 4.3}),
    }
    for name, stations in remotes.items():
        yield f"remote {name}", partial(mtfast.process, local, stations)
    yield "remote's E", partial(mtfast.process, local, remote, reference="e")
    for method in ("standard", "admittance", "crosspower"):
        yield f"{method} beside a remote", partial(mtfast.process, local, remote, method=method)
    noisy = record("b_noise", remotes=2)
    yield (
        "a remote with local B's noise",
        partial(mtfast.process, noisy.local, [noisy.remote, changed(noisy.local)]),
    )
    spectra = mtfast.spectra([local, remote])
    yield (
        "a span",
        partial(mtfast.estimate, spectra, "LOC", "RM1", start="2024-01-01T05:00", end="2024-01-03"),
    )
    yield "exclude in estimate", partial(mtfast.estimate, spectra, "LOC", "RM1", **SETTINGS[-1])
    for function in (mtfast.check, mtfast.rank_remotes, mtfast.noise_analysis, mtfast.compare_estimators):
        yield function.__name__, partial(function, local, [near, second])
    yield "band_discrepancy", partial(mtfast.band_discrepancy, local, second)
    yield "canonical_coherences", partial(mtfast.canonical_coherences, [local, near, second])


def real_cases(data):
    hints = {"channels": ["hx", "hy", "hz", "ex", "ey"], "sample_rate": 1, "start": "1980-01-01"}
    storms = sorted((data / "hartland").glob("20*"))
    groups = [
        [mtfast.read(data / "emtf-synthetic" / f"test{k}.asc", **hints) for k in (1, 2)],
        [mtfast.read(data / "stuart-shelf" / f"ST{k}.csv.gz") for k in (62, 63, 64)],
        [mtfast.read(data / "iaga2002/usgs-1s-20140407" / f"{code}*") for code in ("bou", "frd", "tuc")],
        [
            Station.concat(
                mtfast.read(day, station=code, sample_rate=1 / 60, start=day.name) for day in storms
            )
            for code in ("HAD", "CLF")
        ],
    ]
    for group in groups:
        for local, remote in permutations(group, 2):
            yield f"{local.name} with {remote.name}", partial(mtfast.process, local, remote)
        for local in group:
            yield f"{local.name} alone", partial(mtfast.process, local)
        yield f"{group[0].name} with all", partial(mtfast.process, group[0], group[1:])
    bands = data / "emtf-synthetic" / "bs_test.cfg"
    yield "EMTF's bands", partial(mtfast.process, *groups[0], band_file=bands)


def outcome(job):
    """A result's arrays, and its words."""
    try:
        tf = job()
    except mtfast.MtfastError as error:
        return {}, {"refused": str(error)}
    if not isinstance(tf, mtfast.TransferFunction):
        return {}, {"text": str(tf).splitlines()}
    names = (
        "period",
        "rotation",
        *PARTS,
        *(f"{part}_err" for part in PARTS),
        *(f"{part}_cov" for part in PARTS),
    )
    arrays = {name: getattr(tf, name) for name in names if getattr(tf, name) is not None}
    arrays |= {
        f"{c} {name}": array for c, quality in tf.quality.items() for name, array in vars(quality).items()
    }
    words = {"flags": tf.flags.tolist(), "warnings": list(tf.warnings)}
    return arrays, words | {
        key: value for key, value in tf.provenance.items() if key not in ("version", "inputs")
    }


def differences(then, now):
    """The largest change of a value or an error, in error bars, and whatever else differs."""
    (old, old_words), (new, new_words), worst = then, now, 0.0
    found = [f"{name} is new or lost" for name in old.keys() ^ new.keys()]
    for name in old.keys() & new.keys():
        if old[name].shape != new[name].shape or (np.isnan(old[name]) != np.isnan(new[name])).any():
            found.append(f"{name} has other periods, or NaN in other places")
        elif name.split("_err")[0] in PARTS:
            error = old[name.removesuffix("_err") + "_err"]
            worst = max(worst, np.nan_to_num(abs(new[name] - old[name]) / error).max())
        elif (
            not np.allclose(new[name], old[name], rtol=1e-3, atol=1e-4, equal_nan=True) and "cov" not in name
        ):
            found.append(f"{name} differs by up to {np.nanmax(abs(new[name] - old[name])):.3g}")
    for name in old_words.keys() | new_words.keys():
        if (a := old_words.get(name)) != (b := new_words.get(name)):
            if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
                a, b = next((x, y) for x, y in zip(a, b, strict=True) if x != y)
            found.append(f"{name}: {a!r} became {b!r}")
    return worst, found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("save", "compare"))
    parser.add_argument("--file", type=Path, default=LARGE / "recorded.pickle")
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mtfast.MtfastWarning)
    data = os.environ.get("MTFAST_DATA")
    cases = [*synthetic_cases(), *awkward_cases(), *(real_cases(Path(data)) if data else ())]
    results = {name: outcome(job) for name, job in cases if args.only in name}
    if args.action == "save":
        args.file.parent.mkdir(parents=True, exist_ok=True)
        args.file.write_bytes(pickle.dumps(results))
        return print(f"recorded {len(results)} results")
    recorded, same, failed, largest = pickle.loads(args.file.read_bytes()), 0, 0, 0.0
    for name, now in results.items():
        worst, found = differences(recorded[name], now)
        values = {key: array for key, array in recorded[name][0].items() if key.startswith(PARTS)}
        same += all(np.array_equal(array, now[0].get(key), equal_nan=True) for key, array in values.items())
        largest = max(largest, worst)
        if found or worst > LIMIT:
            failed += 1
            print(f"{name}: moved by {worst:.2g} errors", *found, sep="\n    ")
    print(
        f"{len(results)} results: {same} with the same bits, {failed} changed; at most {largest:.2g} errors"
    )
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
