"""Small NIMS, LEMI-417, LEMI-423, Z3D and MTU-5A files, from the formats' descriptions. Each gives its blocks."""

import struct
from datetime import datetime, timedelta

import numpy as np

START = datetime(2019, 9, 26, 18)
OF_WEEK = 4 * 86400 + 18 * 3600 + 18  # seconds: START, which GPS time puts 18 s later
NAMES = ("hx", "hy", "hz", "ex", "ey")


def _three_bytes(counts, order):
    wide = np.ravel(counts).astype("<i4").view(np.uint8).reshape(-1, 4)
    return (wide[:, :3] if order == "little" else wide[:, 2::-1]).tobytes()


def nims_header(ex="106  5", box="1105-3", gps="26/09/19 17:55:00 34.7 N 115.7 W 939.8"):
    lines = [
        ">>>user field>>>",
        "SITE NAME: Dry Creek",
        '"ab300b"  <-- 2CHAR EXPERIMENT CODE + 3 CHAR SITE CODE + RUN LETTER',
        f"{box}; 1305-3  <-- SYSTEM BOX I.D.; MAG HEAD ID (if different)",
        f"GPS INFO: {gps}",
        f"{ex} <-- N-S Ex WIRE LENGTH (m); HEADING (deg E mag N)",
        "50  95 <-- E-W Ey WIRE LENGTH (m); HEADING (deg E mag N)",
        "COMMENTS: none",
    ]
    return "".join(f"{line}\r" for line in lines).encode()


def nims_blocks(counts, fixes=(10, 170)):
    """`counts` has rows of hx, hy, hz, ex and ey. The status drops at each of the seconds `fixes`."""
    seconds = len(counts) // 8
    status, text = bytearray(b"\1" * seconds), bytearray(b"\xd9" * (seconds + 200))
    for second in fixes:
        time = START + timedelta(seconds=second)
        spelt = (
            f"$GPRMC,{time:%H%M%S},A,3403.6000,N,11544.1000,W,000.0,000.0,{time:%d%m%y},013.1,E*"
            f"$GPGGA,{time:%H%M%S},3403.6000,N,11544.1000,W,1,08,1.0,937.2,M,-28.1,M,,*"
        )
        status[second], text[second + 2 : second + 2 + len(spelt)] = 0, spelt.encode()
    return [
        bytes([1, 131, status[k], text[k], (k + 200) % 256, 0, 0, 0, 0])
        + _three_bytes(scans[:, :3], "big")
        + b"\0"
        + _three_bytes(scans[:, 3:], "big")
        + b"\0"
        for k, scans in enumerate(np.reshape(counts, (seconds, 8, 5)))
    ]


def lemi417_blocks(counts, quarters=4, start=START):
    """Rows of three B and four E."""
    scans = np.zeros(len(counts), [("b", "V9"), ("e", "<i4", 4), ("rest", "V5")])
    scans["b"], scans["e"] = np.frombuffer(_three_bytes(counts[:, :3], "little"), "V9"), counts[:, 3:]
    place = bytes.fromhex("34030600") + b"S" + bytes.fromhex("0115440090") + b"E"
    return [
        b"L417\x21"
        + bytes.fromhex(f"{start + timedelta(seconds=4 * quarters * k):%y%m%d%H%M%S}")
        + place
        + struct.pack("3xB6x", quarters)
        + own.tobytes()
        for k, own in enumerate(scans.reshape(-1, 16))
    ]


def lemi423_header(latitude="2930.00000,S", altitude=" 119.9"):
    lines = [
        "%LEMI423 #0007",
        "%FIRMWARE Ver.2.1",
        "%MADE in UKRAINE",
        " ",
        "%Date 2019/09/26",
        "%Time 18:00:00",
    ]
    lines += ["%Ubat 12.00V", "%Current 100.0mA", "%Free 1000MB", f"%Lat {latitude}", "%Lon 13915.00000,E"]
    lines += [f"%Alt{altitude},m 12 2", " "]
    lines += [f"%Km{axis} = 2e-06" for axis in "xyz"] + [f"%A{axis} = -5e+01" for axis in "xyz"]
    lines += ["%Ke1 = 3e-04", "%Ke2 = 4e-04", "%Ae1 = -5e+03", "%Ae2 = 1e+03"]
    return "\r\n".join([*lines, ""]).encode().ljust(1024)


