"""Finished bands, put together as a TransferFunction with its record of what happened."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from mtfast._version import __version__
from mtfast.estimation.bands import BandJob
from mtfast.estimation.flags import output_flags, weak_reference
from mtfast.estimation.settings import EstimateSettings
from mtfast.estimation.solution import Pooling, Solution, solve_bands
from mtfast.estimation.uncertainty import covariance
from mtfast.kernels.layout import Complexes, Doubles
from mtfast.model.clock import iso
from mtfast.model.transfer_function import Quality, TransferFunction
from mtfast.spectral.settings import spans_ns
from mtfast.spectral.store import Store
from mtfast.spectral.tracks import Span

_NAN = complex(np.nan, np.nan)


def assemble(
    store: Store,
    local: str,
    remotes: list[str],
    jobs: list[BandJob],
    outputs: list[str],
    exponents: Doubles,
    settings: EstimateSettings,
    span: Span | None,
    notes: list[str],
) -> TransferFunction:
    pooling = Pooling([job.band for job in jobs], settings.pool)
    parts: dict[str, Any] = {}
    quality: dict[str, Quality] = {}
    tensor = None
    if remotes and settings.reference == "h":
        tensor = solve_bands([job.comparisons[0].swept for job in jobs], pooling, None, settings, np.zeros(2))
        parts |= {"interstation": tensor.value, "interstation_cov": covariance(tensor.terms)}
        quality |= _quality(store, local, jobs, pooling, tensor, ["hx", "hy"], tensor.usable)
    if outputs:
        sweeps = [job.swept for job in jobs if job.swept]
        solution = solve_bands(sweeps, pooling, settings.method, settings, exponents)
        present = pooling([job.choice.outputs.counts for job in jobs if job.choice.outputs])
        flags = output_flags(solution, outputs, present, settings.method == "standard")
        parts |= _parts(solution, outputs, tensor if settings.method == "remote" else None)
        quality = _quality(store, local, jobs, pooling, solution, outputs, present) | quality
    else:
        assert tensor is not None  # a station with no output is refused unless it has a magnetic remote
        solution, flags = tensor, output_flags(tensor, ["hx", "hy"], tensor.usable, False)

    marks = {
        "outside the range of an instrument response": pooling(
            [int(job.choice.uncalibrated) for job in jobs]
        ),
        "rests on bridged gaps": pooling([int(job.choice.bridged) for job in jobs]),
        "weights did not settle": pooling(
            [int(job.swept is not None and not job.swept.settled) for job in jobs]
        ),
    }
    if settings.method == "remote":
        shared = np.array([max(min(c.explained) for c in job.comparisons) for job in jobs])[pooling.starts]
        marks["little coherence with the remote"] = weak_reference(shared, solution.coefficients.max(axis=1))
    for reason, found in marks.items():
        for period in found.nonzero()[0]:
            flags[period].append(reason)
    if np.isnan(solution.value).all():
        notes = [*notes, f"{local}: no period could be estimated: {'; '.join(flags[0])}"]

    borrowed = [[job.band.period, job.borrowed] for job in jobs if job.borrowed]
    rotation = np.zeros(len(pooling.period))
    if local in store.lone_skews and "z" in parts:
        parts, rotation = _onto_dipole(parts, store.lone_skews[local]), rotation + store.lone_skews[local]
        notes = [
            *notes,
            f"{local} has one dipole, which cannot be turned: the result is on its axes, {rotation[0]:g}° from north",
        ]
    return TransferFunction(
        site=store.stations[local].site,
        period=pooling.period,
        rotation=rotation,
        flags=np.array(["; ".join(reasons) for reasons in flags]),
        quality=quality,
        warnings=tuple(
            dict.fromkeys([*(note for name in (local, *remotes) for note in store.notes[name]), *notes])
        ),
        provenance=_provenance(store, local, remotes, settings, span) | {"local_reference": borrowed},
        **parts,
    )


def _parts(solution: Solution, outputs: list[str], tensor: Solution | None) -> dict[str, Complexes]:
    def rows(*names: str) -> tuple[Complexes, Complexes]:
        """Values and error terms, with NaN for a row that is not there."""
        picks = [outputs.index(name) if name in outputs else 0 for name in names]
        value, terms = solution.value[:, picks], solution.terms[:, picks]
        absent = [name not in outputs for name in names]
        value[:, absent] = terms[:, absent] = _NAN
        return value, terms

    parts: dict[str, Complexes] = {}
    if "hz" in outputs:
        value, terms = rows("hz")
        parts |= {"tipper": value[:, 0], "tipper_cov": covariance(terms)}
    if outputs != ["hz"]:
        value, terms = rows("ex", "ey")
        parts |= {"z": value, "z_cov": covariance(terms)}
        if tensor:  # Zᴵ = Z K. The two share their blocks, so their errors combine block by block.
            k = tensor.value[:, None, None]
            through_k = (
                value[..., 0, None, None] * tensor.terms[:, :1]
                + value[..., 1, None, None] * tensor.terms[:, 1:]
            )
            terms = terms[..., :1] * k[..., 0, :] + terms[..., 1:] * k[..., 1, :] + through_k
            parts |= {"quasi_impedance": value @ tensor.value, "quasi_impedance_cov": covariance(terms)}
    return parts


def _onto_dipole(parts: dict[str, Any], degrees: float) -> dict[str, Any]:
    """Turn every magnetic axis to where the only dipole already points."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, turned = np.array([[cos, sin], [-sin, cos]]), {}
    for name in [name for name in parts if not name.endswith("_cov")]:
        value, cov = parts[name], parts[name + "_cov"]
        left = np.eye(1) if name == "tipper" else turn if name == "interstation" else np.eye(2)
        both = np.kron(left, turn)
        absent = np.isnan(value.reshape(len(value), -1)) @ (both.T != 0)
        flat = np.nan_to_num(value.reshape(len(value), -1)) @ both.T
        turned[name] = np.where(absent, _NAN, flat).reshape(value.shape)
        unknown = np.isnan(cov.diagonal(axis1=1, axis2=2)) @ (both.T != 0)
        turned[name + "_cov"] = np.where(
            unknown[:, None] | unknown[..., None], _NAN, both @ np.nan_to_num(cov) @ both.T
        )
    return turned


