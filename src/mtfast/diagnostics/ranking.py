"""Which remote to use: each candidate's merit per period, and the reasons in words."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import permutations
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from mtfast.diagnostics import words
from mtfast.diagnostics.canonical import canonical_of
from mtfast.diagnostics.lag import find_lag, incoherent
from mtfast.diagnostics.review import matters, noise_marks
from mtfast.estimation.estimator import estimate_from_store
from mtfast.estimation.settings import EstimateSettings
from mtfast.kernels.layout import Doubles
from mtfast.model.errors import MtfastError
from mtfast.model.station import Site, Station
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.spectral.store import Store
from mtfast.spectral.tracks import union

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAFE = 6.0  # km per √(Ωm s): 2.4 times the start of the far field, at 5 skin depths of ½√(ρT)
_USUAL_RESISTIVITY = 100.0
_SHARED_NOISE_COST, _NEARNESS_COST = 0.75, 0.2  # bias outweighs scatter; nearness alone is only a risk
_TURNED = 10.0  # degrees


@dataclass(frozen=True, eq=False)
class Candidate:
    """One possible remote. `merit` runs over the ranking's periods, from 0 to 1, and `score` is its mean."""

    name: str
    usable: bool
    reasons: tuple[str, ...]
    score: float = 0.0
    overlap: float = 0.0  # the share of the local record that it covers
    distance: float | None = None  # km
    lag: float | None = None  # seconds by which its clock is ahead, if any lag was found
    merit: Doubles = field(default_factory=lambda: np.empty(0), repr=False)
    shares_noise: words.Mask = field(default_factory=lambda: np.empty(0, bool), repr=False)
    result: TransferFunction | None = field(default=None, repr=False)  # the estimate with this remote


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


def overlap_of(local: Station, remote: Station) -> float:
    here, there = (union((run.start_ns, run.end_ns) for run in s.runs) for s in (local, remote))
    shared = sum(max(0, min(b, d) - max(a, c)) for a, b in here for c, d in there)
    return shared / max(sum(b - a for a, b in here), 1)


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
    judged = [_judge(store, local, name, tf, suspects.get(name, {}), workers) for name, tf in results.items()]
    judged.sort(key=lambda one: (not one.usable, -one.score))
    nothing = np.zeros(len(period))
    judged += [
        Candidate(n, False, (why,), merit=nothing, shares_noise=nothing > 0) for n, why in refused.items()
    ]
    return RemoteRanking(local, period, tuple(judged))


def _judge(
    store: Store, local: str, name: str, tf: TransferFunction, suspect: dict[str, words.Mask], workers: int
) -> Candidate:
    here, there, period = store.stations[local], store.stations[name], tf.period
    x, y = tf.quality["hx"], tf.quality["hy"]
    coherence = np.nan_to_num((x.coherency**2 + y.coherency**2) / 2)
    good = (coherence > 0) & ~incoherent(tf)
    overlap, lag = overlap_of(here, there), find_lag(tf, incoherent(tf), here, there)
    reasons = [f"covers {overlap:.0%} of the record of {local}"]
    if good.any():
        reasons.append(
            f"explains typically {np.median(coherence[good]):.0%} of local B at {words.periods(period, good)}"
        )
    if (poor := words.sustained(incoherent(tf))).any() or not good.any():
        reasons.append(f"has little coherence at {words.periods(period, poor if good.any() else ~good)}")
    if lag:
        reasons.append(
            lag.describe(local, name) + ("" if matters(lag, tf) else ", though so little does no harm")
        )
    if (turned := _turned(tf, lag.seconds if lag else 0.0) & good).any():
        reasons.append(
            f"the inter-station tensor's phase is off by over {_TURNED:g} degrees at {words.periods(period, turned)}"
            ": the mark of a shared source, an undeclared response or a different earth"
        )

    evidence = {
        f"it pulls the estimate towards the single-site one, which {n} does not": m
        for n, m in suspect.items()
    }
    evidence["the marks of correlated noise survive it"] = noise_marks(tf)
    evidence["the two have a third canonical coherence"] = _third(store, local, name, period, workers)
    reasons += [
        f"shares noise at {words.periods(period, m)}: {why}" for why, m in evidence.items() if m.any()
    ]
    shares = np.any(list(evidence.values()), axis=0)

    distance, safety = _distance(here.site, there.site), np.full(len(period), 0.5)
    if distance is not None:
        safe, basis = _safe_distance(tf)
        safety = np.minimum(distance / safe, 1)
        near = (
            f"within the safe distance at {words.periods(period, safety < 1)}" if (safety < 1).any() else ""
        )
        reasons.append(f"lies {words.number(distance)} km away: {near or 'beyond the safe distance'}{basis}")

    # The remote estimate's variance goes as 1 / (coherence × windows).
    kept = x.used / np.maximum(x.used + x.dropped + x.missing, 1)
    merit = coherence * kept * (1 - _SHARED_NOISE_COST * shares) * (1 - _NEARNESS_COST * (1 - safety))
    merit *= np.array(["little coherence" not in flags for flags in tf.flags.tolist()])
    usable = bool(words.runs(good, min(3, len(good)))) and not (lag and lag.measured)
    seconds = lag.seconds if lag else None
    return Candidate(
        name, usable, tuple(reasons), float(merit.mean()), overlap, distance, seconds, merit, shares, tf
    )


