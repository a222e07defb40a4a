"""The estimator: its stages in order.

A new idea is a new stage: a function of the job and of earlier values that covers all bands, and a line here.
"""

from collections.abc import Sequence
from dataclasses import replace

from mtfast.base.progress import Progress
from mtfast.base.times import Span
from mtfast.estimation.axes import facing_dipoles, on_right_angles
from mtfast.estimation.bias import bias_of
from mtfast.estimation.blend import leaning_on_local, remote_costs_precision, single_site, with_bias_left
from mtfast.estimation.bursts import with_bursts
from mtfast.estimation.clipping import with_clipping
from mtfast.estimation.coherence import coherent_windows
from mtfast.estimation.contrast import contrast_estimate
from mtfast.estimation.judge import judge
from mtfast.estimation.plausibility import with_physical_flags
from mtfast.estimation.quiet import with_quiet_hours
from mtfast.estimation.reference import compare_remotes, reference_for, referred_to_e
from mtfast.estimation.result import as_result
from mtfast.estimation.selection import select_channels, select_windows
from mtfast.estimation.set_up import with_set_up_faults
from mtfast.estimation.slope import without_slope
from mtfast.estimation.solution import solve
from mtfast.estimation.states import with_one_state, with_one_state_in_quiet_hours
from mtfast.estimation.states_step import with_step_noted
from mtfast.estimation.stretches import Kept
from mtfast.estimation.values import Field, Job, Reference, Solution, Windows
from mtfast.estimation.weights import cross_powers, robust_weights
from mtfast.kernels.team import team
from mtfast.model.flags import ROWS
from mtfast.model.settings import EstimateSettings
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.store import Store


@team()
def estimate_from_store(
    store: Store,
    local: str,
    remote_names: list[str],
    settings: EstimateSettings,
    span: Span | None,
    workers: int,
    progress: Progress = None,
) -> TransferFunction:
    """Z = ⟨w E Rᴴ⟩ ⟨w H Rᴴ⟩⁻¹ in every band. Doubts are recorded in the result, and not raised as warnings."""
    job = whole = select_channels(store, local, remote_names, settings, span, workers)
    job = with_one_state(job)  # the spans to leave out, per channel, where an instrument changes
    job = with_quiet_hours(job)  # the spans to leave out, where cultural noise comes in spells
    job = with_one_state_in_quiet_hours(whole, job)  # a change that the noise has hidden
    job = with_step_noted(job)  # a change of Z that none of those has dealt with
    selection = select_windows(job)  # which windows count
    job = with_clipping(job, selection)  # the bands in which too many of them are clipped
    remotes = compare_remotes(job, selection)  # H = K R for each remote, and the windows where that holds
    reference = solution = tensor = None
    windows = selection.outputs
    if job.outputs:  # which a station with only hx and hy lacks
        windows = coherent_windows(job, windows) if settings.min_coherence else windows
        reference = reference_for(job, windows, remotes)  # R: local H, or the remotes' field
        solution = _regress(job, windows, reference, progress)  # Z and the tipper
        leans = job.combines and remotes and settings.local_reference
        if leans and remote_costs_precision(job, windows, remotes, reference.bands):
            alone = replace(job, field=Field.LOCAL_H, settings=replace(job.settings, method="standard"))
            solution = leaning_on_local(
                job, solution, _regress(alone, windows, reference_for(alone, windows, ()))
            )
    if remotes and settings.reference == "h":
        tensor = solve(job, remotes[0].sums, ROWS["interstation"])  # K
    reasons = judge(job, selection, remotes, solution, tensor)  # the flags
    main, names = solution or tensor, [remote.name for remote in remotes]
    kept = Kept(store, job, selection, windows, main, names) if main else None  # for the history
    tf = as_result(
        job, selection, remotes, reference.bands if reference else (), solution, tensor, reasons, kept
    )
    faced = with_physical_flags(facing_dipoles(tf, store, local))  # each row still along its own dipole
    tf = on_right_angles(faced, store, local)  # north and east, unless a dipole has failed
    return with_set_up_faults(tf, faced, job, remotes)  # reversed, exchanged or uncalibrated sensors


def _regress(
    job: Job, windows: Sequence[Windows], reference: Reference, progress: Progress = None
) -> Solution:
    settings = job.settings
    weights = robust_weights(job, windows, reference)  # w
    weights = with_bursts(job, weights, reference) if settings.robust and settings.bursts else weights
    weights = without_slope(job, weights) if settings.slope else weights
    # ⟨w E Rᴴ⟩ and ⟨w H Rᴴ⟩, per block of time
    sums = cross_powers(job, weights, progress=progress, with_stretches=True)
    sums = referred_to_e(job, sums) if job.field is Field.LOCAL_E else sums  # or R = E
    solution = solve(job, sums, list(job.outputs))  # Z, with the jackknife's errors
    if settings.method != "contrast" and not (job.combines and job.field is Field.LOCAL_H):
        return solution
    contrast = contrast_estimate(job, windows, sums.weights)  # R = H, weighted by the activity
    contrast = with_bias_left(contrast, solution)
    if not job.combines:
        return contrast
    return single_site(solution, contrast, bias_of(job, solution, contrast), checked=bool(job.remotes))
