"""All that one channel recorded at one rate. It is kept in columns, as a month may have 60 000 files."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence

from mtfast.base.times import NS
from mtfast.model.channel import LazyChannel
from mtfast.records.binary import Extents, Records
from mtfast.records.formats.phoenix.series import VOLTS, Series

_RAGGED_END = 2 * NS  # the channels of a recording need not stop at quite the same sample


class Strand:
    """Its piece k is a continuous file or a burst, which lies in `sources[k]` and starts at `gps_ns[k]`."""

    def __init__(self, first: Series) -> None:
        self.first, self.channel, self.rate = first, first.channel, first.rate
        self.sources: list[str] = []
        self.gps_ns = array("q")
        self.notes: list[str] = []
        self.short_pieces: list[int] = []  # which continuous files end early, with no note to tell of it
        self._extents = Extents()
        self._records = Records(self._extents, 4)

    def add(self, series: Series) -> None:
        self.notes += series.notes
        if not series.full and not series.notes:
            self.short_pieces.append(len(self.sources))
        for gps_ns, extent in series.pieces:
            self.sources.append(str(series.path))
            self.gps_ns.append(gps_ns)
            self._extents.append(extent)

    def count(self, k: int) -> int:
        return self._extents.firsts[k + 1] - self._extents.firsts[k]

    def end_ns(self, k: int) -> int:
        return self.gps_ns[k] + round(self.count(k) / self.rate * NS)

    def unbroken(self) -> Iterator[tuple[list[int], LazyChannel]]:
        """Pieces that follow each other, and their samples. As one trace they cost far less than as thousands."""
        chains: list[list[int]] = []
        by_end: dict[int, list[int]] = {}
        for k in sorted(range(len(self.gps_ns)), key=self.gps_ns.__getitem__):
            if not (chain := by_end.pop(self.gps_ns[k], [])):
                chains.append(chain)
            chain.append(k)
            by_end[self.end_ns(k)] = chain
        return ((chain, Records((self._extents[k] for k in chain), 4).channel(VOLTS)) for chain in chains)

    def samples(self, k: int) -> LazyChannel:
        """Of one piece."""
        return self._records.channel_of_extent(VOLTS, k)


def cuts(continuous: Sequence[Strand]) -> list[str]:
    """A continuous file has no count of its samples, so a cut shows only against the files that go on after it."""
    reach: dict[float, int] = defaultdict(int)
    for strand in continuous:
        reach[strand.rate] = max(reach[strand.rate], *map(strand.end_ns, range(len(strand.gps_ns))))
    return [
        f"{strand.sources[k]} is cut short: {strand.count(k)} samples are whole, and are used"
        for strand in continuous
        for k in strand.short_pieces
        if strand.end_ns(k) < reach[strand.rate] - _RAGGED_END
    ]
