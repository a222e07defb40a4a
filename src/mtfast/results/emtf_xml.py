"""Reading EMTF XML."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.model.tensor import MISSING, Complex, Tensor
from mtfast.model.transfer_function import TransferFunction
from mtfast.results import factors, reading

INPUTS = ("hx", "hy")
PARTS = {"z": ("Z", ("ex", "ey")), "tipper": ("T", ("hz",))}  # the tag and the outputs
_UNITS = {"mv/km/nt": 1.0, "v/m/t": 1e-3, "v/m/a/m": reading.OHM, "ohm": reading.OHM, "ohms": reading.OHM}


def read(text: str) -> tuple[TransferFunction, str]:
    root = _tree(text)
    blocks = root.findall("data/period")
    reading.check_count(len(blocks))
    period = np.array([_period(block) for block in blocks])
    own, doubts = root.findtext("mtfastrecord", "").strip(), []
    found = {
        name: _part(root, blocks, *PARTS[name])
        for name in PARTS
        if root.find(f"data/period/{PARTS[name][0].lower()}") is not None
    }
    found = reading.conjugated(
        found if own else reading.without_fillers(found), root.findtext(".//signconvention", "")
    )
    orientation = root.find("site/orientation")
    if orientation is not None and (orientation.text or "").strip().lower() == "orthogonal":
        frame = reading.number(orientation.get("angle_to_geographic_north") or "0", "Orientation")
    else:
        found, frame = reading.from_sensor_axes(found, _azimuths(root))
        if orientation is None and frame:
            doubts.append(f"no orientation is stated, so x was taken to lie along the sensors, at {frame:g}°")
    keys = ("Latitude", "Longitude", "Elevation", "Declination")
    position = (reading.coordinate(root.findtext(f"site/location/{key.lower()}"), key) for key in keys)
    place = reading.site(root.findtext("site/id") or root.findtext("site/name") or "", *position)
    return reading.assemble(place, period, frame, found, doubts), own


def _tree(text: str) -> Element:
    """The document with tags and attribute names in lower case, which writers do not agree on."""
    if "<!ENTITY" in text.upper():
        raise MtfastError("XML that declares entities is refused")
    text = re.sub(r"&(?!#?\w{1,20};)", "&amp;", text)  # published files have bare ampersands in citations
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise MtfastError(f"not well-formed XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value.strip() for key, value in element.items()}
    return root


def _period(block: Element) -> float:
    value = reading.number(block.get("value", ""), "Period")
    return 1 / value if value and block.get("units", "").lower() in ("hz", "hertz") else value


def _azimuths(root: Element) -> dict[str, float]:
    sensors = [*root.iterfind(".//inputchannels/*"), *root.iterfind(".//outputchannels/*")]
    stated = {
        sensor.get("name", "").lower(): reading.number(sensor.attrib["orientation"], "SiteLayout")
        for sensor in sensors
        if sensor.get("orientation")
    }
    return {"hx": 0.0, "hy": stated.get("hx", 0.0) + 90} | stated


def _part(root: Element, blocks: list[Element], tag: str, outputs: tuple[str, ...]) -> Tensor:
    def matrices(suffix: str, rows: tuple[str, ...], columns: tuple[str, ...]) -> Complex:
        return np.array([_matrix(block, tag + suffix, rows, columns) for block in blocks])

    values, variances = matrices("", outputs, INPUTS), matrices(".VAR", outputs, INPUTS).real
    cov = factors.covariance(matrices(".RESIDCOV", outputs, outputs), matrices(".INVSIGCOV", INPUTS, INPUTS))
    # Stated variances rule. N and S give the correlations, and the variances where none are stated.
    implied = Tensor(values, cov).variances
    variances = np.where(np.isnan(variances), implied, variances)
    with np.errstate(all="ignore"):
        scale = np.sqrt(variances / implied).reshape(len(blocks), -1)
        cov = cov * scale[:, :, None] * scale[:, None, :]
    cov = np.where(np.isfinite(cov), cov, Tensor.from_variances(values, variances).cov)
    unit = np.array([_unit(root, block) if tag == "Z" else 1.0 for block in blocks])[:, None, None]
    return Tensor(values * unit, cov * unit**2)


def _matrix(block: Element, tag: str, rows: tuple[str, ...], columns: tuple[str, ...]) -> Complex:
    matrix = np.full((len(rows), len(columns)), MISSING)
    where = f"{tag} at period {block.get('value')}"
    size = 1 if tag.endswith(".VAR") else 2
    for value in (value for child in block if child.tag == tag.lower() for value in child):
        row, column = value.get("output", "").lower(), value.get("input", "").lower()
        if row not in rows or column not in columns:
            raise MtfastError(f"{where}: output {row!r} and input {column!r} do not belong here")
        if numbers := reading.numbers(value.text or "", where):
            if len(numbers) != size and not np.isnan(numbers).all():
                raise MtfastError(f"{where}: {len(numbers)} numbers where {size} are needed")
            matrix[rows.index(row), columns.index(column)] = complex(*numbers[:size])
    return matrix


def _unit(root: Element, block: Element) -> float:
    elements = [*block.findall("z"), *root.findall("datatypes/datatype[@name='Z']")]
    stated = next((element.attrib["units"] for element in elements if element.get("units")), "mV/km/nT")
    key = re.sub(r"[\[\]()\s]", "", stated.lower())
    if key not in _UNITS:
        raise MtfastError(f"Z has the unknown unit {stated!r}")
    return _UNITS[key]
