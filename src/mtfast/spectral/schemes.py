"""Tables of windows and bands: the default cascade, the two classic schemes, and EMTF band files."""

from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from pathlib import Path

from mtfast.base.errors import MtfastError
from mtfast.base.text import read_text

Harmonics = list[tuple[int, int]]  # the first and last harmonic of each band
_BANDS_PER_LEVEL = 4  # 6.6 a decade; the lowest band of a 64-sample window is then down to one harmonic
_DECADES_PER_LEVEL = 0.602  # log₁₀ 4
# Independent ones. With fewer for two unknowns, the error is itself too uncertain to be of use.
FEWEST_COEFFICIENTS = 10
_DEEPEST = 40  # levels: no record has 2⁴⁰ windows, so its length ends the cascade first
_LARGEST_FILE = 2**20  # bytes: a band file has a short line per band, so a larger file is something else


@dataclass(frozen=True)
class Scheme:
    """From one level to the next, either the series is decimated by 4 or the window `doubles`."""

    window: int  # samples, on the top level
    harmonics: list[Harmonics]  # per level
    overlap: float = 0.5  # under a Hann taper, this gives every sample the same total weight
    taper: str = "hann"
    prewhiten: bool = True
    doubles: bool = False
    # The same bands in a window twice as long, if a level may take one.
    long_harmonics: Harmonics | None = None
    fewest: int = 0  # independent coefficients for which a band is worth planning


@lru_cache(maxsize=64)
def preset(name: str, window: int | None, per_decade: float | None) -> Scheme:
    """The classic schemes have the numbers of Schmucker (1984), and of Gamble, Goubau and Clarke (1978)."""
    if name == "schmucker":
        single = [(k, k) for k in range(4, 16)]
        return Scheme(window or 128, [single] * _DEEPEST, 0.0, "hamming", prewhiten=False, doubles=True)
    if name == "gamble":
        return Scheme(window or 1024, [_constant_q(window or 1024)], 0.0, "cosine", prewhiten=False)
    return _cascade(window, per_decade)


def _cascade(window: int | None, per_decade: float | None) -> Scheme:
    """Each level covers a factor of 4 in period, evenly on a log scale, down to about 5 sample intervals.

    The harmonics end below a quarter of the sample rate, up to which the decimation filter is flat and free of
    aliases. They start 4 times lower, at about 7/128 of it, where those of the next level end.
    """
    count = max(1, round(per_decade * _DECADES_PER_LEVEL)) if per_decade else _BANDS_PER_LEVEL
    length = window or 64  # the shortest with four bands, clear of the harmonics that detrending alters
    while True:
        lowest = -(-7 * length // 128)
        if 4 * lowest - 2 >= length // 4:
            lowest -= 1
        inner = [round((lowest - 0.5) * (4 + 1 / (2 * lowest - 1)) ** (i / count)) for i in range(1, count)]
        edges = [lowest, *inner, 4 * lowest - 1]
        if len(set(edges)) == len(edges):
            break
        if window is not None:
            raise MtfastError(f"a window of {window} samples has too few harmonics for {count} bands a level")
        length *= 2
    bands = [(edges[i], edges[i + 1] - 1) for i in range(count)]
    # Adjoining bands can keep their centres in a doubled window only by being wide and narrow in turn.
    longer = [(2 * first - 1 + i % 2, 2 * last + 1 - i % 2) for i, (first, last) in enumerate(bands)]
    may_double = window is None and length == 64
    return Scheme(
        length, [bands] * _DEEPEST, long_harmonics=longer if may_double else None, fewest=FEWEST_COEFFICIENTS
    )


def _constant_q(window: int) -> Harmonics:
    """Adjoining bands about a third of their frequency wide, for as long as they hold 7 harmonics.

    For 1024 samples, these numbers give the published bands, of 75 harmonics down to 7.
    """
    bands, last = Harmonics(), round(0.255 * window)
    while (width := round(2 * last / 7)) >= 7 or not bands:
        bands.append((last - width + 1, last))
        last -= width
    return bands


def read_band_file(path: str | PathLike[str], window: int | None) -> Scheme:
    """A count of bands, then a decimation level (from 1) and the first and last harmonic of each."""
    window = window or 128  # as in EMTF
    text = read_text(Path(path), _LARGEST_FILE)
    lines = [(n, line.split("#")[0].replace(",", " ").split()) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(number, words) for number, words in lines if words]
    if len(lines) < 2 or lines[0][1][0] != str(len(lines) - 1):
        raise MtfastError(
            f"{path}: a band file starts with its number of bands; {max(len(lines) - 1, 0)} follow"
        )
    levels: dict[int, Harmonics] = {}
    for number, words in lines[1:]:
        where = f"{path}, line {number}"
        try:
            level, first, last = map(int, words)
        except ValueError:
            raise MtfastError(f"{where}: expected a level and two harmonics, as whole numbers") from None
        # Past a quarter of a decimated window, the anti-alias filter no longer keeps harmonics clean.
        highest = window // 2 - 2 if level == 1 else window // 4
        if not (1 <= level <= _DEEPEST and 1 <= first <= last <= highest):
            raise MtfastError(f"{where}: levels count from 1, and harmonics run from 1 to {highest}")
        levels.setdefault(level - 1, []).append((first, last))
    return Scheme(window, [levels.get(index, []) for index in range(max(levels) + 1)])
