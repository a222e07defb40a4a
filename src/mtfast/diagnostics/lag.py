"""Clock lag: the seconds by which a remote's stamps are later than the local ones for the same event."""

from dataclasses import dataclass

import numpy as np

from mtfast.base.times import NS, union
from mtfast.diagnostics import words
from mtfast.kernels.layout import Doubles
from mtfast.model.flags import Reason
from mtfast.model.station import Run, Station
from mtfast.model.transfer_function import TransferFunction

_FEWEST_BANDS = 4
_SOURCE_PHASE = 0.07  # radians by which the earth and the source alone may turn K
_MOST_UNEXPLAINED = 0.35  # of the phase, for it to count as a lag
_LONGEST_LAG = 26 * 3600 * NS  # any time zone, or a day miscounted
_MOST_SAMPLES, _MOST_BINS = 2**20, 2**17
_PEAK_WIDTH = 16  # bins
_CLEAR_PEAK = 25  # times the median; chance reaches 11 among a million lags


@dataclass(frozen=True)
class Lag:
    seconds: float
    measured: bool  # between the samples; otherwise it is read from the phase of K

    def describe(self, local: str, remote: str) -> str:
        size = words.number(abs(self.seconds), max(2, len(str(round(abs(self.seconds))))))
        cause = "" if self.measured else " (an undeclared instrument response can look the same)"
        return (
            f"the clock of {remote} seems to be {size} s {'ahead of' if self.seconds > 0 else 'behind'} that of "
            f"{local}{cause}: add {'-' * (self.seconds > 0)}{size} s to the clock_offset of {remote}"
        )


def weak(tf: TransferFunction) -> words.Mask:
    """Periods at which the estimate found its remotes too weak to rely on."""
    return np.array([any(flag.reason == Reason.WEAK_REFERENCE for flag in flags) for flags in tf.reasons])


def incoherent(tf: TransferFunction) -> words.Mask:
    """Periods at which the first remote explains under a quarter of local B, or no more than chance would."""
    if "hx" not in tf.quality:
        return weak(tf)
    x, y = tf.quality["hx"], tf.quality["hy"]
    return np.asarray((x.coherency**2 + y.coherency**2) / 2 < np.clip(8 / (x.used + 1), 0.25, 0.8))


def find_lag(tf: TransferFunction, poor: words.Mask, local: Station, remote: Station) -> Lag | None:
    """Samples are read only if most periods are `poor`, as `incoherent` tells."""
    if 2 * np.count_nonzero(poor) > len(poor):
        seconds = _between_samples(local, remote)
        if seconds is not None and abs(seconds) > tf.period[0]:  # a shorter one cannot be the cause
            return Lag(seconds, True)
    seconds = _from_phase(tf, ~poor)
    return None if seconds is None else Lag(seconds, False)


def _from_phase(tf: TransferFunction, coherent: words.Mask) -> float | None:
    """A lag turns det K by 2ω · lag, however the remote's sensors are laid."""
    k = tf.interstation
    if k is None or tf.interstation_cov is None:
        return None
    determinant = k[:, 0, 0] * k[:, 1, 1] - k[:, 0, 1] * k[:, 1, 0]
    coherent = coherent & np.isfinite(determinant) & (determinant != 0)
    determinant = determinant[coherent]
    if np.count_nonzero(abs(determinant.imag) > 2 * _SOURCE_PHASE * abs(determinant.real)) < 2:
        return None
    spread = tf.interstation_cov[coherent].diagonal(axis1=1, axis2=2).real
    variance = (
        (spread * abs(k[coherent].reshape(-1, 4)[:, ::-1]) ** 2).sum(axis=1) / abs(determinant) ** 2 / 8
    )
    known = variance < 0.3**2
    if np.count_nonzero(known) < _FEWEST_BANDS:
        return None
    determinant, omega = determinant[known], 2 * np.pi / tf.period[coherent][known]
    weight = 1 / (variance[known] + _SOURCE_PHASE**2)
    # Coherence ends where the lag nears a window's length, which is some ten periods.
    trials = np.arange(-400, 401) * 0.1 / omega[0]
    fits = np.cos(np.angle(determinant) - 2 * trials[:, None] * omega) @ weight
    best = int(abs(fits).argmax())  # a negative fit is a remote with one axis reversed
    rest = np.angle(np.sign(fits[best]) * determinant * np.exp(-2j * omega * trials[best])) / 2
    phase = omega * trials[best] + rest
    seconds = float((weight * omega) @ phase / (weight @ omega**2))
    # A lag turns every element alike. A field-line resonance, for one, turns only hx.
    k, noise = k[coherent][known].reshape(-1, 4), spread[known].sum(axis=1)
    power = (abs(k) ** 2).sum(axis=1)
    apart = np.maximum(power - abs((k * k).sum(axis=1)) - noise, 0) / (2 * power)
    misfit = weight @ ((phase - omega * seconds) ** 2 + apart)
    clear = misfit < _MOST_UNEXPLAINED**2 * (weight @ phase**2) and misfit < 9 * len(phase)
    return seconds if clear and abs(seconds) * np.sqrt(weight @ omega**2) > 4 else None


