"""The robust fit of a band to a sample of its windows: a start that survives heavy noise, then reweighting."""

import numpy as np

from mtfast.kernels.jit import inner_kernel, lane_kernel
from mtfast.kernels.lanes import WIDTH, below, greater, lesser, load, root, splat, store, total
from mtfast.kernels.layout import Doubles, Singles, offset
from mtfast.kernels.powers import OWN, PRIOR, ROW, instrument_side
from mtfast.kernels.solve import power, solve_row
from mtfast.kernels.weights import (
    ALLOWED,
    CHOSEN,
    FLOOR,
    GROUP,
    KEPT,
    LEAST_SHARE,
    METRIC,
    RESIDUAL,
    SHARE,
    START,
    WEIGHT,
    Tuning,
    choose,
    falloff,
    lane_sum,
    pair_sums,
    residuals,
    weigh,
)

VARIANCE, FITTED = 11, 12  # after the model: a rough variance of a coefficient
_HUBER_STEPS, _CANDIDATES, _MOST_STEPS = 4, 24, 40
_FIRST, _INPUT_FIELDS = offset(0), offset(2)
_LEAST_KEPT, _LARGE_SHARE = 0.85, 0.05  # beyond these a rival fit is tried
_CLEARLY_MORE = 1.15  # support, for the rival to win
_UNLIKE = 5.0  # times the usual ratio of power
_MOST_LEVERAGE = 40.0  # no window counts for more than this many average ones


@inner_kernel
def _solve(
    powers: Singles,
    row: int,
    instrument: int,
    lanes: Singles,
    quantity: int,
    start: int,
    stop: int,
    model: Doubles,
) -> bool:
    side = instrument_side(instrument)
    a00, a01 = pair_sums(powers, side, lanes, quantity, start, stop)
    a10, a11 = pair_sums(powers, ROW + side, lanes, quantity, start, stop)
    b0, b1 = pair_sums(powers, row * ROW + side, lanes, quantity, start, stop)
    z0, z1 = solve_row(b0, b1, a00, a01, a10, a11)
    if z0.real != z0.real:
        return False
    model[0], model[1], model[2], model[3] = z0.real, z0.imag, z1.real, z1.imag
    return True


@inner_kernel
def _count_below(lanes: Singles, groups: int, quantity: int, level: float) -> float:
    count = splat(0)
    for at in range(0, groups * GROUP, GROUP):
        count = count + load(lanes, at + START) * below(load(lanes, at + quantity), splat(level))
    return float(total(count))


@inner_kernel
def _quantile(lanes: Singles, groups: int, quantity: int, count: float) -> float:
    """To 2 %, by bisection: counting is far quicker than sorting."""
    low, high = 1e-33, 1e33
    for _ in range(13):
        middle = np.sqrt(low * high)
        if _count_below(lanes, groups, quantity, middle) < count:
            low = middle
        else:
            high = middle
    return high


@inner_kernel
def _modesty(powers: Singles, row: int, instrument: int, fields: int, lanes: Singles, count: float) -> None:
    """Into KEPT: 1 where the inputs, the instruments and (with 3 fields) the output are all no stronger than usual."""
    groups = powers.shape[0]
    for field in range(fields):
        first_row = row if field == 2 else field * instrument
        for group in range(groups):
            at = (group * powers.shape[1] + first_row) * ROW + OWN
            store(lanes, group * GROUP + CHOSEN, load(powers, at) + load(powers, at + (field < 2) * ROW))
        usual = splat(_quantile(lanes, groups, CHOSEN, 0.5 * count))
        for at in range(0, groups * GROUP, GROUP):
            modest = usual / greater(load(lanes, at + CHOSEN), usual)
            store(lanes, at + KEPT, lesser(modest, load(lanes, at + KEPT)) if field else modest)


@inner_kernel
def _support(powers: Singles, row: int, instrument: int, lanes: Singles, count: float) -> float:
    """How many windows the model explains, those with strong inputs counting for less."""
    _modesty(powers, row, instrument, _INPUT_FIELDS, lanes, count)
    summed = splat(0)
    for group in range(powers.shape[0]):
        at, own = group * GROUP, load(powers, (group * powers.shape[1] + row) * ROW + OWN)
        explained = splat(1) - lesser(load(lanes, at + RESIDUAL) / own, splat(1))
        explained = explained * explained
        summed = summed + load(lanes, at + START) * load(lanes, at + KEPT) * explained * explained
    return float(total(summed))


