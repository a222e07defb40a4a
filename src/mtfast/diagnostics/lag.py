"""Three ways to measure a clock lag: the seconds by which a remote's stamps are later than the local ones.

A lag shorter than a window turns the phase of the inter-station tensor K. A longer one destroys the coherence,
and shows as a peak in the cross-correlation of hx and hy, taken from the samples or from their coefficients.
"""

import numpy as np

from mtfast.base.times import NS, Span, intersection, to_ns
from mtfast.diagnostics import words
from mtfast.diagnostics.analysis import Analysis
from mtfast.kernels.layout import MISSING, TILE, Doubles
from mtfast.model.station import Run, Station
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.store import LevelStore

SOURCE_PHASE = 0.07  # radians by which the earth and the source alone may turn K
_FEWEST_BANDS = 4  # fewer phases could lie on a line through the origin by chance
_MOST_UNEXPLAINED = 0.35  # of the phase, for it to count as a lag and not as a filter's response
_LONGEST_LAG = 26 * 3600 * NS  # any time zone, or a day miscounted
_MOST_SAMPLES, _MOST_BINS = 2**20, 2**17  # so that time and memory do not grow with the record
_PEAK_WIDTH = 16  # bins that the side lobes of a true peak may take up
_CLEAR_PEAK = 25  # times the median; chance reaches 11 among a million lags
_SHORTEST_PERIOD = 5  # samples of a level: a smaller lag leaves all of its bands coherent


def lag_from_phase(tf: TransferFunction, usable: words.Mask, determinant: np.ndarray) -> float | None:
    """Fit arg det K = 2ω · lag over the `usable` periods. That holds however the remote's sensors are laid."""
    assert tf.interstation is not None and tf.interstation_cov is not None
    k, determinant = tf.interstation[usable].reshape(-1, 4), determinant[usable]
    spread = tf.interstation_cov[usable].diagonal(axis1=1, axis2=2).real
    variance = (spread * abs(k[:, ::-1]) ** 2).sum(axis=1) / abs(determinant) ** 2 / 8  # of half its phase
    known = variance < 0.3**2  # radians: a phase that is less certain cannot be unwrapped
    if np.count_nonzero(known) < _FEWEST_BANDS:
        return None
    k, determinant, omega = k[known], determinant[known], 2 * np.pi / tf.period[usable][known]
    weight = 1 / (variance[known] + SOURCE_PHASE**2)
    # Coherence ends where the lag nears a window's length, which is some ten periods.
    trials = np.arange(-400, 401) * 0.1 / omega[0]
    fits = np.cos(np.angle(determinant) - 2 * trials[:, None] * omega) @ weight
    best = int(abs(fits).argmax())  # a negative fit is a remote with one axis reversed
    rest = np.angle(np.sign(fits[best]) * determinant * np.exp(-2j * omega * trials[best])) / 2
    phase = omega * trials[best] + rest
    seconds = float((weight * omega) @ phase / (weight @ omega**2))
    # A lag turns every element alike. A field-line resonance, for one, turns only hx.
    power = (abs(k) ** 2).sum(axis=1)
    apart = np.maximum(power - abs((k * k).sum(axis=1)) - spread[known].sum(axis=1), 0) / (2 * power)
    misfit = weight @ ((phase - omega * seconds) ** 2 + apart)
    # The phases must fit within 3 standard errors on average, and the lag must exceed 4 of its own.
    clear = misfit < _MOST_UNEXPLAINED**2 * (weight @ phase**2) and misfit < 9 * len(phase)
    return seconds if clear and abs(seconds) * np.sqrt(weight @ omega**2) > 4 else None


def lag_from_samples(local: Station, remote: Station) -> float | None:
    """On the finest of three scales that shows a clear peak. The remote may be read beyond the shared time."""
    here, there = ([r for r in s.runs if {"hx", "hy"} <= r.sensors.keys()] for s in (local, remote))
    if not (shared := intersection(*([(r.start_ns, r.end_ns) for r in runs] for runs in (here, there)))):
        return None
    middle = _middle(shared)
    rates = [run.sample_rate for run in (*here, *there) if run.start_ns <= middle < run.end_ns]
    # A slow record is searched over 2000 samples, where the longest lag would span too few.
    reach = int(min(_MOST_SAMPLES / max(rates) * NS / 2, max(_LONGEST_LAG, 2000 * NS / min(rates))))
    step = NS / min(rates) * np.ceil(2 * reach * min(rates) / NS / _MOST_BINS)
    start, count = middle - 2 * reach, int(4 * reach / step)
    one = _binned(here, (middle - reach, middle + reach), start, step, count)
    other = _binned(there, (start, middle + 2 * reach), start, step, count)
    for factor, width in ((1, 2), (2, 4), (16, 4)):
        if (peak := _peak(_whitened(one, factor, width), _whitened(other, factor, width))) is not None:
            return float(peak * factor * step / NS)
    return None


