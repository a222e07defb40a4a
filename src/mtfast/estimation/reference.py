"""The reference R in Z = ⟨w E Rᴴ⟩ ⟨w H Rᴴ⟩⁻¹. A method is a choice of R, and noise that R shares biases it.

    standard     R = H    Z = ⟨E Hᴴ⟩ ⟨H Hᴴ⟩⁻¹    Least squares. Noise in H adds to ⟨H Hᴴ⟩, and biases Z down.
    admittance   R = E    Z = ⟨E Eᴴ⟩ ⟨H Eᴴ⟩⁻¹    Noise in E adds to ⟨E Eᴴ⟩, and biases Z up.
    crosspower   R = E, but with the autopowers, which hold the noise, solved for: see `crosspower.py`.
    remote       R = a distant station's field    Z = ⟨E Rᴴ⟩ ⟨H Rᴴ⟩⁻¹
                 No autopower appears, so there is no bias unless the remote shares the noise. Any invertible mix of
                 R's two channels gives the same Z, so the remote's gains and azimuths do not matter.

All four are in Gamble, Goubau and Clarke (1978), report LBL-7032; the last also in Geophysics 44 (1979). Kröger,
Micheel and Elsner (1983), J. Geophys. 52, give their biases and variances.

A remote also says how far each window is to be trusted. Local B is regressed on it, H = K R, and a window that
does not fit has noise at one end or the other. Only this way round: the residual of R on H depends on the sign of
the local noise, and weights from it would bias Z.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product

import numpy as np

from mtfast.base.times import Span
from mtfast.estimation.selection import narrowed
from mtfast.estimation.shared_noise import remotes_to_leave_out
from mtfast.estimation.solution import explained_power
from mtfast.estimation.values import (
    BandReference,
    Comparison,
    Field,
    Job,
    Reference,
    Selection,
    Sums,
    Windows,
)
from mtfast.estimation.weights import cross_powers, unfitted_weights
from mtfast.kernels.band import MIXED, CrossPowers, Mix
from mtfast.kernels.layout import TILE, Doubles, Singles

# Counted in independent harmonics: under a Hann taper, two harmonics are worth 1.4 and three are worth 1.8.
_FEW_HARMONICS = 1.5
_PERFECT = 1.001  # the unexplained part is taken as _PERFECT − explained, so that it is never zero
# A remote that explains less than this part of what the best one does fits every window badly, and gives no trust.
_USEFUL = 0.1
_GROSS = 0.03  # an agreement below this takes a residual of five times the cutoff: a gross outlier
_TINY = np.float32(1e-20)


def reference_for(job: Job, windows: Sequence[Windows], remotes: Sequence[Comparison]) -> Reference:
    """The magnetic R, and for a remote one each window's trust. R = E starts from R = H: see `referred_to_e`."""
    if job.field is not Field.REMOTE:
        return Reference(Field.LOCAL_H, [BandReference()] * len(job.bands))
    left_out = remotes_to_leave_out(job, windows, remotes) if len(remotes) > 1 else [()] * len(job.bands)
    return Reference(
        Field.REMOTE, [_remote_reference(job, k, remotes, names) for k, names in enumerate(left_out)]
    )


