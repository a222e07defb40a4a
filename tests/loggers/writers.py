"""Orange Box and Metronix files, written from the formats' descriptions. Fields are in mV/km and nT."""

import json
import struct
from datetime import UTC, datetime, timedelta

import numpy as np

START = "2024-01-01T00:00:00"
ADU_CHANNELS = ("ex", "ey", "hx", "hy", "hz")


def orange_file(path, arrays, start, divisor=1953, *, planned=None, lengths=(20, 25), volts=10):
    count = len(arrays["hx"])
    swing = {"hx": arrays["hx"] / 7e4, "hz": arrays["hz"] / 7e4, "hy": -arrays["hy"] / 7e4}
    swing |= {e: -arrays[e] * metres / (1e4 * volts) for e, metres in zip(("ex", "ey"), lengths, strict=True)}
    records = np.full((count, 21), 0x20, np.uint8)
    for name, at in {"hx": 0, "hz": 3, "hy": 6, "ey": 14, "ex": 17}.items():
        counts = np.rint((swing[name] + 1) * 2**23).clip(0, 2**24 - 1).astype(">u4")
        records[:, at : at + 3] = counts.view(np.uint8).reshape(-1, 4)[:, 1:]
    end = start + timedelta(seconds=count * 512 * divisor / 1e7)
    head = f" {count if planned is None else planned:08X} \n{start.ctime()}\n{divisor:4X}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(head.encode() + records.tobytes() + f" {end.ctime()}\n".encode())
    return path


def param_mt(folder, on, off, error=0, lengths="20.0 25.0", box="hfm1"):
    on, off = (f"{time:%d %m %y %H %M %S}" for time in (on, off))
    lines = [
        box,
        "out.dat",
        "0 0 ! blocks",
        f"{lengths} ! dipoles",
        "0 ! as laid",
        f"{on} ! on",
        on,
        off,
        "10",
    ]
    (folder / "param.mt").write_bytes("\r\n".join([*lines, f"{error} ! GPS - box", ""]).encode())
    return folder / "param.mt"


def orange_box(folder, arrays, sample_rate, start=START, *, per_file=36000, fast_ppm=0, error=0):
    """`fast_ppm` is by how much the converter runs faster than its divisor says."""
    divisor, start = round(1e7 / 512 / sample_rate), datetime.fromisoformat(start)
    interval = 512 * divisor / 1e7 / (1 + fast_ppm / 1e6)
    for number, first in enumerate(range(0, len(arrays["hx"]), per_file)):
        part = {name: values[first : first + per_file] for name, values in arrays.items()}
        opened = start + timedelta(seconds=first * interval)
        orange_file(folder / f"HFM1-{number:03}.BIN", part, opened, divisor, planned=per_file)
    param_mt(folder, start, start + timedelta(seconds=len(arrays["hx"]) * interval), error)


def coil(hertz, chopper=True):
    """An MFS-06 as its manual gives it, in mV/nT."""
    s = 1j * np.asarray(hertz)
    return 800 * s / (4 + s) / (1 + s / 8192) * (1 if chopper else s / (0.72 + s))


def coil_rows(chopper=True, over_hertz=True, gain=1):
    """Hz, V/(nT Hz) or else mV/nT, degrees."""
    hertz = np.logspace(-1 if chopper else 0, 4, 26)
    values = gain * coil(hertz, chopper) / (1000 * hertz if over_hertz else 1)
    return np.column_stack([hertz, abs(values), np.angle(values, deg=True)]).tolist()


def calibration_text(serial, gain=1):
    lines = ["Test bench 3", "", f"Magnetometer: MFS06e#{serial:03}   Date: 21/03/04   Time: 10:00:00"]
    for chopper in (True, False):
        lines += [
            "",
            "FREQUENCY  MAGNITUDE  PHASE",
            "Hz  V/(nT*Hz)  deg",
            f"Chopper {'On' if chopper else 'Off'}",
        ]
        lines += ["  ".join(f"{x:+.4E}" for x in row) for row in coil_rows(chopper, gain=gain)]
    return "\n".join([*lines, ""])


def measurement_xml(folder, coils=(2, 3, 4), ends=None):
    """The coil on input k has the serial number 100 + k. `ends` maps names of files to their electrodes."""
    files = "".join(
        f"<channel><ats_data_file>{name}</ats_data_file>"
        + "".join(
            f"<pos_{k}>{x}</pos_{k}>" for k, x in zip(("x1", "y1", "z1", "x2", "y2", "z2"), xyz, strict=True)
        )
        + "</channel>"
        for name, xyz in (ends or {}).items()
    )
    rows = "".join(
        f'<caldata chopper="{state}"><c1 unit="Hz">{f:.6e}</c1><c2 unit="V/(nT*Hz)">{a:.6e}</c2>'
        f'<c3 unit="deg">{p:.6e}</c3></caldata>\n'
        for state in ("on", "off")
        for f, a, p in coil_rows(state == "on")
    )
    sensors = "".join(
        f'<channel id="{k}"><calibration><calibrated_item><ci>MFS-06e</ci>'
        f"<ci_serial_number>{100 + k}</ci_serial_number></calibrated_item>{rows}</calibration></channel>"
        for k in coils
    )
    (folder / "007_meas.xml").write_text(
        "<?xml version='1.0' encoding='UTF-8'?>\n<measurement><recording><client>A & B</client><ATSWriter>"
        f"<configuration>{files}</configuration></ATSWriter></recording>"
        f"<calibration_sensors>{sensors}</calibration_sensors></measurement>"
    )


