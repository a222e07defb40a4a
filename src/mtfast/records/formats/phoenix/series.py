"""One file of one channel: a header of 128 bytes, then float32 volts at the receiver's input, with its gains out.

A continuous file holds nothing else, and its time follows from its number. In a file of bursts each has 32 bytes
before it, which open with its time and its count of samples. Times are seconds since 1970 on the GPS scale.
"""

import struct
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS
from mtfast.records.binary import Column, Extent, whole_records
from mtfast.records.listed import Listed

# Kind, version, receiver's serial, start of the recording, channel, file's number, seconds a file, and the rate
# as a base and a power of ten.
_HEADER = struct.Struct("<BB10x8sIBIH28xHb66x")
_BURST = struct.Struct("<II24x")
VOLTS = Column(0, 0, "<f4")
_NATIVE = 1
_NEWEST_VERSION = 3  # the stamps of earlier ones are a second behind GPS time
_FASTEST_CONTINUOUS, _FASTEST = 150, 96_000  # Hz
_LONGEST_RECORDING = 2**27  # seconds: four years
# The decimation filters take up the first second of a continuous series, so its first file is that much shorter.
_SETTLING = 1
# By cross-correlation with a burst at 2400 Hz, the five channels of a real series at 30 Hz are this much earlier
# than their files' numbers say. Other rates are not measured. The channels share it, so it does not enter Z.
_EARLY_NS = {30.0: 413_333_333}


class Piece(NamedTuple):
    gps_ns: int
    extent: Extent


class Series(NamedTuple):
    path: Path
    receiver: str
    began: int  # the recording, in seconds of GPS time
    channel: int
    rate: float
    native: bool = False
    in_bursts: bool = False
    full: bool = True  # whether a continuous file lasts until the next one
    pieces: tuple[Piece, ...] = ()
    notes: tuple[str, ...] = ()


def open_series(path: Path) -> Series:
    listed = Listed.now(path)
    with FileIO(path) as file:
        head = file.read(_HEADER.size + _BURST.size)
        if len(head) < _HEADER.size + 4:
            raise MtfastError(f"{path}: holds no samples")
        kind, version, serial, began, channel, number, seconds, base, power = _HEADER.unpack_from(head)
        rate, late = base * 10.0**power, int(version < _NEWEST_VERSION)
        receiver = serial.partition(b"\0")[0].decode("latin-1").strip()
        series = Series(path, receiver, began, channel, rate)
        if kind == _NATIVE:
            return series._replace(native=True)
        if version > _NEWEST_VERSION:
            raise MtfastError(
                f"{path}: is of version {version}, and only those up to {_NEWEST_VERSION} are read"
            )
        if not 1 <= rate <= _FASTEST:
            raise MtfastError(f"{path}: its header is damaged: it gives a rate of {rate:g} Hz")
        # A stamp, taken for a sample, would be over 10¹⁸ V.
        if rate > _FASTEST_CONTINUOUS or _is_stamp(int.from_bytes(head[_HEADER.size :][:4], "little"), began):
            return _with_bursts(series, listed, file, late)
    if not 0 < number * seconds < _LONGEST_RECORDING:
        raise MtfastError(f"{path}: its header is damaged: it gives file {number}, of {seconds} s each")
    count, notes = whole_records(path, _HEADER.size, 4)
    first = max((number - 1) * seconds, _SETTLING)
    room = round((number * seconds - first) * rate)
    if count > room:
        raise MtfastError(f"{path}: holds {count} samples, but its header leaves time for {room}")
    gps_ns = (began + late + first) * NS - _EARLY_NS.get(rate, 0)
    piece = Piece(gps_ns, Extent(listed, _HEADER.size, count))
    return series._replace(full=count == room, pieces=(piece,), notes=tuple(notes))


def _is_stamp(number: int, began: int) -> bool:
    return began <= number < began + _LONGEST_RECORDING


def _with_bursts(series: Series, listed: Listed, file: FileIO, late: int) -> Series:
    """Those before any damage, since only a burst's count tells where the next one begins."""
    path, size, at = series.path, listed.size, _HEADER.size
    pieces: list[Piece] = []
    free, fault = 0.0, ""  # the time from which the next burst may start
    while at < size and not fault:
        file.seek(at)
        at += _BURST.size
        if (held := (size - at) // 4) < 1:
            fault = "is cut short"
            break
        stamp, count = _BURST.unpack(file.read(_BURST.size))
        # No burst outlasts its file, whose header counts seconds in 16 bits.
        if not _is_stamp(stamp, series.began) or stamp < free or not 0 < count < 2**16 * series.rate:
            fault = (
                f"is damaged at byte {at - _BURST.size}, where a burst claims {count} samples from {stamp} s"
            )
            break
        fault = f"is cut short within a burst of {count} samples" if held < count else ""
        pieces.append(Piece((stamp + late) * NS, Extent(listed, at, min(count, held))))
        at, free = at + 4 * count, stamp + count / series.rate
    if not pieces:
        raise MtfastError(f"{path}: {fault}")
    notes = (f"{path} {fault}: the samples before that are used",) if fault else ()
    return series._replace(in_bursts=True, pieces=tuple(pieces), notes=notes)
