"""What the diagnostics come to, in plain words."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from mtfast.diagnostics import words
from mtfast.diagnostics.canonical import CanonicalCoherences
from mtfast.diagnostics.comparison import EstimatorComparison, off_diagonal
from mtfast.diagnostics.noise import NoiseAnalysis
from mtfast.diagnostics.ranking import RemoteRanking
from mtfast.diagnostics.review import about_impedance, incoherent, unflagged
from mtfast.model.transfer_function import TransferFunction, parts

_GOAL = 0.05  # of a row of Z, and for a tipper of 1: the usual error floor of an inversion
_NOTABLE_BIAS = 0.1  # in resistivity, which is that floor in Z
_CLEAR_LEAD = 0.02  # in merit: remotes that are nearly equal should not take turns from decade to decade


class Finding(NamedTuple):
    """A sentence of a `Report`, and whether it is good news, a doubt or a fault."""

    level: Literal["good", "doubt", "bad"]
    text: str


def about_remotes(ranking: RemoteRanking) -> Iterator[Finding]:
    usable = [one for one in ranking if one.usable]
    if not usable:
        advice = "No remote is usable" if ranking else "No remote was given"
        yield Finding(
            "bad" if ranking else "doubt", f"{advice}, so noise in local B may bias the result unseen"
        )
    elif len(ranking) > 1:
        best, decade = usable[0], np.floor(np.log10(ranking.period))
        leads = {one.name: np.zeros(len(decade), bool) for one in usable}
        for within in (decade == value for value in np.unique(decade)):
            leader = max(usable, key=lambda one: one.merit[within].mean() + _CLEAR_LEAD * (one is best))
            leads[leader.name] |= within
        del leads[best.name]
        ranges = {name: words.periods(ranking.period, within) for name, within in leads.items()}
        others = [f"; {name} is better at {where}" for name, where in ranges.items() if where]
        yield Finding("good", f"The best remote overall is {best.name}" + "".join(others))
    for one in ranking:
        if not one.usable:
            yield Finding("bad", f"{one.name} is not usable as a remote: {'; '.join(one.faults)}")
        elif one.faults or len(ranking) == 1:
            text = f"{one.name} can serve as a remote" + f", but {'; '.join(one.faults)}" * bool(one.faults)
            yield Finding("doubt" if one.faults else "good", text)


def about_result(tf: TransferFunction) -> Iterator[Finding]:
    name, method = tf.site.name, tf.provenance["method"]
    part = next(iter(parts(tf)))
    values, variances = parts(tf)[part].values, parts(tf)[part].variances
    with np.errstate(all="ignore"):
        size = (abs(values) ** 2).sum(axis=2) if part == "z" else 1.0
        error = np.sqrt(np.fmax.reduce(variances.mean(axis=2) / size, axis=1))
    precise = (error < _GOAL) & unflagged(tf, part)
    what = {"z": "impedance", "tipper": "tipper"}.get(part, "inter-station tensor")
    goal = f"{100 * _GOAL:g} %" if part == "z" else f"{_GOAL:g}"
    how = f"With {tf.provenance['remotes'][0]} as remote" if method == "remote" else "From this site alone"
    where = words.periods(tf.period, precise)
    errors = f"under {goal} and no flag at {where}" if where else f"over {goal} or a flag at every period"
    level: Literal["good", "doubt"] = "good" if 2 * precise.sum() > len(precise) else "doubt"
    yield Finding(level, f"{how}, the {what} of {name} has errors {errors}")
    yield from (Finding("bad", text) for text in about_impedance(tf))
    repaired = tf.provenance["repaired"][name]
    if counts := [f"{count} in {channel}" for channel, count in repaired.items() if count]:
        yield Finding("doubt", f"Samples of {name} were repaired as spikes or steps: {words.listed(counts)}")
    if tides := [line for line in tf.provenance.get("lines", ()) if line["kind"] == "tide"]:
        names = words.listed([f"{line['name']} ({line['period'] / 3600:.4g} h)" for line in tides])
        yield Finding("good", f"Tides and the daily variation were taken out of every channel: {names}")


def about_bias(comparison: EstimatorComparison) -> Iterator[Finding]:
    if (remote := comparison.results.get("remote")) is None:
        if (apart := words.sustained(np.fmax(*comparison.spread.T) > 1 + 2 * _NOTABLE_BIAS)).any():
            where = words.periods(comparison.period, apart)
            text = f"The standard and admittance estimates differ by over 20 % in resistivity at {where}"
            yield Finding("doubt", text)
        return
    (own, own_error), (rho, error) = off_diagonal(comparison.results["standard"]), off_diagonal(remote)
    judged = ~incoherent(remote)[:, None] & (error < 0.5 * rho)  # a vaguer remote estimate shows nothing
    clear = judged & (abs(own - rho) > np.maximum(_NOTABLE_BIAS * rho, 2 * np.hypot(error, own_error)))
    biased = False
    for word, found in (("low", clear & (own < rho)), ("high", clear & (own > rho))):
        if (marked := words.sustained(found.any(axis=1))).any():
            factor, biased = np.exp(abs(np.log(own / rho))[found & marked[:, None]].max()), True
            where = words.periods(comparison.period, marked)
            size = f"by up to {words.number(factor, 2)} times in resistivity"
            yield Finding("doubt", f"A single-site estimate is too {word} at {where}, {size}: use the remote")
    if not biased and judged.any():
        text = "With these settings the single-site and remote estimates agree, as far as the remote can tell"
        yield Finding("good", text)


def about_noise(noise: NoiseAnalysis) -> Iterator[Finding]:
    period, ratios = noise.period, noise.signal_to_noise
    for field, names in ("E", ("ex", "ey")), ("B", ("hx", "hy")):
        own = [ratios[name] for name in names if name in ratios]
        rest = ", or field that differs between the two" if field == "B" else ""
        if own and (loud := words.sustained(noise.holds & (np.min(own, axis=0) < 1))).any():
            text = f"Under half the power of local {field} goes with {noise.remote} at {words.periods(period, loud)}"
            yield Finding("doubt", f"{text}: the rest is local noise{rest}")
    notable = np.minimum(ratios["hx"], ratios["hy"]) < 20  # a higher S/N biases Z by less than the goal
    if (found := words.sustained(notable & (noise.kind == "multiple-coherent"), 3)).any():
        text = f"Local noise is coherent between E and B at {words.periods(period, found)}"
        yield Finding("bad", f"{text}: it can bias a single-site estimate either way, with small error bars")
    if (spoilt := words.sustained(notable & ~noise.holds & (noise.kind != ""))).any():
        text = f"{noise.remote} has noise of its own at {words.periods(period, spoilt)}"
        yield Finding("doubt", f"{text}, so the local S/N is better than shown")


def about_sharing(canonical: CanonicalCoherences) -> Iterator[Finding]:
    judged = [name for name, level in canonical.significance.items() if np.isfinite(level[:, 2:]).any()]
    beyond = {name: words.sustained(canonical.dimension[name] > 2) for name in judged}
    if where := [f"{name} at {words.periods(canonical.period, m)}" for name, m in beyond.items() if m.any()]:
        yield Finding(
            "doubt",
            f"More than a plane wave is shared with other stations ({'; '.join(where)}). That is common noise, "
            "or a source that is not uniform, as is usual for hz at long periods",
        )
    elif judged and any((canonical.dimension[name] == 2).any() for name in judged):
        text = "The stations share no more than the two fields of a plane wave, over any range of periods"
        yield Finding("good", text)
