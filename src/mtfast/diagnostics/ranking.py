"""Which remote to use: the candidates against each other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.diagnostics import words
from mtfast.diagnostics.candidate import SHARED_NOISE_COST, Candidate, judge
from mtfast.diagnostics.cross import autopowers, cross_powers_of
from mtfast.diagnostics.lag import weak
from mtfast.estimation.estimator import estimate_from_store
from mtfast.kernels.layout import Doubles
from mtfast.model.settings import EstimateSettings
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.spectral.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_BIAS, _VAGUE = 0.05, 0.5  # of Z; for a tipper, of 1


@dataclass(frozen=True, eq=False, repr=False)
class RemoteRanking:
    """The candidates, best first. Index it or loop over it."""

    local: str
    period: Doubles
    candidates: tuple[Candidate, ...]

    @property
    def by_range(self) -> dict[tuple[float, float], tuple[str, ...]]:
        """Per decade of period, the names of the candidates that are of any use there, best first."""
        decades, ranges = np.floor(np.log10(self.period)), {}
        for decade in np.unique(decades).tolist():
            merit = {c.name: -c.merit[decades == decade].mean() for c in self.candidates if c.usable}
            ranges[10**decade, 10 ** (decade + 1)] = tuple(
                n for n in sorted(merit, key=merit.__getitem__) if merit[n]
            )
        return ranges

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Merit, coherence and the inter-station tensor of each candidate, saved if a path is given."""
        from mtfast.plots.estimates import plot_ranking

        return plot_ranking(self, path)

    def __getitem__(self, index: int) -> Candidate:
        return self.candidates[index]

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.candidates)

    def __len__(self) -> int:
        return len(self.candidates)

    def __str__(self) -> str:
        texts = [f"Remotes for {self.local}, best first"]
        for place, one in enumerate(self.candidates, 1):
            texts.append(
                f"{place}. {one.name}: " + (f"score {one.score:.2f}" if one.usable else "not usable")
            )
            texts += [f"   - {reason}" for reason in one.reasons]
        texts += [
            f"{a:g} to {b:g} s: {', '.join(names) or 'none'}" for (a, b), names in self.by_range.items()
        ]
        return words.lines(texts)

    def __repr__(self) -> str:
        return f"<RemoteRanking for {self.local}: {', '.join(c.name for c in self.candidates)}>"


def ranking_of(
    store: Store,
    local: str,
    names: Sequence[str],
    refused: Mapping[str, str],
    settings: EstimateSettings,
    workers: int,
) -> RemoteRanking:
    """`refused` holds the candidates that are not in the store, and why."""
    settings, refused = replace(settings, method="remote", reference="h"), dict(refused)
    results, plain = {}, {}
    for name in names:
        try:
            results[name] = estimate_from_store(store, local, [name], settings, None, workers)
        except MtfastError as error:
            refused[name] = str(error)
    period = next(iter(results.values())).period if results else np.empty(0)
    if len(results) > 1:  # weights would hide the very noise that is looked for
        unweighted = replace(settings, robust=False)
        plain = {
            name: estimate_from_store(store, local, [name], unweighted, None, workers) for name in results
        }
    suspects = _suspects(store, local, plain, settings, workers)
    judged = [
        judge(store, local, name, tf, suspects.get(name, {}), settings, workers)
        for name, tf in results.items()
    ]
    # Shared noise adds coherence, and must not lift a remote above one that is free of it.
    clean = np.max(
        [np.zeros(len(period)), *(one.merit * ~one.shares_noise for one in judged if one.usable)], axis=0
    )
    for place, one in enumerate(judged):
        merit = np.where(
            one.shares_noise & (clean > 0), np.minimum(one.merit, (1 - SHARED_NOISE_COST) * clean), one.merit
        )
        judged[place] = replace(one, merit=merit, score=float(merit.mean()))
    judged.sort(key=lambda one: (not one.usable, -one.score))
    nothing = np.zeros(len(period))
    judged += [
        Candidate(n, False, (why,), (why,), merit=nothing, shares_noise=nothing > 0)
        for n, why in refused.items()
    ]
    return RemoteRanking(local, period, tuple(judged))


def _suspects(
    store: Store, local: str, plain: dict[str, TransferFunction], settings: EstimateSettings, workers: int
) -> dict[str, dict[str, words.Mask]]:
    """Clean remotes give one estimate. Of two that do not, one shares local noise, though powers cannot prove which.

    Three signs vote: its estimate is nearer the single-site one, its K is farther from 1, and its field is louder.
    """
    part = next((p for p in ("z", "tipper") for tf in plain.values() if p in parts(tf)), None)
    if part is None:
        return {}
    alone = estimate_from_store(
        store, local, [], replace(settings, method="standard", robust=False), None, workers
    )
    signs = {}
    for name, tf in plain.items():
        own = cross_powers_of(store, [(name, "hx"), (name, "hy")], settings.exclude, workers, None)
        signs[name] = np.array(
            [
                -_power(parts(tf)[part].values - parts(alone)[part].values),
                _power(parts(tf)["interstation"].values - np.eye(2)),
                np.interp(tf.period, own.period, autopowers(own.matrix).sum(axis=1)),
            ]
        )
    found: dict[str, dict[str, words.Mask]] = {name: {} for name in plain}
    for name, other in permutations(plain, 2):
        a, b = parts(plain[name])[part], parts(plain[other])[part]
        size = np.minimum(_power(a.values), _power(b.values)) if part == "z" else 1.0
        chance, sound = (
            6 * _power(np.sqrt(a.variances + b.variances)),
            ~weak(plain[name]) & ~weak(plain[other]),
        )
        apart = sound & (_power(a.values - b.values) > np.maximum(chance, _LEAST_BIAS**2 * size))
        agree = sound & ~apart & (chance < _VAGUE**2 * size)
        proven, marked = words.sustained(apart), np.zeros_like(apart)
        for run in words.runs(~agree):  # the noise does not end where the errors grow too large to show it
            marked[run] = np.sign(signs[name] - signs[other])[:, run][:, proven[run]].sum() > 0
        if marked.any():
            found[name][other] = marked
    return found


def _power(tensors: np.ndarray) -> Doubles:
    return np.asarray(np.nansum(abs(tensors) ** 2, axis=(1, 2)))
