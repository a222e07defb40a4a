"""SEG EDI: its syntax, reading impedances or spectra, and writing."""

import math
import re
import textwrap
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from mtfast._version import __version__
from mtfast.base.errors import MtfastError
from mtfast.model.station import Site
from mtfast.model.tensor import Complex, Real, Tensor
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.results import factors, reading, record, writing

_OPTION = re.compile(
    r'(?<![\w.])([A-Za-z][\w.]*)[ \t]*=[ \t]*(?:"([^"]*)"|(.*?)(?=\s[A-Za-z][\w.]*[ \t]*=|$))'
)
_MAX_LINE = 100_000  # for reading
RECORD_START = ">!mtfast "
# For each element in row order, the blocks of its real part, imaginary part and complex variance.
BLOCKS = {
    "z": [(f"Z{e}R", f"Z{e}I", f"Z{e}.VAR") for e in ("XX", "XY", "YX", "YY")],
    "tipper": [(f"T{e}R.EXP", f"T{e}I.EXP", f"T{e}VAR.EXP") for e in "XY"],
}
_REMOTE = {"rx": "rhx", "ry": "rhy", "rrhx": "rhx", "rrhy": "rhy"}
_EMPTY = 1e32
_LINE = 128  # the longest that the standard allows
_NOTE_WIDTH = 100


# The syntax: blocks that open with `>`, each with options and perhaps a set of numbers.


