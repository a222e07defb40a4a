"""The large records, made from bench_data/recipes.toml."""

import os
import tomllib
import zlib
from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import cache, partial
from hashlib import blake2b
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from mtfast import Station, synth
from mtfast.synth.files import write_station
from mtfast.synth.scenes import IN_ALL

ROOT = Path(__file__).resolve().parents[1]
LARGE = ROOT / "bench_data" / "large"
RECIPES = tomllib.loads((ROOT / "bench_data" / "recipes.toml").read_text())
BASIC_SCENES = ("clean", *IN_ALL, "all")
DRAWS = 5  # records in a row of the accuracy tables
_EARTHS = ("layered", "rotated", "basin")


def draw(seed):
    """The seed, and the earth that goes with it."""
    return {"seed": seed, "earth": _EARTHS[seed % len(_EARTHS)]}


def public_records():
    """The folder of the public records, or None."""
    folder = os.environ.get("MTFAST_DATA")
    return Path(folder) if folder and Path(folder).is_dir() else None


def fingerprint(record):
    """Names what is cached for a record, so that a change of recipe or generator makes it anew."""
    samples = [values for station in record.arrays.values() for values in station.values()]
    return f"{zlib.crc32(np.array(samples, np.float32).tobytes()):08x}"


def cached(name, make):
    """A file or folder under bench_data/large. If it is absent, `make(path)` writes it under another name."""
    path = LARGE / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_stem(f"{path.stem}-draft-{os.getpid()}")
        make(draft)
        draft.replace(path)
    return path


def generated(**recipe):
    """`synth.generate(**recipe)`, kept on disk until the generator's code changes."""
    # Two samples of the same recipe give the names, the sites and the earth.
    outline = synth.generate(**recipe | {"n_samples": 2})

    def make(path):
        arrays = synth.generate(**recipe).arrays
        np.save(path, [samples for station in arrays.values() for samples in station.values()])

    code = b"".join(path.read_bytes() for path in sorted(Path(synth.__file__).parent.glob("*.py")))
    key = blake2b(repr(sorted(recipe.items())).encode(), digest_size=8).hexdigest()
    rows = iter(np.load(cached(f"records/{zlib.crc32(code):08x}/{key}.npy", make)))
    arrays = {
        name: {channel: next(rows) for channel in channels} for name, channels in outline.arrays.items()
    }
    local, *remotes = (
        replace(Station.from_arrays(arrays[s.name], s.sample_rate, s.start, name=s.name), site=s.site)
        for s in (outline.local, *outline.remotes)
    )
    return replace(outline, local=local, remotes=tuple(remotes), arrays=arrays)


@cache
def standard():
    return synth.generate(**RECIPES["standard"])


@cache
def standard_files(local_format, remote_format):
    """The folders of the standard job's local station and remote, in these formats."""
    record = standard()
    name = f"standard-{fingerprint(record)}"
    return [
        cached(f"{name}/{station.name}-{kind}", partial(write_station, station, name=kind))
        for station, kind in ((record.local, local_format), (record.remote, remote_format))
    ]


class Repeated:
    """Samples played over and over, as a long record that takes no room."""

    def __init__(self, samples, length):
        self._samples, self._length = samples, length

    def __len__(self):
        return self._length

    def __getitem__(self, index):
        start, stop, _ = index.indices(self._length)
        first = start % len(self._samples)
        part = self._samples[first : first + stop - start]
        return part if len(part) == stop - start else np.concatenate([part, self[start + len(part) : stop]])


def cycle_of(samples):
    """For `Shuffled`: the samples in four parts and then their mirror images, all starting and ending on one level."""
    parts = np.split(samples, _edges(2 * len(samples))[1:4])
    changes = np.concatenate([part - np.linspace(part[0], part[-1], len(part)) for part in parts])
    return samples[0] + np.concatenate((changes, -changes))


def _edges(length):
    first = [round(share * length / 2) for share in (0, 0.173, 0.402, 0.683)]
    return [*first, *(length // 2 + edge for edge in first), length]


class Shuffled:
    """The parts of a cycle, first in order and then at random, as a long record that takes no room.

    A strict repetition has spectral lines, which a record of dozens of cycles shows, and which are then notched.
    """

    def __init__(self, cycle, length):
        edges, self._length = _edges(len(cycle)), length
        parts = [cycle[a:b] for a, b in pairwise(edges)]
        order = np.random.default_rng(0).integers(len(parts), size=length // len(parts[0]))
        self._parts = parts + [parts[k] for k in order]
        self._firsts = [0, *accumulate(map(len, self._parts))]

    def __len__(self):
        return self._length

    def __getitem__(self, index):
        start, stop, _ = index.indices(self._length)
        own = range(bisect_right(self._firsts, start) - 1, bisect_left(self._firsts, stop))
        parts = [self._parts[k][max(start - self._firsts[k], 0) : stop - self._firsts[k]] for k in own]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def lengthened(station, days):
    (run,) = station.runs
    length = round(days * 86400 * run.sample_rate)
    channels = {name: Repeated(sensor.data, length) for name, sensor in run.sensors.items()}
    return Station.from_arrays(channels, run.sample_rate, run.start, name=station.name)


def tiny_records(count=200):
    """Just over an hour each."""
    return [synth.generate(n_samples=4096, seed=seed) for seed in range(count)]
