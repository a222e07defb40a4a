"""Six effects from the literature, on synthetic records. Run it to draw them:

python examples/published_effects.py effects.png
"""

import sys
import warnings

import numpy as np

import mtfast
from mtfast import synth

START = "2024-01-01T07:00"
EARTH = synth.EARTHS["halfspace"]  # 100 Ωm
CHANNELS = ("ex", "ey", "hx", "hy", "hz")


def station(channels, name, rate=1.0):
    return mtfast.Station.from_arrays(channels, rate, START, name=name)


def filtered(samples, gain):
    """`gain` is a function of frequency, in cycles a sample."""
    frequency = np.maximum(np.fft.rfftfreq(samples.shape[-1]), 1e-9)
    return np.fft.irfft(np.fft.rfft(samples) * gain(frequency))


def z_xy(frequency):
    return EARTH.transfer(1 / frequency)[:, 0, 1]


def steady_field(rng, length):
    """A red, steady, unpolarised field over the half-space. Scaled, it is noise with the signal's spectrum."""
    hx, hy = filtered(rng.standard_normal((2, length)), lambda f: 1 / (f + 0.002))
    return {"ex": filtered(hy, z_xy), "ey": -filtered(hx, z_xy), "hx": hx, "hy": hy}


def with_noise(field, rng, **ratios):
    """Only the channels named, each with independent noise of this N/S in power."""
    noisy = {}
    for name, ratio in ratios.items():
        noisy[name] = field[name] + np.sqrt(ratio) * steady_field(rng, field[name].size)[name]
    return noisy


def spikes_in_b():
    """16 nT spikes in hx, in one of 16 segments of 128 samples at 2 s, under a field of 2 nT/√Hz at 17 s."""
    record, rng = (
        synth.generate(n_samples=2**17, sample_rate=0.5, earth=EARTH, noise=0),
        np.random.default_rng(1),
    )
    local, remote = ({c: 4 * x for c, x in record.arrays[name].items()} for name in ("LOC", "RM1"))
    local["hx"][128 * rng.permutation(1024)[:64] + rng.integers(128, size=64)] += 16
    stations = [station(local, "LOC", 0.5), station(remote, "REM", 0.5)]
    with mtfast.spectra(stations, scheme="schmucker", repair=False, max_period=1000) as spectra:
        return {
            "single site": mtfast.estimate(spectra, robust=False),
            "remote": mtfast.estimate(spectra, remote="REM", robust=False),
        }


def spells_in_e():
    """Noise of 30 times the signal's amplitude in E, in a fifth of the half hours."""
    rng = np.random.default_rng(2)
    field, noise = steady_field(rng, 2**17), steady_field(rng, 2**17)
    local = with_noise(field, rng, ex=0.01, ey=0.01, hx=0, hy=0)
    spells = (rng.random(64) < 0.2).repeat(2048)
    for name in ("ex", "ey"):
        local[name] += 30 * np.cumsum(np.diff(noise[name], prepend=0) * spells)
    with mtfast.spectra(station(local, "LOC"), repair=False, max_period=130) as spectra:
        return {"least squares": mtfast.estimate(spectra, robust=False), "robust": mtfast.estimate(spectra)}


def railway_stations():
    """Nine hours of trains at the site. NEAR sees them at half the strength, and FAR not at all."""
    options = {"n_samples": 32400, "start": START, "earth": EARTH, "remotes": 2, "seed": 3}
    noisy, clean = synth.generate(scene={"railway": 0.4}, **options).arrays, synth.generate(**options).arrays
    near = {c: x + (noisy["LOC"][c] - clean["LOC"][c]) / 2 for c, x in clean["RM2"].items()}
    return station(noisy["LOC"], "LOC"), station(clean["RM1"], "FAR"), station(near, "NEAR")


def railway():
    with mtfast.spectra(railway_stations(), max_period=130) as spectra:
        return {
            "least squares": mtfast.estimate(spectra, robust=False),
            "robust": mtfast.estimate(spectra),
            "near remote": mtfast.estimate(spectra, remote="NEAR"),
            "far remote": mtfast.estimate(spectra, remote="FAR"),
        }


