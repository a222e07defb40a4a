"""Sort spectral peaks into combs, each the harmonics of one fundamental, and name them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.notes import Note
from mtfast.kernels.layout import Doubles, Integers
from mtfast.model.provenance import Line
from mtfast.spectral.notch import Comb
from mtfast.spectral.plan import Track

_TRIED = 12  # of the strongest peaks, and of the lowest, as clues to a fundamental
_SCORED = 64  # of the strongest peaks, by which a fundamental is judged
_FITTED = 256  # peaks at a time, which bounds the memory
_CLOSEST = 10  # frequencies between teeth; closer ones would not have shown as peaks
# The highest harmonic of each round of a fit. Each round fixes the fundamental well enough for the next.
_ROUNDS = 4, 16, 64, 256, 1024
_FEW = 4  # harmonics, among which another source's line is unlikely to fall
_SPARSEST = 0.2  # the share of its teeth that a second comb must show
_CLOCKS = 1e-4  # by which the clocks of two loggers without GPS may differ in rate
_FLAT = 16  # harmonics; beyond them a waveform's power falls as 1/k², so no strong peak is a far alias
# Of the fundamental: a source that switches or wanders has weaker peaks this near its harmonics.
_SIDEBAND = 0.04
_SKIRT = 1e-3  # of a comb's strongest peak: what is weaker still goes with it, unnamed
# Of the power in a band: weaker interference cannot bias an estimate by more than this.
_HARMLESS = 0.01
_BAND = 0.35  # the width of a default band, over its frequency
_MAINS = 50.0, 60.0, 50 / 3  # in Hz; the last is that of some railways
_LISTED = 4  # in a note, to keep it to a line or two


class Peak(NamedTuple):
    """Frequencies are in Hz."""

    centre: float
    low: float
    high: float
    strength: float  # its power, over the continuum's density times its frequency
    resolution: float
    rate: float  # of the samples that show it
    station: str


class _Peaks(NamedTuple):
    """The numbers of `Peak`, as arrays, by rising frequency."""

    centre: Doubles
    low: Doubles
    high: Doubles
    strength: Doubles
    resolution: Doubles
    rate: Doubles

    def only(self, chosen: NDArray[np.bool_] | Integers) -> "_Peaks":
        return _Peaks(*(column[chosen] for column in self))


def group_peaks(found: list[Peak], highest: float) -> list[Comb]:
    """The combs that are strong enough to matter to bands up to the `highest` frequency, by falling period."""
    combs: list[Comb] = []
    found, highest = sorted(found), highest * (1 + _BAND)
    peaks = _Peaks(*np.array([peak[:-1] for peak in found]).reshape(-1, len(_Peaks._fields)).T)
    stations = np.array([peak.station for peak in found])
    while _matter(peaks, highest):
        # Near the Nyquist frequency a logger's filter leaves little continuum, and any peak would seem the strongest.
        strength = np.minimum(peaks.strength, peaks.strength[peaks.centre < highest].max())
        fundamental = _fundamental(peaks._replace(strength=strength))
        strongest = peaks.only(np.argsort(-strength)[:_FITTED])
        fundamental, _ = _fit(fundamental, strongest, _ROUNDS)
        parts = np.array_split(np.arange(strength.size), strength.size // _FITTED + 1)
        numbers = np.concatenate([_fit(fundamental, peaks.only(part), _ROUNDS[-1:])[1] for part in parts])
        direct = np.rint(peaks.centre / fundamental)
        teeth, share = np.unique(direct[(numbers == direct) & (direct > 0)]), strength / strength.max()
        if teeth.size == 2 and teeth[1] > _FEW:  # one far harmonic is a coincidence
            numbers[direct == teeth[1]], teeth = 0, teeth[:1]
        member = (numbers != 0) & ((numbers == direct) | (share * numbers**2 < _FLAT**2))
        beside = np.isin(direct, teeth) & (abs(peaks.centre / fundamental - direct) < _SIDEBAND)
        member |= beside | (share < _SKIRT)
        if not (member & (numbers != 0)).any():
            member |= share == 1
        if _matter(own := peaks.only(member), highest):
            # Harmonics that are too low or too weak to show by themselves are there all the same.
            # And the fundamental places a weak one better than its own peak does.
            exact = np.arange(1, teeth.max(initial=0) + 1) * fundamental
            bands = np.stack((np.append(own.low, exact), np.append(own.high, exact)), axis=1)
            showing = stations[member & (numbers != 0)].tolist() or stations[member].tolist()
            if combs and teeth.size < _SPARSEST * teeth.max(
                initial=0
            ):  # far sidebands of the strongest source
                fundamental, bands, teeth = combs[0].fundamental, bands[: own.low.size], teeth[:0]
            combs.append(Comb(float(fundamental), max(teeth.size, 1), bands, tuple(sorted(set(showing)))))
        peaks, stations = peaks.only(~member), stations[~member]
    return _merged(combs)


def _merged(combs: list[Comb]) -> list[Comb]:
    """An unsteady source can split a harmonic in two, and the parts then pass for combs of their own."""
    kept: list[Comb] = []
    for comb in sorted(combs, key=lambda comb: comb.fundamental):
        for index, other in enumerate(kept):
            ratio = comb.fundamental / other.fundamental
            if round(ratio) <= _FEW and abs(ratio - round(ratio)) < _SIDEBAND:
                bands, stations = np.concatenate((other.bands, comb.bands)), {*other.stations, *comb.stations}
                kept[index] = Comb(
                    other.fundamental, max(other.harmonics, comb.harmonics), bands, tuple(sorted(stations))
                )
                break
        else:
            kept.append(comb)
    return kept


def _matter(peaks: _Peaks, highest: float) -> bool:
    """Whether these peaks add enough to the power of any band."""
    summed = np.append(0, peaks.strength.cumsum())
    shares = (summed[np.searchsorted(peaks.centre, peaks.centre * (1 + _BAND))] - summed[:-1]) / _BAND
    return bool((shares[peaks.centre < highest] > _HARMLESS).any())


def _fundamental(peaks: _Peaks) -> float:
    """A fine enough comb fits any peaks. So the power that one explains is weighed against the teeth that it lacks."""
    order = np.argsort(-peaks.strength)
    scored, best = peaks.only(order[:_SCORED]), (0.0, float(peaks.centre[order[0]]))
    for clues in np.sort(scored.centre[:_TRIED]), peaks.centre[:_TRIED]:
        apart = np.diff(clues) > _CLOSEST * peaks.resolution.min()
        spacings = clues[1:][apart] / np.rint(clues[1:][apart] / np.diff(clues)[apart])
        # A square wave has odd harmonics only, which lie two fundamentals apart.
        for guess in (*clues, *spacings, *spacings / 2):
            fundamental, numbers = _fit(guess, scored, _ROUNDS[:3])
            power = np.bincount(abs(numbers), scored.strength)[1:]
            if np.count_nonzero(power) > 2 or power[:1].any():
                # The effective number of teeth, over their mean harmonic number.
                filled = power.sum() ** 3 / (power @ power) / (scored.strength @ abs(numbers))
                # Aliases count a third: if the period is a whole number of samples, any harmonic's fit all others.
                direct = (numbers > 0) & (numbers == np.rint(scored.centre / fundamental))
                explained = power.sum() + 2 * scored.strength[direct].sum()
                best = max(best, (explained * np.sqrt(min(filled, 1)), fundamental))
    return best[1]


def _fit(fundamental: float, peaks: _Peaks, rounds: tuple[int, ...]) -> tuple[float, Integers]:
    """A better fundamental, and each peak's harmonic number: 0 for none, and negative for a mirrored alias."""
    slack = peaks.resolution + (peaks.high - peaks.low) / 2 + _CLOCKS * peaks.centre
    rows, rate = np.arange(len(slack)), peaks.rate[:, None]
    for highest in rounds:
        # Each peak takes the first that fits: the harmonic at its own frequency, or else the lowest alias.
        aliases = np.outer(np.arange(1, highest + 1), (1, -1)).ravel()
        tried = np.column_stack((np.rint(peaks.centre / fundamental), np.tile(aliases, (len(rows), 1))))
        off = (peaks.centre[:, None] - tried * fundamental + rate / 2) % rate - rate / 2
        near = abs(off) < slack[:, None]
        first = near.argmax(axis=1)
        numbers = tried[rows, first] * near[rows, first]
        if numbers.any():
            weight = peaks.strength / slack**2 * numbers
            fundamental += float(weight @ off[rows, first] / (weight @ numbers))
    return fundamental, numbers.astype(np.int64)


