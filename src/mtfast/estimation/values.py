"""What each stage of the estimator hands to the next. All are frozen, and cover every band.

What goes by window is a sequence with an entry per band, as bands differ in their number of windows. The rest
are arrays whose first axis is the band, or the period once bands are pooled.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.times import Span, intersection
from mtfast.estimation.stretches import Stretches
from mtfast.kernels.band import CrossPowers, Mix, Records, Regression, WeightRule
from mtfast.kernels.layout import Complexes, Doubles, Integers, Mask, Singles
from mtfast.model.flags import Reason
from mtfast.model.provenance import StateChange
from mtfast.model.settings import EstimateSettings
from mtfast.spectral.buffers import Shelf
from mtfast.spectral.plan import Band
from mtfast.spectral.store import LevelStore, Store

Pair = tuple[int, int]  # the store's rows of an x and a y channel
Slopes = NDArray[np.complex64]


class Field(Enum):
    """What R is. `reference.py` has the equations."""

    LOCAL_H = auto()
    LOCAL_E = auto()
    REMOTE = auto()
    INTERSTATION = auto()  # the remote, where it is the input too


METHOD_FIELDS: dict[str | None, Field] = {
    "standard": Field.LOCAL_H,
    "contrast": Field.LOCAL_H,
    "admittance": Field.LOCAL_E,
    "crosspower": Field.LOCAL_E,
    "remote": Field.REMOTE,
}


@dataclass(frozen=True, eq=False)
class Noise:
    """Cultural noise that comes in spells: see `quiet.py`."""

    spans: Sequence[Span]  # in nanoseconds
    barred: Mapping[int, Mask]  # per level that leaves them out, the windows that hold any of them
    spoiled: Mask  # [band]: too long for the quiet hours, so that it has to use the noisy ones


class Step(NamedTuple):
    """A sudden and lasting change of Z that no gain or direction of a sensor explains: see `states_step.py`."""

    sides: Sequence[Span]  # before and after
    changed: Mask  # [band, output]
    note: str


@dataclass(frozen=True, eq=False)
class Job:
    """What is fixed for one estimate."""

    store: Store
    bands: Sequence[Band]  # by rising period
    first_bands: Integers  # per period of the result, the first of the bands that are pooled in it
    local: str
    inputs: Pair
    outputs: dict[str, int]  # those of ex, ey and hz that have data, with their rows
    remotes: dict[str, Pair]
    settings: EstimateSettings
    field: Field  # that the method takes as R
    combines: bool  # no method was named, so each period takes the best mix of the references at hand
    span: Span | None
    workers: int
    notes: Sequence[str]  # on what was left out for want of data
    stretches: Stretches  # of time, for the history
    shelf: Shelf  # for what has a number for each window of each band
    noise: Noise | None = None
    changes: Sequence[StateChange] = ()  # of an instrument. The store then lacks the states that are left out
    # Per remote, the spans in which it has another gain or direction. They serve for Z, but not for K.
    other_states: Mapping[str, Sequence[Span]] | None = None
    step: Step | None = None
    clipped: Mapping[str, Mask] | None = None  # per row that rests on a clipped sensor, [band]

    @cached_property
    def recorded(self) -> Sequence[Span]:
        """The time of the local record that lies in the span."""
        spans = self.store.spans[self.local]
        return intersection(spans, [self.span]) if self.span else spans

    @cached_property
    def periods(self) -> Doubles:
        """Those of the result, in seconds."""
        return np.array([self.bands[k].period for k in self.first_bands.tolist()])

    @cached_property
    def spoiled(self) -> Mask:
        """[period, 1]: it had to use the noisy hours, and so says nothing about its neighbours."""
        bands = self.noise.spoiled if self.noise else np.zeros(len(self.bands), bool)
        return np.asarray(np.logical_or.reduceat(bands, self.first_bands)[:, None])


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows of one band that one regression uses. Bands that use the same ones share this value."""

    level: LevelStore
    first_tile: int  # from which windows are counted: the store keeps them in tiles of 64
    rows: tuple[int, ...]  # of the store: the two inputs, then the outputs
    usable: Mask  # [output, window]
    counts: Sequence[int]  # of those, per output
    edges: Integers  # block b of the jackknife is the windows edges[b] to edges[b + 1]
    sample: Integers  # the groups of 8 windows to which the weights are fitted
    sampled: float  # their part of all usable groups


