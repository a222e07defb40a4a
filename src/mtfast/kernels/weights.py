"""The robust weight of a window, from its residual:

    w = trust · f(residual / (cutoff · max(floor + share · activity, doubt · common))) / (floor + share′ · signal)

`estimation.weights` explains the rule. This is the one place where it is computed, times the constant floor.
"""

from mtfast.kernels.band import (
    ACTIVITY,
    COMMON,
    GROUP,
    KEPT,
    OWN,
    PRIOR,
    RESIDUAL,
    ROW,
    SIGNAL,
    TRUST,
    WEIGHT,
    Batch,
    Record,
    WeightRule,
)
from mtfast.kernels.jit import inner_kernel
from mtfast.kernels.lanes import WIDTH, Lanes, greater, lesser, load, root, splat, store
from mtfast.kernels.layout import Singles
from mtfast.kernels.powers import with_reference

# Where R is H, a spike in H looks like activity. Real activity shows in the output too, so a signal this many
# times the output's own power excuses no more of the residual.
_MOST_ACTIVITY = 30.0
# A residual is the difference of float32 powers, and is lost in their rounding below this part of them.
_RESOLUTION = 1e-6
# Noise must be plain to see, and matter beside the signal, before it costs a window its trust: the cutoff is
# this much wider than the weights' own, and this share of the signal's power is allowed on top.
_TRUST_MARGIN, _TRUST_SHARE = 1.5, 0.02
# A real source differs between two stations, and most when it is strong. So a window in which the remote
# too is strong may disagree up to this many times as much as is usual for its level. With less, pairs of
# observatories lose their best windows.
_REAL_SOURCE = 3.0
# Of two powers that one signal should give alike, the smaller counts, with this much room for chance.
_ALIKE = 2.0


def robust_factor(x: Lanes, lowered: float = 1e-4) -> Lanes:
    """f(x) = 1 / (1 + x³): near 1 below x = 1, and a half there.

    Its tail is `lowered` so that it is exactly 0 from x = 21.5 on, and no outlier is large enough to count.
    """
    x = lesser(x, splat(100))  # so that the cube cannot overflow
    return greater(splat(1 + lowered) / (splat(1) + x * x * x) - splat(lowered), splat(0))


STEEPNESS = 3  # of that factor: d ln f / d ln x = −STEEPNESS · (1 − f)
falloff = inner_kernel(robust_factor)


@inner_kernel
def weigh(batch: Batch, rule: WeightRule, model: Record) -> None:
    """Fill KEPT and WEIGHT, after `residuals`."""
    lanes, floor = batch.lanes, model["floor"]
    share, unit = splat(model["share"] / floor), splat(1 / (floor * rule.cutoff))
    weighing_share = splat(min(model["share"], max(rule.weighing_cap, model["least_share"])) / floor)
    doubt = splat(model["doubt"] / floor)
    for at in range(0, batch.groups * GROUP, GROUP):
        kept = weight = load(lanes, at + PRIOR)
        if rule.robust:
            activity = load(lanes, at + ACTIVITY)
            expected = greater(splat(1) + share * activity, doubt * load(lanes, at + COMMON))  # in floors
            kept = kept * falloff(unit * load(lanes, at + RESIDUAL) / expected)
            weight = kept / (splat(1) + weighing_share * load(lanes, at + SIGNAL))
        store(lanes, at + KEPT, kept)
        store(lanes, at + WEIGHT, weight)


@inner_kernel
def residuals(batch: Batch, model: Record) -> None:
    """Fill RESIDUAL, SIGNAL, ACTIVITY, COMMON and PRIOR. |E − z H|² is multiplied out, so it needs the powers alone."""
    powers, lanes, z, metric = batch.powers, batch.lanes, model["z"], model["metric"]
    ar, ai, br, bi = z[0].real, z[0].imag, z[1].real, z[1].imag
    xx, yy = splat(ar * ar + ai * ai), splat(br * br + bi * bi)
    xr, xi = splat(2 * (ar * br + ai * bi)), splat(2 * (ar * bi - ai * br))
    pr, pi, qr, qi = splat(2 * ar), splat(2 * ai), splat(2 * br), splat(2 * bi)
    m0, m1, mr, mi = splat(metric[0]), splat(metric[1]), splat(metric[2]), splat(metric[3])
    for group in range(batch.groups):
        h = group * powers.shape[1] * ROW
        e, r, to = h + batch.row * ROW, h + batch.reference_at * ROW, group * GROUP
        own = load(powers, e + OWN)
        squares = own + xx * load(powers, h + OWN) + yy * load(powers, h + ROW + OWN)
        hx_hy = xr * load(powers, h + 2 * WIDTH) + xi * load(powers, h + 3 * WIDTH)
        e_hx = pr * load(powers, e) + pi * load(powers, e + WIDTH)
        e_hy = qr * load(powers, e + 2 * WIDTH) + qi * load(powers, e + 3 * WIDTH)
        store(lanes, to + RESIDUAL, greater(squares + hx_hy - e_hx - e_hy, splat(_RESOLUTION) * squares))
        store(lanes, to + COMMON, lesser(squares + hx_hy - own, splat(_ALIKE) * own))
        signal = m0 * load(powers, r + OWN) + m1 * load(powers, r + ROW + OWN)
        r += with_reference(batch.reference_at)
        signal = greater(
            signal + (mr * load(powers, r + 2 * WIDTH) + mi * load(powers, r + 3 * WIDTH)), splat(0)
        )
        store(lanes, to + SIGNAL, signal)
        store(
            lanes,
            to + ACTIVITY,
            signal if batch.reference_at else lesser(signal, splat(_MOST_ACTIVITY) * own),
        )
        store(lanes, to + PRIOR, load(powers, e + TRUST))


@inner_kernel
def note_agreement(batch: Batch, rule: WeightRule, model: Record, first: int, agreement: Singles) -> None:
    """Multiply one output's part into the agreement of the windows from `first` on, after `residuals`.

    A window may leave the expected residual, or the usual one scaled to its own level of activity. That level is the
    geometric mean of the two stations' levels, so that noise at one end, which raises only one, is not excused.
    """
    powers, lanes, limit = batch.powers, batch.lanes, _TRUST_MARGIN * rule.cutoff
    floor, share = splat(limit * model["floor"]), splat(limit * (model["share"] + _TRUST_SHARE))
    usual, explained = splat(limit * model["usual"]), splat(1 / (1 + model["usual"]))
    per_mean = splat(model["usual"] / model["floor"])  # about one over the mean signal
    for group in range(batch.groups):
        at, to = group * GROUP, first + group * WIDTH
        local = explained * load(powers, (group * powers.shape[1] + batch.row) * ROW + OWN)
        remote = lesser(load(lanes, at + COMMON), splat(_ALIKE) * local)
        level = root(greater(remote, splat(0))) * root(local)
        strong = lesser(remote * per_mean, splat(_REAL_SOURCE))
        allowed = greater(floor + share * load(lanes, at + ACTIVITY), usual * level * strong)
        fits = falloff(load(lanes, at + RESIDUAL) / allowed)
        store(agreement, to, fits * load(agreement, to) if batch.row > 2 else fits)
