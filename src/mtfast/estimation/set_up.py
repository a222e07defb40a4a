"""Faults of the set-up that last the whole record: wrong wiring, a coil's response, B unlike a remote's.

Each leaves a result that is coherent, precise and wrong. It is recognised by a form that no earth gives, and reported.
Nothing is mended, since only the field notes can say what was wired to what.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import cos
from typing import NamedTuple

import numpy as np

from mtfast.base.notes import Note, Option, options_of
from mtfast.estimation.axes import mean_skew
from mtfast.estimation.plausibility import DETERMINED, is_ordinary, is_possible, reversed_rows
from mtfast.estimation.values import Comparison, Job, squared
from mtfast.kernels.layout import Complexes, Doubles, Mask
from mtfast.model.flags import ROWS, Flag, Reason
from mtfast.model.provenance import SetUpFault
from mtfast.model.station import NOMINAL_AZIMUTH, distance_between
from mtfast.model.tensor import directions
from mtfast.model.transfer_function import TransferFunction

_FEWEST = 3  # periods
_NEARLY_ALL = 0.75  # of the well-determined periods: wiring acts on all, and noise or a 3-D body on a range
_OFF_REAL = np.sin(np.radians(20))  # the near field of a source has a real det Z, of either sign
_QUARTER_TURN = 3.0  # tan 72°: more than the 60° of twist that strong galvanic distortion reaches
_COIL_RANGE = 5.0  # the least ratio of the longest period with a coil's marks to the shortest
_COIL_PHASE = 15.0  # degrees below 0, where an earth's phase lies above
_COIL_MISFIT = 25.0  # degrees between the phase and 90° times the slope, which bends in the curve account for
_COHERENT, _ENOUGH_WINDOWS = 0.8, 16  # for a band's K to count
# What geology and the source may add to |ln K|, in quadrature. Between neighbours, 18 % or 10°. Boulder's hy is 1.45
# times Tucson's, 1000 km away, and that K strays from a real constant by 0.1 or more, against 0.05 between neighbours
# on the Stuart Shelf. So the straying stands in for the distance, which is often not known.
_NEARBY, _PER_KM, _PER_STRAYING = 0.18, 4e-4, 4.5
# Of a row: a copy differs from its original by less. Distortion would have to put a ratio of over 10⁵ between the two
# principal resistivities to make the rows of Z so nearly proportional.
_SAME = 0.003
_LEAST_CHANGE = 0.1  # in the logarithm of a gain, and in radians, for an option to declare it


class Finding(NamedTuple):
    fault: SetUpFault | None  # a reversed sensor has only its flag
    text: str
    flag: Flag | None = None


class Mismatch(NamedTuple):
    """Local hx and hy against a remote's: the logarithm of each one's gain, plus i times its turn in radians."""

    remote: str
    log: Complexes
    allowed: float  # the modulus that geology and the source can give

    @property
    def excessive(self) -> bool:
        return bool(abs(self.log).max() > self.allowed)

    @property
    def mirrored(self) -> bool:
        return cos(self.log[0].imag - self.log[1].imag) < 0

    @property
    def reversed(self) -> Mask:
        return np.asarray(abs(self.log.imag) > 3 * np.pi / 4)

    @property
    def exchanged(self) -> bool:
        return bool(abs(self.log.imag - [np.pi / 2, -np.pi / 2]).max() < np.pi / 4)


def with_set_up_faults(
    tf: TransferFunction, faced: TransferFunction, job: Job, remotes: Sequence[Comparison]
) -> TransferFunction:
    """With warnings, flags and `provenance["set_up"]` for what is found. No value changes.

    `faced` is the same result with each row along its own dipole.
    """
    compared = [_mismatch(job, remote) for remote in remotes] if job.settings.reference == "h" else []
    mismatches, rho = [one for one in compared if one], None
    coil, wiring, mirrored = None, None, np.zeros(0, bool)
    if tf.z is not None and tf.z_cov is not None:
        # A missing row counts as 0.
        variance = np.fmax(tf.z_cov.diagonal(axis1=1, axis2=2).real, 0).sum(axis=1)
        z = np.where(np.isnan(tf.z), 0, tf.z)
        known = variance < DETERMINED**2 * squared(z.reshape(-1, 4))
        if np.count_nonzero(known) >= _FEWEST:
            z, period = z[known], tf.period[known]
            coil, mirrored = _coil(job, period, z), _mirrored(z, variance[known])
            wiring = _copied_dipole(job, faced, known) or _exchanged(job, tf, known, mirrored, mismatches)
            if any(one.excessive for one in mismatches) and np.isfinite(tf.z[known]).all() and not coil:
                rho = np.median(0.2 * period[:, None] * (abs(z) ** 2).sum(axis=1), axis=0)
    if not (coil or wiring):
        wiring = _reversed(job, faced, mismatches) or _mirror_image(job, mirrored, mismatches)
    if wiring and any("hx" in one.value or "hy" in one.value for one in options_of(wiring.text)):
        mismatches = [
            one for one in mismatches if not (one.mirrored or one.reversed.any())
        ]  # it explains those
    unlike = _unlike_remotes(job, mismatches, rho, wired=rho is not None and not wiring)
    if not (findings := [one for one in (coil, wiring, _copied_into_hz(job, tf), *unlike) if one]):
        return tf
    texts = [*tf.warnings, *(one.text for one in findings)]
    if options_of(*(one.text for one in unlike)):  # B is at fault: to declare E's units too would overcorrect
        texts = [Note(text) if _blames_e(text) else text for text in texts]
    flags: dict[str, Flag] = {}
    for reason, channels in (one.flag for one in findings if one.flag):
        earlier = flags[reason].channels if reason in flags else ()
        flags[reason] = Flag(reason, tuple(dict.fromkeys((*earlier, *channels))))
    faults = [one.fault for one in findings if one.fault]
    return replace(
        tf,
        reasons=tuple((*(f for f in own if f.reason not in flags), *flags.values()) for own in tf.reasons),
        warnings=tuple(texts),
        provenance={**tf.provenance, "set_up": faults} if faults else tf.provenance,
    )


def _blames_e(text: str) -> bool:
    return any(
        one.name in ("units", "azimuths") and {"ex", "ey"} & one.value.keys() for one in options_of(text)
    )


def _spoiled(job: Job, mismatches: Sequence[Mismatch]) -> tuple[str, ...]:
    """The outputs that a wrong wire may spoil: the tipper too, unless a remote clears hx and hy."""
    cleared = any(not one.mirrored and abs(one.log.imag).max() < np.pi / 4 for one in mismatches)
    return tuple(name for name in job.outputs if name != "hz" or not cleared)


def _copied_dipole(job: Job, faced: TransferFunction, known: Mask) -> Finding | None:
    """One row of Z is a real multiple of the other, as the dipoles' lengths may differ. Either may be the true one."""
    assert faced.z is not None
    x, y = faced.z[known].transpose(1, 0, 2)
    determinant = x[:, 0] * y[:, 1] - x[:, 1] * y[:, 0]
    if not np.count_nonzero(abs(determinant) ** 2 < _SAME**2 * squared(x) * squared(y)):
        return None  # the rows are nowhere proportional
    with np.errstate(all="ignore"):  # a missing row gives NaN, which is like nothing
        multiple = np.median((y * x.conj()).sum(axis=1).real / (abs(x) ** 2).sum(axis=1))
    return _as_copy(job, "ex", "ey", ROWS["z"]) if _is_same(y, multiple * x) else None


