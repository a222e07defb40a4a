"""One possible remote, judged: its merit per period, and the reasons in words."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.times import union
from mtfast.diagnostics import words
from mtfast.diagnostics.canonical import canonical_of
from mtfast.diagnostics.lag import find_lag, incoherent, weak
from mtfast.diagnostics.review import matters, noise_marks
from mtfast.kernels.layout import Doubles
from mtfast.model.settings import EstimateSettings
from mtfast.model.station import Site, Station
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.spectral.store import Store

_SAFE = 6.0  # km per √(Ωm s): 2.4 times the start of the far field, at 5 skin depths of ½√(ρT)
_USUAL_RESISTIVITY = 100.0
SHARED_NOISE_COST, _NEARNESS_COST = 0.75, 0.2  # bias outweighs scatter; nearness alone is only a risk
_TURNED = 10.0  # degrees


@dataclass(frozen=True, eq=False)
class Candidate:
    """One possible remote. `merit` runs over the ranking's periods, from 0 to 1, and `score` is its mean."""

    name: str
    usable: bool
    reasons: tuple[str, ...]
    faults: tuple[str, ...]  # those of the reasons that call for action or care
    score: float = 0.0
    overlap: float = 0.0  # the share of the local record that it covers
    distance: float | None = None  # km
    lag: float | None = None  # seconds by which its clock is ahead, if any lag was found
    merit: Doubles = field(default_factory=lambda: np.empty(0), repr=False)
    shares_noise: words.Mask = field(default_factory=lambda: np.empty(0, bool), repr=False)
    result: TransferFunction | None = field(default=None, repr=False)  # the estimate with this remote


def overlap_of(local: Station, remote: Station) -> float:
    here, there = (union((run.start_ns, run.end_ns) for run in s.runs) for s in (local, remote))
    shared = sum(max(0, min(b, d) - max(a, c)) for a, b in here for c, d in there)
    return shared / max(sum(b - a for a, b in here), 1)


def judge(
    store: Store,
    local: str,
    name: str,
    tf: TransferFunction,
    suspect: dict[str, words.Mask],
    settings: EstimateSettings,
    workers: int,
) -> Candidate:
    """`tf` is the estimate with this remote. `suspect` holds, per other remote, where that one exposes it."""
    here, there, period = store.stations[local], store.stations[name], tf.period
    x, y, poor = tf.quality["hx"], tf.quality["hy"], incoherent(tf)
    coherence = np.nan_to_num((x.coherency**2 + y.coherency**2) / 2)
    good = (coherence > 0) & ~poor
    overlap, lag = overlap_of(here, there), find_lag(tf, poor, here, there)
    # Loud local noise lowers the coherence with any remote, yet a long record gets through it.
    usable = bool(words.runs((coherence > 0) & ~weak(tf), min(3, len(good)))) and not (lag and lag.measured)

    reasons = {
        f"it covers {overlap:.0%} of the record of {local}": overlap < 0.5
    }  # and whether each is a fault
    if good.any():
        share = np.median(coherence[good])
        reasons[f"it explains typically {share:.0%} of local B at {words.periods(period, good)}"] = False
    if (shown := words.sustained(poor) if usable else ~good).any():
        reasons[f"it has little coherence at {words.periods(period, shown)}"] = (
            not usable or poor.mean() > 0.4
        )
    if lag:
        harm = matters(lag, tf)
        reasons[lag.describe(local, name) + ", though so little does no harm" * (not harm)] = harm
    if (turned := _turned(tf, lag.seconds if lag else 0.0) & good).any():
        where = f"over {_TURNED:g} degrees at {words.periods(period, turned)}"
        causes = "shared noise, an undeclared response, another earth or an uneven source"
        reasons[f"the inter-station tensor has a phase of {where}, from {causes}"] = False

    evidence = {
        f"it and {n} give different estimates, and the signs point to this one": m for n, m in suspect.items()
    }
    evidence["the marks of correlated noise survive it"] = noise_marks(tf) & good
    evidence["the two have a third canonical coherence"] = _third(
        store, local, name, period, settings, workers
    )
    reasons |= {
        f"it shares noise at {words.periods(period, m)} ({why})": True
        for why, m in evidence.items()
        if m.any()
    }
    shares = np.any(list(evidence.values()), axis=0)

    distance, safety = _distance(here.site, there.site), np.full(len(period), 0.5)
    if distance is not None:
        safe, basis = _safe_distance(tf)
        safety = np.minimum(distance / safe, 1)
        near = "every period" if (safety < 1).all() else words.periods(period, safety < 1)
        verdict = f"within reach of the same noise source at {near}" if near else "a safe distance"
        reasons[f"it lies {words.number(distance)} km away, {verdict}{basis}"] = bool((safety < 1).all())

    # The remote estimate's variance goes as 1 / (coherence × windows).
    kept = x.used / np.maximum(x.used + x.dropped + x.missing, 1)
    merit = coherence * kept * (1 - SHARED_NOISE_COST * shares) * (1 - _NEARNESS_COST * (1 - safety))
    merit *= ~weak(tf)
    faults = tuple(text for text, fault in reasons.items() if fault)
    seconds = lag.seconds if lag else None
    return Candidate(
        name,
        usable,
        tuple(reasons),
        faults,
        float(merit.mean()),
        overlap,
        distance,
        seconds,
        merit,
        shares,
        tf,
    )


def _turned(tf: TransferFunction, lag: float) -> words.Mask:
    """Where the diagonal of K is not real, once any lag is taken out."""
    k = parts(tf)["interstation"]
    diagonal = k.values[:, [0, 1], [0, 1]] * np.exp(-2j * np.pi * lag / tf.period)[:, None]
    error = np.sqrt(k.variances[:, [0, 1], [0, 1]] / 2)
    off = abs(diagonal.imag) > np.maximum(np.sin(np.radians(_TURNED)) * abs(diagonal), 3 * error)
    return words.sustained((off & (abs(diagonal) > 0.3)).any(axis=1), 3)


def _third(
    store: Store, local: str, name: str, period: Doubles, settings: EstimateSettings, workers: int
) -> words.Mask:
    """Local hz stays out: any source that is not quite a plane wave shows in it, at distant stations too."""
    found = np.zeros(len(period), bool)
    channels = {local: [c for c in store.channels(local) if c != "hz"], name: store.channels(name)}
    if min(map(len, channels.values())) > 2:
        with suppress(MtfastError):  # too few windows in which every channel has data
            pair = canonical_of(store, channels, settings, workers)
            found = np.isin(period, pair.period[(pair.dimension[name] > 2) & (pair.values[name][:, 2] > 0.1)])
    return words.sustained(found)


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
