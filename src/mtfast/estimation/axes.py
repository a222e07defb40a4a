"""From rows of Z along the dipoles to a result on right-angled axes.

Noise and faults belong to a sensor, so each row is weighted and judged along its own dipole. With the dipoles' unit
vectors as the rows of D, that gives D Z. The result is U D⁻¹ (D Z) Uᵀ, where U holds its axes: north and east, unless
one dipole would spoil most of what the other has measured.
"""

from dataclasses import replace

import numpy as np

from mtfast.estimation.judge import LARGE_ERROR
from mtfast.kernels.layout import Doubles, Mask
from mtfast.model.flags import ROWS, Flag, Flags, Reason
from mtfast.model.tensor import Tensor, directions
from mtfast.model.transfer_function import TransferFunction, parts, with_parts
from mtfast.spectral.store import Store

_DIPOLES = ROWS["z"]
_FEW_PERIODS = 0.25  # of all: where nearly every period is flagged, chance decides which dipole has the rest


def from_dipoles(store: Store, station: str, rotation: float = 0.0) -> Doubles:
    """U D⁻¹: from a station's rows of E to axes with x at this azimuth."""
    x, y = (store.skews.get((station, name), 0.0) - rotation for name in _DIPOLES)
    # Rounded, so that a dipole at right angles to an axis has no share in it.
    return np.asarray(np.linalg.inv(directions(x, y + 90)).round(12), np.float64)


def mean_skew(store: Store, station: str) -> float:
    """The azimuth of the x axis of the right-angled cross that lies nearest to the dipoles."""
    return sum(store.skews.get((station, name), 0.0) for name in _DIPOLES) / 2


def facing_dipoles(tf: TransferFunction, store: Store, station: str) -> TransferFunction:
    """With Z's axes of B turned to that cross, so that its elements have their usual quadrants while it is judged."""
    if tf.z is None or not (skew := mean_skew(store, station)):
        return tf
    left, right = (np.tile(m, (len(tf.period), 1, 1)) for m in (np.eye(2), directions(skew, skew + 90).T))
    return with_parts(tf, {"z": parts(tf)["z"].mixed(left, right)})


def on_right_angles(tf: TransferFunction, store: Store, station: str) -> TransferFunction:
    """`tf` is from `facing_dipoles`. Its `quality` stays that of the dipoles."""
    skews = [store.skews.get((station, name), 0.0) for name in _DIPOLES]
    if tf.z is None or not any(skews):
        return tf
    rotation, notes = _choose_axes(tf, station, skews)
    electric, magnetic = from_dipoles(store, station, rotation), directions(rotation, rotation + 90)
    lefts, each = {"tipper": np.eye(1), "interstation": magnetic}, (len(tf.period), 1, 1)
    rest = rotation - mean_skew(store, station)
    rights = {"z": directions(rest, rest + 90)}
    turned = {
        name: part.mixed(
            np.tile(lefts.get(name, electric), each), np.tile(rights.get(name, magnetic).T, each)
        )
        for name, part in parts(tf).items()
        if rotation or name not in lefts
    }
    return replace(
        with_parts(tf, turned),
        rotation=np.full(len(tf.period), rotation),
        reasons=_carried(tf.reasons, electric != 0, turned["z"]),
        warnings=(*tf.warnings, *notes),
        provenance={**tf.provenance, "axes": rotation} if rotation else tf.provenance,
    )


def _choose_axes(tf: TransferFunction, station: str, skews: list[float]) -> tuple[float, list[str]]:
    """The azimuth of the result's x axis, and what the user must be told of it."""
    if len(present := [i for i, name in enumerate(_DIPOLES) if name in tf.quality]) == 1:
        skew = skews[present[0]]
        note = f"{station} has one dipole, which cannot be turned: the result is on its axes, {skew:g}° from north"
        return skew, [note] if skew else []
    assert tf.z is not None and tf.trusted.z is not None
    sound = np.asarray(tf.trusted.z.all(axis=2))
    better = int(sound.sum(axis=0).argmax())
    skew, worse = skews[better], _DIPOLES[1 - better]
    if not skew % 90:  # it gives a geographic row by itself
        return 0.0, []
    alone = sound[:, better] & ~sound[:, 1 - better]
    if alone.sum() > max(sound.all(axis=1).sum(), _FEW_PERIODS * len(alone)):
        return skew, [
            f"{station}: {worse} fails at {alone.sum()} of the {sound[:, better].sum()} periods at which the other "
            f"dipole is sound, and would spoil both rows of Z if they were turned north: the result is on the "
            f"sound dipole's axes, {skew:g}° from north"
        ]
    if len(lost := tf.period[alone & np.isnan(tf.z[:, 1 - better, 0])]):
        return 0.0, [
            f"{station}: {worse} gives no estimate at {len(lost)} of the periods from {lost[0]:.4g} to "
            f"{lost[-1]:.4g} s, so both rows of Z are lost there in turning them north. Leave {worse} out of the "
            "station to get the other dipole's row on its own axes"
        ]
    return 0.0, []


def _carried(reasons: tuple[Flags, ...], shares: Mask, z: Tensor) -> tuple[Flags, ...]:
    """A dipole's flags go to each row that it has a share in: `shares` is [row, dipole].

    A row that is the small difference of two large ones can have a large error where neither dipole has.
    """
    rows = {
        dipole: {_DIPOLES[i] for i in np.flatnonzero(own)}
        for dipole, own in zip(_DIPOLES, shares.T, strict=True)
    }
    vague = z.variances.sum(axis=2) > LARGE_ERROR**2 * (abs(z.values) ** 2).sum(axis=2)
    carried = []
    for flags, large in zip(reasons, vague.tolist(), strict=True):
        named = {
            reason: {row for name in channels for row in rows.get(name, (name,))}
            for reason, channels in flags
        }
        if any(large):
            named.setdefault(Reason.LARGE_ERROR, set()).update(np.array(_DIPOLES)[large].tolist())
        order = [name for part in ROWS.values() for name in part]
        carried.append(
            tuple(Flag(reason, tuple(filter(own.__contains__, order))) for reason, own in named.items())
        )
    return tuple(carried)
