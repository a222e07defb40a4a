"""The layouts at the edge of the regression kernels: what they are given of a band, and what they fill.

Every regression is written E = z H with the reference R, whatever its channels: H is a pair of inputs, E any
one output, z that output's row of the transfer function, and R a pair of channels.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.kernels.lanes import WIDTH
from mtfast.kernels.layout import Bytes, Complexes, Doubles, Integers, Singles, offset

Records = NDArray[np.void]  # an array of MODEL or of TALLY
Record = Any  # one of its elements


class Mix(NamedTuple):
    """A reference made of several pairs of channels: R = Σ part · K · source."""

    sources: Integers  # [source, 2]: rows of the store
    tensors: Singles  # [source, 2, 4]: each source's K, with real and imaginary parts alternating
    parts: Singles  # [source, window]


class Regression(NamedTuple):
    """Where one band of one regression lies in the store. Windows are counted from `first_tile`."""

    rows: Integers  # of the store: H, the outputs, then R unless it is among those; MIXED for an R from `mix`
    outputs: int
    reference_at: int  # the place of R in `rows`, so 0 where R is H
    first_tile: int
    harmonic: int  # the place of the band's first harmonic in the store
    harmonics: int
    centre: float  # the band's mean harmonic number
    leak: float  # of the taper: how neighbouring harmonics reveal the frequencies within one
    usable: Bytes  # [output, window]
    trust: Singles  # [window]: from 0 to 1; empty if it is 1 throughout
    mix: Mix


MIXED = -1


class WeightRule(NamedTuple):
    """The options and constants of the weights in one band. `estimation.weights` chooses and explains them."""

    robust: bool
    high_breakdown: bool
    bounded_influence: bool
    bursts: bool  # allow for the error of z in the residuals of strong windows
    held: bool  # z is given, and only the noise level is fitted
    search: bool  # for a better start, among the fits of short stretches
    screen: bool  # windows by the ratio of two stations' power
    share_cap: float
    weighing_cap: float  # on the share by which strong windows are weighted down
    independent: float  # coefficients in a window
    cutoff: float  # the residual power, over its expected value, that halves a weight
    consistency: float  # the weighted mean of that ratio under Gaussian noise


# The fit of one output in one band. The weight of every window follows from it.
MODEL = np.dtype(
    [
        ("z", complex, 2),
        ("variance", float),  # a rough one, of an element of z; infinite where the fit failed
        ("floor", float),  # a window's residual power is expected to be floor + share · signal
        ("share", float),
        ("doubt", float),  # the squared relative error that z itself may have, by chance
        ("usual", float),  # the mean residual power, over the mean signal
        ("least_share", float),  # the share that caps a window's leverage
        ("metric", float, 4),  # signal = metric · (|Rx|², |Ry|², Re Rx Ry*, Im Rx Ry*)
    ],
    align=True,
)

# What a pass over all windows counts, for one output in one band.
TALLY = np.dtype(
    [
        ("used", float),  # windows with any weight to speak of
        ("whole", float),  # windows that keep over half of theirs
        ("leverage", float),  # Σ w · signal
        ("response", float),  # Σ w · signal · (1 − robust factor)
        ("stiffness", float),  # see `regression._tally`
        ("offset", float),  # Σ w |H|² u, with u the relative distance from the band's centre frequency
        ("square", float),  # Σ w |H|² u²
        ("unsettled", bool),  # z and the weights do not agree yet
    ],
    align=True,
)


# What a pass adds up per stretch of time, as [output, sum, stretch]: the windows that were weighed; those that were
# used; those that were dropped more for their trust than for their residual; and the trust times the robust factor.
STRETCH_SUMS = 4


class CrossPowers(NamedTuple):
    """Weighted sums over the windows of a block of time. The leading axes are [band, output, block]."""

    er: Complexes  # [.., 2]: ⟨w E Rᴴ⟩
    hr: Complexes  # [.., 2, 2]: ⟨w H Rᴴ⟩
    eh: Complexes  # [.., 2]: ⟨w E Hᴴ⟩
    hh: Complexes  # [.., 2, 2]: ⟨w H Hᴴ⟩
    ee: Doubles  # ⟨w |E|²⟩
    w: Doubles  # Σ w


class Contrast(NamedTuple):
    """A second set of sums to be filled, in which each window's weight is multiplied by a factor."""

    factor: Singles  # [window]; empty if no such sums are wanted
    sums: CrossPowers


# Inside the kernels, windows go in groups of 8, one to a vector lane. The names below are offsets into a group.
#
# `powers` is [group, row, feature, window], summed over the band's harmonics. A row's features are its products
# with conj(Hx) and conj(Hy), real then imaginary; the same with R; its own power; and, for an output, the weight
# that the window has before its residual is known.
WITH_H, WITH_R, OWN, TRUST = (offset(i * WIDTH) for i in (0, 4, 8, 9))
FEATURES = 10
ROW = FEATURES * WIDTH
OFFSETS, SQUARES = TRUST, ROW + TRUST  # the rows of H have no trust, and hold the terms of TALLY in its place

# `lanes` is [group, quantity, window], for one output at a time: |E − z H|²; the signal power that R shows; as
# much of that as may excuse a residual; the power that z H and E both show; the trust; the trust times the robust
# factor; the weight; and scratch.
RESIDUAL, SIGNAL, ACTIVITY, COMMON, PRIOR, KEPT, WEIGHT, SPARE = (offset(i * WIDTH) for i in range(8))
QUANTITIES = 8
GROUP = QUANTITIES * WIDTH


class Scratch(NamedTuple):
    """Room for the kernels, which allocate nothing."""

    spectra: Singles  # [row, harmonic, real or imaginary, window], of one group
    powers: Singles
    lanes: Singles


class Batch(NamedTuple):
    """Some groups of windows, and the output that is being fitted."""

    powers: Singles
    lanes: Singles
    groups: int
    row: int  # of the output
    reference_at: int
