"""Our own record inside a result file: JSON that holds what the format has no place for.

Other programs pass over it. The format's own fields always rule, so a file edited by hand reads as edited.
Every version of the record that was ever written must stay readable: add keys, never change their meaning.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mtfast._version import __version__
from mtfast.base.errors import MtfastError
from mtfast.model.provenance import Provenance
from mtfast.model.tensor import MISSING, Complex, Real, Tensor
from mtfast.model.transfer_function import PARTS, Quality, TransferFunction, parts, turned, with_parts
from mtfast.results.reading import require_parts
from mtfast.results.writing import plain_name

VERSION = 1
_STANDARD = ("z", "tipper")  # the parts whose values and variances the formats hold themselves


def describe(tf: TransferFunction) -> dict[str, Any]:
    """The entries that do not go by period."""
    return {
        "mtfast_record": VERSION,
        "written_by": f"mtfast {__version__}",
        "site": asdict(tf.site),
        "history": dict(tf.provenance),
        "warnings": tf.warnings,
    }


def build(stored: TransferFunction, rotation: Real, tensors: bool = True) -> dict[str, Any]:
    """The record of a file that holds `stored`, and is to read back in the axes `rotation`."""
    entries = describe(stored) | {
        "period": stored.period,
        "stored_rotation": stored.rotation,
        "rotation": rotation,
        "flags": stored.flags,
        "quality": {
            channel: vars(quality) | {"coherency": _rounded(quality.coherency)}
            for channel, quality in stored.quality.items()
        },
    }
    for name, part in parts(stored).items() if tensors else ():
        if name not in _STANDARD:
            entries[name] = _pairs(part.values)
        entries[f"{name}_cov"] = _pairs(part.cov[:, *np.tril_indices(part.cov.shape[1])])
    return entries


def encode(entries: Mapping[str, Any], forbidden: str = "") -> list[str]:
    """ASCII lines, one an entry. `forbidden` names characters, outside JSON's own syntax, to be escaped."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
            return value.tolist()
        return dict(value) if isinstance(value, Mapping) else str(value)

    escapes = {ord(character): f"\\u{ord(character):04x}" for character in forbidden + "\x7f"}
    lines = [f'"{key}": {json.dumps(value, default=plain, skipkeys=True)}' for key, value in entries.items()]
    return ("{" + ",\n".join(lines).translate(escapes) + "}").split("\n")


def restore(found: TransferFunction, text: str) -> tuple[TransferFunction, list[str]]:
    """Join the record to what the format's own fields gave; also, the doubts that this raised."""
    tf, doubts = found, list[str]()
    if text:
        try:
            tf, doubts = _restore(found, json.loads(text))
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
            doubts = ["its mtfast record is damaged: only the standard fields were read"]
    if doubts and not parts(tf):
        raise MtfastError(f"{doubts[0]}, and they hold neither impedances nor a tipper")
    return require_parts(tf), doubts


def _restore(found: TransferFunction, entries: dict[str, Any]) -> tuple[TransferFunction, list[str]]:
    if entries["mtfast_record"] > VERSION:
        return found, ["its mtfast record needs a newer mtfast: only the standard fields were read"]
    place: dict[str, Any] = {
        key: float(value)
        for key, value in entries["site"].items()
        if value is not None and getattr(found.site, key, 0) is None
    }
    if plain_name(entries["site"]["name"]) == found.site.name.replace("-", "_"):
        place["name"] = entries["site"]["name"]
    tf = replace(
        found,
        site=replace(found.site, **place),
        provenance=cast(Provenance, dict(entries["history"])),
        warnings=tuple(map(str, entries["warnings"])),
    )
    period, stored = (np.array(entries[key], dtype=float) for key in ("period", "stored_rotation"))
    if not (
        period.shape == tf.period.shape
        and np.allclose(period, tf.period, rtol=1e-6, atol=0)
        and np.allclose(stored, tf.rotation, rtol=0, atol=1e-3)
    ):
        return tf, [
            "its periods or axes were changed after mtfast wrote it: flags and correlations were not read"
        ]

    def column(values: Any, kind: type) -> NDArray[Any]:
        return np.array(values, dtype=kind).reshape(period.shape)

    kinds = {field.name: float if field.name == "coherency" else np.int64 for field in fields(Quality)}
    quality = {
        channel: Quality(**{key: column(arrays[key], kind) for key, kind in kinds.items()})
        for channel, arrays in entries["quality"].items()
    }
    tf = replace(tf, period=period, rotation=stored, flags=column(entries["flags"], str), quality=quality)
    tf = with_parts(tf, _tensors(tf, entries))
    rotation = column(entries["rotation"], float)
    return replace(turned(tf, rotation - stored), rotation=rotation), []


def _tensors(tf: TransferFunction, entries: dict[str, Any]) -> dict[str, Tensor]:
    found, result = parts(tf), {}
    for name in PARTS:
        if f"{name}_cov" not in entries or (name in _STANDARD and name not in found):
            continue
        size = 2 if name == "tipper" else 4
        rows, columns = np.tril_indices(size)
        lower = _complex(entries[f"{name}_cov"]).reshape(len(tf.period), len(rows))
        cov = np.empty((len(lower), size, size), dtype=complex)
        cov[:, columns, rows], cov[:, rows, columns] = lower.conj(), lower
        if name not in _STANDARD:
            result[name] = Tensor(_complex(entries[name]).reshape(len(cov), 2, 2), cov)
            continue
        # The record gives the correlations only: someone may have set an error floor in the file.
        values, plain = found[name].values, Tensor.from_variances(found[name].values, found[name].variances)
        with np.errstate(all="ignore"):
            scale = np.sqrt(plain.variances / Tensor(values, cov).variances).reshape(-1, size)
            cov = cov * scale[:, :, None] * scale[:, None, :]
        result[name] = Tensor(values, np.where(np.isfinite(cov), cov, plain.cov))
    return result


def _rounded(values: Real) -> list[float | None]:
    return [float(f"{value:.7e}") if np.isfinite(value) else None for value in values.ravel()]


def _pairs(values: Complex) -> list[float | None]:
    return _rounded(np.stack([values.real, values.imag], axis=-1))


def _complex(pairs: list[float | None]) -> Complex:
    values = np.array(pairs, dtype=float).ravel().view(complex)
    return np.where(np.isfinite(values), values, MISSING)