@inner_kernel
def _start(
    powers: Singles,
    row: int,
    instrument: int,
    tuning: Tuning,
    lanes: Singles,
    ramp: Singles,
    model: Doubles,
    count: float,
    best: float,
    rival: bool,
) -> float:
    """Huber's estimate with leverage capped; without a remote or as a rival, also the fits of short stretches.

    Keeps the one that fits `best` of the `count` windows most closely, and returns that quantile of its residuals.
    Noise only adds power, so it leans on windows in which no field is strong. A `rival` start doubts weak outputs.
    """
    groups = powers.shape[0]
    _modesty(powers, row, instrument, _INPUT_FIELDS + (not rival), lanes, count)
    level = 0.0
    for step in range(_HUBER_STEPS + 1):
        level = _quantile(lanes, groups, RESIDUAL, best)
        if step < _HUBER_STEPS:
            for at in range(0, groups * GROUP, GROUP):
                huber = root(lesser(splat(2 * level) / load(lanes, at + RESIDUAL), splat(1)))
                modest = load(lanes, at + KEPT) if tuning.bounded else splat(1)
                store(lanes, at + WEIGHT, load(lanes, at + START) * huber * modest * modest)
            _solve(powers, row, instrument, lanes, WEIGHT, _FIRST, groups, model)
            residuals(powers, row, instrument, model, lanes)
    if not (rival or tuning.search):
        return level
    ar, ai, br, bi = model[0], model[1], model[2], model[3]
    length = 2 + int(2 / tuning.independent)
    for candidate in range(_CANDIDATES):
        first = candidate * (groups * WIDTH - length) // (_CANDIDATES - 1)
        choose(lanes, START, first, first + length, ramp)
        if _solve(
            powers,
            row,
            instrument,
            lanes,
            CHOSEN,
            first // WIDTH,
            (first + length + WIDTH - 1) // WIDTH,
            model,
        ):
            residuals(powers, row, instrument, model, lanes)
            if _count_below(lanes, groups, RESIDUAL, 0.7 * level) >= best:
                level = _quantile(lanes, groups, RESIDUAL, best)
                ar, ai, br, bi = model[0], model[1], model[2], model[3]
    model[0], model[1], model[2], model[3] = ar, ai, br, bi
    residuals(powers, row, instrument, model, lanes)
    return level


@inner_kernel
def _screen(powers: Singles, lanes: Singles) -> None:
    """Between two stations: set aside windows in which one has far more power than the other leads one to expect.

    This needs no fit, so it holds where noise at both ends leaves too few windows to find one.
    """
    groups, stride = powers.shape[0], powers.shape[1] * ROW
    for group in range(groups):
        at = group * stride + OWN
        remote, local = (
            load(powers, at) + load(powers, at + ROW),
            load(powers, at + 2 * ROW) + load(powers, at + 3 * ROW),
        )
        store(lanes, group * GROUP + CHOSEN, remote / greater(local, splat(1e-30)))
        store(lanes, group * GROUP + START, load(powers, group * stride + 2 * ROW + PRIOR))
    usual = splat(_quantile(lanes, groups, CHOSEN, 0.5 * lane_sum(lanes, START, _FIRST, groups)))
    for group in range(groups):
        ratio = greater(load(lanes, group * GROUP + CHOSEN) / usual, splat(1e-9))
        prior = load(lanes, group * GROUP + START) * falloff(
            greater(ratio, splat(1) / ratio) * splat(1 / _UNLIKE)
        )
        store(powers, group * stride + 2 * ROW + PRIOR, prior)
        store(powers, group * stride + 3 * ROW + PRIOR, prior)


@inner_kernel
def _measure_signal(powers: Singles, row: int, instrument: int, lanes: Singles, model: Doubles) -> float:
    """Set the metric to a window's leverage times the mean power that P explains, and return that power."""
    groups = powers.shape[0]
    side = instrument_side(instrument)
    p00, p01 = pair_sums(powers, instrument * ROW + side, lanes, WEIGHT, _FIRST, groups)
    p10, p11 = pair_sums(powers, (instrument + 1) * ROW + side, lanes, WEIGHT, _FIRST, groups)
    b0, b1 = pair_sums(powers, row * ROW + side, lanes, WEIGHT, _FIRST, groups)
    g0, g1 = solve_row(b0, b1, p00, p01, p10, p11)
    explained = (g0 * b0.conjugate() + g1 * b1.conjugate()).real
    if not explained > 0:
        return 0.0
    unit = explained / (2 * (p00.real * p11.real - power(p01)))
    model[METRIC], model[METRIC + 1] = unit * p11.real, unit * p00.real
    model[METRIC + 2], model[METRIC + 3] = -2 * unit * p01.real, -2 * unit * p01.imag
    return explained / lane_sum(lanes, WEIGHT, _FIRST, groups)