def ats(folder, name, millivolts, sample_rate=1, start=START, *, chopper=True, ends=None, **fields):
    """`fields` may be bits, count, input, north (degrees), site and low_pass."""
    number = fields.get("input", ADU_CHANNELS.index(name) if name in ADU_CHANNELS else 9)
    ends = ends or {"ex": (-25, 0, 0, 25, 0, 0), "ey": (0, -20, 0, 0, 20, 0)}.get(name, (0,) * 6)
    step, wide = float(np.abs(millivolts).max()) / 2**30, fields.get("bits") == 64
    seconds = int(datetime.fromisoformat(start).replace(tzinfo=UTC).timestamp())
    header = bytearray(1024)
    for at, code, *values in [
        (0x00, "Hh", 1024, 81 if wide else 80),
        (0x04, "IfId", fields.get("count", len(millivolts)), sample_rate, seconds, step),
        (0x24, "BB2s", number, chopper, name.capitalize().encode()),
        (0x28, "6sh", *((b"EFP06", 0) if name[0] == "e" else (b"MFS06e", 100 + number))),
        (0x30, "6f", *ends),
        (0x60, "3i", round(fields.get("north", -30.5) * 3.6e6), round(137.25 * 3.6e6), 12345),
        (0x80, "c", b"C"),
        (0xAA, "h", wide),
        (0xB8, "B", 16 * fields.get("low_pass", 0)),
        (0xF0, "Q", len(millivolts) * wide),
        (0x150, "112s", fields.get("site", "").encode()),
        (0x1C0, "64s", b"007_meas.xml"),
    ]:
        struct.pack_into("<" + code, header, at, *values)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"007_V01_C{number:02}_R001_T{name.capitalize()}_BL_{sample_rate:.0f}H.ats"
    path.write_bytes(header + np.rint(millivolts / step).astype("<i8" if wide else "<i4").tobytes())
    return path


def atss(folder, name, values, sample_rate=1, start=START, *, chopper=True, early=False, **keys):
    number, electric = ADU_CHANNELS.index(name), name[0] == "e"
    f, a, p = ([], [], []) if electric else zip(*coil_rows(chopper, over_hertz=early), strict=True)
    sensor = {"sensor": "EFP-06" if electric else "MFS-06e", "serial": 100 + number, "chopper": int(chopper)}
    sensor |= {
        "units_frequency": "Hz",
        "units_amplitude": "mV/nT",
        "units_phase": "degrees",
        "f": f,
        "a": a,
        "p": p,
    }
    header = (
        {"date": start[:10], "time": start[11:], "fracs": 0.0, "dip": 90.0} if early else {"datetime": start}
    )
    header |= {"latitude": -30.5, "longitude": 137.25, "elevation": 123.45, "angle": 90.0 * (name[1] == "y")}
    header |= {"units": "mV/km" if electric else "mV", "sensor_calibration": sensor} | keys
    rate = f"{sample_rate:g}Hz" if sample_rate >= 1 else f"{1 / sample_rate:g}s"
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"007_ADU-08e_C{number:03}_T{name.capitalize()}_{rate}.atss"
    np.asarray(values, "<f8").tofile(path)
    path.with_suffix(".json").write_text(json.dumps(header, indent=1))
    return path


def through_coil(field, sample_rate, chopper=True):
    """In mV. The line between the two ends is taken out, so that the transform finds no step."""
    level = field - np.linspace(field[0], field[-1], len(field))
    return np.fft.irfft(
        np.fft.rfft(level) * coil(np.fft.rfftfreq(len(field), 1 / sample_rate), chopper), len(field)
    )


def ats_site(folder, arrays, sample_rate, start=START, chopper=True, **fields):
    run = folder / f"meas_{start.replace('T', '_').replace(':', '-')}"
    for name, values in arrays.items():
        km = {"ex": 0.05, "ey": 0.04}.get(name)
        millivolts = values * km if km else through_coil(values, sample_rate, chopper)
        ats(run, name, millivolts, sample_rate, start, chopper=chopper, **fields)
    measurement_xml(run)


def atss_site(folder, arrays, sample_rate, start=START, chopper=True):
    run = folder / f"run_{len(list(folder.glob('run_*'))) + 1:03}"
    for name, values in arrays.items():
        stored = values if name[0] == "e" else through_coil(values, sample_rate, chopper)
        atss(run, name, stored, sample_rate, start, chopper=chopper)
