"""The windows that a band's regressions use, their blocks of time, and the sample that is fitted first."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from mtfast.estimation.selection import Selection
from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Integers, Singles
from mtfast.spectral.plan import Band
from mtfast.spectral.store import usable_windows

Mask = NDArray[np.bool_]
Pair = tuple[int, int]
BLOCKS = 48
_SAMPLE_GROUPS = 64
# The golden-ratio jitter keeps the sample from locking onto a daily or hourly cycle.
_PLACES = (np.arange(_SAMPLE_GROUPS) + np.arange(_SAMPLE_GROUPS) * 0.618034 % 1) / _SAMPLE_GROUPS


@dataclass(frozen=True)
class Channels:
    """Rows of the store, by their part in an estimate."""

    inputs: Pair
    outputs: dict[str, int]
    remotes: list[Pair]


class Windows:
    """`usable` is [output, window]. `sample` lists groups of 8 windows, which are `sampled` of the usable ones."""

    def __init__(self, usable: Mask) -> None:
        self.usable = usable
        self.counts = [int(np.count_nonzero(mask)) for mask in usable]
        present = usable.view(np.uint64)
        self.sample: Integers = reduce(np.bitwise_or, present).nonzero()[0]
        self.sampled = min(_SAMPLE_GROUPS / max(len(self.sample), 1), 1.0)
        if self.sampled < 1:  # an output with few windows adds a sample of its own
            sparse = [
                present[i].nonzero()[0] for i, n in enumerate(self.counts) if 0 < n < max(self.counts) / 2
            ]
            picks = [groups[(_PLACES * len(groups)).astype(np.int64)] for groups in (self.sample, *sparse)]
            self.sample = np.unique(np.concatenate(picks)) if sparse else picks[0]

    @cached_property
    def full_trust(self) -> Singles:
        return np.ones(self.usable.shape[1], np.float32)


class WindowChoice:
    """For local B against each remote, and for the outputs. With `referenced`, outputs need a remote too."""

    def __init__(self, selection: Selection, band: Band, channels: Channels, referenced: bool) -> None:
        self.bridged = self.uncalibrated = False
        shared = [self._usable(selection, band, *channels.inputs, *remote) for remote in channels.remotes]
        needed = channels.inputs + (channels.remotes[0] if referenced and len(shared) == 1 else ())
        masks = [self._usable(selection, band, *needed, row) for row in channels.outputs.values()]
        covered = reduce(np.logical_or, shared if referenced else masks + shared)
        self.remotes = [Windows(np.array((mask, mask))) for mask in shared]
        self.outputs = Windows(np.array(masks) & covered) if masks else None
        self.edges = _block_edges(covered, self.outputs, band.level.redundancy)

    def _usable(self, selection: Selection, band: Band, *rows: int) -> Mask:
        usable, bridged = usable_windows(selection.damage(*rows), band)
        if not selection.calibrated(band, *rows):
            self.uncalibrated = True
            return np.zeros_like(usable)
        self.bridged |= bridged
        return usable


def _block_edges(usable: Mask, outputs: Windows | None, redundancy: float) -> Integers:
    """Blocks of consecutive windows, with equal numbers of usable ones. Few windows leave some blocks empty."""
    edges, count = np.full(BLOCKS + 1, usable.size, np.int64), int(np.count_nonzero(usable))
    # A block must be long beside the overlap of its windows with the next one's.
    blocks = BLOCKS if redundancy == 1 else min(max(int(count / (2 * redundancy)), 3), BLOCKS)
    shares = np.arange(BLOCKS) * blocks // BLOCKS / blocks
    if outputs and any(
        0 < own < count / 3 for own in outputs.counts
    ):  # a sparse output gets its share of blocks
        weights = usable / count + sum(
            mask / max(own, 1) for mask, own in zip(outputs.usable, outputs.counts, strict=True)
        )
        summed = np.cumsum(weights)
        edges[:-1] = summed.searchsorted(shares * summed[-1], "right")
    elif count >= 4 * WIDTH * BLOCKS:
        groups = usable.view(np.uint64).nonzero()[0]
        edges[:-1] = WIDTH * groups[(shares * len(groups)).astype(np.int64)]
    elif count:
        edges[:-1] = usable.nonzero()[0][(shares * count).astype(np.int64)]
    return edges
