"""Are the flags right? Wrong periods that have none, and flags or warnings on sound records.

A period is wrong if a row of Z is off by over 4 errors and over 5 % of the row. Every period counts, with and
without the remote, and every flag on Z or the tipper. Flags on the inter-station tensor alone are counted apart:
a remote that is far away does leave that undetermined at short periods.
"""

from dataclasses import replace

import numpy as np

from benchmarks import field_noise, half_real
from benchmarks.records import BASIC_SCENES, draw, generated, public_records
from benchmarks.scores import process
from benchmarks.tables import markdown
from mtfast import Station
from mtfast.synth.scenes import SCENES

_OTHER_SCENES = [
    s for s in SCENES if s not in (*BASIC_SCENES, "boulder", *(r.scene for r in field_noise.ROWS.values()))
]


def _base(seed, *scenes):
    return generated(days=4, scene=["boulder", *scenes], **draw(seed))


def _with(record, local, remote=None, truth=None):
    """The record with these channels replaced. `truth` maps the earth's Z to the one that is to be found."""
    arrays = {"LOC": record.arrays["LOC"] | local, "RM1": record.arrays["RM1"] | (remote or {})}
    one, other = (Station.from_arrays(arrays[n], 1.0, record.local.start, name=n) for n in arrays)
    return replace(record, local=one, remotes=(other,), arrays=arrays), truth


def _filtered(values, gain):
    """Through a filter, given as a function of frequency. The mirror image keeps the ends apart."""
    spectrum = np.fft.rfft(np.concatenate((values, values[::-1])))
    return np.fft.irfft(spectrum * gain(np.fft.rfftfreq(2 * values.size)))[: values.size]


def _current(record, rng, size):
    """A steady one that never stops, `size` times the signal in B at 100 s, with its factors in the local channels."""
    local, n = record.arrays["LOC"], record.local.runs[0].n_samples
    current = size * np.diff(local["hx"][::16]).std() / 4 * rng.standard_normal(n).cumsum()
    gain = rng.uniform(2, 6) * np.linalg.norm(record.earth.transfer(100)[0, :2]) / 2**0.5
    b, e = rng.uniform(0, np.pi, 2)
    return current, {
        "hx": np.cos(b),
        "hy": np.sin(b),
        "hz": 1,
        "ex": gain * np.cos(e),
        "ey": gain * np.sin(e),
    }


def near_source(seed, at_remote=0.0, size=3):
    record, rng = _base(seed), np.random.default_rng([seed, 1])
    current, factors = _current(record, rng, size)
    local, remote = (
        {c: x + part * factors[c] * current for c, x in record.arrays[name].items()}
        for name, part in (("LOC", 1), ("RM1", at_remote))
    )
    return _with(record, local, remote)


def e_delayed(seed):
    record, delay = _base(seed), np.random.default_rng(seed).uniform(1, 4)
    late = {
        c: _filtered(record.arrays["LOC"][c], lambda f: np.exp(-2j * np.pi * f * delay)) for c in ("ex", "ey")
    }
    return _with(record, late)


def scaled(seed, **factors):
    record = _base(seed)
    return _with(record, {c: factor * record.arrays["LOC"][c] for c, factor in factors.items()})


def exchanged(seed):
    record = _base(seed)
    return _with(record, {"ex": record.arrays["LOC"]["ey"], "ey": record.arrays["LOC"]["ex"]})


def coarse_b(seed):
    record, step = _base(seed), np.random.default_rng(seed).uniform(0.5, 2)
    return _with(record, {c: step * np.round(record.arrays["LOC"][c] / step) for c in ("hx", "hy")})


def distorted(seed, *scenes):
    """A strongly 3-D site: twist, shear and splitting, and a current channelled from a conductor off to the side."""
    record, rng = _base(seed, *scenes), np.random.default_rng([seed, 2])
    twist, shear = np.tan(np.radians([rng.uniform(-35, 35), rng.uniform(-35, 35)]))
    split, side = rng.uniform(-0.6, 0.6), rng.uniform(-0.4, 0.4, (2, 2))
    galvanic = (
        np.array([[1, -twist], [twist, 1]]) @ [[1, shear], [shear, 1]] @ np.diag([1 + split, 1 - split])
    )
    period = rng.uniform(30, 1000)

    def matrix(hertz):
        induction = np.sqrt(1j * hertz * period)
        return galvanic @ (np.eye(2) + side * (induction / (1 + induction))[:, None, None])

    e = [record.arrays["LOC"][c] for c in ("ex", "ey")]
    mixed = [sum(_filtered(e[j], lambda f, i=i, j=j: matrix(f)[:, i, j]) for j in (0, 1)) for i in (0, 1)]
    return _with(record, dict(zip(("ex", "ey"), mixed, strict=True)), truth=lambda t, z: matrix(1 / t) @ z)


