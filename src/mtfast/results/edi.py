"""Reading SEG EDI."""

import re

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.model.station import Site
from mtfast.model.tensor import Real, Tensor
from mtfast.model.transfer_function import TransferFunction
from mtfast.results import edi_blocks, edi_spectra, reading
from mtfast.results.edi_blocks import Block

RECORD_START = ">!mtfast "
# For each element in row order, the blocks of its real part, imaginary part and complex variance.
BLOCKS = {
    "z": [(f"Z{e}R", f"Z{e}I", f"Z{e}.VAR") for e in ("XX", "XY", "YX", "YY")],
    "tipper": [(f"T{e}R.EXP", f"T{e}I.EXP", f"T{e}VAR.EXP") for e in "XY"],
}


def read(text: str) -> tuple[TransferFunction, str]:
    blocks = edi_blocks.split(text)
    named = {_key(block.name): block for block in reversed(blocks)}
    head, info = (named.get(name, Block(name)) for name in ("HEAD", "INFO"))
    empty = head.option("EMPTY", 1e32)
    if sum(block.name == "FREQ" for block in blocks) > 1:
        raise MtfastError("the file holds several soundings: save each in a file of its own")
    doubts = [] if "END" in named else ["there is no >END: the file may be cut short"]
    if "SPECTRA" in named and not any(_key(titles[0]) in named for titles in BLOCKS["z"]):
        frequency, rotation, found = edi_spectra.read(blocks, empty, doubts)
    else:
        frequency, rotation, found = _sounding(blocks, named, empty, doubts)
    if "z" in found and "ohm" in head.options.get("UNITS", "").lower():
        found["z"] = Tensor(found["z"].values * reading.OHM, found["z"].cov * reading.OHM**2)
    if "magnetic" in head.options.get("COORDINATE_SYSTEM", "").lower():
        doubts.append("its header counts angles from geomagnetic north, and no declination was applied")
    sign = info.options.get("SIGNCONVENTION") or info.options.get("TRANSFER_FUNCTION.SIGN_CONVENTION", "")
    with np.errstate(all="ignore"):
        period = 1 / frequency
    own = "".join(re.findall(rf"^[ \t]*{RECORD_START}(.*)![ \t]*$", text, re.MULTILINE))
    found = reading.conjugated(found if own else reading.without_fillers(found), sign)
    return reading.assemble(_site(named), period, rotation, found, doubts), own


def _key(name: str) -> str:
    """Writers differ in their dots: TXVAR.EXP, TX.VAR and TXVAR are one block."""
    return name.removesuffix(".EXP").replace(".", "")


def _site(named: dict[str, Block]) -> Site:
    options: dict[str, str] = {}
    for name in ("=SPECTRASECT", "=MTSECT", "=DEFINEMEAS", "HEAD"):
        options |= named[name].options if name in named else {}

    def first(*keys: str) -> float | None:
        values = [reading.coordinate(options.get(key), key) for key in keys]
        return next((value for value in values if value), 0.0 if 0 in values else None)

    elevation = first("ELEV", "REFELEV")
    if elevation and options.get("UNITS", "").upper() in ("FT", "FEET"):
        elevation *= 0.3048
    return reading.site(
        options.get("DATAID") or options.get("SECTID", ""),
        first("LAT", "REFLAT"),
        first("LONG", "LON", "REFLONG", "REFLON"),
        elevation,
        first("DECLINATION"),
    )


def _sounding(
    blocks: list[Block], named: dict[str, Block], empty: float, doubts: list[str]
) -> tuple[Real, Real, dict[str, Tensor]]:
    if "FREQ" not in named:
        raise MtfastError("there is neither a >FREQ nor a >SPECTRA block")
    frequency = named["FREQ"].data(empty)
    n = len(frequency)
    reading.check_count(n)

    def column(title: str) -> Real:
        return named[_key(title)].data(empty, n) if _key(title) in named else np.full(n, np.nan)

    def axes(block: Block, *defaults: str) -> Real:
        """ROT= names a block of angles, or NORTH, or NONE for the axes of the sensors."""
        choice = _key(block.options.get("ROT", "").upper())
        if choice == "NORTH":
            return np.zeros(n)
        for title in (choice, *defaults) if choice != "NONE" else ():
            if title in named:
                return column(title)
        sensors = [b for b in blocks if b.name == "HMEAS" and b.options.get("CHTYPE", "").upper() == "HX"]
        azimuth = sensors[0].option("AZM", 0) if sensors else 0
        if azimuth:
            doubts.append(
                f"no rotation is stated, so x was taken to lie along the hx sensor, at {azimuth:g}°"
            )
        return np.full(n, azimuth, dtype=float)

    found, angles = {}, {}
    for name, elements in BLOCKS.items():
        for real, imaginary, _ in elements:
            if (_key(real) in named) != (_key(imaginary) in named):
                raise MtfastError(f"of >{real} and >{imaginary}, one is missing")
        if present := [named[_key(titles[0])] for titles in elements if _key(titles[0]) in named]:
            table = np.array([[column(title) for title in titles] for titles in elements]).T
            values = (table[:, 0] + 1j * table[:, 1]).reshape(n, -1, 2)
            found[name] = Tensor.from_variances(values, table[:, 2])
            angles[name] = axes(present[0], *(("ZROT",) if name == "z" else ("TROT", "ZROT")))
    if "z" not in found and "RHOXY" in named:
        doubts.append(
            "resistivities and phases without impedances are not read: their quadrants are not defined"
        )
        if not found:
            raise MtfastError(doubts[-1])
    rotation = next(iter(angles.values()), column("ZROT") if "ZROT" in named else np.zeros(n))
    if "tipper" in found:
        rotation = np.where(np.isnan(rotation), angles["tipper"], rotation)
        if (turn := np.nan_to_num(rotation - angles["tipper"])).any():
            found["tipper"] = found["tipper"].turned(turn)
            doubts.append(
                "the tipper was turned to the axes of the impedance, as if its errors were uncorrelated"
            )
    return frequency, rotation, found
