"""Find the ocean tides and the daily variation Sq in the stored coefficients, and subtract them.

Neither obeys the impedance of a plane wave. Their frequencies are known, so each takes one complex amplitude a per
channel, which least squares fit to all windows of a level. A line of frequency f adds to harmonic k of window w

    a · A[k](f) · exp(2πi f t[w])  +  a* · A[k](−f) · exp(−2πi f t[w])

where A(f) is the transform of a window of exp(2πi f t), and t[w] is the window's start.
"""

import numpy as np
from numpy.typing import NDArray

from mtfast.kernels.layout import MISSING, TILE, Complexes, Doubles
from mtfast.model.provenance import Line
from mtfast.spectral.lines import FALSE_ALARM
from mtfast.spectral.plan import Level
from mtfast.spectral.store import LevelStore, Store

# Periods in hours. S1 to S6 are the harmonics of the solar day: Sq, and in S2 the solar tide as well. Of lines that a
# record is too short to tell apart, the earlier one stands for both.
TIDES = {f"S{n}": 24 / n for n in range(1, 7)} | {
    "M2": 12.4206012,
    "O1": 25.8193417,
    "N2": 12.6583482,
    "K1": 23.9344696,
    "K2": 11.9672348,
    "P1": 24.0658902,
    "Q1": 26.8683567,
    "M4": 6.2103006,
}
# A sea that has M2 has these too. One that hides under the natural signal can still be far above the noise.
_WITH_M2 = "S2", "N2", "O1"
_HERTZ = 1 / (3600 * np.array(list(TIDES.values())))
_REACH = 4  # harmonics; from farther off, the taper lets in under 10⁻⁵ of a line's power
_SLOWEST = 0.1  # cycles in a window; a slower line is nearly straight there, and goes with the window's trend
_RESOLVED = 0.25  # cycles by which two lines must part over the record; with less, one sinusoid fits both
_FEWEST = 2  # independent coefficients left beside a line, to show the continuum
# By which windows that overlap by half raise the variance of an amplitude, under Hann's taper.
_OVERLAP = 4 / 3
_RIDGE = 1e-9  # keeps the equations solvable for a channel with few windows, or none


def remove_tides(store: Store) -> list[Line]:
    """Those that any channel shows are taken out of all. Returns them, by falling period."""
    fits = [_Fit(level, lines) for level in store.levels.values() if (lines := _within_reach(level, 1))]
    seen = np.zeros((len(store.rows), len(TIDES)), bool)
    for fit in fits:
        seen[:, fit.lines] |= fit.significant(FALSE_ALARM / len(fits))
    names = list(TIDES)
    wanted = set(np.flatnonzero(seen.any(axis=0)).tolist())
    if names.index("M2") in wanted:
        wanted |= {line for fit in fits for line in fit.lines.tolist() if names[line] in _WITH_M2}
    # Also where the windows are too few to show them, or shorter than a cycle: a strong line leaks in even there.
    for level in store.levels.values() if wanted else ():
        if lines := [line for line in _within_reach(level, _SLOWEST) if line in wanted]:
            _Fit(level, lines).subtract()
    return [
        Line(
            kind="tide",
            name=name,
            period=round(3600 * hours, 2),
            harmonics=1,
            stations=sorted({station for (station, _), row in store.rows.items() if seen[row, index]}),
        )
        for index, (name, hours) in sorted(enumerate(TIDES.items()), key=lambda item: -item[1][1])
        if index in wanted
    ]


def _within_reach(store: LevelStore, cycles: float) -> list[int]:
    """The tides of at least so many `cycles` a window that reach a level's harmonics, and that its span tells apart."""
    level, harmonics = store.level, store.harmonics
    lowest, highest = max(harmonics.start - _REACH, cycles), harmonics.stop
    if level.seconds * _HERTZ.max() < lowest:
        return []
    starts, stops = zip(*level.extents.values(), strict=True)
    windows, places = (max(stops) - min(starts)) / level.window, (_HERTZ * level.seconds).tolist()
    lines: list[int] = []
    for index, place in enumerate(places):
        if lowest <= place <= highest and all(abs(place - places[i]) * windows > _RESOLVED for i in lines):
            lines.append(index)
    return lines


