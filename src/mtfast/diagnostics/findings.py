"""What the diagnostics add to the result's own warnings and flags, in plain words."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from mtfast.base.notes import Note, options_of
from mtfast.diagnostics import words
from mtfast.diagnostics.canonical import CanonicalCoherences
from mtfast.diagnostics.comparison import EstimatorComparison, off_diagonal
from mtfast.diagnostics.noise import NoiseAnalysis
from mtfast.diagnostics.ranking import RemoteRanking
from mtfast.model.transfer_function import TransferFunction

_NOTABLE_BIAS = 0.1  # in resistivity, which is an inversion's usual error floor of 5 % in Z


class Finding(NamedTuple):
    """A sentence of a `Report`, and whether it is good news, a doubt or a fault."""

    level: Literal["good", "doubt", "bad"]
    text: str


def about_unusable(ranking: RemoteRanking) -> Iterator[Finding]:
    for one in ranking:
        if not one.usable:
            text = f"{one.name} is not usable as a remote: {'; '.join(one.faults)}"
            yield Finding("bad", Note(text, *options_of(*one.faults)))
            if one.result and {"hx", "hy"} <= one.result.quality.keys():
                share = {
                    h: np.median(np.nan_to_num(one.result.quality[h].coherency)) ** 2 for h in ("hx", "hy")
                }
                bad, sound = sorted(share, key=share.__getitem__)
                if share[bad] < 0.25 < 0.75 < share[sound]:  # of the power
                    text = f"Local {sound} goes with {one.name}, and {bad} does not"
                    yield Finding("bad", f"{text}: check the sensor and the cable of {bad}, at both stations")


def reconciled(warnings: Sequence[str], ranking: RemoteRanking) -> list[str]:
    """The warnings of a result, with the ranking's advice on clocks in place of theirs: it has seen every remote."""
    advice: dict[str | None, str] = {}  # one for each station to move
    for fault in (fault for one in ranking if one.usable for fault in one.faults if _moved(fault)):
        advice.setdefault(_moved(fault), fault)
    if len(ranking) == 1 or not (advice and any(map(_moved, warnings))):
        return list(warnings)
    return [*(text for text in warnings if not _moved(text)), *advice.values()]


def _moved(text: str) -> str | None:
    """The station whose clock it would move."""
    return next((option.station for option in options_of(text) if option.name == "clock_offset"), None)


def about_remotes(ranking: RemoteRanking, tf: TransferFunction, warnings: Sequence[str]) -> Iterator[Finding]:
    """The remotes that can serve. What one of the warnings says already is left to it."""
    usable = [one for one in ranking if one.usable]
    if not ranking:
        yield Finding("doubt", "No remote was given, so noise in local B may bias the result unseen")
    if usable and len(ranking) > 1:
        if usable[0].shares_noise.any():
            yield Finding("doubt", f"{usable[0].name} ranks first, but a farther remote would be better")
        else:
            yield Finding("good", f"The best remote overall is {usable[0].name}")
    for one in usable:
        unsaid = (text for text in one.faults if not any(text in said for said in warnings))
        if faults := [
            text for text in unsaid if _moved(text) not in set(filter(None, map(_moved, warnings)))
        ]:
            standing = "is no safe remote:" if one.shares_noise.any() else "can serve as a remote, but"
            spared = (
                one.shares_noise.any()
                and one.name in tf.provenance["remotes"]
                and tf.provenance["noisy_spans"]
            )
            rest = ". The periods with no flag rest on the quiet hours" * bool(spared)
            yield Finding(
                "doubt", Note(f"{one.name} {standing} {'; '.join(faults)}{rest}", *options_of(*faults))
            )
        elif len(ranking) == 1 and not one.faults:
            yield Finding("good", f"{one.name} can serve as a remote")
    if usable:
        yield from (Finding("doubt", text) for _, text in about_unusable(ranking))


