"""Writers of LiMS, IAF, IMF and WDC files, from the published descriptions of those formats."""

import struct
from datetime import datetime, timedelta

import numpy as np

START = datetime(2020, 2, 28)


def field(count, seed=0):
    """X, Y and Z in whole nT, with a gap in Y."""
    steps = np.random.default_rng(seed).integers(-3, 4, (3, count))
    values = np.cumsum(steps, axis=1) + np.array([[18000.0], [-2500], [-45000]])
    values[1, 5] = np.nan
    return values


def stored(values, elements, per_nt, per_degree, missing):
    """Whole numbers of XYZ or HDZ."""
    x, y, z = values
    rows = (
        [np.hypot(x, y) * per_nt, np.degrees(np.arctan2(y, x)) * per_degree]
        if "D" in elements
        else [x * per_nt, y * per_nt]
    )
    return np.nan_to_num(np.rint([*rows, z * per_nt]), nan=missing).astype(int)


def iaf(values, start=START, elements="XYZG", code="TST", colatitude=49863):
    numbers, days = stored(values, elements, 10, 600, 999999), []
    for k in range(numbers.shape[1] // 1440):
        words = np.full(5888, 999999, "<i4")
        words[16:4336] = numbers[:, 1440 * k : 1440 * (k + 1)].ravel()
        day = int(f"{start + timedelta(days=k):%Y%j}")
        header = struct.pack(
            "<4siiii4s", f"{code:>4}".encode(), day, colatitude, 254764, 1682, f"{elements:>4}".encode()
        )
        days.append(
            header + b"INST\x10\x27\0\0IMAG  RC" + bytes(8) + b"HDZF2101" + bytes(8) + words[16:].tobytes()
        )
    return b"".join(days)


def imf(values, start=START, elements="XYZF", code="TST", decbas=0, kind="D"):
    numbers, lines = stored(values, elements, 10, 6000, 999999), []
    numbers[1] -= 10 * decbas * (numbers[1] != 999999)
    for k in range(0, numbers.shape[1], 2):
        if k % 60 == 0:
            time = f"{start + timedelta(minutes=k):%b%d%y %j %H}".upper()
            lines.append(f"{code} {time} {elements} {kind} GOL 04992548 {decbas:06} {'R' * 16}")
        lines.append("  ".join("{:7} {:7} {:7} 999999".format(*numbers[:, k + j]) for j in (0, 1)))
    return "\r\n".join(lines) + "\r\n"


def wdc_hourly(values, start=START, elements="XYZ", code="TST", century=None):
    lines = []
    for element, row in zip(elements, stored(values, elements, 1, 600, 10**6), strict=True):
        for k, day in enumerate(row.reshape(-1, 24)):
            time, unit = start + timedelta(days=k), 600 if element == "D" else 100
            base = day.min() // unit + 1  # so that some values are negative
            numbers = "".join(f"{9999 if v == 10**6 else v - base * unit:4}" for v in day)
            lines.append(
                f"{code}{time:%y%m}{element}{time:%d}    {century or time.year // 100}{base:4}{numbers}9999"
            )
    return "\n".join(lines) + "\n"


def wdc_minute(values, start=START, elements="XYZ", code="TST"):
    numbers, lines = stored(values, elements, 1, 600, 999999), []
    for k in range(0, numbers.shape[1], 60):
        time = start + timedelta(minutes=k)
        for element, row in zip(elements, numbers, strict=True):
            head = f" 49863254764{time:%y%m%d}{element}{time:%H}{code} {time.year // 100 % 10}D"
            lines.append(f"{head:34}" + "".join(f"{v:6}" for v in row[k : k + 60]) + "999999")
    return "\n".join(lines) + "\n"


def lims(values, comments=("# Ex line length (m):   50.00",), **changes):
    """`values` are rows of hx, hy, hz, ex and ey. A key given as None is left out."""
    facts = {"STATION": "tst101", "LATITUDE": "-30.5", "LONGITUDE": "20.25", "ELEVATION": "900."}
    facts |= {"COORD_SYS": "MAGNETIC NORTH", "DECLIN": "-20.", "FORM": "ASCII", "NCHAN": 5}
    for k, name in enumerate(["HX", "HY", "HZ", "EX", "EY"], 1):
        facts |= {f"CHAN_{k}": name, f"AZIM_{k}": "95." if "Y" in name else "5."}
        facts |= {f"UNITS_{k}": "nT" if "H" in name else "mV/km", f"GAIN_{k}": "1."}
    facts |= {"STARTTIME": START, "ENDTIME": START + timedelta(seconds=5 * len(values) - 5)}
    facts |= {"T_UNITS": "s", "DELTA_T": "5.", "MIS_DATA": "99999.9", "INFO_END": ""} | changes
    lines = [
        *comments,
        ">INFO_START:",
        *(f">{key:10}:{fact}" for key, fact in facts.items() if fact is not None),
    ]
    rows = ("".join(f"{v:13.4f}" for v in row) for row in np.nan_to_num(values, nan=99999.8984))
    return "\n".join([*lines, *rows]) + "\n"
