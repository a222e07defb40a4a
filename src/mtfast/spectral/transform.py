"""One chunk of one track at one level: windows, FFT, kept harmonics, calibration."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Bytes, Singles
from mtfast.kernels.windows import collect, detrend_taper
from mtfast.spectral.plan import Level
from mtfast.spectral.tapers import Taper
from mtfast.spectral.workspace import Workspace


@lru_cache(maxsize=64)
def _tables(taper: Taper, harmonics: range) -> tuple[Singles, Singles]:
    length = len(taper.values)
    ramp = np.arange(length) - (length - 1) / 2
    shape = np.stack((taper.values * np.sqrt(2 / np.sum(taper.values**2)), ramp / np.linalg.norm(ramp)))
    turn = 1j * np.exp(-2j * np.pi * np.array(harmonics) / length)
    twiddles = np.stack(((1 - turn) / 2, (1 + turn) / 2), axis=1)
    return shape.astype(np.float32), twiddles.astype(np.complex64).view(np.float32)


class WindowTransform:
    def __init__(self, level: Level, harmonics: range, prewhiten: bool) -> None:
        self._length, self._hop, self._lowest, self._prewhiten = (
            level.window,
            level.hop,
            harmonics.start,
            prewhiten,
        )
        self._shape, self._twiddles = _tables(level.taper, harmonics)

    def __call__(
        self, series: Singles, first: int, damage: Bytes, out: Singles, at: int, workspace: Workspace
    ) -> None:
        """Transform one window per element of `damage`, from series[first] on, into `out` from window `at` on."""
        hop = self._hop
        if not self._prewhiten:  # summing within each window gives back the samples, less a constant
            windows = sliding_window_view(series[first:], self._length)[::hop][: damage.size]
            series = np.cumsum(windows, axis=1, dtype=np.float64).astype(np.float32).reshape(-1)
            first, hop = 0, self._length
        done, transform = 0, workspace.transform(self._length, at % WIDTH + damage.size)
        while done < damage.size:
            lead = (at + done) % WIDTH
            count = min(len(transform.windows) - lead, damage.size - done)
            if lead or count % WIDTH:  # whole lanes are stored, and must hold nothing from an earlier job
                transform.windows[:lead] = transform.windows[lead + count : lead + count + WIDTH] = 0
            grades = damage[done : done + count]
            detrend_taper(series, first + done * hop, hop, self._shape, transform.windows[lead:], grades)
            transform.execute()
            collect(transform.packed, lead + count, self._lowest, self._twiddles, out, at + done - lead)
            done += count