def lemi423_array(counts, rate, first=0):
    records = np.zeros(
        len(counts), [("second", "<u4"), ("tick", "<u2"), ("counts", "<i4", 5), ("rest", "V4")]
    )
    seconds, records["tick"] = np.divmod(np.arange(first, first + len(counts)), rate)
    records["second"], records["counts"] = (
        seconds + round((START - datetime(1970, 1, 1)).total_seconds()),
        counts,
    )
    return records


def lemi423_records(counts, rate, first=0):
    return [record.tobytes() for record in lemi423_array(counts, rate, first)]


def z3d_header(
    component="Ex", gain=1, week=2072, scheduled="2019-09-26 18:00:18", facts="CH.LENGTH=50|CH.AZIMUTH=10"
):
    date, time = scheduled.split()
    blocks = [
        f"GPS Brd339 Logfile\nBox number = 7\nChannel = 4\nA/D Rate = 256\nA/D Gain = {gain}\n"
        f"Lat = {np.radians(48.5)}\nLong = {np.radians(-121.25)}\nAlt = 500\nGpsWeek = {week}\n",
        f"GPS Brd339/Brd357 Schedule Details\nSchedule.Date = {date}\nSchedule.Time = {time}\n",
        "GPS Brd339/Brd357 Metadata Record\n LINE.NAME,mt|RX.XYZ0=01:1|RX.XAZIMUTH=0|RX.YAZIMUTH=90|",
        f"GPS Brd339/Brd357 Metadata Record\n CH.CMP={component}|{facts}|",
    ]
    return b"".join(f"\n\n\n{block}".encode().ljust(511) + b"\0" for block in blocks)


def z3d_seconds(counts, of_week=OF_WEEK):
    """At 256 Hz."""
    return [
        struct.pack("<3i52x", 2**31 - 1, -(2**31), (of_week + k) % 604800 * 1024)
        + second.astype("<i4").tobytes()
        for k, second in enumerate(np.reshape(counts, (-1, 256)))
    ]


def mtu_table(**changes):
    facts = {"SITE": "P07\0junk", "EGN": 10, "HGN": 3, "FSCV": 2.45, "HATT": 0.25, "HNOM": 1000.0, "ELEV": 75}
    facts |= {"CHEX": 4, "CHEY": 5, "CHHX": 1, "CHHY": 2, "CHHZ": 3, "EXLN": 50.0, "EYLN": 100.0}
    facts |= {"EAZM": 10.0, "HAZM": 20.0, "DECL": 5.0, "LATG": "4130.000,S", "LNGG": "10415.000,E"} | changes
    entries = []
    for key, value in facts.items():
        kind = (int, float, str).index(type(value))
        packed = value.encode() if kind == 2 else struct.pack("<" + "id"[kind], value)
        entries.append(key.encode().ljust(11, b"\0") + bytes([kind]) + packed.ljust(13, b"\0"))
    return b"".join(entries)


def mtu_records(counts, rate, seconds):
    records = []
    for second, scans in zip(
        seconds, np.reshape(counts, (len(seconds), -1, np.shape(counts)[1])), strict=True
    ):
        t = START + timedelta(seconds=second)
        tag = bytes([t.second, t.minute, t.hour, t.day, t.month, t.year % 100, 4, 20])
        tag += struct.pack("<HHBB3xBH12x", 1234, *scans.shape, 32, 3, rate)
        records.append(tag + _three_bytes(scans, "little"))
    return records


def as_mt_io_reads(path, kind):
    """The start and the samples by mt-io's own readers, for its child process."""
    from mt_io.lemi.lemi417 import LEMI417
    from mt_io.nims import NIMS
    from mt_io.phoenix.readers.mtu import MTUTSN
    from mt_io.zen import Z3D

    if kind == "nims":
        (file := NIMS(path)).read_nims()
        return file.ts_data.index[0].value, file.ts_data.to_numpy()
    if kind == "lemi417":
        frame = LEMI417(path).read().data
        return frame.index[0].value, frame.to_numpy()
    if kind == "z3d":
        (file := Z3D(path)).read_z3d()
        return round(file.start.epoch_seconds) * 10**9, file.time_series
    (file := MTUTSN(path)).read()
    return round(file.ts_metadata["start"].epoch_seconds) * 10**9, file.ts.T