def lag_from_coefficients(analysis: Analysis, remote: str, tf: TransferFunction) -> float | None:
    """On the finest level that shows a clear peak, within the time that `tf` was estimated from."""
    store, names = analysis.store, (analysis.local, remote)
    used = to_ns(tf.provenance["start"]), to_ns(tf.provenance["end"])
    shared = intersection([used], intersection(*(store.spans[name] for name in names)))
    if not shared or not {"hx", "hy"} <= set(store.channels(remote)):
        return None
    for _, level in sorted(store.levels.items()):
        one, other = (_band_passed(analysis, name, level, _middle(shared), used) for name in names)
        if (peak := _peak(one, other)) is not None:
            return float(peak * level.level.interval / NS) if abs(peak) > _SHORTEST_PERIOD else None
    return None


def _middle(spans: list[Span]) -> int:
    """Of the longest."""
    return sum(max(spans, key=lambda span: span[1] - span[0])) // 2


def _whitened(series: Doubles, factor: int, width: int) -> Doubles:
    """Signs of second differences over `width` bins of `factor`: nearly white, and not swayed by spikes or storms."""
    binned = series[:, : series.shape[1] // factor * factor].reshape(2, -1, factor).mean(axis=2)
    kernel = np.repeat([1.0, -2.0, 1.0], width)
    return np.sign([np.convolve(row, kernel, "valid") for row in binned])


def _binned(runs: list[Run], span: Span, start: int, step: float, count: int) -> Doubles:
    """Means of hx and hy within `span`, in `count` bins of `step` nanoseconds from `start`. NaN in a gap."""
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


def _band_passed(analysis: Analysis, name: str, level: LevelStore, middle: int, used: Span) -> Doubles:
    """Signs of hx and hy around a time, as far as a level's harmonics hold them. NaN in a gap.

    Each window is transformed back, and the overlapping windows are added up. Only the local station is kept to
    the span `used`, since the remote may have stamped the same events outside it.
    """
    grid, rows = level.level, [analysis.store.rows[name, channel] for channel in ("hx", "hy")]
    centre, reach = int(grid.position(middle) // grid.hop), _MOST_BINS // grid.hop
    positions = np.arange(level.position(centre - reach), level.position(centre + reach))
    tiles, lanes = np.divmod(positions, TILE)
    starts = level.numbers(positions) * grid.hop
    samples = (starts - starts[:1])[:, None] + np.arange(grid.window)
    spectrum = np.zeros((2, len(positions), level.harmonics.stop), np.complex64)
    spectrum[..., level.harmonics.start :] = level.buffer.view()[np.c_[rows], tiles, :, :, lanes] @ [1, 1j]
    spectrum[:, analysis.gap_grades(level)[list(rows)].max(axis=0)[positions] == MISSING] = 0
    if name == analysis.local:
        inside = level.inside(used)
        spectrum[:, (positions < inside.start) | (positions >= inside.stop)] = 0
    series = np.array([np.bincount(samples.ravel(), x.ravel()) for x in np.fft.irfft(spectrum, grid.window)])
    return np.where(series == 0, np.nan, np.sign(series))


def _peak(one: Doubles, other: Doubles) -> float | None:
    """The bins by which `other` is later, from the squared cross-correlations of all four pairs of channels."""
    if one.shape[1] < 4 * _PEAK_WIDTH:
        return None
    size = 1 << (3 * one.shape[1] // 2).bit_length()
    a, b = (np.fft.rfft([*np.nan_to_num(x), np.isfinite(x).all(axis=0)], size) for x in (one, other))
    pairs = np.fft.irfft(a[2].conj() * b[2], size)
    power = sum(np.fft.irfft(a[i].conj() * b[j], size) ** 2 for i in (0, 1) for j in (0, 1))
    enough = pairs > max(32, 0.1 * pairs.max())  # where the series barely overlap, the score is erratic
    score = np.where(enough, power / np.maximum(pairs, 1), 0)
    if not enough.any() or not score.max() > _CLEAR_PEAK * np.median(score[enough]) > 0:
        return None
    best = int(score.argmax())
    # Periodic noise, such as a logger's own ticking, gives many peaks alike.
    if np.roll(score, _PEAK_WIDTH - best)[2 * _PEAK_WIDTH + 1 :].max() > score[best] / 2:
        return None
    before, at, after = np.sqrt(score.take([best - 1, best, best + 1], mode="wrap"))  # for a parabola's top
    return float((best + size // 2) % size - size // 2 + (after - before) / (4 * at - 2 * (before + after)))
