"""Which fault of an instrument turns one set of transfer functions into another, if any does.

A sensor's gain, sign or direction is a real matrix that is the same at every period. With E′ = A E at the dipoles,
H = C H′ at the magnetometer and R = D R′ at a remote,

    Z′ = A Z C        T′ = g T C        C K′ = K D

Cultural noise, a clock and a change in the earth alter phases or depend on the period, and fit none of these.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtfast.base.medians import median
from mtfast.base.text import listed
from mtfast.estimation.states_fit import COHERENT, Row, State
from mtfast.kernels.layout import Complexes, Doubles, Mask
from mtfast.spectral.store import Key

# A row has changed if its χ², of 2 by chance, is this large in so many bands.
_EVIDENT, FEWEST_BANDS = 16.0, 3
_LEFT = 0.03  # of a step's χ² may be left by its fault, beyond chance: a sixth of its size
_CLOSE = 0.15  # an element of a matrix that is within this of a simple form has that form
_INCOHERENT = 0.1  # the squared coherency of a dead channel
_LULLS = 0.1  # of the blocks: a loud channel that is coherent in more has spikes, and is not dead
_NOISIER, _NOISY = 3, 0.05  # the noise has changed if the bias grows by this factor, and this much more
_JUMP = np.log(10)  # of a channel's power against the others': more than the source's polarisation gives
_EYE = np.eye(2)
_TURN = [_EYE, np.array([[0.0, -1], [1, 0]])]
_X, _Y = np.diag([1.0, 0]), np.diag([0.0, 1])
# The forms of C − I and D − I, simplest first: one gain; a turn with a common gain; two gains; any matrix.
_FORMS = [_X], [_Y], _TURN, [_X, _Y], [_X, _Y, _X[::-1], _Y[::-1]]


class Fault(NamedTuple):
    station: str
    channels: tuple[str, ...]
    kind: str  # as in `provenance.StateChange`
    size: float | None = None
    otherwise: tuple[str, ...] = ()  # local channels whose change would look the same

    @property
    def keys(self) -> set[Key]:
        return {(self.station, channel) for channel in self.channels}


class Verdict(NamedTuple):
    faults: list[Fault]
    rows: list[int]  # that show them
    unexplained: bool  # a row of Z has changed in a way that no instrument does


class Difference:
    """Two states and the weights [band, row, 2] of their difference. Zero stands where either is not known."""

    def __init__(self, rows: Sequence[Row], old: State, new: State, caution: float = 1.0) -> None:
        """`caution` multiplies the rows' least errors."""
        self.rows, self.electric = rows, [k for k, row in enumerate(rows) if row.output[1][0] == "e"]
        size = np.sqrt(np.maximum(*((abs(state.z) ** 2).sum(axis=2) for state in (old, new))))
        part, amount = caution * np.array([row.accuracy for row in rows]).T
        # Noise in the inputs makes a row smaller as the source wanes. A change of that bias counts as two errors.
        allowed = (part * size + amount) ** 2 + (size * (new.bias - old.bias) / 2) ** 2
        # Where z wanders in either state, a short span may lie anywhere in that range.
        allowed += size**2 * np.maximum(old.wander, new.wander) * (1 / old.spells + 1 / new.spells) / 2
        weights = 1 / (old.variance + new.variance + allowed[..., None])
        known = np.isfinite(weights + old.z + new.z).all(axis=2, keepdims=True)
        self.weights, self.old, self.new = (np.where(known, part, 0) for part in (weights, old.z, new.z))
        self.step, self.freedom = self.new - self.old, 2 * known.sum(axis=(0, 2))
        squares = (self.weights * abs(self.step) ** 2).sum(axis=2)
        self.squares: Doubles = squares.sum(axis=0)  # χ² of each row
        self.evident: Mask = squares > _EVIDENT  # [band, row]
        evident = self.evident.sum(axis=0)
        self.changed: list[int] = np.flatnonzero(evident >= min(FEWEST_BANDS, len(squares))).tolist()
        # An instrument leaves the coherence as it was. Noise that begins or ends does not.
        less, more = np.sort([old.bias, new.bias], axis=0)[:, (squares > _EVIDENT) & np.isfinite(size)]
        self.noise_changed = bool(2 * np.count_nonzero(more > _NOISIER * less + _NOISY) > more.size)

    def fit(
        self, rows: list[int], effects: Sequence[Complexes], whole: bool = False
    ) -> tuple[Doubles, Doubles]:
        """The real multiples of effects [band, row, 2] that best give these rows' step, or the `whole` new rows.

        With them comes the χ² that is left in each row.
        """
        root, wanted = np.sqrt(self.weights[:, rows]), (self.new if whole else self.step)[:, rows]
        design, step = np.array([(root * one).ravel() for one in effects]), (root * wanted).ravel()
        normal, right = (design.conj() @ design.T).real, (design.conj() @ step).real
        multiples = np.linalg.lstsq(normal, right, rcond=None)[0]
        return multiples, (abs(step - multiples @ design) ** 2).reshape(root.shape).sum(axis=(0, 2))

    def explains(self, rows: list[int], left: Doubles) -> bool:
        """Whether these χ² are what chance and a few per cent of the step leave. The source moves magnetic rows too."""
        freedom, squares = self.freedom[rows], self.squares[rows]
        changed, electric = np.array([[k in self.changed, k in self.electric] for k in rows]).T
        closely = (left <= 2 * freedom + _LEFT * squares) & (~changed | (left <= squares / 4))
        roughly = left <= 4 * freedom + np.where(changed, squares / 4, squares)
        return bool((closely & changed).any() and np.where(electric, closely, roughly).all())

    def explains_well(self, rows: list[int], left: Doubles) -> bool:
        """With no allowance for chance, since many free numbers fit much."""
        return bool(left.sum() < _LEFT * self.squares[rows].sum())


