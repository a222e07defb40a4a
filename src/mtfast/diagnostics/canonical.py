"""Canonical coherences: how many independent fields a station shares with all the others (Hübert and Ritter).

With X the channels of one station and Y those of the others, they are the eigenvalues of
S_XX⁻¹ S_XY S_YY⁻¹ S_YX, where S_AB = ⟨A Bᴴ⟩. A plane wave gives two above zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.times import describe_spans
from mtfast.diagnostics import words
from mtfast.diagnostics.analysis import Analysis
from mtfast.diagnostics.cross import adjoint, autopowers, cross_powers_of
from mtfast.diagnostics.significance import chance_level
from mtfast.kernels.layout import Complexes, Doubles, Integers
from mtfast.spectral.plan import Band

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFIDENCE = 0.999  # a record has some 25 periods, and a clean one should pass at all of them
_RESOLUTION = 3e-7  # of a channel's power, in float32 sums
_SPARE_FREEDOM = 4  # coefficients beyond one per channel, with which every coherence would be 1
_SMALL_MATRIX = 25  # rows; beyond this LAPACK starts threads, which cost more than they save
# What band averaging leaves of Z's change is common to all stations. Ten times as much, granted to each station
# as noise of its own, holds its coherence under 1 %; a value counts from twice that.
_ALLOWANCE, _LEAST_COUNTED = 10.0, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class CanonicalCoherences:
    """Each station against all the others, from `canonical_coherences`. It prints as a table.

    Attributes
    ----------
    period : ndarray, shape (n,)
        In seconds. The values of a period with too few windows are NaN.
    values : mapping of str to ndarray, shape (n, channels)
        Per station, the squared coherences, descending.
    significance : mapping of str to ndarray, shape (n, channels)
        What each value would stay below, with probability `confidence`, if only those before it were real.
    dimension : mapping of str to ndarray, shape (n,)
        How many are real: 2 for a plane wave, more for shared noise, and 0 where there are too few windows.
    freedom : ndarray, shape (n,)
        The number of independent coefficients.
    confidence : float
    warnings : tuple of str
    """

    period: Doubles
    values: Mapping[str, Doubles]
    significance: Mapping[str, Doubles]
    dimension: Mapping[str, Integers]
    freedom: Doubles
    confidence: float
    warnings: tuple[str, ...]

    @property
    def best_reference(self) -> str | None:
        """The station that shares least beyond the plane wave, among those with a third value to judge by."""

        def cost(name: str) -> float:
            values, dimension = np.nan_to_num(self.values[name]), self.dimension[name]
            beyond = values[:, 2:] * (np.arange(2, values.shape[1]) < dimension[:, None])
            return float(beyond.sum() + (1 - values[:, 1] * (dimension > 1)).sum())

        judged = [name for name, level in self.significance.items() if np.isfinite(level[:, 2:]).any()]
        return min(judged, key=cost, default=None)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """One panel per station, saved if a path is given."""
        from mtfast.plots.noise import plot_canonical

        return plot_canonical(self, path)

    def __str__(self) -> str:
        columns = {"period/s": [words.number(p, 4) for p in self.period]}
        for name, values in self.values.items():
            cells = zip(values[:, :3], self.dimension[name], strict=True)
            columns[f"{name} "] = [
                " ".join(f"{v:.3f}" for v in row) + f" ({count})" if np.isfinite(row[0]) else "-"
                for row, count in cells
            ]
        title = f"Leading canonical coherences, and (dimension) at {100 * self.confidence:g} % confidence"
        return words.text_table(title, columns, self.warnings)

    def __repr__(self) -> str:
        return f"<CanonicalCoherences of {', '.join(self.values)}: {len(self.period)} periods>"


def canonical_of(
    analysis: Analysis, channels: Mapping[str, Sequence[str]], confidence: float = CONFIDENCE
) -> CanonicalCoherences:
    """`channels` lists those that take part, per station."""
    store, names, slope = analysis.store, list(channels), analysis.settings.slope
    live = {name: [c for c in channels[name] if store.has_data((name, c))] for name in names}
    notes = tuple(
        f"{name} has no usable data in {words.listed(dead)} (missing, constant or too short)"
        for name in names
        if (dead := [c for c in channels[name] if c not in live[name]])
    )
    if sum(map(bool, live.values())) < 2:
        raise MtfastError("; ".join(["canonical coherences need at least two stations with data", *notes]))
    keys = [(name, channel) for name in names for channel in live[name]]
    ends = np.cumsum([len(live[name]) for name in names]).tolist()
    blocks = {n: slice(end - len(live[n]), end) for n, end in zip(names, ends, strict=True) if live[n]}
    parts = list(blocks.values())
    cross = cross_powers_of(analysis, keys, partial(_most_shared, parts) if slope else None)
    enough = cross.freedom >= len(keys) + _SPARE_FREEDOM
    if not enough.any():
        raise MtfastError(
            f"canonical coherences of {len(keys)} channels need {len(keys) + _SPARE_FREEDOM} independent "
            f"coefficients that all stations share, and no period has more than {cross.freedom.max():.0f}: "
            + "; ".join(describe_spans(name, store.spans[name]) for name in names)
        )
    (matrix, scale), freedom = _correlation(cross.matrix[enough]), cross.freedom[enough]
    seen, unseen = _ALLOWANCE * np.array([_leftover(band, slope) for band in store.plan.bands])[enough].T
    sloping = cross.sloping[enough] / scale[:, :, None] / scale[:, None]
    matrix += seen[:, None, None] * _own_slopes(matrix, sloping, parts, freedom)
    exact = _values(matrix, parts)
    cautious = _values(matrix + unseen[:, None, None] * np.eye(len(keys)), parts)

    @cache
    def level(own: int, real: int) -> Doubles:
        return chance_level(own - real, len(keys) - own - real, freedom - real, confidence)

    values, levels, dimension = {}, {}, {}
    for name in names:
        shape, own = (len(enough), len(channels[name])), len(live[name])
        values[name], levels[name] = np.full(shape, np.nan), np.full(shape, np.nan)
        values[name][enough], dimension[name] = 0, np.zeros(len(enough), np.int64)
        if count := min(own, len(keys) - own):
            place = list(blocks).index(name)
            values[name][enough, :count] = exact[place][:, :count]
            levels[name][enough, :count] = chance = np.stack([level(own, k) for k in range(count)], axis=1)
            real = cautious[place][:, :count] > np.maximum(chance, _LEAST_COUNTED)
            dimension[name][enough] = real.cumprod(axis=1).sum(axis=1)
    return CanonicalCoherences(cross.period, values, levels, dimension, cross.freedom, confidence, notes)


def _leftover(band: Band, slope: bool) -> tuple[float, float]:
    """What remains of Z's change across a band: over the slope's part, and in any direction over a channel's power.

    The change between harmonics is regressed out whole. Of the change over what leaks into one harmonic,
    its neighbours reveal three quarters under a Hann taper, and nothing under others.
    """
    between, within = ((band.last - band.first + 1) ** 2 - 1) / 12 / band.centre**2, 1 / 3 / band.centre**2
    curvature = (between + within) ** 2
    if slope and band.level.taper.leak:
        return (within / 4 + curvature) / (between + 3 * within / 4), curvature / 4
    return 0.0, curvature + within + between * (not slope)


def _own_slopes(matrix: Complexes, sloping: Complexes, parts: list[slice], freedom: Doubles) -> Complexes:
    """Each station's block of `sloping`, as far as it exceeds chance. It follows any mix of the channels."""
    own, mix = np.zeros_like(matrix), _whitening(matrix, parts)
    for part in parts:
        block, count = mix[:, part, part], 2 * (part.stop - part.start)
        size = freedom * autopowers(block @ sloping[:, part, part] @ adjoint(block)).sum(axis=1)
        chance = count + 4 * np.sqrt(count)  # the mean of a chance regression, and 4 standard deviations
        own[:, part, part] = sloping[:, part, part] * (1 - chance / np.maximum(size, chance))[:, None, None]
    return own


