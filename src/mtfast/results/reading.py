"""Steps that the readers of all result formats share."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from mtfast.base.errors import MtfastError
from mtfast.model.flags import Reason
from mtfast.model.station import Site
from mtfast.model.tensor import MISSING, Complex, Real, Tensor, directions
from mtfast.model.transfer_function import TransferFunction, with_parts

MAX_PERIODS = 20_000
OHM = 1e-3 / (4e-7 * math.pi)  # an impedance E/H of 1 Ω, in mV/km/nT
_JOINED = re.compile(r"(?<=[eEdD][-+]\d\d)(?=[-+])")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")


def number(word: str, where: str) -> float:
    """A number as Fortran writes it. Stars from an overflow and fillers such as 1E32 are NaN."""
    if word and not word.strip("*"):
        return math.nan
    try:
        value = float(_BARE_EXPONENT.sub("e", word.strip().lower().replace("d", "e").replace("−", "-")))
    except ValueError:
        advice = " (write a decimal point, not a comma)" if re.fullmatch(r"[-+]?\d+,\d\S*", word) else ""
        raise MtfastError(f"{where}: {word[:40]!r} is not a number{advice}") from None
    return value if abs(value) < 1e31 else math.nan


def numbers(line: str, where: str) -> list[float]:
    """The numbers of one line, also where fixed-width fields touch."""
    return [number(word, where) for word in _JOINED.sub(" ", line).split()]


def coordinate(text: str | None, where: str) -> float | None:
    """A decimal number, or degrees:minutes:seconds with a sign or a compass letter. Blank is None."""
    text = (text or "").strip().upper()
    if text in ("", "NONE", "NULL", "NAN", "N/A"):
        return None
    fields = [number(field, where) for field in text.strip("NSEW ").split(":")[:3]]
    size = sum(abs(field) / 60**place for place, field in enumerate(fields))
    negative = text[0] in "-−SW" or text[-1] in "SW"
    return None if math.isnan(size) else -size if negative else size


def site(
    name: str,
    latitude: float | None,
    longitude: float | None,
    elevation: float | None = None,
    declination: float | None = None,
) -> Site:
    """A site whose longitude lies within ±180°. Writers put 0, 0 for a position they do not know."""
    if not latitude and not longitude:
        latitude = longitude = None
    if abs(latitude or 0) > 90 or abs(longitude or 0) > 360:
        raise MtfastError(f"latitude {latitude} and longitude {longitude} are no position in degrees")
    if longitude is not None:
        longitude = math.remainder(longitude, 360)
    return Site(name.strip(), latitude, longitude, elevation, declination)


def check_count(periods: int) -> None:
    if not 0 < periods <= MAX_PERIODS:
        raise MtfastError(f"the file holds {periods} periods; a result has from 1 to {MAX_PERIODS}")


def conjugated(found: Mapping[str, Tensor], sign_convention: str) -> dict[str, Tensor]:
    """The parts for exp(+iωt), given a file's own words for its time factor."""
    if not re.match(r"\W*?(e(xp)?[\s^({]*)?[-−]", sign_convention.lower()):
        return dict(found)
    return {name: Tensor(part.values.conj(), part.cov.conj()) for name, part in found.items()}


def without_fillers(found: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Other writers put zeros for a row that they do not have; no estimate is exactly zero."""
    return {
        name: Tensor(np.where((values == 0).all(axis=2, keepdims=True), MISSING, values), cov)
        for name, (values, cov) in found.items()
        if (values != 0).any()
    }


def hermitian(lower: Complex, size: int) -> Complex:
    """Matrices from their lower triangles, which lie row by row along the last axis."""
    rows, columns = np.tril_indices(size)
    matrix = np.empty((*lower.shape[:-1], size, size), dtype=complex)
    matrix[..., columns, rows] = lower.conj()
    matrix[..., rows, columns] = np.where(rows == columns, lower.real, lower)
    return matrix


def with_variances(part: Tensor, variances: Real) -> Tensor:
    """The same values and correlations, with these variances. A correlation that is not known is zero."""
    with np.errstate(all="ignore"):
        scale = np.sqrt(variances / part.variances).reshape(len(variances), -1)
        cov = part.cov * scale[:, :, None] * scale[:, None, :]
    return Tensor(
        part.values, np.where(np.isfinite(cov), cov, Tensor.from_variances(part.values, variances).cov)
    )


def from_sensor_axes(
    found: Mapping[str, Tensor], azimuths: Mapping[str, float]
) -> tuple[dict[str, Tensor], float]:
    """Parts given along the sensors, in right-angled axes; and the azimuth of the new x axis.

    That is the direction of hx, unless there is one electric channel only: it cannot be turned.
    """
    hx, hy = azimuths["hx"], azimuths["hy"]
    ex = azimuths.get("ex", azimuths.get("ey", hx + 90) - 90)
    ey = azimuths.get("ey", ex + 90)
    frame = hx if "ex" in azimuths and "ey" in azimuths else ex
    inputs, outputs = directions(hx - frame, hy - frame), directions(ex - frame, ey - frame)
    for pair, axes in (("hx and hy", inputs), ("ex and ey", outputs)):
        if not np.isfinite(axes).all() or abs(np.linalg.det(axes)) < 0.01:
            raise MtfastError(f"the azimuths of {pair} are missing or parallel")
    result = {}
    for name, part in found.items():
        left = np.linalg.inv(outputs).astype(float) if name == "z" else np.ones((1, 1))
        result[name] = part.mixed(left[None], inputs[None])
    return result, frame


def assemble(
    place: Site,
    period: Real,
    rotation: ArrayLike,
    found: Mapping[str, Tensor],
    doubts: Iterable[str] = (),
) -> TransferFunction:
    """A result in order of period, in which every period without a value says so."""
    if not (valid := np.isfinite(period) & (period > 0)).all():
        raise MtfastError(f"period number {np.argmin(valid) + 1} is missing, or not positive")
    order = np.argsort(period, kind="stable")
    angles = np.broadcast_to(np.asarray(rotation, dtype=float), period.shape)[order]
    ordered = {name: Tensor(_whole(part.values[order]), part.cov[order]) for name, part in found.items()}
    empty = np.ones(len(period), dtype=bool)
    for part in ordered.values():
        empty &= np.isnan(part.values).all(axis=(1, 2))
    if np.isnan(angles[~empty]).any():
        raise MtfastError("a period has values but no rotation angle")
    tf = TransferFunction(
        site=place,
        period=period[order],
        rotation=np.nan_to_num(angles),
        flags=np.where(empty, Reason.NOT_IN_FILE.value, ""),
        warnings=tuple(doubts),
    )
    return with_parts(tf, ordered)


def _whole(values: Complex) -> Complex:
    """Half a complex number is no number."""
    return np.where(np.isfinite(values), values, MISSING)