def _copied_into_hz(job: Job, tf: TransferFunction) -> Finding | None:
    """The tipper is then a unit vector along that sensor, at every period."""
    if tf.tipper is None or not np.count_nonzero(squared(tf.tipper) > (1 - _SAME) ** 2):
        return None
    names, tipper = ROWS["interstation"], tf.tipper[np.isfinite(tf.tipper).all(axis=1)]
    laid = directions(*(_azimuth(job, name) - tf.rotation[0] for name in names))
    for name, along in zip(names, laid, strict=True):
        if _is_same(tipper, along) or _is_same(tipper, -along):
            return _as_copy(job, name, "hz", tuple(job.outputs))  # the vertical field may be in both
    return None


def _is_same(rows: Complexes, others: Complexes | Doubles) -> bool:
    alike = np.linalg.norm(rows - others, axis=1) < _SAME * np.linalg.norm(rows, axis=1)
    return bool(np.count_nonzero(alike) >= max(_FEWEST, _NEARLY_ALL * len(rows)))


def _as_copy(job: Job, one: str, other: str, spoiled: tuple[str, ...]) -> Finding:
    text = (
        f"{job.local}: {one} and {other} hold the same signal: one sensor may be wired to both inputs, or one column "
        "or file read twice. If the field notes tell which channel is true, leave the other out of the station"
    )
    return Finding({"kind": "copied", "channels": [one, other]}, text, Flag(Reason.COPIED, spoiled))


