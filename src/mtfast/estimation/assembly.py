"""Finished bands, put together as a TransferFunction with its record of what happened."""

from typing import Any

import numpy as np

from mtfast.base.times import Span
from mtfast.estimation.bands import BandJob
from mtfast.estimation.flags import output_flags, weak_reference
from mtfast.estimation.provenance import provenance
from mtfast.estimation.solution import Pooling, Solution, solve_bands
from mtfast.estimation.uncertainty import covariance
from mtfast.kernels.layout import Complexes
from mtfast.model.settings import EstimateSettings
from mtfast.model.transfer_function import Quality, TransferFunction
from mtfast.spectral.store import Store

_NAN = complex(np.nan, np.nan)


class Assembly:
    def __init__(
        self,
        store: Store,
        local: str,
        remotes: list[str],
        jobs: list[BandJob],
        outputs: list[str],
        settings: EstimateSettings,
    ) -> None:
        self._store, self._local, self._remotes = store, local, remotes
        self._jobs, self._outputs, self._settings = jobs, outputs, settings
        self._pooling = Pooling([job.band for job in jobs], settings.pool)
        self._tensor: Solution | None = None
        self._repaired: dict[str, np.ndarray] = {}
        self.exponents = np.array([0.5 * (name != "hz") for name in outputs])  # a half-space has Z ∝ √f

    def prepare(self) -> None:
        """What needs no final sweep, and so can run beside them."""
        store, jobs = self._store, self._jobs
        if self._remotes and self._settings.reference == "h":
            sweeps = [job.comparisons[0].swept for job in jobs]
            self._tensor = solve_bands(sweeps, self._pooling, None, self._settings, np.zeros(2))
        for (station, name), events in store.repairs.items():
            if station == self._local:
                selections = {job.selection for job in jobs}
                counts = {s: s.count_holding(events[:, 0], store.rows[station, name]) for s in selections}
                self._repaired[name] = self._pooling([counts[job.selection] for job in jobs])

    def result(self, span: Span | None, notes: list[str]) -> TransferFunction:
        store, local, jobs, outputs, settings = (
            self._store,
            self._local,
            self._jobs,
            self._outputs,
            self._settings,
        )
        pooling, tensor = self._pooling, self._tensor
        parts: dict[str, Any] = {}
        quality: dict[str, Quality] = {}
        if tensor:
            parts |= {"interstation": tensor.value, "interstation_cov": covariance(tensor.terms)}
            quality |= self._quality(tensor, ["hx", "hy"], tensor.usable)
        if outputs:
            sweeps = [job.swept for job in jobs if job.swept]
            solution = solve_bands(sweeps, pooling, settings.method, settings, self.exponents)
            present = pooling([job.choice.outputs.counts for job in jobs if job.choice.outputs])
            flags = output_flags(solution, outputs, present, settings.method == "standard")
            parts |= _parts(solution, outputs, tensor if settings.method == "remote" else None)
            quality = self._quality(solution, outputs, present) | quality
        else:
            assert tensor is not None  # a station with no output is refused unless it has a magnetic remote
            solution, flags = tensor, output_flags(tensor, ["hx", "hy"], tensor.usable, False)
        for reason, found in self._marks(solution).items():
            for period in found.nonzero()[0]:
                flags[period].append(reason)

        notes = [*(note for name in (local, *self._remotes) for note in store.notes[name]), *notes]
        if np.isnan(solution.value).all():
            notes.append(f"{local}: no period could be estimated: {'; '.join(flags[0])}")
        skew = store.lone_skews.get(local, 0.0) if "z" in parts else 0.0
        if skew:
            parts = _onto_dipole(parts, skew)
            notes.append(
                f"{local} has one dipole, which cannot be turned: the result is on its axes, {skew:g}° from north"
            )
        borrowed = [[job.band.period, job.borrowed] for job in jobs if job.borrowed]
        return TransferFunction(
            site=store.stations[local].site,
            period=pooling.period,
            rotation=np.full(len(pooling.period), skew),
            flags=np.array(["; ".join(reasons) for reasons in flags]),
            quality=quality,
            warnings=tuple(dict.fromkeys(notes)),
            provenance=provenance(store, local, self._remotes, settings, span)
            | {"local_reference": borrowed},
            **parts,
        )

    def _marks(self, solution: Solution) -> dict[str, np.ndarray]:
        """Flags that concern a whole band, with the periods that have them."""
        jobs, pooling = self._jobs, self._pooling
        marks = {
            "outside the range of an instrument response": [job.choice.uncalibrated for job in jobs],
            "rests on bridged gaps": [job.choice.bridged for job in jobs],
            "weights did not settle": [job.swept is not None and not job.swept.settled for job in jobs],
        }
        found = {reason: pooling(np.array(bands, int)) for reason, bands in marks.items()}
        if self._settings.method == "remote":
            shared = np.array([max(min(c.explained) for c in job.comparisons) for job in jobs])[
                pooling.starts
            ]
            found["little coherence with the remote"] = weak_reference(
                shared, solution.coefficients.max(axis=1)
            )
        return found

    def _quality(self, solution: Solution, names: list[str], present: np.ndarray) -> dict[str, Quality]:
        possible = self._pooling([job.selection.windows for job in self._jobs])
        return {
            name: Quality(
                coherency=solution.coherency[:, i],
                used=solution.used[:, i],
                downweighted=solution.used[:, i] - solution.whole[:, i],
                dropped=present[:, i] - solution.used[:, i],
                missing=np.maximum(possible - present[:, i], 0),
                repaired=np.minimum(self._repaired.get(name, 0), present[:, i]),
            )
            for i, name in enumerate(names)
        }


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
