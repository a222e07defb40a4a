"""Recipes for windows and bands: the default cascade, the two classic schemes, and EMTF band files."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from mtfast.base.errors import MtfastError
from mtfast.model.settings import SpectralSettings

Harmonics = list[tuple[int, int]]  # the first and last harmonic of each band
_BANDS_PER_LEVEL = 4
_DECADES_PER_LEVEL = 0.602
_DEEPEST = 40


@dataclass(frozen=True)
class Scheme:
    """From one level to the next, either the series is decimated by 4 or the window doubles."""

    window: int
    harmonics: Callable[[int], Harmonics]  # of a level
    depth: int = _DEEPEST
    overlap: float = 0.5
    taper: str = "hann"
    prewhiten: bool = True
    doubles: bool = False
    stretches: bool = False  # whether a level with windows to spare takes ones twice as long
    fewest: int = 0  # independent coefficients for which a band is worth planning


def choose_scheme(settings: SpectralSettings) -> Scheme:
    if settings.scheme == "schmucker":
        single = [(k, k) for k in range(4, 16)]
        scheme = Scheme(
            settings.window or 128, lambda _: single, _DEEPEST, 0.0, "hamming", False, doubles=True
        )
    elif settings.scheme == "gamble":
        window = settings.window or 1024
        scheme = Scheme(window, lambda _: _constant_q(window), 1, 0.0, "cosine", False)
    elif settings.band_file is not None:
        window = settings.window or 128
        levels = _read_band_file(settings.band_file, window)
        scheme = Scheme(window, lambda level: levels.get(level, []), max(levels) + 1)
    else:
        scheme = _cascade(settings.window, settings.bands_per_decade)
    given = {name: getattr(settings, name) for name in ("overlap", "taper", "prewhiten")}
    return replace(scheme, **{name: value for name, value in given.items() if value is not None})


def _cascade(window: int | None, per_decade: float | None) -> Scheme:
    """Each level covers a factor of 4 in period, evenly on a log scale, down to about 5 sample intervals."""
    count = max(1, round(per_decade * _DECADES_PER_LEVEL)) if per_decade else _BANDS_PER_LEVEL
    length = window or 64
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
    return Scheme(length, lambda _: bands, stretches=window is None and length == 64, fewest=10)


def stretched(bands: Harmonics) -> Harmonics:
    """Adjoining bands with the same centres, for a window twice as long."""
    return [(2 * first - 1 + i % 2, 2 * last + 1 - i % 2) for i, (first, last) in enumerate(bands)]


def _constant_q(window: int) -> Harmonics:
    """Adjoining bands a third of their frequency wide, for as long as they hold 7 harmonics."""
    bands, last = Harmonics(), round(0.255 * window)
    while (width := round(2 * last / 7)) >= 7 or not bands:
        bands.append((last - width + 1, last))
        last -= width
    return bands


def _read_band_file(path: str | PathLike[str], window: int) -> dict[int, Harmonics]:
    """A count of bands, then a decimation level (from 1) and the first and last harmonic of each."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(2**20)
    except OSError as error:
        raise MtfastError(f"{path}: cannot read the band file: {error.strerror}") from error
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = [(n, line.split("#")[0].replace(",", " ").split()) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(number, words) for number, words in lines if words]
    if len(lines) < 2 or lines[0][1][0] != str(len(lines) - 1):
        raise MtfastError(
            f"{path}: a band file starts with its number of bands; {max(len(lines) - 1, 0)} follow"
        )
    levels: dict[int, Harmonics] = {}
    for number, words in lines[1:]:
        try:
            level, first, last = map(int, words)
        except ValueError:
            raise MtfastError(
                f"{path}, line {number}: expected a level and two harmonics, as whole numbers"
            ) from None
        # Past a quarter of a decimated window, the anti-alias filter no longer keeps harmonics clean.
        highest = window // 2 - 2 if level == 1 else window // 4
        if not (1 <= level <= _DEEPEST and 1 <= first <= last <= highest):
            raise MtfastError(
                f"{path}, line {number}: levels count from 1, and harmonics run from 1 to {highest}"
            )
        levels.setdefault(level - 1, []).append((first, last))
    return levels
