"""Long records in each format, laid out in files as the logger does it, for `benchmarks.formats`.

A writer takes an empty folder, `cycle`, the rate and the count of samples. `cycle` has the five channels in mV/km and
nT, and is played as `Shuffled` does, so that no record is held in memory whole. A writer may return the hints
that reading needs. The scale of the numbers is not always true.
"""

import json
from datetime import timedelta
from functools import partial

import numpy as np
import pytest
from loggers import miniseed_files, phoenix_files, stamped_files, writers
from loggers.stamped_files import NAMES, START
from text import archives

import mtfast
from benchmarks import formats
from benchmarks.records import Shuffled, cycle_of

WITH_MT_IO = "nims", "phoenix-mtu5a", "lemi423", "z3d"


def pieces(rows, count, size):
    """The index of each piece's first sample, and its rows."""
    played = Shuffled(rows, count)
    return ((first, played[first : first + size]) for first in range(0, count, size))


def played(cycle, count):
    return {name: Shuffled(values, count) for name, values in cycle.items()}


def counts(cycle):
    """Rows of `NAMES`."""
    return np.rint(100 * np.column_stack([cycle[name] for name in NAMES])).astype(np.int32)


def append(path, blocks):
    with path.open("ab") as file:
        file.writelines(blocks)


def repeat_payload(path, header, cycle, count):
    """Lengthens a file that holds one cycle after its header."""
    with path.open("r+b") as file:
        file.seek(header)
        rows = np.frombuffer(file.read(), np.uint8).reshape(len(cycle["hx"]), -1)
        file.seek(header)
        file.writelines(piece for _, piece in pieces(rows, count, len(rows)))
        file.truncate()


def npy(folder, cycle, rate, count):
    for name, values in played(cycle, count).items():
        np.save(folder / f"{name}.npy", values[:])
    return {"sample_rate": rate, "start": START.isoformat()}


def npy_table(folder, cycle, rate, count):
    np.save(folder / "S01.npy", Shuffled(np.column_stack([cycle[name] for name in NAMES]), count)[:])
    return {"sample_rate": rate, "start": START.isoformat(), "channels": NAMES}


def _observatory(write, per_file, folder, cycle, rate, count):
    rows = np.column_stack([cycle[name] for name in NAMES[:3]])
    for number, (first, piece) in enumerate(pieces(rows, count, per_file)):
        content = write(piece.T, START.replace(hour=0) + timedelta(seconds=round(first / rate)))
        (folder / f"tst{number:02}").write_bytes(content if isinstance(content, bytes) else content.encode())


iaf = partial(_observatory, archives.iaf, 31 * 1440)
imf = partial(_observatory, archives.imf, 1440)
wdc = partial(_observatory, archives.wdc_minute, 31 * 1440)


def lims(folder, cycle, rate, count):
    rows = Shuffled(np.column_stack([cycle[name] for name in NAMES]), count)[:]
    end = archives.START + timedelta(seconds=(count - 1) / rate)
    (folder / "tst101.ts").write_text(archives.lims(rows, DELTA_T=1 / rate, ENDTIME=end))


def miniseed(folder, cycle, rate, count, hourly=False):
    """Steim-2 in records of 4096 bytes: one file, as data centres deliver it, or one a channel and hour."""
    codes = miniseed_files.CODES
    for name, values in cycle.items():
        stored = np.rint(values * (500 if name[0] == "e" else 100))
        for first, piece in pieces(stored, count, 3600 * rate if hourly else count):
            start = START + timedelta(seconds=first / rate)
            records = miniseed_files.steim(piece, codes[name], start.isoformat(), rate, size=4096)
            append(folder / (f"S01_{start:%y%m%d%H}.{name}" if hourly else "S01.mseed"), records)
    layout = {"hx": (0, 0), "hy": (90, 0), "hz": (0, 90), "ex": (0, 0), "ey": (90, 0)}
    channels = (miniseed_files.channel(codes[name], *layout[name], start="2019-01-01") for name in cycle)
    miniseed_files.write_xml(folder / "S01.xml", *channels)


miniseed_hourly = partial(miniseed, hourly=True)  # as an Earth Data Logger writes them


def orange_box(folder, cycle, rate, count):
    """A file an hour, with a converter and a clock that are as far off as real ones."""
    faults = {"fast_ppm": -24, "error": round(count / rate / 86400 / 3)}
    writers.orange_box(folder, played(cycle, count), rate, per_file=round(3600 * rate), **faults)


def ats(folder, cycle, rate, count):
    writers.ats_site(folder, cycle, rate, count=count)
    for path in folder.rglob("*.ats"):
        repeat_payload(path, 1024, cycle, count)