def _plain(make, *arguments):
    return lambda seed: (make(*arguments, seed), None)


SOUND = {
    **{name: _plain(field_noise.record, name) for name in ("boulder", "pulsations", "storm")},
    "clean": lambda seed: (generated(days=4, impulses=2, **draw(seed)), None),
    "3-D": distorted,
    "3-D storm": lambda seed: distorted(seed, "storm"),
    **{pair: _plain(half_real.record, pair) for pair in half_real.PAIRS},
}
FAULTY = {
    **{s: lambda seed, s=s: (generated(days=4, scene=s, **draw(seed)), None) for s in BASIC_SCENES[1:]},
    **{
        name: _plain(field_noise.record, name)
        for name in field_noise.ROWS
        if name not in (*SOUND, "steady_b_short")
    },
    **{s: lambda seed, s=s: (_base(seed, s), None) for s in _OTHER_SCENES},
    "near source": near_source,
    "faint near source": lambda seed: near_source(seed, size=0.3),
    "near source at the remote": lambda seed: near_source(seed, at_remote=0.5, size=0.5),
    "E delayed": e_delayed,
    "ex reversed": lambda seed: scaled(seed, ex=-1),
    "E in V/m": lambda seed: scaled(seed, ex=1e-6, ey=1e-6),
    "dipoles exchanged": exchanged,
    "coarse B": coarse_b,
}
ROWS = SOUND | FAULTY


def count(name, seeds):
    """A row's cells, in the order of the table."""
    counts = np.zeros(7, int)
    for seed in seeds:
        record, truth = ROWS[name](seed)
        for remote in (record.remote, None):
            tf = process(record.local, remote)
            z = record.earth.transfer(tf.period)[:, :2]
            z = truth(tf.period, z) if truth else z
            if tf.rotation.any():
                z = replace(tf, z=z, rotation=0 * tf.rotation).rotate(tf.rotation[0]).z
            miss = np.linalg.norm(tf.z - z, axis=2)
            wrong = (miss > 4 * np.linalg.norm(tf.z_err, axis=2)) & (miss > 0.05 * np.linalg.norm(z, axis=2))
            concerned = [{name for flag in flags for name in flag.channels} for flags in tf.reasons]
            silent = (wrong & tf.trusted.z.all(axis=2)).any(axis=1).sum()
            flagged = sum(bool(own - {"hx", "hy"}) for own in concerned)
            tensor = sum(map(bool, concerned)) - flagged
            counts += len(tf.period), wrong.any(axis=1).sum(), silent, flagged, tensor, 1, bool(tf.warnings)
    return counts


def report(names, seeds):
    counts = {name: count(name, seeds) for name in names if public_records() or name not in half_real.PAIRS}
    titles = [
        "Row",
        "Periods",
        "Wrong",
        "Wrong, no flag",
        "Flagged",
        "Tensor alone",
        "Results",
        "With a warning",
    ]
    print(f"Flags and warnings, with and without the remote, over the seeds {seeds[0]} to {seeds[-1]}\n")
    print(markdown(titles, [[name, *map(str, row)] for name, row in counts.items()]))
    periods, wrong, silent, *_ = sum(counts.values())
    print(
        f"\nWrong and unflagged: {silent} of {periods} periods ({100 * silent / periods:.2f} %); {wrong} are wrong"
    )
    if sound := [row for name, row in counts.items() if name in SOUND]:
        periods, _, _, flagged, tensor, results, warned = sum(sound)
        print(
            f"On sound records: {100 * flagged / periods:.2f} % of periods are flagged, and "
            f"{100 * tensor / periods:.1f} % more in the inter-station tensor alone; "
            f"{warned} of {results} results have a warning"
        )