@inner_kernel
def _update_variances(lanes: Singles, groups: int, tuning: Tuning, signal: float, model: Doubles) -> None:
    """One scoring step of maximum likelihood for FLOOR and SHARE, over the windows that are kept."""
    floor = model[FLOOR]
    unit, share = splat(1 / floor), splat(model[SHARE] / floor)
    per_signal = splat(1 / signal if signal > 0 else 0.0)
    count, a00, a01, a11, b0, b1 = splat(0), splat(0), splat(0), splat(0), splat(0), splat(0)
    for at in range(0, groups * GROUP, GROUP):
        allowed, kept = load(lanes, at + ALLOWED), load(lanes, at + KEPT)
        u = splat(1) / (splat(1) + share * allowed)
        v, q = (
            lesser(u * allowed * per_signal, splat(1e6)),
            kept * lesser(u * unit * load(lanes, at + RESIDUAL), splat(1e6)),
        )
        count, a00, a01, a11 = count + kept, a00 + kept * u * u, a01 + kept * u * v, a11 + kept * v * v
        b0, b1 = b0 + q * u, b1 + q * v
    inflation = 1 / (tuning.consistency * max(1 - 2.5 / (total(count) * tuning.independent), 0.4))
    n00, n01, n11 = np.float64(total(a00)), np.float64(total(a01)), np.float64(total(a11))
    c0, c1 = inflation * total(b0), inflation * total(b1)
    if not n00 > 0:
        return
    slope, determinant = 0.0, n00 * n11 - n01 * n01
    if (
        signal > 0 and determinant > 1e-4 * n00 * n11
    ):  # less one standard error, so that chance costs no efficiency
        slope = max(
            (n00 * c1 - n01 * c0) / determinant - np.sqrt(n00 / (determinant * tuning.independent)), 0.0
        )
        slope = min(slope, tuning.most_share * signal / floor)
    floor *= max((c0 - slope * n01) / n00, 0.1, 0.01 * slope)
    if signal > 0:
        model[LEAST_SHARE] = floor / (_MOST_LEVERAGE * signal) if tuning.bounded else 0.0
        model[SHARE] = max(slope * model[FLOOR] / signal, model[LEAST_SHARE])
    model[FLOOR] = floor


@inner_kernel
def _converge(
    powers: Singles,
    row: int,
    instrument: int,
    tuning: Tuning,
    lanes: Singles,
    ramp: Singles,
    model: Doubles,
    rival: bool,
) -> float:
    """Reweight until the model stops moving. Returns the share of the windows that it keeps."""
    groups = powers.shape[0]
    residuals(powers, row, instrument, model, lanes)
    count = lane_sum(lanes, START, _FIRST, groups)
    model[VARIANCE] = np.inf
    if not model[FLOOR] > 0:
        model[FLOOR] = 1.0
        if tuning.robust and count > 0:
            # A quarter of the windows is enough, unless they are so few that a fit would follow their noise.
            least = 0.55 if rival or not tuning.high_breakdown else 0.25
            fraction = min(max(least, 12 / (count * tuning.independent)), 0.7)
            level = _start(
                powers, row, instrument, tuning, lanes, ramp, model, count, fraction * count, rival
            )
            model[FLOOR] = level / (fraction + (1 - fraction) * (1 - 1 / np.sqrt(tuning.independent)))
    kept = 1.0
    for step in range(_MOST_STEPS if tuning.robust else 1):
        weigh(lanes, groups, model, tuning)
        ar, ai, br, bi, before = model[0], model[1], model[2], model[3], model[FLOOR]
        if not _solve(powers, row, instrument, lanes, WEIGHT, _FIRST, groups, model):
            model[VARIANCE] = np.inf
            break
        signal = _measure_signal(powers, row, instrument, lanes, model)
        residuals(powers, row, instrument, model, lanes)
        noise = splat(0)
        for at in range(0, groups * GROUP, GROUP):
            noise = noise + load(lanes, at + WEIGHT) * load(lanes, at + RESIDUAL)
        size = model[0] ** 2 + model[1] ** 2 + model[2] ** 2 + model[3] ** 2
        information = signal * lane_sum(lanes, WEIGHT, _FIRST, groups) * count * tuning.independent
        model[VARIANCE] = size * total(noise) / information if information > 0 else size
        kept = lane_sum(lanes, KEPT, _FIRST, groups) / count
        if tuning.robust:
            _update_variances(lanes, groups, tuning, signal, model)
        moved = (model[0] - ar) ** 2 + (model[1] - ai) ** 2 + (model[2] - br) ** 2 + (model[3] - bi) ** 2
        if step > 0 and moved < 0.003 * model[VARIANCE] and abs(model[FLOOR] - before) < 0.02 * before:
            break
    return kept


@lane_kernel
def fit(
    powers: Singles, instrument: int, tuning: Tuning, lanes: Singles, ramp: Singles, models: Doubles
) -> None:
    """Fit models[output], afresh if they are zero and else from what they hold. Its last row is scratch.

    A fit that fails has no finite VARIANCE. A failing sensor leaves small residuals too, so where a fit drops
    many windows or fits strong ones badly, a rival from the majority may take its place.
    """
    if tuning.screen:
        _screen(powers, lanes)
    spare = models[models.shape[0] - 1]
    for output in range(models.shape[0] - 1):
        fresh, row, support = not models[output, FLOOR] > 0, 2 + output, 0.0
        for attempt in range(2):
            model = spare if attempt else models[output]
            kept = _converge(powers, row, instrument, tuning, lanes, ramp, model, attempt > 0)
            doubtful = kept < _LEAST_KEPT or model[SHARE] > _LARGE_SHARE
            if not attempt and not (fresh and tuning.robust and tuning.high_breakdown and doubtful):
                break
            found = _support(powers, row, instrument, lanes, lane_sum(lanes, START, _FIRST, powers.shape[0]))
            for i in range(FITTED):
                if attempt and found > _CLEARLY_MORE * support and spare[VARIANCE] < np.inf:
                    models[output, i] = spare[i]
            for i in range(FITTED):
                spare[i] = 0
            support = found
