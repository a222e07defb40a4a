"""The plain cross-powers of single windows, and least squares from them: the evidence of `quiet.py` and `states.py`.

`kernels/quiet.py` lists the nine terms of a window.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtfast.estimation.selection import spread
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import TILE, Complexes, Doubles, Integers, Mask, Singles
from mtfast.kernels.quiet import SOLVED, TERMS, least_squares, window_powers
from mtfast.spectral.plan import Band
from mtfast.spectral.store import LevelStore

# Groups of 8 windows on a level. Two quiet hours a day then get about ten, and a state needs a fortieth of the record.
SAMPLED = 128


class Source(NamedTuple):
    """Where the powers of one regression come from."""

    level: LevelStore
    bands: Sequence[Band]
    rows: tuple[int, ...]  # of the store: the two inputs, then the outputs
    first_tile: int  # from which windows are counted
    # 2 reads every other harmonic. That halves the time and loses little, as the taper makes neighbours much alike.
    stride: int = 1

    def powers(self, groups: Integers) -> Singles:
        """[band, output, term, window] of some groups of 8 windows, which are in order."""
        level, per_tile, lowest = self.level, TILE // WIDTH, self.level.harmonics.start
        harmonics = np.array([(b.first - lowest, b.last + 1 - lowest, self.stride) for b in self.bands])
        groups, rows, parts = groups + self.first_tile * per_tile, np.array(self.rows), []
        for start, stop in level.slabs(int(groups[0]) // per_tile, int(groups[-1]) // per_tile + 1):
            own = groups[groups.searchsorted(start * per_tile) : groups.searchsorted(stop * per_tile)]
            parts.append(np.empty((len(harmonics), len(rows) - 2, TERMS, own.size * WIDTH), np.float32))
            window_powers(level.buffer.view(), rows, harmonics, own, parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=3)

    def sample(self, usable: Mask) -> Singles:
        """The powers of up to 1024 of these windows, spread over the record."""
        groups = sampled(usable.view(np.uint64).nonzero()[0])
        powers, wanted = self.powers(groups), usable.reshape(-1, WIDTH)[groups].ravel()
        return powers if wanted.all() else powers.compress(wanted, axis=3)


def sampled(groups: Integers) -> Integers:
    if len(groups) <= SAMPLED:
        return groups
    picks = spread(groups[1:-1], SAMPLED)  # the two at the ends are seldom whole
    return picks[np.concatenate(([True], picks[1:] > picks[:-1]))]


def solved(powers: Singles, length: int) -> Doubles:
    """[band, output, 5, window]: the residual, Re z and Im z of the fit to the `length` windows around each."""
    fits = np.empty((*powers.shape[:2], SOLVED, powers.shape[3]))
    least_squares(np.ascontiguousarray(powers), length, 1, np.empty((0, 0, 0)), fits)
    return fits


def predicted_terms(z: Complexes) -> Doubles:
    """[band, output, term]: the factors of a window's terms in |z H|²."""
    terms, cross = np.zeros((*z.shape[:2], TERMS)), 2 * z[..., 0] * z[..., 1].conj()
    terms[..., :2], terms[..., 2], terms[..., 3] = abs(z) ** 2, cross.real, -cross.imag
    return terms


def residual_terms(z: Complexes) -> Doubles:
    """And those in |E − z H|²."""
    terms = predicted_terms(z)
    terms[..., 4:8:2], terms[..., 5:8:2], terms[..., 8] = -2 * z.real, -2 * z.imag, 1
    return terms


def per_window(powers: Singles, terms: Doubles) -> Singles:
    """[band, output, window]: the sum of each window's terms with such factors."""
    return np.asarray(np.einsum("bot,botw->bow", terms.astype(np.float32), powers))
