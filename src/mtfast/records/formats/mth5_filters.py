"""The filters of an MTH5 survey, and which of them are still in a channel's numbers."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtfast.base.checks import finite, positive
from mtfast.base.errors import MtfastError
from mtfast.base.units import is_unit, parse_unit
from mtfast.model.response import Response
from mtfast.records.metadata import number, text

_TYPES = ("coefficient", "zpk", "fap", "time_delay", "fir")
_FIELDS = ("electric", "magnetic")


@dataclass(frozen=True)
class Filter:
    name: str
    response: Response
    units_in: str
    units_out: str


@dataclass(frozen=True)
class Calibration:
    """The fields of a Sensor, and what the user should know of how they were chosen."""

    unit: str | None
    instrument: Response | None = None
    dipole_length: float | None = None
    fault: str | None = None
    doubts: tuple[str, ...] = ()


def listed_filters(attrs: Any) -> tuple[tuple[str, bool], ...]:
    """The name of each filter of a channel, in order, and its `applied` flag."""
    if listing := text(attrs.get("filters")):
        try:
            entries = [entry.get("applied_filter", entry) for entry in json.loads(listing)]
            pairs = [(entry["name"], entry.get("applied", True)) for entry in entries]
        except (ValueError, TypeError, KeyError, AttributeError):
            raise MtfastError(f"its list of filters cannot be read: {listing[:60]!r}") from None
    else:
        prefix = "filter" if "filter.name" in attrs else "filtered"
        names = _items(attrs.get(f"{prefix}.name", ()))
        flags = _items(attrs.get(f"{prefix}.applied", True)) or [True]
        if len(flags) not in (1, len(names)) and any(map(text, names)):
            raise MtfastError(f"it lists {len(names)} filters but {len(flags)} 'applied' flags")
        pairs = list(zip(names, flags * len(names) if len(flags) == 1 else flags, strict=False))
    return tuple((text(name), text(flag).lower() in ("true", "1")) for name, flag in pairs if text(name))


def _items(value: Any) -> list[Any]:
    if isinstance(value, str | bytes):
        return [item.strip(" '\"") for item in text(value).strip("[]").split(",")]
    return list(np.atleast_1d(value))


class Filters:
    """One survey's filters, each read once."""

    def __init__(self, group: Any) -> None:
        kinds = [kind for kind in _TYPES if group is not None and kind in group]
        self._group = group
        self._places = {name.lower(): (kind, name) for kind in kinds for name in group[kind]}
        self._known: dict[tuple[Any, ...], Calibration] = {}

    def calibration(
        self, listed: tuple[tuple[str, bool], ...], unit: str, length: float | None, integers: bool
    ) -> Calibration:
        key = (listed, unit, length, integers)
        if key not in self._known:
            try:
                stages = self._still_in_data(listed, unit, integers)
                self._known[key] = _calibration(stages, unit, length, listed)
            except MtfastError as error:
                fault = f"cannot be calibrated from its file ({error}): give responses, or units"
                self._known[key] = Calibration(unit if is_unit(unit) else None, fault=fault)
        return self._known[key]

    def _still_in_data(self, listed: tuple[tuple[str, bool], ...], unit: str, integers: bool) -> list[Filter]:
        if any(applied for _, applied in listed):
            return [self._load(name) for name, applied in listed if applied]
        if _kind(unit) in _FIELDS and not integers:
            return []
        # Older files say false on raw numbers, and some label raw integers with the field's unit.
        stages = [self._load(name) for name, _ in listed]
        raw = _kind(unit) not in _FIELDS or any(_kind(stage.units_out) == "counts" for stage in stages)
        return stages if raw else []

    def _load(self, name: str) -> Filter:
        place = self._places.get(name.replace("/", " per ").lower())
        if place is None:
            raise MtfastError(f"its filter {name!r} is not there")
        group = self._group[place[0]][place[1]]
        try:
            response = _response(place[0], group)
        except (MtfastError, KeyError, ValueError, TypeError) as error:
            raise MtfastError(f"filter {name!r}: {error}") from None
        return Filter(name, response, text(group.attrs.get("units_in")), text(group.attrs.get("units_out")))


def _kind(unit: str) -> str | None:
    return parse_unit(unit).kind if is_unit(unit) else None