def verdict(
    rows: Sequence[Row], old: State, new: State, lasting: tuple[bool, bool] = (False, False)
) -> Verdict:
    """`lasting` says of each state whether it is too long to be a spell of noise."""
    dead = _dead(rows, old, new, "died", lasting[1]) + _dead(rows, new, old, "revived", lasting[0])
    keys = {key for fault in dead for key in fault.keys}
    silent = [k for k, row in enumerate(rows) if keys & {row.output, *row.inputs}]
    old = old._replace(z=np.where([[k in silent] for k in range(len(rows))], np.nan, old.z))
    found = explained(Difference(rows, old, new))
    if found.unexplained or not dead:
        return found
    return Verdict(dead + found.faults, silent + found.rows, False)


def _dead(rows: Sequence[Row], live: State, other: State, kind: str, lasting: bool) -> list[Fault]:
    """The channels that are coherent with another one in the first state, and with none in the other."""
    if not ((live.coherence > COHERENT) & (other.coherence < _INCOHERENT)).any():
        return []
    places: dict[Key, list[tuple[int, int]]] = {}
    for k, row in enumerate(rows):
        for place, key in enumerate((row.output, *row.inputs)):
            places.setdefault(key, []).append((k, place))
    lost, jumps, lulls = [], {}, {}
    for key, own in places.items():
        # B is on geographic axes, so a dead sensor may leave both inputs a signal, but the same one.
        ks, at = np.transpose([(k, place) for k, place in own if place] or own)
        both = np.isfinite(live.coherence + other.coherence)[:, ks, at]
        before, after = (np.where(both, one.coherence[:, ks, at], 0).max(axis=1) for one in (live, other))
        if both.any():
            jumps[key] = float(median((other.power - live.power)[:, ks, at][both]))
        lulls[key] = np.where(both, other.coherent[:, ks, at], 0).max(axis=1)[before > COHERENT]
        after = after[before > COHERENT]
        if after.size >= min(FEWEST_BANDS, len(before)) and np.mean(after < _INCOHERENT) >= 0.75:
            lost.append(key)

    def jumped(key: Key) -> bool:
        """Its partners lose their coherence with it too, but keep their power. Only lasting noise is a fault."""
        others = [jump for one, jump in jumps.items() if one not in lost] or [min(jumps.values(), key=abs)]
        fell, rose = jumps[key] < min(0, *others) - _JUMP, jumps[key] > max(0, *others) + _JUMP
        if max(others) > _JUMP:  # noise has set in elsewhere, and it may be that the source has merely waned
            fell = jumps[key] < min(0, *others) - 2 * _JUMP
        return fell or (rose and lasting and lulls[key].mean() < _LULLS)

    dead = [key for key in lost if jumped(key)]
    if not (magnetic := [key for key in dead if key in rows[0].inputs]):
        if all(row.output in lost for row in rows if row.output[1][0] == "e") and _waned(live, other):
            return []
        # An open dipole's noise may be as strong as the signal was. Another output must show that H is still sound,
        # and the source must not be so much weaker that the earlier noise would hide it.
        local = [k for k, row in enumerate(rows) if row.inputs == rows[0].inputs]
        if lasting and (median(other.coherence[:, local, 0].T) > COHERENT).any():
            # H has no jump if no output was recorded in the live state. Then no dipole is due a signal.
            jump = min(jumps.get(key, -np.inf) for key in rows[0].inputs)
            signal = live.coherence[..., 0] * np.exp(jump)
            due = (signal > 1 - live.coherence[..., 0]).sum(axis=0) >= FEWEST_BANDS
            dipoles = [rows[k].output for k in local if rows[k].output[1][0] == "e" and due[k]]
            dead += [key for key in lost if key in dipoles and key not in dead]
    stations = dict.fromkeys(station for station, _ in magnetic or dead)
    return [Fault(s, tuple(name for own, name in magnetic or dead if own == s), kind) for s in stations]