def _quality(
    store: Store,
    local: str,
    jobs: list[BandJob],
    pooling: Pooling,
    solution: Solution,
    names: list[str],
    present: np.ndarray,
) -> dict[str, Quality]:
    possible = pooling([job.selection.windows for job in jobs])
    selections = list(dict.fromkeys(job.selection for job in jobs))
    quality = {}
    for index, name in enumerate(names):
        repaired = np.zeros_like(possible)
        if len(events := store.repairs.get((local, name), ())):
            counts = {
                s: s.count_holding(np.asarray(events)[:, 0], store.rows[local, name]) for s in selections
            }
            repaired = np.minimum(pooling([counts[job.selection] for job in jobs]), present[:, index])
        used = solution.used[:, index]
        quality[name] = Quality(
            coherency=solution.coherency[:, index],
            used=used,
            downweighted=used - solution.whole[:, index],
            dropped=present[:, index] - used,
            missing=np.maximum(possible - present[:, index], 0),
            repaired=repaired,
        )
    return quality


def _provenance(
    store: Store, local: str, remotes: list[str], settings: EstimateSettings, span: Span | None
) -> dict[str, Any]:
    names = [local, *remotes]
    start, end = (store.spans[local][0][0], store.spans[local][-1][1]) if store.spans[local] else (0, 0)
    if span:
        start, end = max(start, span[0]), min(end, span[1])
    chosen = {
        field.name: getattr(part, field.name) for part in (store.settings, settings) for field in fields(part)
    }
    chosen["exclude"] = [
        [iso(a), iso(b)] for part in (store.settings, settings) for a, b in spans_ns(part.exclude)
    ]
    chosen |= {name: getattr(store.plan.scheme, name) for name in ("window", "overlap", "taper", "prewhiten")}
    repaired: dict[str, dict[str, int]] = {name: {} for name in names}
    for name, channel in store.rows:
        if name in repaired:
            events = store.repairs.get((name, channel))
            repaired[name][channel] = (
                0 if events is None else int(events[(events[:, 0] >= start) & (events[:, 0] < end), 1].sum())
            )
    return {
        "version": __version__,
        "method": settings.method,
        "start": iso(start),
        "end": iso(end),
        "remotes": remotes,
        "inputs": {
            name: list(dict.fromkeys(s for run in store.stations[name].runs for s in run.sources))
            for name in names
        },
        "settings": {
            name: _plain(value)
            for name, value in chosen.items()
            if value is not None and name not in ("memory", "chunk")
        },
        "repaired": repaired,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value