@dataclass
class Block:
    name: str
    lines: list[tuple[int, str]] = field(default_factory=list)  # with their numbers in the file

    @property
    def where(self) -> str:
        return f"line {self.lines[0][0]}, >{self.name}"

    @cached_property
    def options(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for _, line in self.lines:
            line, data, _ = line.partition("//") if self.name not in ("HEAD", "INFO") else (line, "", "")
            for key, quoted, bare in _OPTION.findall(line):
                found.setdefault(key.upper(), quoted or bare.strip())
            if data:
                break
        return found

    def option(self, key: str, default: float) -> float:
        text = self.options.get(key)
        return reading.number(text, f"{self.where} {key}") if text else default

    def data_lines(self) -> tuple[int | None, list[tuple[int, str]]]:
        """The count after `//`, and the lines after it. With no count, all lines but the first."""
        for k, (row, line) in enumerate(self.lines):
            if count := re.search(r"//\s*(\d{1,9})", line):
                return int(count[1]), [(row, line[count.end() :]), *self.lines[k + 1 :]]
        return None, self.lines[1:]

    def data(self, empty: float, expected: int | None = None) -> Real:
        count, lines = self.data_lines()
        values = np.array([x for row, line in lines for x in reading.numbers(line, f"line {row}")])
        for wanted in (count, expected):
            if wanted is not None and len(values) != wanted:
                raise MtfastError(f"{self.where}: {len(values)} values where {wanted} are needed")
        return np.where(values == empty, np.nan, values)


def _split(text: str) -> list[Block]:
    """The blocks up to >END, which is the last of them, without comments."""
    blocks = [Block("")]
    for row, line in enumerate(text.split("\n"), 1):
        if len(line) > _MAX_LINE:
            raise MtfastError(f"line {row} is longer than {_MAX_LINE} characters")
        line = re.sub(r">\s*![^!]*(!.*)?", "", line).strip()
        if title := re.match(r">\s*(=?[\w.]+)", line):
            blocks.append(Block(title[1].upper()))
            line = line[title.end() :]
        blocks[-1].lines.append((row, line))
        if blocks[-1].name == "END":
            break
    return blocks[1:]


# Reading.


def read(text: str) -> tuple[TransferFunction, str]:
    blocks = _split(text)
    named = {_key(block.name): block for block in reversed(blocks)}
    head, info = (named.get(name, Block(name)) for name in ("HEAD", "INFO"))
    empty = head.option("EMPTY", 1e32)
    if sum(block.name == "FREQ" for block in blocks) > 1:
        raise MtfastError("the file holds several soundings: save each in a file of its own")
    doubts = [] if "END" in named else ["there is no >END: the file may be cut short"]
    if "SPECTRA" in named and not any(_key(titles[0]) in named for titles in BLOCKS["z"]):
        frequency, rotation, found = _from_spectra(blocks, empty, doubts)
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


# Reading a file that holds only the cross-power matrices of >SPECTRA blocks.


def _from_spectra(
    blocks: list[Block], empty: float, doubts: list[str]
) -> tuple[Real, Real, dict[str, Tensor]]:
    """Frequencies, rotations and the least-squares estimate, with the remote channels if there are any."""
    channels = _spectra_channels(blocks)
    names = list(channels)
    spectra = [block for block in blocks if block.name == "SPECTRA"]
    reading.check_count(len(spectra))
    size = len(names)
    packed = np.array([block.data(empty, size**2) for block in spectra]).reshape(-1, size, size)
    # Real parts lie below the diagonal and imaginary parts above it.
    below = np.tril(packed, -1) + 1j * np.tril(packed.mT, -1)
    power = below + below.conj().mT + np.triu(np.tril(packed))

    def cross(first: list[str], second: list[str]) -> Complex:
        return np.asarray(power[:, [names.index(a) for a in first]][:, :, [names.index(b) for b in second]])

    inputs, outputs = ["hx", "hy"], [name for name in factors.ROWS if name in names]
    remote = next((pair for pair in (["rhx", "rhy"], ["rex", "rey"]) if set(pair) <= set(names)), inputs)
    counts = np.array([block.option("AVGT", math.nan) * block.option("AVGF", 1) for block in spectra])
    with np.errstate(all="ignore"):
        (a, b), (c, d) = cross(inputs, remote).transpose(1, 2, 0)
        inverse = (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
        values = cross(outputs, remote) @ inverse
        fitted = values @ cross(inputs, outputs)
        residual = cross(outputs, outputs) - fitted - fitted.conj().mT
        residual += values @ cross(inputs, inputs) @ values.conj().mT
        signal = inverse.conj().mT @ cross(remote, remote) @ inverse
        found = factors.expand(outputs, values, residual / counts[:, None, None], signal.mT)
    doubts += _layout_doubts(channels)
    frequency = np.array([block.option("FREQ", math.nan) for block in spectra])
    return (
        frequency,
        np.array([block.option("ROTSPEC", channels["hx"].option("AZM", 0)) for block in spectra]),
        found,
    )


def _spectra_channels(blocks: list[Block]) -> dict[str, Block]:
    """The measurement behind each row of the matrices. A type that comes again is the remote's."""
    sections = [block for block in blocks if block.name == "=SPECTRASECT"]
    if len(sections) != 1:
        raise MtfastError(f"there are {len(sections)} >=SPECTRASECT sections where one is needed")
    (section,) = sections
    sensors = [block for block in blocks if block.name in ("HMEAS", "EMEAS")]
    defined = {block.option("ID", math.nan): block for block in reversed(sensors)}
    channels: dict[str, Block] = {}
    for identifier in section.data(math.nan):
        if identifier not in defined:
            raise MtfastError(f"{section.where}: no >HMEAS or >EMEAS has the ID {identifier}")
        measurement = defined[identifier]
        name = measurement.options.get("CHTYPE", "").lower()
        name = _REMOTE.get(name, name)
        name = f"r{name}" if name in channels else name
        if name in channels:
            raise MtfastError(f"{section.where}: more than two channels of one type")
        channels[name] = measurement
    if not {"hx", "hy"} <= channels.keys():
        raise MtfastError(f"{section.where}: the spectra lack HX or HY")
    return channels


def _layout_doubts(channels: dict[str, Block]) -> list[str]:
    if not {"ex", "ey"} <= channels.keys():
        return []
    ex, ey = (
        complex(
            dipole.option("X2", 0) - dipole.option("X", 0), dipole.option("Y2", 0) - dipole.option("Y", 0)
        )
        for dipole in (channels["ex"], channels["ey"])
    )
    angle = np.angle(ey * ex.conjugate(), deg=True)
    if not (ex and ey and abs(abs(angle) - 90) > 1):
        return []
    return [f"its dipoles are {abs(angle):.0f}° apart, but the spectra were taken to be at right angles"]


# Writing.


def write(tf: TransferFunction) -> str:
    name, position = writing.plain_name(tf.site.name, hyphens=True), _position(tf)
    channels = {
        channel: f"{1001 + k}.001" for k, channel in enumerate(["hx", "hy", *writing.output_channels(tf)])
    }
    lines = [
        *_head(tf, name, position),
        *_info(tf),
        *_section(">=DEFINEMEAS", MAXCHAN=len(channels), MAXRUN=999, MAXMEAS=9999, UNITS="M", REFTYPE="CART"),
        *(f"  REF{key}={value}" for key, value in position.items()),
        *(_measurement(channel, identifier) for channel, identifier in channels.items()),
        *_section(">=MTSECT", SECTID=f'"{name}"', NFREQ=len(tf.period), **channels),
        *_data(tf),
        "",
        *_record(tf),
        ">END",
    ]
    return "\n".join(lines).lstrip() + "\n"


def _section(title: str, **options: object) -> list[str]:
    return ["", title, *(f"  {key.upper()}={value}" for key, value in options.items() if value is not None)]


def _head(tf: TransferFunction, name: str, position: dict[str, str]) -> list[str]:
    start, end = writing.moment(tf, "start"), writing.moment(tf, "end")
    return _section(
        ">HEAD",
        DATAID=f'"{name}"',
        FILEBY='"mtfast"',
        ACQDATE=start and f"{start:%m/%d/%Y}",
        ENDDATE=end and f"{end:%m/%d/%Y}",
        FILEDATE=f"{datetime.now(UTC):%m/%d/%Y}",
        **position,
        DECLINATION=tf.site.declination,
        STDVERS='"SEG 1.0"',
        PROGVERS=f'"mtfast {__version__}"',
        EMPTY="1.0E32",
    )


def _position(tf: TransferFunction) -> dict[str, str]:
    angles = {"LAT": tf.site.latitude, "LONG": writing.longitude(tf)}
    position = {key: _sexagesimal(angle) for key, angle in angles.items() if angle is not None}
    return position if tf.site.elevation is None else position | {"ELEV": f"{tf.site.elevation:.10g}"}


def _sexagesimal(degrees: float) -> str:
    if -1 < degrees < 0:
        return f"{degrees:.8f}"  # some readers lose the sign of -00:30:00
    minutes, ticks = divmod(round(abs(degrees) * 3600e4), 600_000)
    return f"{'-' if degrees < 0 else ''}{minutes // 60}:{minutes % 60:02}:{ticks / 1e4:07.4f}"


def _info(tf: TransferFunction) -> list[str]:
    """Readers take `KEY=value` and `key: value` in here for metadata, so each free line has a key of ours."""
    lines = [f"PROCESSINGSOFTWARE=mtfast {__version__}", f"SIGNCONVENTION={writing.SIGN_CONVENTION}"]
    for label, text in writing.history(tf):
        plain = f"{label}: {text}".encode("ascii", "backslashreplace").decode()
        plain = re.sub(r'[^ -~]|[<>!"|\[\]]', " ", plain).replace("=", ":").replace("//", "/ /")
        for piece in textwrap.wrap(plain, _NOTE_WIDTH, break_on_hyphens=False):
            lines.append(f"NOTE{len(lines) - 1}={piece}")
    return [*_section(">INFO", MAXINFO=max(999, len(lines) + 1)), *(f"  {line}" for line in lines)]


def _measurement(channel: str, identifier: str) -> str:
    """The sensors' own layout is not part of a result: these are the axes that the rotations count from."""
    start = f"ID={identifier} CHTYPE={channel.upper()} X=0.0 Y=0.0 Z=0.0"
    along_y = channel[1] == "y"
    if channel[0] == "h":
        return f">HMEAS {start} AZM={90.0 * along_y}"
    return f">EMEAS {start} X2={float(not along_y)} Y2={float(along_y)} Z2=0.0 AZM={90.0 * along_y}"


def _data(tf: TransferFunction) -> list[str]:
    # ZROT is there even with no impedance, since some readers look nowhere else for the tipper's axes.
    lines = ["", *_block("FREQ", 1 / tf.period), *_block("ZROT", tf.rotation)]
    for name, part in parts(tf).items():
        if name not in BLOCKS:
            continue
        axes = "ZROT" if name == "z" else "TROT"
        lines += _block("TROT", tf.rotation) if name == "tipper" else []
        values, variances = (array.reshape(len(tf.period), -1).T for array in (part.values, part.variances))
        for titles, value, variance in zip(BLOCKS[name], values, variances, strict=True):
            known = np.isfinite(value)
            for title, column in zip(titles, (value.real, value.imag, variance), strict=True):
                column = np.where(known, column, np.nan)
                # A part in which all failed keeps its blocks, so that it reads back as failed, not absent.
                if np.isfinite(column).any() or not np.isfinite(values).any():
                    lines += _block(f"{title} ROT={axes}", column)
    return lines


def _block(title: str, values: Real) -> list[str]:
    words = [f" {value:14.7E}" for value in np.where(np.isfinite(values), values, _EMPTY)]
    return [f">{title} //{len(words)}", *("".join(words[k : k + 5]) for k in range(0, len(words), 5))]


def _record(tf: TransferFunction) -> list[str]:
    entries = record.build(tf, tf.rotation, also_packed=("history", "warnings"))  # >INFO has these in words
    lines, width = record.encode(entries, forbidden="<>!="), _LINE - len(f"{RECORD_START}!")
    return [f"{RECORD_START}{line[k : k + width]}!" for line in lines for k in range(0, len(line), width)]