def _waned(live: State, other: State) -> bool:
    """Whether B has sunk to what may have been its noise all along. Then no sound channel is coherent with it."""
    clear = live.coherence[:, 0, 0] > COHERENT
    fall = (other.power - live.power)[clear, 0, 1:].mean(axis=1)
    return bool(clear.any() and median(fall - np.log(_NOISIER * (1 - live.coherence[clear, 0, 0]))) < 0)


def explained(change: Difference) -> Verdict:
    """The fewest faults that give a difference. One magnetometer is fewer than several other sensors."""
    if not (changed := change.changed):
        return Verdict([], [], False)
    nothing = Verdict([], [], bool(set(changed) & set(change.electric)))
    faults, rows, left = _of_other_sensors(change)
    # Two grounded sources have a real Z, and a matrix can nearly turn that into an earth's whose phase is low.
    if change.noise_changed and not (
        len(faults) == 1 and faults[0].kind in ("gain", "reversed", "exchanged")
    ):
        return nothing
    # What moves the other rows of Z a little may well have moved these a lot.
    others = [k for k in change.electric if k not in rows]
    holds = not set(others) & set(changed) and (left[others] <= 2 * change.freedom[others]).all()
    holds = holds and (len(faults) < 2 or change.explains_well(rows, left[rows]))
    tipper_alone = len(change.rows) > 1 and [change.rows[k].output[1] for k in changed] == ["hz"]
    if not tipper_alone and (magnetometer := _of_magnetometer(change)):
        fault, its_left = magnetometer
        # Without a tipper or a remote, the hx of a 1-D earth cannot be told from its ey. A dipole is likelier to fail.
        alike = holds and faults and left.sum() < its_left + _EVIDENT
        if not alike or (
            len(faults) > 1 and (fault.kind == "turned" or len({f.station for f in faults}) > 1)
        ):
            return Verdict([fault], changed, False)
        if (
            its_left < left.sum() + _EVIDENT
            and len(faults) == 1
            and faults[0].kind == fault.kind != "exchanged"
        ):
            faults = [faults[0]._replace(otherwise=fault.channels)]
    elif (len(faults) > 1 or not holds) and (both := _of_turn_and_dipole(change)):
        return Verdict(both, changed, False)
    return Verdict(faults, rows, False) if holds else nothing


