"""A sensor that is clipped, or whose dropouts were written as zeros: its samples pile up at one value.

A Gaussian signal that is clipped for a share p of the time keeps a gain of 1 − p, and stays coherent. The weights drop
rare clipping. Where it is frequent they cannot, and neither a remote nor bridging the samples helps. So it is flagged.
"""

from dataclasses import replace

import numpy as np

from mtfast.base.text import listed
from mtfast.estimation.values import Job, Selection, Windows
from mtfast.kernels.layout import TILE, Doubles, Integers, Mask
from mtfast.spectral.thinning import Thinned

_MATTERS = 0.05  # of the time, and so of Z: the usual error floor of an inversion
_FLAT = 1e-4  # of a channel's range: a limit may flicker by a few counts of a 16-bit converter
# The values of a pile are so many times as frequent as those beside it. A coarse digitiser makes all of them frequent.
_PILE = 8
# And so many times as frequent as the very next value. Quiet counts pile up at zero too, with storms to give many other
# values. But those of a Gaussian signal reach this ratio only where the rounding takes a tenth of the gain.
_ABRUPT = 4


def with_clipping(job: Job, selection: Selection) -> Job:
    """Local B concerns every row. A remote's B concerns only K, as any field that is coherent will do as R."""
    regressions = {name: (selection.outputs, k) for k, name in enumerate(job.outputs)}
    concerned = {(job.local, name): [name] for name in job.outputs}
    if job.remotes and job.settings.reference == "h":
        remote = next(iter(job.remotes))
        regressions |= dict.fromkeys(("hx", "hy"), (selection.remotes[remote], 0))
        concerned |= {(remote, name): ["hx", "hy"] for name in ("hx", "hy")}
    concerned |= {(job.local, name): list(regressions) for name in ("hx", "hy")}
    suspects = {(one.track.station, name) for one in job.store.thinned for name in _repeating(one)}
    flagged, spoiled = dict[str, Mask](), dict[tuple[str, str], tuple[Doubles, float]]()
    for station, sensor in (key for key in concerned if key in suspects):
        tracks = [one for one in job.store.thinned if one.track.station == station and sensor in one.samples]
        (times, spacings, levels), worst = _samples(tracks, sensor), 0.0
        clipped = np.isfinite(levels)
        for name in concerned[station, sensor] if clipped.any() else ():
            windows, output = regressions[name]
            shares = np.array([_share(own, output, times, spacings, clipped) for own in windows])
            flagged[name] = (shares >= _MATTERS) | flagged.get(name, False)
            worst = max(worst, shares.max())
        if worst >= _MATTERS:
            spoiled[station, sensor] = levels[clipped], worst
    lost = {name for key in spoiled for name in concerned[key]}
    usable = [name for name in job.outputs if name not in lost]
    notes = [_in_words(*key, *found, usable) for key, found in spoiled.items()]
    return replace(job, clipped=flagged, notes=[*job.notes, *notes]) if notes else job


def _in_words(station: str, sensor: str, levels: Doubles, share: float, usable: list[str]) -> str:
    """`levels` are those of the clipped samples, and `usable` the outputs that rest on no clipped sensor."""
    shown = sorted({levels.min(), levels.max(), *levels[levels == 0][:1]})
    cause = "an amplifier or logger whose range is too small. Clipping cannot be undone: record again at a lower gain"
    if not levels.any():
        cause = (
            "dropouts written as zeros, which the hint missing can declare in a text file, or a limit at zero"
        )
    rest = listed(["the tipper" if name == "hz" else f"the {name} row of Z" for name in usable])
    return (
        f"{station}: {sensor} is clipped: its stored numbers stay at {listed([f'{x:z.6g}' for x in shown])} for up to "
        f"{share:.0%} of the time that was used, which lowers its gain; the likely cause is {cause}. "
        f"The periods concerned are flagged{f'. This does no harm to {rest}' * bool(usable)}"
    )


def _repeating(thinned: Thinned) -> list[str]:
    """The sensors that have one value often enough for a pile. A sound record ends here."""
    ordered = np.sort(thinned.values)
    often = (ordered[:, _PILE - 1 :] == ordered[:, : 1 - _PILE]).any(axis=1)
    return [name for name, own in zip(thinned.samples, often.tolist(), strict=True) if own]


def _samples(tracks: list[Thinned], sensor: str) -> tuple[Integers, Doubles, Doubles]:
    """The times of a sensor's thinned samples, the time that each stands for, and the level at which it is clipped."""
    spacings = [np.full(one.values.shape[1], float(one.stride * one.track.interval)) for one in tracks]
    levels = [_piled(one.samples[sensor]) for one in tracks]
    return np.concatenate([one.times for one in tracks]), np.concatenate(spacings), np.concatenate(levels)


def _piled(values: Doubles) -> Doubles:
    """Per sample, the level of the pile that it lies in: the lowest value, the highest, or zero. Otherwise NaN."""
    levels, known = np.full(values.size, np.nan), values[np.isfinite(values)]
    for level in (known.min(), known.max(), 0) if known.size else ():
        flat, distances = _FLAT * np.ptp(known) if level else 0, np.sort(abs(known - level))
        size = distances.searchsorted(flat, "right")
        within = np.unique(distances[:size]).size
        beside = np.unique(distances[size : 2 * size], return_counts=True)[1]
        if size and beside.size >= _PILE * within and size >= _ABRUPT * within * beside[0]:
            levels[abs(values - level) <= flat] = level
    return levels


def _share(windows: Windows, output: int, times: Integers, spacings: Doubles, clipped: Mask) -> float:
    """Of the time in an output's usable windows. A sample counts for the window whose middle is nearest."""
    grid = windows.level.level
    usable = windows.level.numbers(windows.first_tile * TILE + np.flatnonzero(windows.usable[output]))
    nearest = np.round(((times - round(grid.origin)) / float(grid.interval) - grid.window / 2) / grid.hop)
    used = spacings * np.isin(nearest.astype(np.int64), usable)
    return float(used[clipped].sum() / used.sum()) if used.any() else 0.0