@dataclass(frozen=True, eq=False)
class Selection:
    """The windows of each regression. Regressions are in the order of the outputs, then of the remotes."""

    outputs: Sequence[Windows]  # empty for a station with only hx and hy
    remotes: Mapping[str, Sequence[Windows]]  # for local B on each remote's
    possible: Integers  # [band]: the windows that a record without gaps would give
    noisy: dict[str, Integers]  # per output, [band]: the windows that were left out as noisy hours
    repaired: dict[str, Integers]  # per local channel, [band]: the windows that hold a repair
    bridged: Mask  # [band, regression]: most of its windows lean on bridged gaps
    uncalibrated: Mask  # [band, regression]: the response of a channel that it needs is not known


class BandReference(NamedTuple):
    """R in one band. The defaults say that R is the inputs themselves, and as good in one window as in another."""

    rows: tuple[int, ...] = ()  # of the store
    trust: Singles | None = None  # [window]: from 0 to 1, a factor of the weight
    mix: Mix | None = None
    present: Mask | None = None  # [window]: where R exists, if not in all that were selected
    left_out: tuple[str, ...] = ()  # remotes that seem to share the local noise


class Reference(NamedTuple):
    field: Field
    bands: Sequence[BandReference]


@dataclass(frozen=True, eq=False)
class Weights:
    """The fitted models, from which the weight of any window follows. It is computed as the window is summed."""

    windows: Sequence[Windows]
    regressions: Sequence[Regression]
    rules: Sequence[WeightRule]
    models: Records  # [band, output] of kernels.band.MODEL
    slopes: Slopes  # [band, output, 2]: f dZ/df, which is taken out of every coefficient
    bursts: Mask  # [band]: only its most active windows are left
    fit_is_due: bool  # `cross_powers` must fit the models before it sums


@dataclass(frozen=True, eq=False)
class Sums:
    """The weighted cross-powers per block of time."""

    powers: CrossPowers
    tallies: Records  # [band, output] of kernels.band.TALLY
    usable: Integers  # [band, output]: the windows that were weighed
    weights: Weights  # as they settled
    agreement: Sequence[Singles]  # [window]: 1 where no output has a residual that is plainly noise
    stretches: Sequence[Singles]  # of kernels.band.STRETCH_SUMS, if they were asked for

    @cached_property
    def total(self) -> CrossPowers:
        """[band, output]: over all blocks."""
        return CrossPowers(*map(over_blocks, self.powers))


@dataclass(frozen=True, eq=False)
class Comparison:
    """Local B regressed on one remote."""

    name: str
    sums: Sums
    usable: Sequence[Mask]  # the windows that both stations have
    tensor: Complexes  # [band, 2, 2]: K, or zero where the fit failed
    explained: Doubles  # [band, 2]: the part of the power of local hx and hy that the remote accounts for
    agreement: Sequence[Singles | None]  # None where windows are not to be judged by it


@dataclass(frozen=True, eq=False)
class Solution:
    """A transfer function, as arrays of [period, output, ...]."""

    outputs: Sequence[str]
    value: Complexes  # [.., 2]
    deviations: Complexes  # [.., replicate, 2]: their outer products sum to the covariance
    bias: Complexes  # [.., 3, 2]: more such deviations, for a bias that may be there
    coherency: Doubles  # of the output with what local B predicts
    usable: Integers  # windows that were weighed,
    used: Integers  # that kept over a fiftieth of their weight,
    whole: Integers  # and that kept over half of it
    coefficients: Doubles  # independent ones, among those used
    unsettled: Mask
    bursts: Mask  # only the most active windows were used
    blocks: CrossPowers  # [period, output, block]: the sums that it was solved from
    total: CrossPowers  # [period, output]: over all blocks
    doubts: dict[Reason, Mask]  # that solving itself has raised
    shares: dict[str, Doubles]  # per method that has a part in the value, that part
    stretches: dict[str, tuple[Sequence[Singles], Mask]]  # per method, `Sums.stretches` and `Weights.bursts`

    @cached_property
    def variance(self) -> Doubles:
        """Of a row's two elements together."""
        return variance_of(self.deviations) + variance_of(self.bias)


def variance_of(deviations: Complexes) -> Doubles:
    return squared(deviations.reshape(*deviations.shape[:2], -1))


def squared(rows: NDArray[Any]) -> Doubles:
    """Their squared length, along the last axis."""
    return np.asarray(np.vecdot(rows, rows).real)


def over_blocks(blocks: NDArray[Any]) -> NDArray[Any]:
    """The total of sums [period, output, block, ...]. On such short rows, einsum is four times as fast as sum."""
    return np.asarray(np.einsum("pob...->po...", blocks))
