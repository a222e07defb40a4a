"""Doubts that a finished result raises about itself. Nothing in it is changed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtfast.diagnostics import words
from mtfast.diagnostics.lag import Lag, find_lag, incoherent
from mtfast.kernels.layout import Doubles
from mtfast.model.station import Station
from mtfast.model.transfer_function import TransferFunction

_STRETCH = 4  # bands, a factor of about 4 in period
_NEAR_ZERO = np.tan(np.radians(6))
_DETERMINED = 0.2  # relative error
_OUT_OF_QUADRANT = np.radians(65)  # from the quadrant's middle
_QUADRANTS = np.exp(1j * np.radians([45, -135]))
_LARGE_ARROW = 0.5


def reviewed(tf: TransferFunction, local: Station, remotes: Sequence[Station]) -> TransferFunction:
    """With warnings added. Of several remotes, the first is judged."""
    found = about_impedance(tf)
    if remotes:
        found += _about_remote(tf, local, remotes[0])
    return replace(tf, warnings=(*tf.warnings, *found)) if found else tf


def matters(lag: Lag | None, tf: TransferFunction) -> bool:
    """A lag of a sample or so costs no coherence, and the remote estimate does not depend on it."""
    return lag is not None and abs(lag.seconds) > tf.period[0] / 4


def about_impedance(tf: TransferFunction) -> list[str]:
    marks = describe_marks(tf, noise_marks(tf))
    return [*marks, *_wrong_quadrants(tf, bool(marks))]


def _about_remote(tf: TransferFunction, local: Station, remote: Station) -> list[str]:
    names, poor = (tf.site.name, tf.provenance["remotes"][0]), incoherent(tf)
    lag = find_lag(tf, poor, local, remote)
    if 2 * np.count_nonzero(poor) > len(poor):
        cause = lag.describe(*names) if lag else "no clock lag was found, so either may be noisy"
        return [f"{names[0]} has low coherence with {names[1]} at {words.periods(tf.period, poor)}; {cause}"]
    return [lag.describe(*names)] if lag and matters(lag, tf) else []


def _wrong_quadrants(tf: TransferFunction, noisy: bool) -> list[str]:
    if tf.z is None or tf.z_cov is None:
        return []
    turned = tf.z.reshape(-1, 4)[:, 1:3] / _QUADRANTS
    off = abs(np.angle(turned))
    if np.count_nonzero(off > _OUT_OF_QUADRANT) < 3:
        return []
    with np.errstate(all="ignore"):
        error = np.sqrt(tf.z_cov[:, [1, 2], [1, 2]].real) / abs(turned)
    known = error < _DETERMINED
    outside = known & (off > _OUT_OF_QUADRANT + 1.5 * error)
    found = []
    for k, (element, e, h, proper) in enumerate(
        (("xy", "ex", "hy", "0 to 90"), ("yx", "ey", "hx", "-180 to -90"))
    ):
        count, judged = np.count_nonzero(outside[:, k]), np.count_nonzero(known[:, k])
        mostly = count >= 3 and 2 * count > judged
        if not mostly and not words.runs(outside[:, k], _STRETCH):
            continue
        cause = "noise, a timing fault or a strongly 3-D earth can do that"
        if mostly and not noisy and 3 * judged > len(tf.period):
            cause = f"check the responses and timing of {e} and {h}"
            if np.median(off[outside[:, k], k]) > np.radians(125):
                cause = f"{e} or {h} may be reversed, which the azimuths hint can declare"
        found.append(
            f"{tf.site.name}: the phase of Z{element} is outside its quadrant ({proper} degrees) at {count} of "
            f"{judged} well-determined periods: {cause}. Nothing was flipped"
        )
    return found


def noise_marks(tf: TransferFunction) -> words.Mask:
    """Periods at which, for some polarisation of B, Z is real and constant: phase 0°, and ρₐ rising at 45°.

    That is the near field of a grounded source. It has one polarisation, which need not lie along an axis.
    """
    marked = np.zeros(len(tf.period), bool)
    if tf.z is None or tf.z_cov is None:
        return marked
    x, y = tf.z.real, tf.z.imag
    with np.errstate(all="ignore"):
        (a, b, c, d), (p, q, r, s) = x.reshape(-1, 4).T, y.reshape(-1, 4).T
        # The phase tensor's least principal value, from its determinant and trace-like invariants.
        xx, xy, yx, yy = d * p - b * r, d * q - b * s, a * r - c * p, a * s - c * q
        least = (np.hypot(xx + yy, xy - yx) - np.hypot(xx - yy, xy + yx)) / (2 * (a * d - b * c))
        least = abs(np.where(np.isnan(least), np.fmin(abs(q / b), abs(r / c)), least))  # with one dipole
    if np.count_nonzero(least < _NEAR_ZERO) < _STRETCH:
        return marked
    z = np.nan_to_num(tf.z)
    error = np.sqrt(np.nansum(tf.z_cov.diagonal(axis1=1, axis2=2).real, axis=1))
    size = np.linalg.norm(z, axis=(1, 2))
    for run in words.runs((least < _NEAR_ZERO) & (error < _DETERMINED * size), _STRETCH):
        if np.isnan(tf.z[run]).any():
            response = size[run]
        else:
            polarisation = np.linalg.svd((y[run] / size[run, None, None]).reshape(-1, 2))[2][1]
            response = np.linalg.norm(z[run] @ polarisation, axis=1)
        marked[run] = abs(_slope(tf.period[run], response)) < 0.2
    return marked


def describe_marks(tf: TransferFunction, marked: words.Mask) -> list[str]:
    if not marked.any():
        return []
    marks = ["phase near 0", "apparent resistivity rising at 45 degrees"]
    if tf.tipper is not None:
        arrows = tf.tipper[marked].real @ [1, 1j]
        if abs(arrows.mean()) > max(_LARGE_ARROW, 0.95 * abs(arrows).mean()):
            marks.append("large parallel induction arrows")
    referenced = tf.provenance.get("method") == "remote"
    cure = (
        "the remote may see the same source: try a farther one" if referenced else "a far remote removes it"
    )
    return [
        f"{tf.site.name} shows the marks of correlated noise at {words.periods(tf.period, marked)} "
        f"({words.listed(marks)}); {cure}"
    ]


def _slope(period: Doubles, values: Doubles) -> float:
    u = np.log(period) - np.log(period).mean()
    return float(u @ np.log(values) / (u @ u))
