"""Writes Phoenix MTU-5C recordings, byte by byte from the description of the format."""

import json
import struct

import numpy as np

TAGS = {"hy": "H2", "ex": "E1", "hx": "H1", "hz": "H3", "ey": "E2"}  # in the order of their folders
COILS = {"hx": 50001, "hy": 50002, "hz": 50003}
LENGTHS = {"ex": (50, 46), "ey": (40, 40)}
RECEIVER = "10999"
CORNERS = 10_000, 1000, 100, 10


def gps_seconds(start):
    return int(np.datetime64(start, "s").astype(int)) + 18


def coil(channel, hertz):
    """mV/nT: a high-pass at 0.14 Hz, with a gain of each coil's own."""
    return (COILS[channel] - 49_975) * 1j * hertz / (0.14 + 1j * hertz)


def low_pass(corner, hertz):
    return 1 / (1 + 1j * hertz / corner) ** 2


def volts(channel, hertz, corner=10_000):
    """Per mV/km or nT."""
    sensor = sum(LENGTHS[channel]) / 1e6 if channel in LENGTHS else coil(channel, hertz) / 1e3
    return sensor * low_pass(corner, hertz)


def header(began, index, number, seconds, rate, kind=2, version=3):
    head = bytearray(128)
    struct.pack_into("<BBH8s8s", head, 0, kind, version, 128, b"MTU-5C", RECEIVER.encode())
    struct.pack_into("<IBIH", head, 20, began, index, number, seconds)
    struct.pack_into("<HbB", head, 59, round(rate), 0, 4)
    return bytes(head)


def series_path(recording, began, channel, number, suffix):
    index = list(TAGS).index(channel)
    (recording / str(index)).mkdir(parents=True, exist_ok=True)
    return index, recording / str(index) / f"{RECEIVER}_{began:08X}_{index}_{number:08X}.{suffix}"


def write_continuous(recording, began, channel, values, rate, seconds, **head):
    """`values` begin a second into the recording."""
    rate = round(rate)
    for number, first in enumerate(range(-rate, len(values), seconds * rate), 1):
        part = values[max(first, 0) : first + seconds * rate]
        index, path = series_path(recording, began, channel, number, f"td_{rate}")
        path.write_bytes(header(began, index, number, seconds, rate, **head) + part.astype("<f4").tobytes())


def write_bursts(recording, began, channel, bursts, rate, number=1):
    """`bursts` are the samples, by the second of the recording at which they begin."""
    index, path = series_path(recording, began, channel, number, "td_24k" if rate == 24_000 else f"td_{rate}")
    parts = (
        struct.pack("<II24x", began + at, len(x)) + x.astype("<f4").tobytes() for at, x in bursts.items()
    )
    path.write_bytes(header(began, index, number, 600, rate) + b"".join(parts))


def recmeta(name="S01", latitude=-30.5, corners=None, **layout):
    chans = [{"tag": tag, "lp": (corners or {}).get(channel, 10_000)} for channel, tag in TAGS.items()]
    for channel, entry in zip(TAGS, chans, strict=True):
        if channel in COILS:
            entry["serial"] = COILS[channel]
        else:
            entry["length1"], entry["length2"] = LENGTHS[channel]
    return {
        "chconfig": {"chans": chans},
        "channel_map": {"mapping": [{"idx": k, "tag": tag} for k, tag in enumerate(TAGS.values())]},
        "layout": {"Station_Name": name, **layout},
        "timing": {"gps_lat": latitude, "gps_lon": 137.25, "gps_alt": 80.0, "tm_leapSecAtRecStart": 18},
        "calibration": {"type": "none"},
    }


def _binary(kind, made, serial, tables):
    data = bytearray(256)
    struct.pack_into("<BBHI10s", data, 0, kind, 7, 256, made, RECEIVER.encode())
    struct.pack_into("<10s", data, 59, serial.encode())
    struct.pack_into("<H", data, 254, len(tables))
    for tag, own in tables.items():
        data += bytes(30) + tag.encode() + bytes(39) + bytes([len(own)])
        for hertz, values in own:
            data += bytes(11) + bytes([len(hertz)])
            for f, value in zip(hertz[::-1], values[::-1], strict=True):
                data += struct.pack("<3f20x", f, value.real, value.imag)
    return data


def _exported(kind, made, serial, tables):
    def table(hertz, values):
        columns = hertz, abs(values), np.angle(values, deg=True)
        return dict(zip(("freq_Hz", "magnitude", "phs_deg"), (c.tolist() for c in columns), strict=True))

    content = {
        "file_type": "sensor calibration" if kind == 5 else "receiver calibration",
        "inst_serial": RECEIVER,
        "sensor_serial": serial,
        "timestamp_utc": made,
        "cal_data": [{"tag": tag, "chan_data": [table(*one) for one in own]} for tag, own in tables.items()],
    }
    return json.dumps(content).encode()


def write_calibrations(folder, made, exported=False, response=coil, rows=120, channels=TAGS):
    folder.mkdir(parents=True, exist_ok=True)
    form, end = (_exported, ".json") if exported else (_binary, "")
    hertz = np.geomspace(1e-6, 10_240, rows)
    for channel in COILS.keys() & channels:
        serial = COILS[channel]
        tables = {TAGS[channel]: [(hertz, response(channel, hertz))]}
        (folder / f"{serial}_{made:08X}.scal{end}").write_bytes(form(5, made, str(serial), tables))
    lead = 0 if exported else 35.2 / 24_000  # which only the receiver's own file has
    grids = {corner: np.geomspace(corner / 50, 1.5 * corner, rows // 4) for corner in CORNERS}
    own = [(f, low_pass(corner, f) * np.exp(2j * np.pi * f * lead)) for corner, f in grids.items()]
    (folder / f"{RECEIVER}_{made:08X}.rxcal{end}").write_bytes(
        form(6, made, "", {TAGS[channel]: own for channel in channels})
    )