def _reversed(job: Job, faced: TransferFunction, mismatches: Sequence[Mismatch]) -> Finding | None:
    """The warning that goes with the flag. Z cannot tell a reversed ex from a reversed hy, but a remote can."""
    if not any(flag.reason == Reason.REVERSED for flags in faced.reasons for flag in flags):
        return None
    assert faced.z is not None and faced.z_cov is not None
    texts, azimuths = [], {}
    for row in np.flatnonzero(reversed_rows(faced.z, faced.z_cov)):
        e, h = ROWS["z"][row], ROWS["interstation"][1 - row]
        name = h if mismatches and all(one.reversed[1 - row] for one in mismatches) else e
        which = (
            f"{name} may be reversed, to judge by the remote's B"
            if mismatches
            else f"{e} or {h} may be reversed"
        )
        texts.append(
            f"the phase of Z{e[1]}{h[1]} is outside its quadrant, in the opposite one, at most periods: {which}"
        )
        azimuths[name] = round((_azimuth(job, name) + 180) % 360, 6)
    option = Option("azimuths", azimuths)
    text = f"{job.local}: {'; '.join(texts)}. Nothing was flipped; {_typed(option)} declares it"
    return Finding(None, Note(text, option), Flag(Reason.REVERSED, _spoiled(job, mismatches)))


def _typed(*options: Option) -> str:
    return " ".join(
        f"--{'remote-' * bool(station)}{name} {','.join(f'{key}={each:g}' for key, each in value.items())}"
        for name, value, station in options
    )


def _mirrored(z: Complexes, variance: Doubles) -> Mask:
    """Where the phase of det Z is negative, by two errors. `variance` is that of the four elements together."""
    determinant = z[:, 0, 0] * z[:, 1, 1] - z[:, 0, 1] * z[:, 1, 0]
    error = np.sqrt(variance * squared(z.reshape(-1, 4)) / 8)
    return np.asarray(-determinant.imag > np.maximum(2 * error, _OFF_REAL * abs(determinant)))


def _mirror_image(job: Job, mirrored: Mask, mismatches: Sequence[Mismatch]) -> Finding | None:
    """Under strong distortion neither the diagonal nor a quadrant may show a wrong wire, and det Z still does."""
    count = int(np.count_nonzero(mirrored))
    if count < max(_FEWEST, _NEARLY_ALL * len(mirrored)):
        return None
    text = (
        f"{job.local}: det Z has the wrong sign at {count} of {len(mirrored)} well-determined periods: one sensor may "
        "be reversed, or two swapped, which --azimuths can declare. Nothing was changed"
    )
    return Finding(
        {"kind": "mirrored", "channels": ["ex", "ey", "hx", "hy"]},
        text,
        Flag(Reason.REVERSED, _spoiled(job, mismatches)),
    )


def _exchanged(
    job: Job, tf: TransferFunction, known: Mask, mirrored: Mask, mismatches: Sequence[Mismatch]
) -> Finding | None:
    """Exchanging two sensors puts Zxy and Zyx on the diagonal, and changes the sign of det Z.

    Distortion can make the diagonal large too. But it leaves the phase of det Z, twice a mean phase, between 0 and
    180°. If one sensor is reversed as well, det Z keeps its sign, and the diagonal must dominate in each row.
    """
    assert tf.z is not None
    z = tf.z[known]
    if turn := mean_skew(job.store, job.local) - tf.rotation[0]:
        z = directions(turn, turn + 90) @ z @ directions(turn, turn + 90).T  # on the sensors' axes
    xx, xy, yx, yy = z.reshape(-1, 4).T
    if not (dominant := abs(xx * yy) > abs(xy * yx)).any():
        return None
    plain = (abs(xx) > _QUARTER_TURN * abs(xy)) & (abs(yy) > _QUARTER_TURN * abs(yx))
    count = int(np.count_nonzero(dominant & (mirrored | plain)))
    if count < max(_FEWEST, _NEARLY_ALL * len(z)):
        return None
    # Zxx is what was Zxy, near 45°, if hx and hy are exchanged; and Zyx, near −135°, if the dipoles are.
    magnetic = bool(np.median(np.cos(np.angle(xx - yy) - np.pi / 4)) > 0)
    if mismatches:
        magnetic = all(one.mirrored for one in mismatches)
    (x, y), others = (ROWS["interstation"], ROWS["z"])[:: 1 if magnetic else -1]
    cause = f"{x} and {y} may be swapped, or else {' and '.join(others)}"
    if mismatches:
        shown = (
            f"as the comparison with {mismatches[0].remote} shows"
            if magnetic
            else "to judge by the remote's B"
        )
        cause = f"{x} and {y} may be swapped, {shown}"
    if np.count_nonzero(mirrored) < count / 2:
        cause += ", with one of them reversed"
    option = Option("azimuths", {x: _azimuth(job, y), y: _azimuth(job, x)})
    text = (
        f"{job.local}: the diagonal of Z dominates at {count} of {len(z)} well-determined periods, in a way that "
        f"galvanic distortion does not explain: {cause}. Nothing was swapped back; "
        f"{_typed(option)} declares the exchange"
    )
    flag = Flag(Reason.EXCHANGED, _spoiled(job, mismatches))
    return Finding({"kind": "exchanged", "channels": [x, y]}, Note(text, option), flag)


