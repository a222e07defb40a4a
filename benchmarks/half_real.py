"""An observatory's real B drives a known earth, and another observatory is the remote. At 10 to 5000 s.

Local B is the observatory's own, so whatever its sensors add is signal. Only ex, ey and hz are computed.
"""

from functools import cache
from itertools import permutations

import numpy as np

import mtfast
from benchmarks.records import DRAWS, draw, public_records
from benchmarks.scores import VERDICT, better, cells, error_cell, measure, measure_peer
from benchmarks.tables import markdown
from mtfast import Station, synth
from mtfast.synth.source import Source

OBSERVATORIES = ("BOU", "FRD", "TUC")
PAIRS = {f"{local}-{remote}": (local, remote) for local, remote in permutations(OBSERVATORIES, 2)}
# Times the sensor noise of the scene "boulder": about 9 % of its signal. The error with no remote is then near 2 %.
_NOISE = 4.5


@cache
def observatory(code):
    return mtfast.read(public_records() / "iaga2002" / "usgs-1s-20140407" / f"{code.lower()}*")


def induced(hx, hy, sample_rate, earth):
    """The ex, ey and hz that this field gives over `earth`. They have a gap wherever it has one.

    An FFT filters a periodic field. The record followed by its mirror image is one that has no jump, so the
    record needs no taper and keeps its trend, and E is the exact response to the very samples of B.
    """
    index, known = np.arange(hx.size), np.isfinite(hx) & np.isfinite(hy)
    field = np.array([np.interp(index, index[known], h[known] - h[known].mean()) for h in (hx, hy)])
    spectra = np.fft.rfft(np.hstack([field, field[:, ::-1]]))
    transfer = np.zeros((spectra.shape[1], 3, 2), complex)
    transfer[1:] = earth.transfer(1 / np.fft.rfftfreq(2 * hx.size, 1 / sample_rate)[1:])
    outputs = np.fft.irfft(np.einsum("foi,if->of", transfer, spectra))[:, : hx.size]
    return dict(zip(("ex", "ey", "hz"), np.where(known, outputs, np.nan), strict=True))


def driven(local, remote, seed):
    """A `synth.Record` from the B of two stations. The seed chooses the earth and the sensor noise."""
    earth, rate = synth.EARTHS[draw(seed)["earth"]], local.sample_rate
    b, remote_b = ({name: station.samples(name) for name in ("hx", "hy")} for station in (local, remote))
    outputs, source = induced(b["hx"], b["hy"], rate, earth), Source(b["hx"].size, rate, seed, boulder=1)
    gains = np.linalg.norm(earth.transfer(1 / source.frequency), axis=2).T
    for (name, samples), gain in zip(outputs.items(), gains, strict=True):
        samples += _NOISE * source.sensor_noise(gain, f"{local.name} {name}")
    arrays = {"LOC": outputs | b, "RM1": remote_b}
    one, other = (
        Station.from_arrays(arrays[name], real.sample_rate, real.start, name=name)
        for name, real in (("LOC", local), ("RM1", remote))
    )
    return synth.Record(one, (other,), arrays, earth, None)


def record(pair, seed):
    """One draw of a pair in `PAIRS`, such as "BOU-TUC"."""
    return driven(*map(observatory, PAIRS[pair]), seed)


def measure_pair(pair, seeds=range(DRAWS), *, remote=True, **settings):
    """mtfast's score on a pair, with these settings of `process`."""
    return measure((record(pair, seed) for seed in seeds), remote=remote, **settings)


def report(pairs, seeds, peers=()):
    """Print the table, and return the scores of mtfast's defaults."""
    rows, results, alone = [], [], {}
    for pair in pairs:
        made, (local, _) = {f"{pair}-{seed}": record(pair, seed) for seed in seeds}, PAIRS[pair]
        default, plain = (measure(made.values(), robust=robust) for robust in (True, False))
        if local not in alone:
            alone[local] = [
                measure(made.values(), remote=False, method=method) for method in (None, "standard")
            ]
        single, standard = alone[local]
        others = [error_cell(better(measure_peer(peer, made))) for peer in peers]
        ratio = f"{default.error / min(single.error, standard.error):.2f}"
        rows.append(
            [
                pair,
                *cells(default, plain),
                error_cell(plain),
                *others,
                *cells(single),
                error_cell(standard),
                ratio,
            ]
        )
        results.append(default)
    titles = ["mtfast", *VERDICT, "Least squares", *peers, "No remote", *VERDICT, "No remote, standard"]
    print(f"Real B over a known earth, with the seeds {seeds[0]} to {seeds[-1]}\n")
    print(markdown(["Local-remote", *titles, "mtfast / better single site"], rows))
    return results + [single for single, _ in alone.values()]
