"""Reading the J-format, as BIRRP writes it (.j)."""

import re
from pathlib import PureWindowsPath

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.model.tensor import Real, Tensor
from mtfast.model.transfer_function import TransferFunction
from mtfast.results import reading

BLOCK_MARK = r"^[ \t]*(Z[XY][XY]|TZ[XY])\b.*\n\s*\d+[ \t]*$"
_BLOCKS = {"z": ("ZXX", "ZXY", "ZYX", "ZYY"), "tipper": ("TZX", "TZY")}
_ABSENT = -999
# Rows by period and by how often that period came before: real part, imaginary part, error.
_Rows = dict[tuple[float, int], list[float]]


def read(text: str) -> tuple[TransferFunction, str]:
    stripped = ((row, line.strip()) for row, line in enumerate(text.split("\n"), 1))
    lines = [(row, line) for row, line in stripped if line and line[0] not in "#>"]
    starts = [k for k, (_, line) in enumerate(lines) if _opens_block(line, lines[k + 1 : k + 2])]
    blocks = {lines[k][1][:3].upper(): _rows(lines, k) for k in starts}
    keys = sorted({key for names in _BLOCKS.values() for name in names for key in blocks.get(name, ())})
    reading.check_count(len(keys))
    found = {}
    for name, titles in _BLOCKS.items():
        if any(title in blocks for title in titles):
            table = np.array([[blocks.get(t, {}).get(key, [np.nan] * 3) for t in titles] for key in keys])
            table[table == _ABSENT] = np.nan
            if name == "z":
                table *= _unit(blocks, [lines[k][1] for k in starts], "birrp" in text.lower())
            values = (table[..., 0] + 1j * table[..., 1]).reshape(len(keys), -1, 2)
            found[name] = Tensor.from_variances(values, table[..., 2] ** 2)
    name = PureWindowsPath(lines[starts[0] - 1][1]).name.removesuffix(".dat") if starts[0] else ""
    place = reading.site(name, *(_field(text, key) for key in ("LATITUDE", "LONGITUDE", "ELEVATION")))
    period: Real = np.array([period for period, _ in keys])
    return reading.assemble(place, period, _field(text, "AZIMUTH") or 0, reading.without_fillers(found)), ""


def _opens_block(line: str, following: list[tuple[int, str]]) -> bool:
    named = re.match(r"([ZR][XY][XY]|TZ[XY])\b", line, re.IGNORECASE)
    return bool(named and following and re.fullmatch(r"\d{1,9}", following[0][1]))


def _rows(lines: list[tuple[int, str]], start: int) -> _Rows:
    (first, title), (_, count) = lines[start : start + 2]
    body = lines[start + 2 : start + 2 + int(count)]
    if len(body) < int(count):
        raise MtfastError(
            f"line {first}: {title[:3]} has {len(body)} of its {count} rows; is the file cut short?"
        )
    rows: _Rows = {}
    seen: dict[float, int] = {}
    for row, line in body:
        period, *values = reading.numbers(line, f"line {row}")
        if len(values) < 3:
            raise MtfastError(f"line {row}: a period, two values and an error are needed")
        if period != _ABSENT and abs(period) > 0:
            period = period if period > 0 else -1 / period  # a negative number is a frequency
            seen[period] = seen.get(period, -1) + 1
            rows[period, seen[period]] = values[:3]
    return rows


def _unit(blocks: dict[str, _Rows], titles: list[str], birrp: bool) -> float:
    """BIRRP says "S.I." over field units, so the file's own resistivities decide where there are any."""
    ratios = [
        blocks[f"R{element}"][key][0] / (0.2 * key[0] * (re * re + im * im))
        for element in ("XY", "YX")
        for key, (re, im, _) in blocks.get(f"Z{element}", {}).items()
        if key in blocks.get(f"R{element}", ()) and re != _ABSENT and re * re + im * im > 0
    ]
    if ratios := [ratio for ratio in ratios if ratio > 0]:
        return reading.OHM if np.median(ratios) > reading.OHM else 1.0
    says_si = any(re.match(r"Z\w\w\s+S\.?I", title, re.IGNORECASE) for title in titles)
    return reading.OHM if says_si and not birrp else 1.0


def _field(text: str, key: str) -> float | None:
    """A header value. BIRRP leaves stray bytes in those that it was not given."""
    found = re.search(rf"^[ \t]*>[ \t]*{key}[ \t]*=[ \t]*([-+]?[\d.]+(E[-+]?\d+)?)[ \t]*$", text, re.I | re.M)
    value = reading.number(found[1], key) if found else None
    return None if value == _ABSENT else value
