"""From a store of coefficients to a transfer function."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.times import Span, describe_spans
from mtfast.base.workers import Progress, portion, run_tasks
from mtfast.estimation.assembly import Assembly
from mtfast.estimation.bands import BandJob
from mtfast.estimation.selection import Selection
from mtfast.estimation.trend import Trend
from mtfast.estimation.windows import Channels, WindowChoice
from mtfast.kernels.layout import Complexes, Doubles
from mtfast.model.settings import EstimateSettings
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.store import Store

_FEWEST_FOR_THREADS = 4000  # windows


def choose_method(settings: EstimateSettings, remotes: int) -> EstimateSettings:
    if settings.method == "remote" and not remotes:
        raise MtfastError("the remote method needs a remote station")
    return settings if settings.method else replace(settings, method="remote" if remotes else "standard")


def check_channels(
    name: str, channels: tuple[str, ...], remotes: dict[str, tuple[str, ...]], settings: EstimateSettings
) -> None:
    """Refuse stations that lack what the method needs."""
    needed = {name: ["hx", "hy", *(("ex", "ey") if settings.method in ("admittance", "crosspower") else ())]}
    needed |= {remote: [settings.reference + "x", settings.reference + "y"] for remote in remotes}
    for station, present in ({name: channels} | remotes).items():
        if lacking := [channel for channel in needed[station] if channel not in present]:
            raise MtfastError(
                f"{station} has no {' or '.join(lacking)}, which the {settings.method} method needs "
                f"(it has {', '.join(present) or 'no channels'})"
            )
    if set(channels) == {"hx", "hy"} and not (remotes and settings.reference == "h"):
        raise MtfastError(
            f"{name} has only hx and hy: a transfer function needs ex, ey or hz, or a remote station"
        )


def estimate_from_store(
    store: Store,
    local: str,
    remotes: list[str],
    settings: EstimateSettings,
    span: Span | None,
    workers: int,
    progress: Progress = None,
) -> TransferFunction:
    """Doubts are recorded in the result, and not raised as warnings."""
    settings = choose_method(settings, len(remotes))
    if len({local, *remotes}) <= len(remotes):
        raise MtfastError(
            f"a station can take only one part, but {local} has the remotes {', '.join(remotes)}"
        )
    check_channels(local, store.channels(local), {name: store.channels(name) for name in remotes}, settings)
    channels, notes = _live_channels(store, local, remotes, settings)
    jobs = _band_jobs(store, local, channels, settings, span)
    workers = workers if max(job.selection.windows for job in jobs) > _FEWEST_FOR_THREADS else 1

    chains: list[list[BandJob]] = []
    for job in jobs:
        if chains and job.consults(chains[-1][-1]):
            chains[-1].append(job)
        else:
            chains.append([job])
    chains.sort(key=lambda chain: -sum(job.size for job in chain))
    run_tasks(_begin, chains, workers, portion(progress, 0, 0.5), largest_first=True)

    assembly = Assembly(store, local, remotes, jobs, list(channels.outputs), settings)
    tasks: list[Callable[[], object]] = []
    if channels.outputs:
        by_size = sorted(
            zip(jobs, _slopes(jobs, assembly.exponents, settings), strict=True),
            key=lambda pair: -pair[0].size,
        )
        tasks = [partial(job.finish, slopes) for job, slopes in by_size]
    run_tasks(
        lambda task: task(),
        [*tasks, assembly.prepare],
        workers,
        portion(progress, 0.5, 0.5),
        largest_first=True,
    )
    for index, name in enumerate(remotes):
        if periods := [job.band.period for job in jobs if index in job.left_out]:
            notes.append(
                f"{name} disagrees with another remote as if it shared {local}'s noise: it was left out at "
                f"{len(periods)} of the periods from {periods[0]:.4g} to {periods[-1]:.4g} s, and may bias others"
            )
        if store.stations[name] is store.stations[local]:
            notes.append(f"the remote is {local} itself, so this is a single-site estimate")
    return assembly.result(span, notes)


def _begin(chain: list[BandJob]) -> None:
    for job, higher in zip(chain, [None, *chain], strict=False):
        job.begin(higher)


def _slopes(
    jobs: list[BandJob], exponents: Doubles, settings: EstimateSettings
) -> Sequence[Complexes | None]:
    if not settings.slope:
        return [None] * len(jobs)
    values, variances = map(np.array, zip(*(job.first_fit for job in jobs), strict=True))
    period = np.array([job.band.period for job in jobs])
    return list(Trend(period, values, variances, exponents).derivatives(values)[0])


def _band_jobs(
    store: Store, local: str, channels: Channels, settings: EstimateSettings, span: Span | None
) -> list[BandJob]:
    excluded = settings.exclude
    selections = {
        index: Selection(level, span, excluded, store.spans[local]) for index, level in store.levels.items()
    }
    jobs: list[BandJob] = []
    for band in store.plan.bands:
        selection = selections[band.level.index]
        # The bands of a level differ in their windows only by how they bear gaps, and by response tables.
        alike = (
            jobs
            and jobs[-1].selection is selection
            and not (selection.level.gapped or selection.level.uncalibrated)
        )
        if not alike:
            choose = cache(partial(WindowChoice, selection, band, channels, settings.method == "remote"))
        jobs.append(BandJob(selection, band, channels, choose, settings))
    return jobs


def _live_channels(
    store: Store, local: str, remotes: list[str], settings: EstimateSettings
) -> tuple[Channels, list[str]]:
    """Leave out, with a note, what has no usable window; refuse if the estimate cannot do without it."""
    # Where the user's own selection may have emptied a channel, the result is NaN with a reason instead.
    selected = bool(len(store.settings.exclude) or store.settings.saturation)

    def dead(station: str, *names: str) -> str:
        found = [name for name in names if not store.has_data((station, name))]
        return (
            f"{station} has no usable data in {' and '.join(found)} (missing, constant or too short)"
            if found
            else ""
        )

    notes = []
    if problem := dead(local, "hx", "hy"):
        if not selected:
            raise MtfastError(problem)
        notes.append(problem + " after the selection")
    pair = settings.reference + "x", settings.reference + "y"
    problems = []
    for name in remotes:
        if not store.spans[name] or any(
            a < d and c < b for a, b in store.spans[local] for c, d in store.spans[name]
        ):
            problems.append(dead(name, *pair))
        else:
            problems.append(
                "the stations share no time: "
                + "; ".join(describe_spans(s, store.spans[s]) for s in (local, name))
            )
    if remotes and all(problems) and not selected:
        raise MtfastError("; ".join(problems))
    notes += filter(None, problems)
    outputs = {}
    for name in ("ex", "ey", "hz"):
        if (local, name) in store.rows:
            problem = dead(local, name)
            notes += [problem] * bool(problem)
            if not problem or selected or (name != "hz" and settings.method in ("admittance", "crosspower")):
                outputs[name] = store.rows[local, name]
    if not outputs and not remotes:
        raise MtfastError("; ".join(notes))
    rows = [(store.rows[name, pair[0]], store.rows[name, pair[1]]) for name in remotes]
    return Channels((store.rows[local, "hx"], store.rows[local, "hy"]), outputs, rows), notes