class _Fit:
    """The least squares of one level, for these lines of `TIDES`."""

    def __init__(self, store: LevelStore, lines: list[int]) -> None:
        self._store, self.lines = store, np.array(lines)
        held = np.flatnonzero((store.gap_grades < MISSING).any(axis=0))
        self._usable, (self._slots, self._lanes) = store.gap_grades[:, held] < MISSING, np.divmod(held, TILE)
        self._cycles = _HERTZ[lines] * store.level.seconds / store.level.window  # per sample
        windows = (store.tiles[self._slots] - store.tiles[0]) * TILE + self._lanes
        self._turns = np.exp(2j * np.pi * np.outer(windows * store.level.hop, self._cycles))  # [window, line]

    def _values(self) -> Complexes:
        """The coefficients [row, window, harmonic], which are zero where missing."""
        parts = np.ascontiguousarray(self._store.buffer.view()[:, self._slots, :, :, self._lanes], float)
        return np.asarray(parts.view(complex)[..., 0].transpose(1, 0, 2) * self._usable[:, :, None])

    def significant(self, chance: float) -> NDArray[np.bool_]:
        """Which channels show each line [row, line]. The negative frequency is too small to matter to the test."""
        level = self._store.level
        shape = _transformed(level, self._store.harmonics, self._cycles)
        shape /= np.linalg.norm(shape, axis=0)
        turns, overlap = self._usable[:, :, None] * self._turns, shape.conj().T @ shape
        projected = self._values() @ shape.conj()  # each window's part along each line's A
        normal = (self._turns.conj().T @ turns) * overlap + _RIDGE * np.eye(len(overlap))
        right = (turns.conj() * projected).sum(axis=1)
        # The continuum under a line is what a fit of all lines leaves of that part.
        fitted = turns @ (np.linalg.solve(normal, right[:, :, None]) * overlap.T)
        left = (abs(projected - fitted) ** 2).sum(axis=1)
        freedom = self._usable.sum(axis=1)[:, None] / level.redundancy - (abs(overlap) ** 2).sum(axis=0)
        # F with 2 and 2ν degrees of freedom exceeds ν (p^(−1/ν) − 1) with chance p.
        needed = _OVERLAP * left * ((chance / left.size) ** (-1 / np.maximum(freedom, _FEWEST)) - 1)
        return _select(normal, right, np.where((freedom >= _FEWEST) & (left > 0), needed, np.inf))

    def subtract(self) -> None:
        """Fit the cosine and sine of each line to every channel, and take them out."""
        store, cycles, turns = self._store, self._cycles, self._turns[:, None]
        rising = turns * _transformed(store.level, store.harmonics, cycles)
        falling = turns.conj() * _transformed(store.level, store.harmonics, -cycles)
        # [window, harmonic, wave]
        waves = np.concatenate((rising + falling, 1j * (rising - falling)), axis=2)
        design, result = np.stack((waves.real, waves.imag), axis=2), store.buffer.view().copy()
        for row, usable in zip(result, self._usable, strict=True):
            where = self._slots[usable], slice(None), slice(None), self._lanes[usable]
            terms = design[usable].reshape(-1, design.shape[-1])
            row[where] -= design[usable] @ np.linalg.lstsq(terms, row[where].ravel())[0]
        with store.buffer.writing(range(len(result)), 0, len(store.tiles)) as part:
            part[:] = result


def _transformed(level: Level, harmonics: range, cycles: Doubles) -> Complexes:
    """A window of each line, detrended, tapered and transformed as the record's are: [harmonic, line]."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(level.window), cycles))
    ramp = np.arange(level.window) - (level.window - 1) / 2
    waves -= waves.mean(axis=0) + np.outer(ramp, ramp @ waves / (ramp @ ramp))
    shape = np.fft.fft(waves * level.taper.values[:, None], axis=0)[harmonics.start : harmonics.stop]
    return shape


def _select(normal: Complexes, right: Complexes, needed: Doubles) -> NDArray[np.bool_]:
    """Forward selection: the clearest line is fitted first, and the next must explain `needed` of what that leaves."""
    seen = np.zeros(right.shape, bool)
    while True:
        own = np.diagonal(normal, axis1=1, axis2=2).real + _RIDGE
        clearness = abs(right) ** 2 / own / needed * ~seen.any(axis=0)
        line = clearness.max(axis=0).argmax()
        if not (shown := clearness[:, line] > 1).any():
            return seen
        seen[:, line] = shown
        explained = normal[:, :, line] / own[:, line, None]
        right = right - explained * right[:, line, None]
        normal = normal - explained[:, :, None] * normal[:, None, line]