def about_spread(comparison: EstimatorComparison) -> Iterator[Finding]:
    """With no remote: how much room there is for a bias."""
    if (apart := words.sustained(np.fmax(*comparison.spread.T) > 1 + 2 * _NOTABLE_BIAS)).any():
        where = words.periods(comparison.period, apart)
        text = f"The standard and admittance estimates differ by over 20 % in resistivity at {where}"
        yield Finding(
            "doubt", f"{text}: a remote would tell whether the noise is in E, where it biases nothing"
        )


def about_bias(standard: TransferFunction, tf: TransferFunction, trusted: words.Mask) -> Iterator[Finding]:
    """The bias of the standard estimate that the result is free of, and to which of its methods it owes that."""
    if tf.provenance["method"] != "remote" and "blend" not in tf.provenance:
        return
    nearest = abs(np.log(tf.period[:, None] / standard.period)).argmin(axis=1)  # the two passes can differ
    trusted = trusted & np.isclose(standard.period[nearest], tf.period)
    (own, own_error), (rho, error) = (a[nearest] for a in off_diagonal(standard)), off_diagonal(tf)
    clear = trusted[:, None] & (
        abs(own - rho) > np.maximum(_NOTABLE_BIAS * rho, 2 * np.hypot(error, own_error))
    )
    cure = "the remote" if tf.provenance["method"] == "remote" else "the contrast estimate"
    for word, found in (("low", clear & (own < rho)), ("high", clear & (own > rho))):
        if (marked := words.sustained(found.any(axis=1))).any():
            factor = words.number(np.exp(abs(np.log(own / rho))[found & marked[:, None]].max()), 2)
            text = f"The standard single-site estimate is too {word} at {words.periods(tf.period, marked)}"
            yield Finding("good", f"{text}, by up to {factor} times in resistivity: {cure} corrects that")


def about_noise(noise: NoiseAnalysis, lacking: words.Mask) -> Iterator[Finding]:
    """`lacking` marks the periods at which the result falls short: loud noise is worth a word only there."""
    period, ratios = noise.period, noise.signal_to_noise
    for field, names in ("E", ("ex", "ey")), ("B", ("hx", "hy")):
        own = [ratios[name] for name in names if name in ratios]
        if own and (loud := words.sustained(lacking & noise.holds & (np.min(own, axis=0) < 1), 3)).any():
            text = f"Under half the power of local {field} goes with {noise.remote} at {words.periods(period, loud)}"
            yield Finding("doubt", f"{text}: the rest is local noise, or field that differs between the two")
    if (found := coherent_noise(noise)).any():
        text = f"Local noise is coherent between E and B at {words.periods(period, found)}"
        yield Finding("doubt", f"{text}, as that of a railway, a pipeline or another grounded source is")


def coherent_noise(noise: NoiseAnalysis) -> words.Mask:
    """Periods at which noise that E and B share biases least squares by more than the errors allow.

    Natural field that a far remote lacks is coherent between E and B too. But it has the earth's Z, and no bias.
    """
    if noise.z is None or noise.bias is None or noise.remote_variance is None:
        return np.zeros(len(noise.period), bool)
    bias, size = ((abs(a) ** 2).sum(axis=(1, 2)) for a in (noise.bias, noise.z))
    # Those variances are of steady noise, and real fields come in bursts: hence four errors and not two.
    clear = bias > np.maximum(_NOTABLE_BIAS**2 * size, 4**2 * noise.remote_variance.sum(axis=(1, 2)))
    return words.sustained(clear & (noise.kind == "multiple-coherent"), 3)


def about_sharing(canonical: CanonicalCoherences, ranking: RemoteRanking) -> Iterator[Finding]:
    """Only of remotes that are found to share noise: an uneven source gives far observatories a third field too."""
    for one in ranking:
        if one.name in canonical.dimension and one.shares_noise.any():
            beyond = words.sustained(canonical.dimension[one.name] > 2)
            if where := words.periods(canonical.period, beyond):
                yield Finding("doubt", f"More than a plane wave is shared by {one.name} at {where}")