def _turned(tf: TransferFunction, lag: float) -> words.Mask:
    """Where the diagonal of K is not real, once any lag is taken out."""
    k = parts(tf)["interstation"]
    diagonal = k.values[:, [0, 1], [0, 1]] * np.exp(-2j * np.pi * lag / tf.period)[:, None]
    error = np.sqrt(k.variances[:, [0, 1], [0, 1]] / 2)
    off = abs(diagonal.imag) > np.maximum(np.sin(np.radians(_TURNED)) * abs(diagonal), 3 * error)
    return words.sustained((off & (abs(diagonal) > 0.3)).any(axis=1), 3)


def _third(store: Store, local: str, name: str, period: Doubles, workers: int) -> words.Mask:
    """Local hz stays out: any source that is not quite a plane wave shows in it, at distant stations too."""
    found = np.zeros(len(period), bool)
    channels = {local: [c for c in store.channels(local) if c != "hz"], name: store.channels(name)}
    if min(map(len, channels.values())) > 2:
        with suppress(MtfastError):  # too few windows in which every channel has data
            pair = canonical_of(store, channels, workers)
            found = np.isin(period, pair.period[(pair.dimension[name] > 2) & (pair.values[name][:, 2] > 0.1)])
    return words.sustained(found)


def _suspects(
    store: Store, local: str, plain: dict[str, TransferFunction], settings: EstimateSettings, workers: int
) -> dict[str, dict[str, words.Mask]]:
    """Clean remotes agree. Of two that do not, the one that shares local noise is nearer the single-site estimate."""
    part = next((p for p in ("z", "tipper") for tf in plain.values() if p in parts(tf)), None)
    if part is None:
        return {}
    alone = estimate_from_store(
        store, local, [], replace(settings, method="standard", robust=False), None, workers
    )

    def power(values: np.ndarray) -> Doubles:
        return np.asarray(np.nansum(abs(values) ** 2, axis=(1, 2)))

    found: dict[str, dict[str, words.Mask]] = {name: {} for name in plain}
    for name, other in permutations(plain, 2):
        a, b, single = (parts(tf)[part] for tf in (plain[name], plain[other], alone))
        size = power(b.values) if part == "z" else 1.0
        apart = power(a.values - b.values) > np.maximum(
            6 * power(np.sqrt(a.variances + b.variances)), 0.05**2 * size
        )
        nearer = power(a.values - single.values) < power(b.values - single.values)
        sound = np.array(
            [
                "little coherence" not in f + g
                for f, g in zip(plain[name].flags, plain[other].flags, strict=True)
            ]
        )
        if (marked := words.sustained(apart & nearer & sound)).any():
            found[name][other] = marked
    return found


def _distance(one: Site, other: Site) -> float | None:
    north, east = np.radians(np.array([(s.latitude, s.longitude) for s in (one, other)], float)).T
    half = np.sin(np.diff(north)[0] / 2) ** 2 + np.cos(north).prod() * np.sin(np.diff(east)[0] / 2) ** 2
    return float(2 * 6371 * np.arcsin(np.sqrt(min(half, 1)))) if np.isfinite(half) else None


def _safe_distance(tf: TransferFunction) -> tuple[Doubles, str]:
    """In km. A skin depth cannot shrink as the period grows."""
    resistivity, basis = (
        np.full(len(tf.period), _USUAL_RESISTIVITY),
        f" (taking {_USUAL_RESISTIVITY:g} ohm m)",
    )
    if tf.rho is not None:
        rho = np.fmax(tf.rho[:, 0, 1], tf.rho[:, 1, 0])
        if (known := (rho > 0) & (tf.flags == "")).any():
            resistivity, basis = np.interp(tf.period, tf.period[known], rho[known]), ""
    return np.maximum.accumulate(_SAFE * np.sqrt(resistivity * tf.period)), basis
