"""A result as an object of pandas, xarray or mt-metadata."""

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mtfast.base.errors import require
from mtfast.model.table import ELEMENTS, columns
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.results import record, write_tf, writing

_UNITS = {"z": "mV/km/nT", "quasi_impedance": "mV/km/nT", "rho": "ohm m", "phase": "degrees"}


def to_pandas(tf: TransferFunction) -> Any:
    frame = require("pandas", "pandas").DataFrame(columns(tf)).set_index("period")
    frame.attrs = _attributes(tf)
    return frame


def to_xarray(tf: TransferFunction) -> Any:
    xarray = require("xarray", "xarray")
    variables: dict[str, Any] = {
        "rotation": ("period", tf.rotation, {"units": "degrees"}),
        "flags": ("period", tf.flags),
    }
    for name in [*parts(tf), *(("rho", "phase") if tf.z is not None else ())]:
        dimensions = ("period", "input") if name == "tipper" else ("period", "output", "input")
        for key in (name, f"{name}_err"):
            variables[key] = (dimensions, getattr(tf, key), {"units": _UNITS.get(name, "1")})
    for name, part in parts(tf).items():
        pair = ("input", "input_2") if name == "tipper" else ("element", "element_2")
        variables[f"{name}_cov"] = (("period", *pair), part.cov)
    for channel, quality in tf.quality.items():
        variables |= {f"{name}_{channel}": ("period", array) for name, array in vars(quality).items()}
    labels = dict.fromkeys(("output", "input", "input_2"), ("x", "y")) | dict.fromkeys(
        ("element", "element_2"), ELEMENTS
    )
    dataset = xarray.Dataset(variables, {"period": ("period", tf.period, {"units": "s"})}, _attributes(tf))
    return dataset.assign_coords({name: list(labels[name]) for name in labels if name in dataset.dims}).copy(
        deep=True
    )


def to_mt_metadata(tf: TransferFunction) -> Any:
    """By way of an EDI file, from which mt-metadata takes position, rotation and errors alike."""
    result = require("mt_metadata.transfer_functions.core", "mt-metadata").TF()
    with TemporaryDirectory() as folder:
        path = Path(folder) / "result.edi"
        write_tf(tf, path)
        result.from_edi(path)
    result.fn = None
    return result


def _attributes(tf: TransferFunction) -> dict[str, Any]:
    """Numbers and text only, so that they can be saved as netCDF or Parquet."""
    tf = writing.portable(tf)
    site = {key: value for key, value in asdict(tf.site).items() if value is not None}
    return site | {"provenance": record.as_json(tf.provenance), "warnings": record.as_json(tf.warnings)}