def _azimuth(job: Job, name: str, station: str | None = None) -> float:
    runs = (run for run in job.store.stations[station or job.local].runs if name in run.sensors)
    azimuth = max(runs, key=lambda run: run.end_ns - run.start_ns).sensors[name].azimuth
    return NOMINAL_AZIMUTH[name] if azimuth is None else azimuth


def _coil(job: Job, period: Doubles, z: Complexes) -> Finding | None:
    """Below its corner a coil gives i f B, so Z loses 90° and one power of f, out to the longest period.

    An earth has |Z| ∝ fˢ and a phase near 90° s, with s from 0 to 1. Here s is from −1 to 0. A wrong clock moves only
    the phase, and noise in B only the slope. Σ Z² is used, which no sign, exchange or turn of the sensors changes.
    """
    squares = (z * z).sum(axis=(1, 2))
    phase = (np.angle(squares, deg=True) / 2 + 110) % 180 - 110  # a source's near field puts it around −90°
    marked = phase < -_COIL_PHASE
    if np.count_nonzero(marked) <= _FEWEST:
        return None
    first, own = int(marked.argmax()), period[marked]
    if marked[first:].mean() < _NEARLY_ALL or own[-1] < _COIL_RANGE * own[0]:
        return None
    slope = -np.polyfit(np.log(own), np.log(abs(squares[marked])) / 2, 1)[0]
    mean = phase[marked].mean()
    if 90 * slope > -_COIL_PHASE or abs(mean - 90 * slope) > _COIL_MISFIT:
        return None
    text = (
        f"{job.local}: from {own[0]:.3g} to {own[-1]:.4g} s |Z| rises as the period to the power {-slope:.1f} and its "
        f"phase is {mean:.0f} degrees, which no earth gives: B seems to hold an induction coil's response still, and "
        "so is not in nT. Give the coils' calibration with --responses hx=FILE,hy=FILE"
    )
    flag = Flag(Reason.COIL_RESPONSE, tuple(name for name in job.outputs if name != "hz"))
    return Finding({"kind": "coil", "channels": ["hx", "hy"]}, text, flag)


def _mismatch(job: Job, remote: Comparison) -> Mismatch | None:
    """A sensor's gain or turn makes its row of K real, and the same at every period."""
    explained = remote.explained.min(axis=1)
    used = (
        (explained > _COHERENT)
        & (remote.sums.usable[:, 0] >= _ENOUGH_WINDOWS)
        & remote.tensor.any(axis=(1, 2))
    )
    if np.count_nonzero(used) < _FEWEST:
        return None
    # Noise at the remote lowers a row by the squared coherency, and local noise not at all: take the middle.
    laid = directions(
        *(_azimuth(job, name) for name in ROWS["interstation"])
    )  # each row along its own sensor
    k = laid @ (remote.tensor[used] / np.sqrt(remote.explained[used])[..., None])
    incoherent = 1 - explained[used]
    weights = 1 / (incoherent + 0.01) ** 2  # the most coherent bands lead, and no one band alone
    weights /= weights.sum()
    mean = np.einsum("b,bij->ij", weights, k.real)
    rows = (mean @ [1, 1j]) / (laid @ [1, 1j])
    if not rows.all():
        return None
    straying = (weights @ squared(k - mean) / abs(rows) ** 2).max()
    distance = distance_between(*(job.store.stations[name].site for name in (job.local, remote.name))) or 0.0
    allowed = _NEARBY**2 + (_PER_KM * distance) ** 2 + _PER_STRAYING**2 * straying + weights @ incoherent
    return Mismatch(remote.name, np.log(rows), float(np.sqrt(allowed)))


