"""Residuals, weights and weighted sums of window powers, for one output at a time.

A window's residual power is expected to be FLOOR + SHARE · signal: sensor noise, and a part that grows with the
field. Its weight is the inverse of that, times a factor that falls to zero where the residual is far larger.
The weight depends on the local noise through its magnitude alone, so it brings no bias to a remote reference.
"""

from typing import NamedTuple

import numpy as np

from mtfast.kernels.jit import inner_kernel
from mtfast.kernels.lanes import WIDTH, Lanes, below, greater, lesser, load, splat, store, total
from mtfast.kernels.layout import Doubles, Singles, offset
from mtfast.kernels.powers import OWN, PRIOR, ROW, instrument_side

# A model, per output: two complex coefficients, the Hermitian form that turns P into signal power, two variances.
# LEAST_SHARE is the SHARE that caps a window's leverage.
METRIC, FLOOR, SHARE, LEAST_SHARE = 4, 8, 9, 10
# `lanes` is scratch of [group, quantity, window].
RESIDUAL, SIGNAL, ALLOWED, START, KEPT, WEIGHT, CHOSEN = (offset(i * WIDTH) for i in range(7))
QUANTITIES = 7
GROUP = QUANTITIES * WIDTH
_UNANSWERED = 30.0  # inputs this much stronger than the output are noise, not activity


class Tuning(NamedTuple):
    robust: bool
    high_breakdown: bool
    search: bool  # for a better start among the fits of short stretches
    screen: bool  # windows by the ratio of two stations' power
    bounded: bool
    most_share: float  # the largest SHARE that still counts as activity, not as noise
    weighing_share: float  # the largest SHARE by which strong windows are weighted down
    independent: float  # coefficients per window
    cutoff: float  # the residual power, over its expected value, that halves a weight
    consistency: float  # the weighted mean of that ratio, for Gaussian noise


@inner_kernel
def falloff(ratio: Lanes) -> Lanes:
    """Near 1 below a ratio of 1, then 1/ratio³, and 0 from about 20 on."""
    ratio = lesser(ratio, splat(100))
    return greater(splat(1.0001) / (splat(1) + ratio * ratio * ratio) - splat(0.0001), splat(0))


@inner_kernel
def residuals(powers: Singles, row: int, instrument: int, model: Doubles, lanes: Singles) -> None:
    ar, ai, br, bi = model[0], model[1], model[2], model[3]
    xx, yy = splat(ar * ar + ai * ai), splat(br * br + bi * bi)
    xr, xi = splat(2 * (ar * br + ai * bi)), splat(2 * (ar * bi - ai * br))
    pr, pi, qr, qi = splat(2 * ar), splat(2 * ai), splat(2 * br), splat(2 * bi)
    m0, m1, mr, mi = (
        splat(model[METRIC]),
        splat(model[METRIC + 1]),
        splat(model[METRIC + 2]),
        splat(model[METRIC + 3]),
    )
    for group in range(powers.shape[0]):
        x = group * powers.shape[1] * ROW
        y, p, to = x + row * ROW, x + instrument * ROW, group * GROUP
        own = load(powers, y + OWN)
        plain = own + xx * load(powers, x + OWN) + yy * load(powers, x + ROW + OWN)
        mixed = xr * load(powers, x + 2 * WIDTH) + xi * load(powers, x + 3 * WIDTH)
        first = pr * load(powers, y) + pi * load(powers, y + WIDTH)
        second = qr * load(powers, y + 2 * WIDTH) + qi * load(powers, y + 3 * WIDTH)
        store(
            lanes, to + RESIDUAL, greater(plain + mixed - first - second, splat(1e-6) * plain)
        )  # float32's limit
        signal = m0 * load(powers, p + OWN) + m1 * load(powers, p + ROW + OWN)
        p += instrument_side(instrument)
        signal = greater(
            signal + (mr * load(powers, p + 2 * WIDTH) + mi * load(powers, p + 3 * WIDTH)), splat(0)
        )
        store(lanes, to + SIGNAL, signal)
        store(lanes, to + ALLOWED, signal if instrument else lesser(signal, splat(_UNANSWERED) * own))
        store(lanes, to + START, load(powers, y + PRIOR))


@inner_kernel
def weigh(lanes: Singles, groups: int, model: Doubles, tuning: Tuning) -> None:
    share, unit = splat(model[SHARE] / model[FLOOR]), splat(1 / (model[FLOOR] * tuning.cutoff))
    lessens = splat(min(model[SHARE], max(tuning.weighing_share, model[LEAST_SHARE])) / model[FLOOR])
    for at in range(0, groups * GROUP, GROUP):
        kept = weight = load(lanes, at + START)
        if tuning.robust:
            kept = kept * falloff(
                unit * load(lanes, at + RESIDUAL) / (splat(1) + share * load(lanes, at + ALLOWED))
            )
            weight = kept / (splat(1) + lessens * load(lanes, at + SIGNAL))
        store(lanes, at + KEPT, kept)
        store(lanes, at + WEIGHT, weight)


@inner_kernel
def choose(lanes: Singles, quantity: int, start: int, stop: int, ramp: Singles) -> None:
    """Copy a quantity to CHOSEN for windows `start` to `stop`, with zeros in the rest of their groups."""
    for group in range(start // WIDTH, (stop + WIDTH - 1) // WIDTH):
        window = load(ramp, 0) + splat(group * WIDTH)
        inside = below(splat(start - 1), window) * below(window, splat(stop))
        store(lanes, group * GROUP + CHOSEN, inside * load(lanes, group * GROUP + quantity))


@inner_kernel
def pair_sums(
    powers: Singles, feature: int, lanes: Singles, quantity: int, start: int, stop: int
) -> tuple[complex, complex]:
    """Two complex features, weighted by a quantity and summed over groups `start` to `stop`."""
    r0, i0, r1, i1 = splat(0), splat(0), splat(0), splat(0)
    for group in range(start, stop):
        at, weight = group * powers.shape[1] * ROW + feature, load(lanes, group * GROUP + quantity)
        r0, i0 = r0 + weight * load(powers, at), i0 + weight * load(powers, at + WIDTH)
        r1, i1 = r1 + weight * load(powers, at + 2 * WIDTH), i1 + weight * load(powers, at + 3 * WIDTH)
    # In float64, since a determinant's square is the eighth power of an amplitude.
    first = complex(np.float64(total(r0)), np.float64(total(i0)))
    return first, complex(np.float64(total(r1)), np.float64(total(i1)))


@inner_kernel
def lane_sum(lanes: Singles, quantity: int, start: int, stop: int) -> float:
    summed = splat(0)
    for group in range(start, stop):
        summed = summed + load(lanes, group * GROUP + quantity)
    return float(total(summed))