def referred_to_e(job: Job, standard: Sums) -> Sums:
    """The standard method's sums, with those of ex and ey replaced by ones with R = E. The tipper stays as it is.

    Both rows share their weights, and only gross outliers of the standard fit are dropped: trimming ordinary
    residuals would tie the noise in E to that in H, which the admittance and crosspower methods take as unrelated.
    """
    windows = [narrowed(own, own.usable[0] & own.usable[1], outputs=2) for own in standard.weights.windows]
    weights = unfitted_weights(job, windows, reference_for(job, windows, ()))
    weights = replace(weights, slopes=standard.weights.slopes[:, :2].copy())
    regressions = [regression._replace(reference_at=2) for regression in weights.regressions]  # E's own rows
    for k, agreement in enumerate(cross_powers(job, weights, True).agreement if job.settings.robust else ()):
        regressions[k] = regressions[k]._replace(
            trust=job.shelf.kept((agreement > _GROSS).astype(np.float32))
        )
    rules = [rule._replace(robust=False) for rule in weights.rules]
    electric = cross_powers(job, replace(weights, regressions=regressions, rules=rules), with_stretches=True)
    electric.tallies["unsettled"] = standard.tallies["unsettled"][:, :2]

    def joined(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.concatenate((own, others[:, 2:]), axis=1)

    powers = CrossPowers(*map(joined, electric.powers, standard.powers))
    tallies, usable = joined(electric.tallies, standard.tallies), joined(electric.usable, standard.usable)
    pairs = zip(electric.stretches, standard.stretches, strict=True)
    stretches = [np.concatenate((own, others[2:])) for own, others in pairs]
    return replace(standard, powers=powers, tallies=tallies, usable=usable, stretches=stretches)


def compare_remotes(job: Job, selection: Selection) -> list[Comparison]:
    """Regress local B on each remote, robustly: K = ⟨w H Rᴴ⟩ ⟨w R Rᴴ⟩⁻¹. Remotes that give no K come last."""
    other_states = job.other_states or {}
    comparisons = [
        _in_two_states(job, name, windows, other_states[name])
        if name in other_states
        else _compared(job, name, windows)
        for name, windows in selection.remotes.items()
    ]
    return sorted(comparisons, key=lambda remote: not remote.tensor.any())


def best_explained(remotes: Sequence[Comparison]) -> Doubles:
    """Per band, the part that the best remote explains of local hx or hy, whichever is less."""
    return np.asarray(np.array([remote.explained for remote in remotes]).min(axis=2).max(axis=0))


def _compared(job: Job, name: str, windows: Sequence[Windows]) -> Comparison:
    judging = bool(job.field is Field.REMOTE and job.settings.robust and job.settings.magnetic_weights)
    reference = Reference(Field.INTERSTATION, [BandReference()] * len(job.bands))
    sums = cross_powers(
        job, unfitted_weights(job, windows, reference), judging, with_stretches=not job.outputs
    )
    models = sums.weights.models
    fits = np.isfinite(models["variance"]).all(axis=1)
    agreement = [own if judging and fit else None for own, fit in zip(sums.agreement, fits, strict=True)]
    explained = np.fmax(explained_power(sums.total), 0)  # 0 in place of NaN
    usable, tensor = [own.usable[0] for own in windows], models["z"] * fits[:, None, None]
    return Comparison(name, sums, usable, tensor, explained, _with_neighbours(job, agreement))


def _in_two_states(job: Job, name: str, windows: Sequence[Windows], spans: Sequence[Span]) -> Comparison:
    """K leaves out the spans in which the remote has another gain or direction. Those are judged by their own K."""
    others = [np.zeros(own.usable.shape[1], bool) for own in windows]
    for (own, other), span in product(zip(windows, others, strict=True), spans):
        touching, first = own.level.touching(span), own.first_tile * TILE
        other[max(touching.start - first, 0) : max(touching.stop - first, 0)] = True
    kept, rest = (
        _compared(
            job, name, [narrowed(own, other == side) for own, other in zip(windows, others, strict=True)]
        )
        for side in (False, True)
    )
    agreement = [
        None if one is None else job.shelf.kept(np.where(other, np.float32(1) if two is None else two, one))
        for one, two, other in zip(kept.agreement, rest.agreement, others, strict=True)
    ]
    usable, explained = [own.usable[0] for own in windows], np.maximum(kept.explained, rest.explained)
    return replace(kept, usable=usable, explained=explained, agreement=agreement)


def _with_neighbours(job: Job, agreement: Sequence[Singles | None]) -> list[Singles | None]:
    """Residuals from one or two harmonics are too noisy to show an outlier.

    So in such a band a window must also pass in the adjoining band of higher frequency.
    """
    joined = list(agreement)
    for k, (higher, band) in enumerate(zip(job.bands, job.bands[1:], strict=False), 1):
        adjoins = higher.level is band.level and higher.first == band.last + 1
        own, other = joined[k], joined[k - 1]
        if adjoins and band.independent < _FEW_HARMONICS and own is not None and other is not None:
            joined[k] = job.shelf.made(own.size, partial(_lesser, own, other))
    return joined


def _lesser(one: Singles, other: Singles, start: int, stop: int) -> Singles:
    return np.minimum(one[start:stop], other[start:stop])


def _remote_reference(
    job: Job, k: int, remotes: Sequence[Comparison], left_out: tuple[str, ...]
) -> BandReference:
    """In band k. One remote is its own R. Several each predict local B, and R is the mean of K R over them.

    A remote's part in that mean is its trust in the window, over the square of what it leaves unexplained. The
    square lets a clean remote lead, where the inverse alone would still mix in much of a noisy one.
    """
    remotes = [remote for remote in remotes if remote.name not in left_out]
    present = np.any([remote.usable[k] for remote in remotes], axis=0) if left_out else None
    if len(remotes) == 1:
        rows, trust = job.remotes[remotes[0].name], remotes[0].agreement[k]
        return BandReference(rows, trust, present=present, left_out=left_out)

    explained = np.array([remote.explained[k].mean() for remote in remotes])
    merit = (explained > 0) * ((_PERFECT - explained.max()) / (_PERFECT - explained)) ** 2
    useful, size = explained >= _USEFUL * explained.max(), remotes[0].usable[k].size

    @lru_cache(1)  # most records are one piece, which then serves every row
    def trusts(start: int, stop: int) -> Singles:
        agreement = (np.float32(1) if (a := r.agreement[k]) is None else a[start:stop] for r in remotes)
        return np.array([r.usable[k][start:stop] * a for r, a in zip(remotes, agreement, strict=True)])

    def part(source: int, start: int, stop: int) -> Singles:
        own = trusts(start, stop) * merit.astype(np.float32)[:, None]
        return np.asarray(own[source] / np.maximum(own.sum(axis=0), _TINY))

    parts = job.shelf.made(size, *(partial(part, source) for source in range(len(remotes)))).reshape(-1, size)
    trust = job.shelf.made(size, lambda start, stop: trusts(start, stop)[useful].max(axis=0))
    sources, tensors = [job.remotes[r.name] for r in remotes], [remote.tensor[k] for remote in remotes]
    mix = Mix(np.array(sources, np.int64), np.array(tensors, np.complex64).view(np.float32), parts)
    return BandReference((MIXED, MIXED), trust, mix, present, left_out)
