"""The site and the sensors of a recording.

The receiver writes recmeta.json. EMpower copies it to empower_recmeta.json, with the user's corrections and the
azimuths, so that one comes first. config.json is only what was asked of the receiver, and is not read.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mtfast.base.errors import MtfastError
from mtfast.base.text import listed, read_text
from mtfast.model.response import Response
from mtfast.model.station import NOMINAL_AZIMUTH, Sensor, Site
from mtfast.records.binary import MAX_SIDE_BYTES
from mtfast.records.formats.phoenix.calibration import Calibrations
from mtfast.records.formats.phoenix.strands import Strand
from mtfast.records.metadata import Channels, channel_aliases, number, require_renamed, text

_NAMES = "empower_recmeta.json", "recmeta.json"
_VOLTS_PER_MV = 1e-3


class Recording(NamedTuple):
    folder: Path
    strands: list[Strand]
    site: Site
    meta: Mapping[str, Any]
    sources: tuple[str, ...]
    notes: list[str]

    @property
    def calibrates(self) -> bool:
        """Whether the receiver recorded its own test signal."""
        return text(_part(self.meta, "calibration").get("type")) != ""

    @property
    def leap_seconds(self) -> float | None:
        return number(_part(self.meta, "timing").get("tm_leapSecAtRecStart"))


def open_recording(strands: list[Strand]) -> Recording:
    inner = strands[0].first.path.absolute().parent
    folder = inner if any((inner / name).is_file() for name in _NAMES) else inner.parent
    meta: Mapping[str, Any] = {}
    sources, notes = [], []
    for path in filter(Path.is_file, (folder / name for name in _NAMES)):
        sources.append(str(path))
        try:
            content = json.loads(read_text(path, MAX_SIDE_BYTES))
        except (ValueError, RecursionError) as error:
            notes.append(f"{path} is damaged ({error}), and is left out")
            continue
        if _entries(content, "chconfig", "chans"):
            meta = content
            break
        notes.append(f"{path} lists no channels, and is left out")
    layout, timing = _part(meta, "layout"), _part(meta, "timing")

    def place(edited: str, measured: str, limit: float) -> float | None:
        values = (number(layout.get(edited)), number(timing.get(measured)))
        return next((value for value in values if value is not None and abs(value) <= limit), None)

    latitude, longitude = place("lat", "gps_lat", 90), place("lon", "gps_lon", 180)
    position = (latitude, longitude, place("elev", "gps_alt", 2e4)) if latitude or longitude else (None,) * 3
    declination = place("Declination", "", 360) or None  # 0 is what EMpower writes until one is entered
    site = Site(text(layout.get("Station_Name")) or folder.name or "station", *position, declination)
    return Recording(folder, strands, site, meta, tuple(sources), notes)


def sensors_of(
    recording: Recording, channels: Channels, declared: set[str]
) -> tuple[dict[int, tuple[str, Sensor]], tuple[str, ...], list[str]]:
    """By the channel's number, its name and its sensor with no data; the files that they come from; and notes.

    The `declared` channels will be given a response by a hint.
    """
    folder, first, notes = recording.folder, recording.strands[0].first, list(recording.notes)
    inputs = _inputs(recording, channels, notes)
    calibrations = Calibrations(folder, first.began)
    filters = {
        name: calibrations.receiver(first.receiver, text(entry.get("tag")), number(entry.get("lp")))
        for name, (_, entry) in inputs.items()
    }
    # The inputs' filters are nearly alike, and so cancel in Z. To divide out only some would leave the rest in it.
    if declared or not all(filters.values()):
        why = (
            "responses are given" if declared else f"no .rxcal file of receiver {first.receiver} has them all"
        )
        corners = {number(entry.get("lp")) for _, entry in inputs.values()}
        harm = (
            "they are set alike, so they cancel in Z"
            if len(corners) == 1
            else "Z is wrong near their corners"
        )
        notes.append(f"{folder}: the receiver's low-pass filters are not divided out, since {why}; {harm}")
        filters = dict.fromkeys(filters)
    sensors = {}
    for name, (index, entry) in inputs.items():
        chain = [part for part in (filters[name], -1.0 if entry.get("polInv") is True else None) if part]
        length, fault = None, None
        if name[0] == "e":
            length = sum(number(entry.get(key)) or 0 for key in ("length1", "length2"))
        elif coil := calibrations.coil(serial := text(entry.get("serial"))):
            chain += [coil, _VOLTS_PER_MV]
        else:
            fault = (
                f"is in V, and coil {serial or '(no serial)'} has no calibration: put its .scal file beside "
                f"{folder.name}, or give responses in V/nT"
            )
        if fault and name == "hz" and name not in declared and len(inputs) > 1:
            notes.append(f"{folder}: hz is left out, since it {fault}")
            continue
        sensors[index] = (
            name,
            Sensor(
                (),
                unit="V",
                dipole_length=length if length and 0 < length < 1e6 else None,
                instrument=Response(*chain) if chain else None,
                fault=fault,
                electric=name[0] == "e",
                **_direction(recording, name),
            ),
        )
    layout = _part(recording.meta, "layout")
    if number(layout.get("Layout_Type")):
        notes.append(
            f"{folder}: its layout is of type {layout['Layout_Type']}, which is not known: check azimuths"
        )
    return sensors, (*recording.sources, *calibrations.used), list(dict.fromkeys(notes + calibrations.notes))


def _inputs(
    recording: Recording, channels: Channels, notes: list[str]
) -> dict[str, tuple[int, Mapping[str, Any]]]:
    """By channel, its number and its entry in recmeta.json. The hint may name a tag, as E3, or a number."""
    mapping = _entries(recording.meta, "channel_map", "mapping")
    tags = {number(entry.get("idx")): text(entry.get("tag")) for entry in mapping}
    entries = {text(entry.get("tag")): entry for entry in _entries(recording.meta, "chconfig", "chans")}
    aliases, inputs, spare = channel_aliases(channels), {}, []
    for index in sorted({strand.channel for strand in recording.strands}):
        tag = tags.get(index, "")
        name = aliases.get(str(index)) or aliases.get(tag.lower())
        if name in inputs:
            raise MtfastError(f"{recording.folder}: two channels are {name}: give the channels hint")
        if name:
            inputs[name] = index, entries.get(tag, {})
        else:
            spare.append(tag or str(index))
    require_renamed(channels, inputs, str(recording.folder))
    if not inputs:
        why = "; ".join(notes) or f"{recording.folder} has no recmeta.json that names the channels"
        raise MtfastError(f"{why}: give the channels hint with the numbers of their folders, as in ex=1,hx=2")
    if spare:
        notes.append(
            f"{recording.folder}: {listed(spare)} left out; the channels hint can take one, as in ex={spare[0]}"
        )
    return inputs


def _direction(recording: Recording, name: str) -> dict[str, Any]:
    """The layout gives the azimuths of E1 and H1 by the compass. The second of each pair is 90° clockwise."""
    turn = number(_part(recording.meta, "layout").get("E_Azimuth" if name[0] == "e" else "H1_Azimuth"))
    if name == "hz" or turn is None or abs(turn) > 360:
        return {}
    bearing = turn + NOMINAL_AZIMUTH[name]
    return {"bearing": bearing, "azimuth": bearing + (recording.site.declination or 0)}


def _part(content: Any, key: str) -> Mapping[str, Any]:
    part = content.get(key) if isinstance(content, Mapping) else None
    return part if isinstance(part, Mapping) else {}


def _entries(content: Any, outer: str, inner: str) -> list[Mapping[str, Any]]:
    entries = _part(content, outer).get(inner)
    return [entry for entry in entries if isinstance(entry, Mapping)] if isinstance(entries, list) else []