def _between_samples(local: Station, remote: Station) -> float | None:
    """The peak of the cross-correlation of hx and hy, on the finest of three scales that shows a clear one."""
    here, there = (
        [r for r in s.runs if r.n_samples and {"hx", "hy"} <= r.sensors.keys()] for s in (local, remote)
    )
    spans = [union((run.start_ns, run.end_ns) for run in runs) for runs in (here, there)]
    shared = [(max(a, c), min(b, d)) for a, b in spans[0] for c, d in spans[1] if a < d and c < b]
    if not shared:
        return None
    longest = max(shared, key=lambda span: span[1] - span[0])
    middle = sum(longest) // 2
    rates = [run.sample_rate for run in (*here, *there) if run.start_ns <= middle < run.end_ns]
    reach = int(min(_MOST_SAMPLES / max(rates) * NS / 2, max(_LONGEST_LAG, 2000 * NS / min(rates))))
    step = NS / min(rates) * np.ceil(2 * reach * min(rates) / NS / _MOST_BINS)
    start, count = middle - 2 * reach, int(4 * reach / step)
    one = _binned(here, (middle - reach, middle + reach), start, step, count)
    other = _binned(there, (start, middle + 2 * reach), start, step, count)
    for factor, width in ((1, 2), (2, 4), (16, 4)):
        if (peak := _peak(_bends(one, factor, width), _bends(other, factor, width))) is not None:
            return float(peak * factor * step / NS)
    return None


def _bends(series: Doubles, factor: int, width: int) -> Doubles:
    """Signs of second differences over `width` bins of `factor`: nearly white, and deaf to spikes and storms."""
    binned = series[:, : series.shape[1] // factor * factor].reshape(2, -1, factor).mean(axis=2)
    kernel = np.repeat([1.0, -2.0, 1.0], width)
    return np.sign([np.convolve(row, kernel, "valid") for row in binned])


def _binned(runs: list[Run], span: tuple[int, int], start: int, step: float, count: int) -> Doubles:
    sums, counts = np.zeros((2, 2, count + 2))
    for run in runs:
        first, stop = (round((time - run.start_ns) * run.sample_rate / NS) for time in span)
        first, stop = max(first, 0), min(stop, run.n_samples)
        if first < stop:
            times = run.start_ns - start + np.arange(first, stop) * (NS / run.sample_rate)
            bins = np.clip(times / step + 1e-3, 0, count).astype(np.int64)
            for row, name in enumerate(("hx", "hy")):
                values = np.asarray(run.sensors[name].data[first:stop], np.float64)
                sums[row] += np.bincount(bins, np.where(np.isfinite(values), values, 0), count + 2)
                counts[row] += np.bincount(bins, np.isfinite(values), count + 2)
    return np.asarray((sums / np.where(counts, counts, np.nan))[:, :count])


def _peak(one: Doubles, other: Doubles) -> float | None:
    if one.shape[1] < 64:
        return None
    size = 1 << (3 * one.shape[1] // 2).bit_length()
    a, b = (np.fft.rfft([*np.nan_to_num(x), np.isfinite(x).all(axis=0)], size) for x in (one, other))
    pairs = np.fft.irfft(a[2].conj() * b[2], size)
    power = sum(np.fft.irfft(a[i].conj() * b[j], size) ** 2 for i in (0, 1) for j in (0, 1))
    enough = pairs > max(32, 0.1 * pairs.max())
    score = np.where(enough, power / np.maximum(pairs, 1), 0)
    if not enough.any() or not score.max() > _CLEAR_PEAK * np.median(score[enough]) > 0:
        return None
    best = int(score.argmax())
    # Periodic noise, such as a logger's own ticking, gives many peaks alike.
    if np.roll(score, _PEAK_WIDTH - best)[2 * _PEAK_WIDTH + 1 :].max() > score[best] / 2:
        return None
    before, at, after = np.sqrt(score.take([best - 1, best, best + 1], mode="wrap"))
    return float((best + size // 2) % size - size // 2 + (after - before) / (4 * at - 2 * (before + after)))
