"""Small miniSEED and StationXML files. `record` follows the SEED manual; pymseed packs Steim and version 3."""

import struct
from datetime import datetime, timedelta

import numpy as np

START = datetime(2024, 5, 10)
CODES = {"hx": "LFN", "hy": "LFE", "hz": "LFZ", "ex": "LQN", "ey": "LQE"}


def record(
    values, seconds=0.0, code="LFN", station="S01", location="", network="XX", rate=1, order=">", t0=START
):
    """512 bytes, with up to 112 numbers of 32 bits: floats if `values` are, and else integers."""
    values, time = np.asarray(values), t0 + timedelta(seconds=seconds)
    floats = values.dtype.kind == "f"
    head = f"000001D {station:5}{location:2}{code:3}{network:2}".encode()
    clock = time.year, time.timetuple().tm_yday, time.hour, time.minute, time.second, time.microsecond // 100
    head += struct.pack(f"{order}HHBBBxH", *clock)
    head += struct.pack(f"{order}HhhBBBBiHH", len(values), rate, 1, 0, 0, 0, 1, 0, 64, 48)
    head += struct.pack(f"{order}HHBBB9x", 1000, 0, 4 if floats else 3, order == ">", 9)
    return (head + values.astype(order + ("f4" if floats else "i4")).tobytes()).ljust(512, b"\0")


def records(values, seconds=0.0, stamp=lambda k: 0.0, rate=1, **codes):
    """Of 100 samples each. `stamp(k)` is added to the time of record k."""
    return [
        record(values[k : k + 100], seconds + k / rate + stamp(k // 100), rate=rate, **codes)
        for k in range(0, len(values), 100)
    ]


def steim(counts, code="LFN", start="2024-05-10T00:00:00", rate=1.0, version=2, size=512):
    import pymseed

    packer = pymseed.MS3Record(size, pymseed.DataEncoding.STEIM2)
    packer.sourceid, packer.samprate, packer.formatversion = f"FDSN:XX_S01__{'_'.join(code)}", rate, version
    packer.set_starttime_str(start)
    return list(packer.generate(np.asarray(counts, np.int32), "i"))


def _units(source, target):
    return f"<InputUnits><Name>{source}</Name></InputUnits><OutputUnits><Name>{target}</Name></OutputUnits>"


def _gain(value, hertz=0.01):
    return f"<StageGain><Value>{value}</Value><Frequency>{hertz}</Frequency></StageGain>"


def analogue(source, target, gain, poles=(), zeros=(), factor=1, unit="RADIANS/SECOND", hertz=0.01):
    roots = "".join(
        f'<{tag} number="{k}"><Real>{root.real}</Real><Imaginary>{root.imag}</Imaginary></{tag}>'
        for tag, own in (("Zero", zeros), ("Pole", poles))
        for k, root in enumerate(own)
    )
    return (
        f"<PolesZeros>{_units(source, target)}<PzTransferFunctionType>LAPLACE ({unit})</PzTransferFunctionType>"
        f"<NormalizationFactor>{factor}</NormalizationFactor><NormalizationFrequency>0.01</NormalizationFrequency>"
        f"{roots}</PolesZeros>{_gain(gain, hertz)}"
    )


def digital(source, gain, taps=(1,), delay=0, correction=0):
    return (
        f"<Coefficients>{_units(source, 'count')}<CfTransferFunctionType>DIGITAL</CfTransferFunctionType>"
        f"{''.join(f'<Numerator>{tap}</Numerator>' for tap in taps)}</Coefficients><Decimation>"
        f"<InputSampleRate>1</InputSampleRate><Factor>1</Factor><Offset>0</Offset><Delay>{delay}</Delay>"
        f"<Correction>{correction}</Correction></Decimation>{_gain(gain)}"
    )


_PLACE = "<Latitude>37.5</Latitude><Longitude>-121.25</Longitude><Elevation>330</Elevation>"


def channel(
    code, azimuth=0, dip=0, metres=50, stages=None, sensitivity=None, start="2024-01-01T00:00:00", end=None
):
    """By default 100 counts a nT, or 10⁷ counts a volt behind a dipole."""
    electric = code[1] == "Q"
    source = "V/m" if electric else "nT"
    usual = [analogue(source, "V", metres if electric else 0.01), digital("V", 1e7 if electric else 1e4)]
    listed = "".join(f'<Stage number="{k}">{stage}</Stage>' for k, stage in enumerate(stages or usual, 1))
    overall = sensitivity or (metres * 1e7 if electric else 100)
    dates = f'startDate="{start}"' + (f' endDate="{end}"' if end else "")
    return (
        f'<Channel code="{code}" locationCode="" {dates}>{_PLACE}<Depth>0</Depth><Azimuth>{azimuth}</Azimuth>'
        f"<Dip>{dip}</Dip><Sensor><Description>{f'{metres} meters' if electric else 'fluxgate'}</Description></Sensor>"
        f"<Response><InstrumentSensitivity><Value>{overall}</Value><Frequency>0.01</Frequency>"
        f"{_units(source, 'count')}</InstrumentSensitivity>{listed}</Response></Channel>"
    )


def write_xml(path, *channels, station="S01"):
    path.write_text(
        '<?xml version="1.0"?><FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1">'
        '<Source>test</Source><Created>2024-01-01T00:00:00</Created><Network code="XX">'
        f'<Station code="{station}">{_PLACE}<Site><Name>Test</Name></Site>{"".join(channels)}</Station>'
        "</Network></FDSNStationXML>",
        encoding="utf-8",
    )