def as_line(comb: Comb) -> Line:
    mains = any(abs(comb.fundamental / hertz - 1) < 0.01 for hertz in _MAINS)
    name = "mains" if mains else "comb" if comb.harmonics > 1 else "line"
    period = float(f"{1 / comb.fundamental:.7g}")
    return Line(
        kind="interference", name=name, period=period, harmonics=comb.harmonics, stations=list(comb.stations)
    )


def describe_combs(combs: list[Comb], tracks: Sequence[Track]) -> list[str]:
    """The warnings: one for what was taken out of all these tracks, and one for what stays in some."""
    left = {comb: {track.station for track in tracks if not comb.fits(track)} for comb in combs}
    notes: list[str] = []
    if taken := [comb for comb in combs if not left[comb]]:
        text = f"periodic interference was taken out of every channel: {_listed(taken)}. notch=False keeps it"
        notes.append(Note(text, standing="mended"))
    if kept := [comb for comb in combs if left[comb]]:
        notes.append(
            f"periodic interference stays in the densest runs of {' and '.join(sorted(set().union(*left.values())))}, "
            f"where its cycle is too many samples long for the notch: {_listed(kept)}. Decimate those runs first"
        )
    return notes


def _listed(combs: list[Comb]) -> str:
    items = []
    for line in map(as_line, combs[:_LISTED]):
        period, count = line["period"], line["harmonics"]
        what = f"a period of {period:.5g} s" if period >= 1 else f"{1 / period:.4g} Hz"
        details = ["mains"] * (line["name"] == "mains") + [f"{count} harmonics"] * (count > 1)
        what += f" ({', '.join(details)})" * bool(details)
        items.append(f"{what} at {' and '.join(line['stations'])}")
    return "; ".join(items) + f"; and {len(combs) - _LISTED} more" * (len(combs) > _LISTED)
