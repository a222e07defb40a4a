"""Warnings that a finished estimate gives cause for: a wrong clock, an odd phase, noise from a near source.

Every estimate passes through here, so each test begins with a cheap look that a sound result passes.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtfast.base.notes import Note, Option, options_of
from mtfast.diagnostics import words
from mtfast.diagnostics.analysis import Analysis
from mtfast.diagnostics.lag import SOURCE_PHASE, lag_from_coefficients, lag_from_phase, lag_from_samples
from mtfast.estimation.plausibility import DETERMINED, OPPOSITE, QUADRANTS, STRETCH
from mtfast.kernels.layout import Doubles
from mtfast.model.flags import ROWS, Reason
from mtfast.model.provenance import ClockFault
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.clock_notes import to_move

# From the quadrant's middle, and so 20° outside it: a 3-D earth can put a phase a little outside.
_OUT_OF_QUADRANT = np.radians(65)
_LARGE_ARROW = 0.5  # natural arrows are seldom longer, but near a coast


class Lag(NamedTuple):
    seconds: float  # by which the remote's clock is ahead
    measured: bool  # by cross-correlation; otherwise it is read from the phase of K
    matters: bool  # a lag of a sample or so costs no coherence, and the remote estimate does not depend on it
    local_is_off: bool = False  # so the local station should take the hint, and not the remote

    def describe(self, local: str, remote: str) -> str:
        size = words.number(abs(self.seconds), max(2, len(str(round(abs(self.seconds))))))
        cause = "" if self.measured else " (an undeclared instrument response can look the same)"
        moved, kept = (local, remote) if self.local_is_off else (remote, local)
        amount = "-" * ((self.seconds > 0) != self.local_is_off) + size
        text = (
            f"the clock of {remote} seems to be {size} s {'ahead of' if self.seconds > 0 else 'behind'} that of "
            f"{local}{cause}: add {amount} s to the clock_offset of {moved}, once, and leave {kept} as it is"
        )
        if not self.matters:
            return f"{text}, though so little does no harm"
        return Note(text, Option("clock_offset", float(amount), moved))


def find_lags(results: Mapping[str, TransferFunction], analysis: Analysis) -> dict[str, Lag]:
    """From the estimate with each remote alone. Their advice can all be followed together."""
    lags = {name: lag for name, tf in results.items() if (lag := _find_lag(tf, analysis, name))}
    needed = {
        name: 0.0 for name, tf in results.items() if incoherent(tf).mean() <= 0.5
    }  # the rest cannot tell
    needed |= {name: -lag.seconds for name, lag in lags.items()}
    for name, lag in lags.items():
        slack = min(results[name].period[0] / 4, abs(lag.seconds) / 2)  # what is then left does not matter
        lags[name] = lag._replace(local_is_off=to_move(name, analysis.local, needed, slack) != name)
    return lags


def reviewed(tf: TransferFunction, analysis: Analysis) -> TransferFunction:
    """With warnings added, and nothing else changed. Of several remotes, the others are tested if the first lags."""
    found, local, remotes = about_impedance(tf), tf.site.name, tf.provenance["remotes"]
    lags = find_lags(dict.fromkeys(remotes[:1], tf), analysis)
    if remotes[1:] and any(lag.matters for lag in lags.values()):
        others = {name: analysis.estimate([name]) for name in remotes[1:]}
        lags = find_lags({remotes[0]: tf} | others, analysis)
    for remote in remotes:
        poor, lag = incoherent(tf), lags.get(remote)
        cause = lag.describe(local, remote) if lag else "no clock lag was found, so either may be noisy"
        if remote == remotes[0] and poor.mean() > 0.5:
            where = words.periods(tf.period, poor)
            found.append(
                Note(f"{local} has low coherence with {remote} at {where}; {cause}", *options_of(cause))
            )
        elif lag and lag.matters:
            found.append(cause)
        if lag and lag.matters:
            offset = ClockFault(
                kind="offset",
                station=remote,
                channels=list(analysis.store.channels(remote)),
                against=local,
                time=tf.provenance["start"],
                seconds=float(f"{-lag.seconds:.6g}"),
                ppm=0.0,
                corrected=False,
            )
            tf = replace(tf, provenance={**tf.provenance, "clocks": [*tf.provenance["clocks"], offset]})
    return replace(tf, warnings=(*tf.warnings, *found)) if found else tf


def unflagged(tf: TransferFunction, part: str) -> words.Mask:
    """Periods at which no flag concerns a row of this part. Unlike `tf.trusted`, it allows a row to be absent."""
    return np.array([all(set(flag.channels).isdisjoint(ROWS[part]) for flag in own) for own in tf.reasons])


def weak(tf: TransferFunction) -> words.Mask:
    """Periods at which the estimate found its remotes too weak to rely on."""
    return np.array([any(flag.reason == Reason.WEAK_REFERENCE for flag in flags) for flags in tf.reasons])


def coherence(tf: TransferFunction) -> Doubles:
    """The share of the power of local B that the first remote explains."""
    return (tf.quality["hx"].coherency ** 2 + tf.quality["hy"].coherency ** 2) / 2


def incoherent(tf: TransferFunction) -> words.Mask:
    """Periods at which the first remote explains under a quarter of local B, or no more than chance would."""
    if "hx" not in tf.quality:
        return weak(tf)
    # Two inputs explain about 2 / n of n unrelated windows. Four times that is asked, but never more than 0.8.
    return np.asarray(coherence(tf) < np.clip(8 / (tf.quality["hx"].used + 1), 0.25, 0.8))


def _find_lag(tf: TransferFunction, analysis: Analysis, remote: str) -> Lag | None:
    """`tf` is the estimate with this remote. The records are correlated only if most periods are incoherent."""
    poor = incoherent(tf)
    if poor.mean() > 0.5:
        if analysis.from_spectra:
            seconds = lag_from_coefficients(analysis, remote, tf)
        else:
            seconds = lag_from_samples(analysis.stations[analysis.local], analysis.stations[remote])
        if seconds is not None and abs(seconds) > tf.period[0]:  # a shorter one cannot be the cause
            return Lag(seconds, measured=True, matters=True)
    if (k := tf.interstation) is None:
        return None
    determinant = k[:, 0, 0] * k[:, 1, 1] - k[:, 0, 1] * k[:, 1, 0]
    usable = ~poor & np.isfinite(determinant) & (determinant != 0)
    turned = usable & (abs(determinant.imag) > 2 * SOURCE_PHASE * abs(determinant.real))
    seconds = lag_from_phase(tf, usable, determinant) if np.count_nonzero(turned) > 1 else None
    return None if seconds is None else Lag(seconds, measured=False, matters=abs(seconds) > tf.period[0] / 4)


def about_impedance(tf: TransferFunction) -> list[str]:
    marks = _describe_marks(tf, noise_marks(tf))
    return [*marks, *_wrong_quadrants(tf, bool(marks))]


def _wrong_quadrants(tf: TransferFunction, noisy: bool) -> list[str]:
    """Where the phase of Zxy or Zyx is outside its quadrant at most periods (three at least), or over a stretch."""
    if tf.z is None or tf.z_cov is None:
        return []
    if any(fault["kind"] != "unlike remote" for fault in tf.provenance.get("set_up", ())):
        return []  # the cause is known, and has its own warning
    if any(flag.reason in (Reason.REVERSED, Reason.UNLIKE_REMOTES) for flags in tf.reasons for flag in flags):
        return []  # likewise
    turned = tf.z.reshape(-1, 4)[:, 1:3] / QUADRANTS
    off = abs(np.angle(turned))
    if np.count_nonzero(off > _OUT_OF_QUADRANT) < 3:
        return []
    with np.errstate(all="ignore"):
        error = np.sqrt(tf.z_cov[:, [1, 2], [1, 2]].real) / abs(turned)
    known = error < DETERMINED
    outside = known & (off > _OUT_OF_QUADRANT + 1.5 * error)  # about two standard errors of the phase
    found = []
    for k, element, e, h, proper in (0, "xy", "ex", "hy", "0 to 90"), (1, "yx", "ey", "hx", "-180 to -90"):
        count, judged = np.count_nonzero(outside[:, k]), np.count_nonzero(known[:, k])
        mostly = count >= 3 and 2 * count > judged
        if not mostly and not words.runs(outside[:, k], STRETCH):
            continue
        cause = "noise, a timing fault or a strongly 3-D earth can do that"
        if mostly and not noisy and 3 * judged > len(tf.period):
            cause = f"check the responses and timing of {e} and {h}"
            if np.median(off[outside[:, k], k]) > OPPOSITE:  # and yet no sensor alone is reversed
                cause = "check that ex points north and ey east, or as declared; strong distortion can do that too"
        found.append(
            f"{tf.site.name}: the phase of Z{element} is outside its quadrant ({proper} degrees) at {count} of "
            f"{judged} well-determined periods: {cause}. Nothing was flipped"
        )
    return found


def noise_marks(tf: TransferFunction) -> words.Mask:
    return np.array([any(flag.reason == Reason.NEAR_FIELD for flag in flags) for flags in tf.reasons])


def _describe_marks(tf: TransferFunction, marked: words.Mask) -> list[str]:
    if not marked.any():
        return []
    marks = ["phase near 0", "apparent resistivity rising at 45 degrees"]
    if tf.tipper is not None and tf.tipper_err is not None:
        arrows = tf.tipper[marked & (tf.tipper_err.max(axis=1) < DETERMINED)].real @ [1, 1j]
        if arrows.size and abs(arrows.mean()) > max(
            _LARGE_ARROW, 0.95 * abs(arrows).mean()
        ):  # parallel, to some 20°
            marks.append("large parallel induction arrows")
    cure = "a far remote removes it"
    if tf.provenance.get("method") == "remote":
        cure = "the remote may see the same source: try a farther one"
    where = words.periods(tf.period, marked)
    return [f"{tf.site.name} shows the marks of correlated noise at {where} ({words.listed(marks)}); {cure}"]
