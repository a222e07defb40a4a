"""A sudden and lasting change of Z that no gain or direction of a sensor explains. It is flagged, not mended."""

from dataclasses import replace

import numpy as np

from mtfast.base.notes import Note, Option
from mtfast.base.text import listed
from mtfast.base.times import intersection, length
from mtfast.estimation.states_causes import FEWEST_BANDS, Difference
from mtfast.estimation.states_courses import between, to_the_second, when
from mtfast.estimation.states_search import History, settling_time
from mtfast.estimation.states_times import Cut
from mtfast.estimation.values import Job, Step
from mtfast.kernels.layout import Doubles

_LARGE = 0.2  # of a row of Z: an unexplained change that is smaller may be the source's, or noise
_SLIGHT = 0.04  # and periods that such a step changes by less are not flagged


def with_step_noted(job: Job) -> Job:
    """After the quiet hours. If they leave out most of a side, or much more of one, the step was the noise's."""
    if not job.step:
        return job
    noisy = job.noise.spans if job.noise else []
    less, more = sorted(length(intersection(noisy, [side])) / length([side]) for side in job.step.sides)
    if more > min(0.5, less + 0.25):
        return replace(job, step=None)
    return replace(job, notes=[*job.notes, job.step.note])


def unexplained_step(history: History) -> Step | None:
    """A sudden, large and lasting change of Z that the search has met, and could not explain."""
    least = settling_time(length(history.recorded))
    for (old, new), found in list(history.verdicts.items()):
        if not found.unexplained or (old[0], new[1]) != history.whole or old[1] != new[0]:
            continue
        if not (rows := _much_changed(Difference(history.rows, history.state(old), history.state(new)))):
            continue
        cut, sudden = history.timed(Cut(new[0], new[0], new[0]), history.whole, rows, dead=False)
        sides = between(history.whole, [cut])
        if sudden and history.duration(sides[0]) > least and history.lasts(sides[1]):
            change = Difference(history.rows, history.state(sides[0]), history.state(sides[1]))
            if _much_changed(change):
                return _described(history, cut, change)
    return None


def _described(history: History, cut: Cut, change: Difference) -> Step:
    bands, outputs = [band for level in history.levels for band in level.bands], list(history.job.outputs)
    periods, wanted = np.log([band.period for band in bands]), np.log([b.period for b in history.job.bands])
    changed = np.zeros((len(wanted), len(outputs)), bool)
    for row in (row for row in change.changed if row < len(outputs)):
        # A band that one side is too short for, or that is too noisy to tell, is judged by its neighbours.
        size = _relative(change)[:, row]
        known = np.flatnonzero(change.evident[:, row] | (size < _SLIGHT))
        nearest = known[abs(wanted[:, None] - periods[known]).argmin(axis=1)]
        changed[:, row] = size[nearest] >= _SLIGHT
    names = [name for row, name in enumerate(outputs) if changed[:, row].any()]
    size = _relative(change)[change.evident].max()
    note = (
        f"{history.job.local}: the response of {listed(names)} changed by up to {size:.0%} {when(cut)} UTC, and "
        "not as a gain or a turn would; the likely cause is a failing electrode, another filter, a clock or "
        "a new source of noise. Both states were used, and the periods that changed are flagged: "
        f"--end {to_the_second(cut.earliest)} gives the first state alone"
    )
    return Step(
        between(history.whole, [cut]), changed, Note(note, Option("end", to_the_second(cut.earliest)))
    )


def _relative(change: Difference) -> Doubles:
    """[band, row]: the size of a change, as a part of the larger of the two rows. NaN where it is not known."""
    step, old, new = (np.linalg.norm(z, axis=2) for z in (change.step, change.old, change.new))
    return np.asarray(step / np.maximum(old, new))


def _much_changed(change: Difference) -> list[int]:
    """The rows of Z that have, while the coherence has not."""
    large = (change.evident & (_relative(change) > _LARGE)).sum(axis=0) >= FEWEST_BANDS
    return [] if change.noise_changed else [row for row in change.electric if large[row]]