def _calibration(
    stages: list[Filter], unit: str, length: float | None, listed: tuple[tuple[str, bool], ...]
) -> Calibration:
    if not stages:
        if not unit:
            doubt = "has no unit in the file, and is taken as mV/km or nT unless the units hint gives one"
            return Calibration(None, None, length, doubts=(doubt,))
        parse_unit(unit)
        return Calibration(unit, None, length)
    chain = Response([stage.response for stage in stages])
    source = next(
        (stage.units_in for stage in stages if _kind(stage.units_in) in _FIELDS), stages[0].units_in
    )
    end = next((stage.units_out for stage in reversed(stages) if stage.units_out), "")
    doubts = []
    if _kind(unit) in _FIELDS and _kind(source) not in _FIELDS and source.lower() == end.lower():
        return Calibration(unit, chain, length)  # what calibration leaves behind, such as a delay
    if _kind(unit) not in _FIELDS and len({applied for _, applied in listed}) > 1:
        left_out = ", ".join(name for name, applied in listed if not applied)
        doubts.append(f"is raw, but the file marks {left_out} as not in the data, so that is not divided out")
    if not source:
        doubts.append("has filters that name no input unit; they are taken to start from mV/km or nT")
        return Calibration(unit if is_unit(unit) else None, chain, doubts=tuple(doubts))
    if _kind(unit) in _FIELDS and _kind(end) in ("counts", "voltage"):
        doubts.append(
            f"is labelled {unit}, but its filters end in {end} and are divided out; "
            "if it is calibrated already, say so with the units hint"
        )
        unit = end
    unit = unit if is_unit(unit) else end if is_unit(end) else "counts"
    if parse_unit(source).kind == "voltage" and any(map(_is_dipole, stages)):
        raise MtfastError(f"its filters hold a dipole, yet start from {source} and not from the field")
    if (implied := _dipole_length(stages, length)) is None:
        return Calibration(unit, Response(chain, units_in=source), length, doubts=tuple(doubts))
    if length and abs(implied / length - 1) > 0.01:
        doubts.append(
            f"has a dipole of {implied:g} m in its filters, which counts, but {length:g} m beside them"
        )
    # With the dipole taken out of the chain, a hint can replace its length.
    logger = Response(chain, gain=1000 / (implied * parse_unit(source).size), units_in="mV")
    return Calibration(unit, logger, implied, doubts=tuple(doubts))


def _is_dipole(stage: Filter) -> bool:
    return "dipole" in stage.name.lower() or _kind(stage.units_out) == "electric"


def _dipole_length(stages: list[Filter], stated: float | None) -> float | None:
    """The length in the stage that turns a field into a voltage, if that stage is the dipole alone."""
    for stage in stages:
        if (_kind(stage.units_in), _kind(stage.units_out)) == ("electric", "voltage"):
            sizes = parse_unit(stage.units_out).size / parse_unit(stage.units_in).size
            length = abs(stage.response.gain) * sizes * 1000
            if _is_dipole(stage) or (stated and abs(length / stated - 1) < 0.01):
                return length
    return None


def _response(kind: str, group: Any) -> Response:
    attrs = group.attrs
    if kind == "time_delay":
        return Response(delay=attrs["delay"])
    gain = attrs["gain"] if kind == "coefficient" else attrs.get("gain", 1.0)
    if kind == "zpk":
        zeros, poles = (_roots(group, name) for name in ("zeros", "poles"))
        normalization = attrs.get("normalization_factor", 1.0)
        return Response(gain=gain, zeros=zeros, poles=poles, normalization=normalization)
    if kind == "fap":
        rows = group["fap_table"][()]
        table = np.column_stack([rows["frequency"], rows["amplitude"], np.degrees(rows["phase"])])
        return Response(gain=gain, table=table)
    return _fir(group, finite(gain, "gain")) if kind == "fir" else Response(gain=gain)


def _roots(group: Any, name: str) -> list[complex]:
    values: Any = group[name][()] if name in group else np.empty(0)
    if values.dtype.names:
        values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
    return list(values)


def _fir(group: Any, gain: float) -> Response:
    """A symmetric filter is stored as its first half, with the middle tap once if there is one."""
    taps = np.asarray(group["coefficients"][()], dtype=np.float64)
    mirror = {"even": taps[::-1], "odd": taps[-2::-1]}.get(
        text(group.attrs.get("symmetry")).lower(), taps[:0]
    )
    taps = np.concatenate([taps, mirror])
    rate = positive(group.attrs["decimation_input_sample_rate"], "decimation_input_sample_rate")
    hertz = number(group.attrs.get("gain_frequency")) or 0.0
    level = abs(Response(fir=taps, fir_rate=rate)(hertz)) if hertz else taps.sum()
    if level == 0:
        raise MtfastError("it passes nothing at its gain_frequency")
    return Response(gain=gain, fir=taps / level, fir_rate=rate)
