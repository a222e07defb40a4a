"""Writing EMTF XML."""

from datetime import UTC, datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mtfast._version import __version__
from mtfast.model.tensor import Complex, Real
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.results import factors, record, writing
from mtfast.results.emtf_xml import INPUTS, PARTS

_ESTIMATES = (
    ("VAR", "real", "Variance", "error estimate", "variance"),
    ("INVSIGCOV", "complex", "Inverse signal power", "signal power estimate", "inverse_signal_covariance"),
    ("RESIDCOV", "complex", "Residual covariance", "error estimate", "residual_covariance"),
)
_TYPES = {"z": ("impedance", "E", "[mV/km]/[nT]"), "tipper": ("tipper", "H", "[]")}  # tag, output, units


def write(tf: TransferFunction) -> str:
    stored = writing.in_one_frame(tf)
    names = [name for name in PARTS if name in parts(tf)]
    root = Element("EM_TF")
    _fill(
        root,
        Description="Magnetotelluric Transfer Functions",
        ProductId=writing.plain_name(tf.site.name),
        SubType="MT_TF",
        Notes=_printable("; ".join(tf.warnings)),
        Tags=",".join(_TYPES[name][0] for name in names),
    )
    for tag in ("ExternalUrl", "PrimaryData", "Attachment"):
        _add(root, tag)
    made = _add(root, "Provenance")
    _fill(
        made, CreateTime=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", CreatingApplication=f"mtfast {__version__}"
    )
    _add(root, "Copyright")
    _site(_add(root, "Site"), stored)
    processing = _add(root, "ProcessingInfo")
    _add(processing, "SignConvention", writing.SIGN_CONVENTION)
    _add(_add(processing, "ProcessingSoftware"), "Name", "mtfast")
    _declare(root, names)
    _layout(_add(root, "SiteLayout"), stored)
    _data(_add(root, "Data", count=str(len(tf.period))), stored, names)
    _add(root, "PeriodRange", min=f"{tf.period.min():.9g}", max=f"{tf.period.max():.9g}")
    _add(root, "MtfastRecord", "\n".join(record.encode(record.build(stored, tf.rotation), forbidden="<>&")))
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: str) -> Element:
    element = ElementTree.SubElement(parent, tag, attributes)
    element.text = text
    return element


def _fill(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        _add(parent, tag, text)


def _printable(text: str) -> str:
    """XML cannot hold control characters, even escaped."""
    return "".join(character if character.isprintable() else " " for character in text)


def _site(element: Element, tf: TransferFunction) -> None:
    _fill(element, Id=writing.plain_name(tf.site.name), Name=_printable(tf.site.name))
    start = writing.moment(tf, "start")
    location = _add(element, "Location", datum="WGS84")
    for tag, value, attributes in (
        ("Latitude", tf.site.latitude, {}),
        ("Longitude", writing.longitude(tf), {}),
        ("Elevation", tf.site.elevation, {"units": "meters"}),
        ("Declination", tf.site.declination, {"epoch": f"{start.year}.0" if start else ""}),
    ):
        if value is not None:
            _add(location, tag, repr(float(value)), **attributes)
    _add(element, "Orientation", "orthogonal", angle_to_geographic_north=f"{tf.rotation[0]:.10g}")
    for key in ("start", "end"):
        if time := writing.moment(tf, key):
            _add(element, key.title(), f"{time:%Y-%m-%dT%H:%M:%S}")


def _declare(root: Element, names: list[str]) -> None:
    estimates = _add(root, "StatisticalEstimates")
    for name, kind, description, intention, tag in _ESTIMATES:
        _fill(
            _add(estimates, "Estimate", name=name, type=kind),
            Description=description,
            Intention=intention,
            Tag=tag,
        )
    types = _add(root, "DataTypes")
    for name in names:
        tag, output, units = _TYPES[name]
        element = _add(
            types, "DataType", name=PARTS[name][0], type="complex", output=output, input="H", units=units
        )
        _fill(element, Description=tag.title(), Intention="primary data type", Tag=tag)


def _layout(element: Element, tf: TransferFunction) -> None:
    azimuths = {"x": tf.rotation[0], "y": tf.rotation[0] + 90, "z": 0}
    for tag, channels in (("InputChannels", INPUTS), ("OutputChannels", writing.output_channels(tf))):
        group = _add(element, tag, ref="site", units="m")
        for channel in channels:
            kind = "Magnetic" if channel[0] == "h" else "Electric"
            _add(group, kind, name=channel.title(), orientation=f"{azimuths[channel[1]]:.10g}")


def _data(element: Element, tf: TransferFunction, names: list[str]) -> None:
    _, residual, signal = factors.factorise(tf)
    blocks = [_add(element, "Period", value=f"{period:.9e}", units="secs") for period in tf.period]
    for name in names:
        (tag, outputs), part = PARTS[name], parts(tf)[name]
        rows = [factors.ROWS[channel] for channel in outputs]
        for k, (block, variances) in enumerate(zip(blocks, part.variances, strict=True)):
            _matrix(block, tag, part.values[k], outputs, INPUTS).set("units", _TYPES[name][2])
            _matrix(block, f"{tag}.VAR", variances, outputs, INPUTS)
            _matrix(block, f"{tag}.INVSIGCOV", signal[k], INPUTS, INPUTS)
            _matrix(block, f"{tag}.RESIDCOV", residual[k][np.ix_(rows, rows)], outputs, outputs)


def _matrix(
    block: Element, tag: str, matrix: Complex | Real, outputs: tuple[str, ...], inputs: tuple[str, ...]
) -> Element:
    is_complex = not tag.endswith(".VAR")
    element = _add(block, tag, type="complex" if is_complex else "real", size=f"{len(outputs)} {len(inputs)}")
    for (row, column), value in np.ndenumerate(matrix):
        output, source = outputs[row], inputs[column]
        numbers = (value.real, value.imag) if is_complex else (value.real,)
        text = " ".join(f"{x:.7e}" if np.isfinite(value) else "NaN" for x in numbers)
        name = {} if tag.endswith("COV") else {"name": f"{tag[0]}{output[1].strip('z')}{source[1]}"}
        _add(element, "value", text, **name, output=output.title(), input=source.title())
    return element