def atss(folder, cycle, rate, count):
    writers.atss_site(folder, cycle, rate)
    for path in folder.rglob("*.atss"):
        repeat_payload(path, 0, cycle, count)


def mtu5c(folder, cycle, rate, count, bursts=()):
    """A file a channel every ten minutes. `bursts` are rates, each with the seconds of them in that time."""
    began, recording = phoenix_files.gps_seconds(START) - 1, folder / "recording"
    for channel, values in cycle.items():
        volts = (values * phoenix_files.volts(channel, 100.0).real).astype("<f4")
        phoenix_files.write_continuous(recording, began, channel, Shuffled(volts, count), rate, 600)
        at = 200
        for fast, seconds in bursts:
            size = fast * seconds
            for k in range(int(count / rate // 600)):
                burst = volts[k % (len(volts) // size) * size :][:size]
                phoenix_files.write_bursts(recording, began, channel, {600 * k + at: burst}, fast, k + 1)
            at += seconds
    (recording / "recmeta.json").write_text(json.dumps(phoenix_files.recmeta()))
    phoenix_files.write_calibrations(
        folder / "calibration", began, response=lambda name, f: phoenix_files.coil(name, 100 + 0 * f).real
    )


# As the receiver of the public record was set.
mtu5c_with_bursts = partial(mtu5c, bursts=((24_000, 1), (2400, 20)))


def lemi417(folder, cycle, rate, count):
    """A file a day."""
    for first, rows in pieces(counts(cycle)[:, [0, 1, 2, 3, 4, 3, 4]], count, round(86400 * rate)):
        start = START + timedelta(seconds=first / rate)
        append(folder / f"{start:%y%m%d}", stamped_files.lemi417_blocks(rows, round(4 / rate), start))


def nims(folder, cycle, rate, count):
    """With a GPS time every 150 s."""
    blocks = stamped_files.nims_blocks(Shuffled(counts(cycle), count)[:], range(10, count // rate, 150))
    append(folder / "DATA.BIN", [stamped_files.nims_header(), *blocks])


def lemi423(folder, cycle, rate, count):
    """A file every 90 minutes."""
    for first, rows in pieces(counts(cycle), count, 5400 * rate):
        records = stamped_files.lemi423_array(rows, rate, first)
        append(folder / f"{records['second'][0]}.B423", [stamped_files.lemi423_header(), records])
    return {"dipole_lengths": {"ex": 50, "ey": 50}, "responses": dict.fromkeys(NAMES[:3], 2e-4)}


def z3d(folder, cycle, rate, count):
    """One file a channel."""
    for name, values in zip(NAMES, counts(cycle).T.copy(), strict=True):
        path, facts = folder / f"{name}.Z3D", f"CH.LENGTH=50|CH.AZIMUTH={90 * (name[1] == 'y')}"
        append(path, [stamped_files.z3d_header(name.title(), facts=facts)])
        for first, piece in pieces(values, count, 3600 * rate):
            append(path, stamped_files.z3d_seconds(piece, stamped_files.OF_WEEK + first // rate))
    return {"responses": dict.fromkeys(NAMES[:3], 1e-4)}


def mtu5a(folder, cycle, rate, count):
    for first, rows in pieces(counts(cycle), count, 3600 * rate):
        seconds = range(first // rate, (first + len(rows)) // rate)
        append(folder / "P.TS5", stamped_files.mtu_records(rows, rate, seconds))
    (folder / "P.TBL").write_bytes(stamped_files.mtu_table())


def correlation(row, folder):
    """Of what is read with what was written, in the worst channel. The record is as short as whole files allow."""
    rate = (formats.ROWS | formats.LARGE_ROWS)[row][1]
    seconds, rng = 86400 if rate < 1 else 1600 if rate <= 30 else 160, np.random.default_rng(0)
    count = round(seconds * rate)
    cycle = {name: cycle_of(rng.normal(0, 30, max(count // 3, 24_000 * ("bursts" in row)))) for name in NAMES}
    station = mtfast.read(folder, **formats.write(row, folder, cycle, seconds, rate))
    run, *_ = (run for run in station.runs if run.sample_rate == pytest.approx(rate, rel=1e-3))
    assert run.n_samples >= count - 2 * rate  # a Z3D file loses its first two seconds
    names = [name for name in run.channels if name[0] == "e" or "metronix" not in row]  # no coil between
    pairs = ((run.sensors[name].data[:], Shuffled(cycle[name], count)[-run.n_samples :]) for name in names)
    return min(abs(np.corrcoef(*pair)[0, 1]) for pair in pairs)
