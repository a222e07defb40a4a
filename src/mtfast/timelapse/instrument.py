"""Whether the instrument could have made a change: a real matrix that is the same at every period, a lag or a filter.

The estimator must prove such a fault before it leaves data out. Here the burden is the other way round: the instrument
is ruled out only if it fails to fit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtfast.estimation.states_causes import Difference, explained, in_words, likely_cause
from mtfast.estimation.states_fit import Row, State
from mtfast.model.flags import ROWS
from mtfast.model.tensor import Complex, Real
from mtfast.timelapse.result import Change, TimeLapse, comparable

_NEAREST = 4  # slices on each side: more would bring in any slow drift
_CAUTION = 0.1  # of the estimator's least errors, as each slice is a finished estimate
_LEFT = 0.005  # of a step's χ² may be left beyond chance: 7 % of its size
_CORNERS = 300  # periods tried for a filter's corner: some 5 % apart, and so within those 7 %
_ROW_OF = {
    "Zxy": "ex",
    "Zyx": "ey",
    "Tx": "hz",
    "Ty": "hz",
    "Kxx": "hx",
    "Kxy": "hx",
    "Kyx": "hy",
    "Kyy": "hy",
}


class _Step(Difference):
    def explains(self, rows: list[int], left: Real) -> bool:
        """The source moves the magnetic rows, so those that did not step are held to less."""
        chance = (
            np.array([2 if k in self.changed or k in self.electric else 6 for k in rows]) * self.freedom[rows]
        )
        fits = (left <= chance + _LEFT * self.squares[rows]).all()
        return bool(fits and left.sum() < self.squares[rows].sum() - self.freedom[rows].sum() / 4)

    explains_well = explains


def with_instrument(lapse: TimeLapse, changes: Sequence[Change]) -> tuple[Change, ...]:
    if not changes:
        return ()
    rows, values, weights = _rows(lapse)
    ends = [lapse.start.searchsorted((change.time, change.settled)).tolist() for change in changes]
    bounds, judged = [[0, 0], *ends, [len(lapse.start)] * 2], []
    for change, (_, low), (first, last), (high, _) in zip(changes, bounds, ends, bounds[2:], strict=False):
        before, after = (
            [k for k in side if weights[k].any()][:_NEAREST]
            for side in (range(low, first)[::-1], range(last, high))
        )
        old, new = (_mean(values[side], weights[side]) for side in (before, after))
        step = _Step(rows, old, new, _CAUTION)
        stepped = {_ROW_OF[shift.element] for shift in change.shifts}
        step.changed = sorted({*step.changed, *(k for k, row in enumerate(rows) if row.output[1] in stepped)})
        cause = (
            _matrix(step, lapse.site.name) or _filter(step, lapse.period) or _within(lapse, first - 1, last)
        )
        judged.append(replace(change, instrument=cause))
    return tuple(judged)


def _rows(lapse: TimeLapse) -> tuple[list[Row], Complex, Real]:
    """Their values and weights as [slice, period, row, 2]. What is flagged has no weight."""
    name, rows, values, weights = lapse.site.name, list[Row](), [], []
    for part, outputs in ROWS.items():
        if not any(getattr(tf, part, None) is not None for tf in lapse.slices):
            continue
        value, error = (
            lapse.stack(one).reshape(len(lapse.slices), -1, len(outputs), 2) for one in (part, f"{part}_err")
        )
        good = np.isfinite(value) & (error > 0)
        for k, tf in enumerate(lapse.slices):
            if tf and (trusted := getattr(comparable(tf), part)) is not None:
                good[k, lapse.period.searchsorted(tf.period)] &= trusted.reshape(-1, len(outputs), 2)
        source = "the remote" if part == "interstation" else name
        rows += [Row((name, output), ((source, "hx"), (source, "hy"))) for output in outputs]
        values.append(np.where(good, value, 0))
        weights.append(np.where(good, error, np.inf) ** -2)
    return rows, np.concatenate(values, axis=2), np.concatenate(weights, axis=2)


def _mean(values: Complex, weights: Real) -> State:
    total = weights.sum(axis=0)
    variance, none = 1 / np.where(total > 0, total, np.nan), np.zeros(total.shape[:2])
    return State((values * weights).sum(axis=0) * variance, variance, none, none, none, none, 1.0)


def _matrix(step: _Step, local: str) -> str:
    faults = explained(step).faults
    said = [f"{'' if one.station == local else f'at {one.station}, '}{in_words(one)}" for one in faults]
    return f"it is as if {' and '.join(said)}, at every period ({likely_cause(faults[0])})" if faults else ""


def _filter(step: _Step, period: Real) -> str:
    """A lag or a first-order filter in the outputs that changed. Another logger may change their gains with it."""
    rows = [k for k in step.changed if k in step.electric] or [
        k for k in step.changed if step.rows[k].output[1] == "hz"
    ]
    if not rows:
        return ""
    weights, old, new = (part[:, rows] for part in (step.weights, step.old, step.new))
    product, power = (weights * new * old.conj()).sum(axis=2), (weights * abs(old) ** 2).sum(axis=2)
    total, omega = (weights * abs(new) ** 2).sum(axis=(0, 2)), 2 * np.pi / period
    names, lag = " and ".join(step.rows[k].output[1] for k in rows), _lag(product.sum(axis=1), omega)
    way = "later" if lag > 0 else "earlier"
    kinds = [{f"moved {abs(lag):.2g} s {way} against B": np.exp(-1j * omega * lag)}, {}]
    for corner in np.geomspace(period[0] / 30, 30 * period[-1], _CORNERS):
        for kind, factor in ("low", 1 / (1 + 1j * corner / period)), ("high", 1 / (1 - 1j * period / corner)):
            kinds[1][f"gained a {kind}-pass filter at {corner:.3g} s"] = factor
            kinds[1][f"lost a {kind}-pass filter at {corner:.3g} s"] = 1 / factor
    for factors in kinds:
        tried = np.array(list(factors.values()))
        along, size = (tried.conj() @ product).real, abs(tried) ** 2 @ power  # [factor, row]
        for gain, also in (1.0, ""), (along / np.where(size > 0, size, 1), ", with another gain"):
            left = total - 2 * gain * along + gain**2 * size  # Σ w |new − gain × factor × old|²
            if step.explains(rows, left[best := left.sum(axis=1).argmin()]):
                return f"it is as if {names} {list(factors)[best]}{also} (a clock, a filter or an electrode)"
    return ""


def _lag(product: Complex, omega: Real) -> float:
    """An output that is late by τ has its row multiplied by exp(−iωτ). `product` is Σ w new old* per period."""
    lag, total = 0.0, 0.0
    for k in np.flatnonzero(product)[::-1]:  # from the longest period on, so that the phase does not wrap
        total += (weight := abs(product[k]) * omega[k] ** 2)
        lag -= weight / total * np.angle(product[k] * np.exp(1j * omega[k] * lag)) / omega[k]
    return lag


def _within(lapse: TimeLapse, first: int, last: int) -> str:
    """A fault that the estimator found inside one of these slices."""
    for tf in filter(None, lapse.slices[first : last + 1]):
        for one in tf.provenance.get("changes", ()):
            if one["station"] == lapse.site.name:
                return f"the state of {' and '.join(one['channels'])} changed at {one['time']} UTC"
    return ""