def _correlation(matrix: Complexes) -> tuple[Complexes, Doubles]:
    scale = np.sqrt(np.maximum(autopowers(matrix), 0))
    scale[scale == 0] = 1
    return matrix / scale[:, :, None] / scale[:, None], scale


def _whitening(matrix: Complexes, parts: list[slice]) -> Complexes:
    """The mix that makes each station's own block the identity. It drops a direction that has no power."""
    mix = np.zeros_like(matrix)
    for part in parts:
        power, axes = np.linalg.eigh(matrix[:, part, part])
        gain = (power > _RESOLUTION) / np.sqrt(np.maximum(power, _RESOLUTION))
        mix[:, part, part] = adjoint(axes * gain[:, None])
    return mix


def _whitened(matrix: Complexes, parts: list[slice]) -> tuple[Complexes, Complexes]:
    """With the mix that whitened it."""
    white, mix = matrix.copy(), _whitening(matrix, parts)
    for part in parts:  # by blocks: products this small stay on one thread
        white[:, part] = mix[:, part, part] @ white[:, part]
    for part in parts:
        white[:, :, part] = white[:, :, part] @ adjoint(mix[:, part, part])
        white[:, part, part] = np.eye(part.stop - part.start)
    return white, mix


def _against_the_rest(white: Complexes, parts: list[slice]) -> list[tuple[Doubles, Complexes]]:
    """Per station, its canonical coherences and their directions in the whitened channels.

    Its block of the inverse has singular values 1 / (1 − coherence), so one inverse serves every station.
    """
    inverse = np.linalg.inv(white + 1e-10 * np.eye(white.shape[1]))
    found = [np.linalg.svd(inverse[:, part, part]) for part in parts]
    return [(np.clip(1 - 1 / sizes, 0, 1), axes) for axes, sizes, _ in found]


def _values(matrix: Complexes, parts: list[slice]) -> list[Doubles]:
    return [values for values, _ in _against_the_rest(_whitened(matrix, parts)[0], parts)]


def _most_shared(parts: list[slice], matrix: Complexes) -> Complexes:
    """The two fields that the stations share most, whatever mix of its channels each one records."""
    matrix, scale = _correlation(matrix)
    matrix += 2 * _RESOLUTION * np.eye(matrix.shape[1])
    white, mix = _whitened(matrix, parts)
    # Among many stations the plane wave outweighs any shared noise, and each one's leading directions are then enough.
    kept = max(2, _SMALL_MATRIX // len(parts))
    directions = [axes[:, :, :kept] for _, axes in _against_the_rest(white, parts)]
    pairs = list(zip(parts, directions, strict=True))
    half = np.concatenate([white[:, :, part] @ axes for part, axes in pairs], axis=2)
    reduced = np.concatenate([adjoint(axes) @ half[:, part] for part, axes in pairs], axis=1)
    leading = np.linalg.eigh(reduced)[1][:, :, -2:]
    shares = np.split(leading, np.cumsum([axes.shape[2] for axes in directions[:-1]]), axis=1)
    weights = [adjoint(mix[:, p, p]) @ axes @ share for (p, axes), share in zip(pairs, shares, strict=True)]
    return np.asarray(np.concatenate(weights, axis=1).conj() / scale[:, :, None])