def _of_magnetometer(change: Difference) -> tuple[Fault, float] | None:
    """C, from all rows at once; and the χ² that it leaves."""
    every, station = list(range(len(change.rows))), change.rows[0].output[0]
    for forms in _FORMS:
        multiples, left = change.fit(every, [_effect(change, form) for form in forms])
        if change.explains(every, left):
            fault = _named(station, ("hx", "hy"), _EYE + np.tensordot(multiples, forms, 1))
            if fault.kind != "mixed" or change.explains_well(every, left):
                return fault, float(left.sum())
    # A gain that hz shares leaves the tipper alone.
    if tipper := [k for k in every if change.rows[k].output[1] == "hz"]:
        common = _effect(change, _EYE)
        common[:, tipper] = 0
        multiples, left = change.fit(every, [common])
        if change.explains(every, left):
            return _gain(station, ("hx", "hy", "hz"), 1 / (1 + multiples[0])), float(left.sum())
    return None


def _of_turn_and_dipole(change: Difference) -> list[Fault]:
    """A turn of the magnetometer, from all rows but one dipole's, and that dipole's gain. One visit can leave both."""
    for k in change.electric if len(change.rows) > 2 else ():  # two rows would fit too much
        (station, name), rest = change.rows[k].output, [j for j in range(len(change.rows)) if j != k]
        multiples, left = change.fit(rest, [_effect(change, form)[:, rest] for form in _TURN])
        inverse = _EYE + np.tensordot(multiples, _TURN, 1)
        turn = _named(station, ("hx", "hy"), inverse)
        (gain,), own = change.fit([k], [change.old[:, [k]] @ inverse], whole=True)
        if turn.kind == "turned" and change.explains(rest, left) and change.explains([k], own):
            return [turn, _gain(station, (name,), gain)]
    return []


def _effect(change: Difference, form: Doubles) -> Complexes:
    """The step of every row if C − I has this form."""
    of_k = [k for k, row in enumerate(change.rows) if row.output[1] in ("hx", "hy")]
    result = change.old @ form
    tensors = change.new[:, of_k].reshape(len(result), -1, 2, 2)
    result[:, of_k] = -(form @ tensors).reshape(len(result), -1, 2)
    return np.asarray(result)


