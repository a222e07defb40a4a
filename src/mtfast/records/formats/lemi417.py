"""The binary files of the LEMI-417 long-period logger: blocks of a 32-byte tag and 16 scans of 30 bytes.

They have no header, so there is nothing for mt-io to parse. It reads the same samples, but not the same position:
it drops the leading zeros of the decimals.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS
from mtfast.model.station import Sensor, Site, Station
from mtfast.model.traces import Trace
from mtfast.records import names
from mtfast.records.binary import Column, read_bytes, readable
from mtfast.records.formats.lemi424 import USUAL_INPUTS, dipole_notes
from mtfast.records.metadata import Channels, channel_aliases
from mtfast.records.parts import Part, assembled, degrees, site_at
from mtfast.records.stamped import NO_TIME, BlockFile, Times, calendar_seconds

_BLOCK_BYTES, _SCANS = 512, 16
_INPUTS = {f"b{axis}": Column(32 + 3 * k, 30, "<i3", 0.01) for k, axis in enumerate("xyz")}
_INPUTS |= {f"e{k + 1}": Column(41 + 4 * k, 30, "<i4", 0.01) for k in range(4)}
_INTERVAL = 25  # the byte of the tag that gives it, in quarters of a second
_DIGITS = np.array([int(text) if (text := f"{byte:x}").isdigit() else -1 for byte in range(256)], np.int64)


def read(
    paths: list[Path],
    *,
    channels: Channels = None,
    units: Mapping[str, str] | None = None,
    responses: Mapping[str, Any] | None = None,
) -> Station:
    """`channels` says which inputs were used, as in {"ex": "e3", "ey": "e4"}."""
    aliases, name = channel_aliases(channels, USUAL_INPUTS), names.folder_name(paths)
    if unknown := [alias for alias in aliases if alias not in _INPUTS]:
        raise MtfastError(f"a LEMI-417 has no input {unknown[0]!r}; its inputs are {', '.join(_INPUTS)}")
    used = {
        own: (_INPUTS[alias], Sensor((), unit="nT" if own[0] == "h" else None))
        for alias, own in aliases.items()
    }
    parts, notes = readable(paths, partial(_part, name=name, channels=used))
    return assembled(parts, None, notes + dipole_notes(f"{name}: LEMI-417", channels, units, responses))


def _part(path: Path, name: str, channels: Mapping[str, tuple[Column, Sensor]]) -> Part:
    first, notes, sites = read_bytes(path, 0, _BLOCK_BYTES, what="first block"), list[str](), list[Site]()
    file, quarters = BlockFile(path, _BLOCK_BYTES, _SCANS), first[_INTERVAL]
    if not quarters:
        raise MtfastError(f"{path}: its first block has a sample interval of 0")

    def stamps() -> Iterator[tuple[int, Times]]:
        for offset, rows in file.blocks(0, notes, first[:5]):  # the model and the serial number
            seconds = calendar_seconds(_decimal(rows[:, 5:11]) + np.array([2000, 0, 0, 0, 0, 0]))
            if len(others := rows[:, _INTERVAL][rows[:, _INTERVAL] != quarters]) > len(rows) / 2:
                raise MtfastError(
                    f"{path}: its sample interval changes from {quarters / 4} to {others[0] / 4} s"
                )
            if not sites or sites[-1].latitude is None:
                sites.append(_site(name, rows[len(rows) // 2].tobytes()))
            yield offset, np.where(rows[:, _INTERVAL] == quarters, seconds, NO_TIME)

    traces = [
        Trace(file.sensors(own, channels), 4 / quarters, own.time * NS, (str(path),), notes)
        for own in file.stretches(stamps(), _SCANS * quarters // 4, notes)
    ]
    return Part(path, sites[-1], traces)


def _decimal(coded: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Two decimal digits a byte; −1 for a byte that is not."""
    return _DIGITS.take(coded.T).T


def _site(name: str, tag: bytes) -> Site:
    """Degrees and minutes to four decimals, each followed by its hemisphere."""
    north, east = tag[11:15].hex(), tag[16:21].hex()
    if not (north + east).isdigit() or tag[15] not in b"NSns" or tag[21] not in b"EWew":
        return Site(name)
    return site_at(name, degrees(int(north) / 1e4, chr(tag[15])), degrees(int(east) / 1e4, chr(tag[21])))
