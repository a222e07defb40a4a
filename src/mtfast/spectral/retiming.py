"""Channels whose clock is wrong, resampled to the right times. The repair comes first, as a sinc would smear spikes."""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from math import ceil, floor

import numpy as np

from mtfast.base.times import NS, Span
from mtfast.kernels.layout import Integers, Singles
from mtfast.kernels.spectral import resample
from mtfast.model.clock import Clock, added
from mtfast.model.settings import SpectralSettings
from mtfast.spectral.conditioning import Allocate, Conditioner, Differences, Gaps, merge_gaps
from mtfast.spectral.notch import Notch
from mtfast.spectral.plan import Track
from mtfast.spectral.resampling import low_pass

# Samples on each side, and Kaiser's β for 90 dB: the sinc is then flat up to 0.4 of the sample rate.
_REACH, _BETA = 16, 9.0
_PHASES = 256  # filters per sample interval, as in `resampling`
# Places are whole numbers of these per sample. Their sums are then exact, and the same from any chunk.
_TICKS = 2**34


def conditioner_for(
    track: Track, settings: SpectralSettings, notch: Notch | None, found: Mapping[tuple[str, str], Clock]
) -> Conditioner:
    """`found` is what was measured, by station and channel. It adds to what the hints declare."""
    clocks = [sensor.clock + found.get((track.station, name), ()) for name, sensor in track.sensors.items()]
    return _Retimer(track, settings, notch, clocks) if any(clocks) else Conditioner(track, settings, notch)


class _Retimer(Conditioner):
    """The sample at time t is the one that was stamped t − added(t)."""

    def __init__(self, track: Track, settings: SpectralSettings, notch: Notch | None, clocks: list[Clock]):
        super().__init__(track, settings)
        self._as_stamped, self._clocks = Conditioner(track, settings, notch), clocks
        self.thinned = self._as_stamped.thinned

    def read(self, start: int, stop: int, allocate: Allocate) -> Differences:
        track, values = self.track, np.zeros((len(self._clocks), stop - start), np.float32)
        gaps: list[Gaps] = []
        for clock in dict.fromkeys(self._clocks):
            channels = [channel for channel, own in enumerate(self._clocks) if own == clock]
            cuts = {min(max(track.index(term.start), track.first), track.stop) for term in clock}
            for piece in pairwise(sorted({track.first, track.stop, *cuts})):
                if piece[0] < stop and start < piece[1]:
                    gaps.append(self._read_piece(clock, channels, piece, start, values, allocate))
        self._gaps_met.append(merged := merge_gaps(gaps))
        return Differences(values, start, merged)

    def _read_piece(
        self, clock: Clock, channels: list[int], piece: Span, start: int, values: Singles, allocate: Allocate
    ) -> Gaps:
        """Fill these channels within a range of samples over which the clock's error is a straight line."""
        track, (first, stop) = self.track, piece
        begun = tuple(term for term in clock if track.index(term.start) <= first)
        time, interval = round(track.time(first)), float(track.interval) / NS
        shift = float(added(begun, max([time, *(term.start for term in begun)]))) / interval
        slip = round(sum(term.rate for term in begun) * _TICKS)
        step = 1 - slip / _TICKS
        a, b = max(first, start), min(stop, start + values.shape[1])
        whole, ticks = divmod((a - first) * (_TICKS - slip) - round(shift * _TICKS), _TICKS)
        low = first + whole - _REACH + 1
        high = low + ceil((b - a) * step) + 2 * _REACH + 1
        if low < track.stop and high > track.first:
            own = self._as_stamped.read(low, high, allocate)
        else:
            own = Differences(np.zeros((len(values), high - low), np.float32), low, {})
        # There is no sample where the shift reaches beyond the track, and none that is sure just after a jump.
        jump = sum(term.seconds for term in begun if track.index(term.start) == first > track.first)
        beyond = [(first - abs(shift) - 1, track.first), (track.stop, stop + abs(shift) + (stop - first))]
        gaps = {}
        for channel in channels:
            out = values[channel, a - start : b - start]
            if begun:
                resample(own.values[channel], low - own.first + ticks / _TICKS, step, _sinc(), out)
                out *= np.float32(step)  # a difference spans the new interval
            else:
                out[:] = own.values[channel, a - own.first : b - own.first]
            stamped = np.concatenate((beyond, own.gaps.get(channel, np.empty((0, 2)))))
            rows = np.vstack(((stamped - first + shift) / step, (0, floor(abs(jump) / interval))))
            rows = (first + rows.round().astype(np.int64)).clip(first, stop)
            gaps[channel] = rows[rows[:, 1] > rows[:, 0]]
        return gaps

    def repairs(self) -> Iterator[tuple[str, Integers]]:
        return self._as_stamped.repairs()


@cache
def _sinc() -> Singles:
    """For the kernel `resample`. Its centre lies _REACH − 1 samples after its start."""
    offsets = np.arange(1 - _REACH, _REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    return low_pass(offsets, _REACH, _BETA).astype(np.float32)