def _of_other_sensors(change: Difference) -> tuple[list[Fault], list[int], Doubles]:
    """A, g and each remote's D, from their own rows; the rows that they explain; and the χ² left in each row."""
    faults, explained_rows, left = list[Fault](), list[int](), change.squares.copy()
    if len(pair := change.electric) == 2 and set(pair) & set(change.changed):
        gains, own = change.fit(pair, [form @ change.old[:, pair[::-1]] for form in (_X, _Y)], whole=True)
        # The dipoles' lengths may differ, but their ratio then enters once each way up.
        if change.explains(pair, own) and 0.5 < abs(gains.prod()) < 2:
            explained_rows, left[pair] = list(pair), own
            faults.append(Fault(change.rows[0].output[0], ("ex", "ey"), "exchanged"))
    for k, row in enumerate(change.rows):
        station, name = row.output
        if name in ("ex", "ey", "hz") and k in change.changed and k not in explained_rows:
            for sources in ([k], change.electric) if k in change.electric else ([k],):
                mix, own = change.fit([k], [change.old[:, [j]] for j in sources], whole=True)
                if change.explains([k], own):
                    explained_rows, left[k] = [*explained_rows, k], own[0]
                    if len(sources) == 1:
                        faults.append(_gain(station, (name,), mix[0]))
                    else:  # turned by θ, a dipole reads cos θ of its own field and ±sin θ of the other's
                        angle = np.degrees(np.arctan2(mix[1 - k] * (-1) ** k, mix[k]))
                        faults.append(Fault(station, (name,), "turned", float(angle)))
                    break
        elif name == "hx" and {k, k + 1} & set(change.changed):
            pair, ((remote, x), (_, y)) = [k, k + 1], row.inputs
            for forms in _FORMS:
                multiples, own = change.fit(pair, [change.old[:, pair] @ form for form in forms])
                if change.explains(pair, own):
                    explained_rows, left[pair] = explained_rows + pair, own
                    faults.append(_named(remote, (x, y), _EYE + np.tensordot(multiples, forms, 1)))
                    break
    if [one.channels for one in faults[:2] if one.kind in ("gain", "reversed")] == [("ex",), ("ey",)]:
        of_x, of_y = (one.size or 0 for one in faults[:2])
        if abs(of_x - of_y) < _CLOSE * abs(of_x - 1):
            faults[:2] = [_gain(faults[0].station, ("ex", "ey"), (of_x + of_y) / 2)]
    return faults, explained_rows, left


def _gain(station: str, channels: tuple[str, ...], gain: float) -> Fault:
    return Fault(station, channels, "reversed" if abs(gain + 1) < 2 * _CLOSE else "gain", float(gain))


def _named(station: str, pair: tuple[str, str], inverse: Doubles) -> Fault:
    """The fault of a pair of sensors, from C or D."""
    matrix = np.linalg.pinv(inverse)
    (a, b), (c, d) = matrix
    departure = abs(matrix - _EYE)
    matters = departure > _CLOSE * departure.max()
    if not (matters[0, 1] or matters[1, 0]):
        if matters[0, 0] != matters[1, 1]:
            return _gain(station, (pair[0],), a) if matters[0, 0] else _gain(station, (pair[1],), d)
        if abs(a - d) < _CLOSE * departure.max():
            return _gain(station, pair, (a + d) / 2)
    elif np.hypot(a - d, b + c) < 2 * _CLOSE * np.hypot(a + d - 2, b - c):
        return Fault(station, pair, "turned", float(np.degrees(np.arctan2(b - c, a + d))))
    return Fault(
        station, pair, "exchanged" if max(abs(a), abs(d)) < _CLOSE * min(abs(b), abs(c)) else "mixed"
    )


def in_words(fault: Fault) -> str:
    """Such as "ex changed its gain by a factor of 1.25"."""
    names, several = listed(fault.channels), len(fault.channels) > 1
    if fault.otherwise:
        names += f" (or else {'the local ' * (fault.channels[0][0] == 'h')}{listed(fault.otherwise)})"
    size = fault.size or 0
    return (
        f"{names} "
        + {
            "died": "lost the signal",
            "revived": "began to record a signal",
            "gain": f"changed {'their' if several else 'its'} gain by a factor of {size:.3g}",
            "reversed": "changed sign",
            "exchanged": "were exchanged",
            "turned": f"turned by {abs(size):.0f} degrees {'clockwise' if size > 0 else 'anticlockwise'}",
            "mixed": "changed their gains or directions",
        }[fault.kind]
    )


def likely_cause(fault: Fault) -> str:
    electric = fault.channels[0][0] == "e"
    if fault.kind in ("died", "revived"):
        return f"a broken cable, a failed {'electrode' if electric else 'sensor'} or an amplifier at its rail"
    if fault.kind == "gain":
        return "another gain setting" + (
            ", a moved electrode or a static shift" if electric else " or sensor"
        )
    if fault.kind in ("reversed", "exchanged"):
        return "leads connected the other way"
    return "a moved electrode" if electric else "a knocked or reinstalled magnetometer"
