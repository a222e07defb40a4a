"""A few hundred of a track's samples, set aside as the pass reads them. `estimation/clipping.py` looks at them."""

import numpy as np

from mtfast.kernels.layout import Doubles, Integers
from mtfast.spectral.plan import Track

_KEPT = 512  # samples of a channel: a share of 5 % is then known to a fifth of itself


class Thinned:
    """`values` [sensor, sample] are evenly spaced, and as stored. NaN stands for one that was not read."""

    def __init__(self, track: Track) -> None:
        self.track, count = track, track.stop - track.first
        self.stride = count // _KEPT | 1  # odd, and so seldom in step with a timer
        self.values: Doubles = np.full((len(track.sensors), -(-count // self.stride)), np.nan)
        self.samples = dict(zip(track.sensors, self.values, strict=True))

    def keep(self, name: str, first: int, samples: Doubles) -> None:
        """Of a sensor's samples from the track's index `first` on. Any thread may do so, and more than once."""
        at = -((self.track.first - first) // self.stride)
        kept = samples[(self.track.first - first) % self.stride :: self.stride]
        self.samples[name][at : at + kept.size] = kept

    @property
    def times(self) -> Integers:
        """In nanoseconds."""
        step = float(self.stride * self.track.interval)
        return self.track.span[0] + (np.arange(self.values.shape[1]) * step).astype(np.int64)