def _unlike_remotes(
    job: Job, mismatches: Sequence[Mismatch], rho: Doubles | None, wired: bool
) -> list[Finding]:
    """A remote's own fault does Z no harm, but local B's goes straight into it. So Z is flagged unless B is cleared.

    Another remote can tell whose the fault is, and so can Z if the fault is gross. `rho` is the apparent resistivity
    of each column of Z, if known; `wired` is whether Z shows that no sensor is reversed or exchanged.
    """
    odd, findings = [one for one in mismatches if one.excessive], []
    agreed = 1 < len(odd) == len(mismatches) and all(
        abs(np.log(np.exp(one.log - odd[0].log))).max() < max(one.allowed, odd[0].allowed) for one in odd
    )
    for one in odd[:1] if agreed else odd:
        gain, turn = np.exp(one.log.real), np.degrees(one.log.imag)
        culprit, why = None, ""
        if len(odd) < len(mismatches):
            culprit, why = one.remote, f"another remote agrees with {job.local}"
        elif rho is not None and is_ordinary(rho).all() and not is_possible(rho * gain**2).all():
            culprit, why = one.remote, "that field would give an impossible resistivity"
        elif wired and one.mirrored:
            culprit, why = one.remote, f"Z shows no reversed or swapped sensor at {job.local}"
        elif agreed:
            culprit, why = job.local, "the remotes agree with each other"
        elif rho is not None and not is_possible(rho).all() and is_ordinary(rho * gain**2).all():
            culprit, why = job.local, "the remote's field would give an ordinary resistivity"
        harmless = culprit == one.remote
        whose = f"at {culprit}, since {why}{'; that does Z no harm' * harmless}"
        if not culprit:
            whose = f"at either station. If it is {job.local}, its result is wrong too; a second remote would tell"
        here, there = _declaring(job, one.log), _declaring(job, -one.log, one.remote)
        options = here if culprit == job.local else []
        cure = "--responses and --azimuths declare it, with --remote- before them for a remote"
        if options:
            cure = f"until the true values are found, {_typed(*options)} makes B like the remote's"
        elif here and not culprit:
            cure = f"{_typed(*here)} declares it for {job.local}, or else {_typed(*there)} for {one.remote}"
        text = f"{_in_words(job, one)} {whose}. Nothing was changed: {cure}"
        fault: SetUpFault = {"kind": "unlike remote", "channels": ["hx", "hy"], "remote": one.remote}
        fault["gain"], fault["turn"] = [float(f"{g:.4g}") for g in gain], turn.round(1).tolist()
        flag = Flag(Reason.UNLIKE_REMOTES, tuple(job.outputs)) if job.outputs and not harmless else None
        findings.append(
            Finding(fault, Note(text, *options, standing="harmless" if harmless else "open"), flag)
        )
    return findings


def _in_words(job: Job, mismatch: Mismatch) -> str:
    """The evidence and its likely cause. A gain near 1, or a turn near 0, is left out of both."""
    gains = " and ".join(dict.fromkeys(f"{gain:.3g}" for gain in np.exp(mismatch.log.real)))
    turns = " and ".join(dict.fromkeys(f"{turn:z.0f}" for turn in np.degrees(mismatch.log.imag)))
    found = {}
    if abs(mismatch.log.real).max() > _LEAST_CHANGE:
        found["a gain or unit"] = f"{gains} times as strong"
    if abs(mismatch.log.imag).max() > _LEAST_CHANGE:
        found["an azimuth"] = f"turned by {turns} degrees clockwise"
    cause = "hx and hy may be swapped" if mismatch.exchanged else f"{' or '.join(found)} may be wrong"
    return (
        f"against the field at {mismatch.remote}, hx and hy of {job.local} are {', and '.join(found.values())}, "
        f"which is more than geology gives: {cause}"
    )


def _declaring(job: Job, log: Complexes, remote: str | None = None) -> list[Option]:
    """The gains of hx and hy, and their turn if it is the same for both. `log` is as in `Mismatch`."""
    names, options = ROWS["interstation"], []
    if abs(log.real).max() > _LEAST_CHANGE:
        gains = (float(f"{gain:.3g}") for gain in np.exp(log.real))
        options.append(Option("responses", dict(zip(names, gains, strict=True)), remote))
    x, y = np.exp(1j * log.imag)
    if abs(np.angle(x / y)) < _LEAST_CHANGE < abs(turn := np.angle(x + y)):
        azimuths = {h: round(_azimuth(job, h, remote) + np.degrees(turn)) % 360 for h in names}
        options.append(Option("azimuths", azimuths, remote))
    return options