def estimators(ratio, length=2**18):
    """The same N/S in every local channel. The predicted coherency is then 1 / (1 + ratio)."""
    rng = np.random.default_rng(4)
    field = steady_field(rng, length)
    local = station(with_noise(field, rng, ex=ratio, ey=ratio, hx=ratio, hy=ratio), "LOC")
    remote = station(with_noise(field, rng, hx=0.01, hy=0.01), "REM")
    return mtfast.compare_estimators(local, remote, robust=False, max_period=length / 1000).results


def coherent_noise(rng, length, n=0.5, u=0.3, r=0.2, size=2.5):
    """Noise in hy (N/S = n) drives ex through an interference impedance of `size` |Zxy| and phase 0.

    u is the incoherent N/S of ex, and r that of the remote. Returns the stations, and Z_N / Zxy.
    """
    field, noise = steady_field(rng, length), np.sqrt(n) * steady_field(rng, length)["hy"]
    local = with_noise(field, rng, ex=u, ey=u, hx=n, hy=0)
    local["hy"] += noise
    local["ex"] += filtered(noise, lambda f: size * abs(z_xy(f)))
    remote = with_noise(field, rng, hx=r, hy=r)
    return station(local, "LOC"), station(remote, "REM"), size * np.exp(-1j * np.pi / 4)


def upward_bias():
    local, remote, _ = coherent_noise(np.random.default_rng(5), 2**17)
    results = mtfast.compare_estimators(local, remote, robust=False, max_period=260).results
    return {name: results[name] for name in ("standard", "remote")}


def three_stations():
    """A and B share one noise source between 1 and 10 s."""
    record = synth.generate(n_samples=2**17, sample_rate=16, remotes=2, remote_channels=CHANNELS, seed=6)
    rng, stations = np.random.default_rng(6), []

    def in_band(samples):
        return filtered(samples, lambda f: (f >= 0.1 / 16) * (f <= 1 / 16) / f)

    noise = in_band(rng.standard_normal(2**17))
    for name, channels in zip("ABC", record.arrays.values(), strict=True):
        for samples in channels.values() if name != "C" else ():
            level = filtered(
                np.diff(samples, prepend=samples[0]), lambda f: (f >= 0.1 / 16) * (f <= 1 / 16)
            ).std()
            samples += rng.normal(0, 0.5) * level / np.diff(noise).std() * noise
        stations.append(station(channels, name, 16))
    return stations


def draw(path):
    from matplotlib.figure import Figure

    figure = Figure((11, 6), layout="constrained")
    *panels, last = figure.subplots(2, 3).flat
    cases = {
        "Spikes in hx bias ρyx down": (spikes_in_b(), (1, 0)),
        "Noisy spells in E scatter least squares": (spells_in_e(), (0, 1)),
        "Only a far remote cures a railway": (railway(), (0, 1)),
        "Incoherent noise: standard < remote < admittance": (estimators(0.3), (0, 1)),
        "Coherent noise biases ρxy up": (upward_bias(), (0, 1)),
    }
    for axes, (title, (results, (i, j))) in zip(panels, cases.items(), strict=True):
        for label, tf in results.items():
            if np.isfinite(tf.rho).any():
                axes.errorbar(
                    tf.period, tf.rho[:, i, j], tf.rho_err[:, i, j], fmt="o", ms=3, lw=0.8, label=label
                )
        axes.axhline(100, color="0.3", lw=0.8)
        axes.set(xscale="log", xlabel="Period (s)", ylabel="Apparent resistivity (Ωm)")
        axes.set_title(title, fontsize=10)
        axes.legend(fontsize=8)
    shared = mtfast.canonical_coherences(three_stations(), max_period=100)
    for name, values in shared.values.items():
        last.plot(shared.period, values[:, 2], "o-", ms=7 if name == "A" else 3, lw=0.8, label=name)
    last.set(xscale="log", xlabel="Period (s)", ylabel="Third canonical coherence")
    last.set_title(f"A and B share noise: the reference is {shared.best_reference}", fontsize=10)
    last.legend(fontsize=8)
    figure.savefig(path, dpi=85)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mtfast.MtfastWarning)  # the records are bad on purpose
    draw(sys.argv[1] if len(sys.argv) > 1 else "effects.png")
