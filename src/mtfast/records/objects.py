"""Stations from ObsPy streams and xarray datasets. Neither package is imported."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtfast.base.checks import positive
from mtfast.base.errors import MtfastError
from mtfast.base.units import is_unit
from mtfast.model.channel import Sliceable, as_sliceable, section
from mtfast.model.hints import apply_hints
from mtfast.model.response import Response
from mtfast.model.station import Sensor, Site, Station
from mtfast.model.traces import Trace, join
from mtfast.records.metadata import (
    ALIASES,
    Channels,
    channel_aliases,
    number,
    require_renamed,
    sensor_in,
    text,
)
from mtfast.records.names import choose
from mtfast.records.spacing import even_stretches

# A SEED code is a band, then F for a magnetometer or Q for an electric dipole, then the direction.
_DIRECTIONS = {"x": "nx1", "y": "ey2", "z": "z3"}
_SEED = {
    band + instrument + letter: kind + axis
    for band in "fgdcesbhmlvurptqw"
    for instrument, kind in (("f", "h"), ("q", "e"))
    for axis, letters in _DIRECTIONS.items()
    for letter in letters
    if kind + axis != "ez"
} | {"x": "hx", "y": "hy", "z": "hz"}
_EVALRESP = threading.Lock()  # the C library behind ObsPy's responses keeps global state


@dataclass(frozen=True)
class _SeedResponse:
    response: Any = field(hash=False)
    __name__ = "evalresp"

    def __call__(self, hertz: NDArray[np.float64]) -> Any:
        with _EVALRESP:
            return self.response.get_evalresp_response_for_frequencies(hertz, output="DEF")


def from_obspy(stream: Any, station: str | None, channels: Channels) -> Station:
    aliases = channel_aliases(channels, ALIASES | _SEED)
    given = list(stream) if isinstance(stream, Iterable) and not hasattr(stream, "stats") else [stream]
    if others := [trace for trace in given if not hasattr(trace, "stats")]:
        raise MtfastError(f"give an ObsPy Stream or its traces, not {type(others[0]).__name__}")
    if not (found := [(trace.stats.station, trace) for trace in given if len(trace.data)]):
        raise MtfastError("the stream holds no samples")
    name, own = choose(found, station, "the stream")
    traces, ids = [], dict[str, str]()
    for trace in own:
        if (channel := aliases.get(trace.stats.channel.lower())) is None:
            continue
        if ids.setdefault(channel, trace.id) != trace.id:
            raise MtfastError(f"both {ids[channel]} and {trace.id} could be {channel}: select one of them")
        rate = positive(trace.stats.sampling_rate, f"the sample rate of {trace.id}")
        traces.append(Trace({channel: _seed_sensor(trace)}, rate, trace.stats.starttime.ns, name=trace.id))
    if not traces:
        codes = sorted({trace.stats.channel for trace in own})
        raise MtfastError(f"none of {codes} is known as E or B: name them with the channels hint, as in hx=H")
    require_renamed(channels, ids, "the stream")
    position = own[0].stats.get("coordinates", {})
    return _placed(Station(Site(name or Site.name), join(traces)), position)


def _seed_sensor(trace: Any) -> Sensor:
    data = as_sliceable(trace.data, trace.id)
    response = trace.stats.get("response")
    if response is not None and response.response_stages:
        source = response.response_stages[0].input_units or ""
        if not is_unit(source):
            fault = f"has a response from {source!r}, which is no unit of E or B: give responses"
            return Sensor(data, unit="counts", fault=fault)
        return Sensor(data, unit="counts", instrument=Response(_SeedResponse(response), units_in=source))
    if trace.stats.calib != 1:
        fault = f"has calib = {trace.stats.calib:g} in a unit that is not stated: give responses, or units"
        return Sensor(data, unit="counts", fault=fault)
    return Sensor(data, unit=None if trace.data.dtype.kind == "f" else "counts")


def from_xarray(dataset: Any, channels: Channels) -> Station:
    aliases = channel_aliases(channels)
    if not hasattr(dataset, "data_vars"):
        raise MtfastError("give an xarray Dataset with one variable per channel, not a DataArray")
    variables: dict[str, Any] = {}
    for key, variable in dataset.data_vars.items():
        channel = aliases.get(str(key).lower())
        if channel and variables.setdefault(channel, variable) is not variable:
            raise MtfastError(
                f"both {variables[channel].name} and {key} could be {channel}: drop one of them"
            )
    if not variables:
        raise MtfastError(f"none of {list(dataset.data_vars)} is a channel: name them with the channels hint")
    require_renamed(channels, variables, "the dataset")
    traces = []
    spacings: dict[str, tuple[float, list[tuple[int, int]]]] = {}
    for channel, variable in variables.items():
        data = as_sliceable(variable.variable, f"variable {variable.name}")
        dimension = variable.dims[0]
        times = dataset[dimension].values
        if times.dtype.kind != "M" or np.isnat(times).any():
            raise MtfastError(f"the coordinate {dimension} must hold dates and times, with none missing")
        stamps = times.astype("datetime64[ns]", copy=False).view(np.int64)
        if dimension not in spacings:
            spacings[dimension] = even_stretches(stamps, f"the coordinate {dimension}")
        rate, stretches = spacings[dimension]
        for first, length in stretches:
            sensor = _labelled_sensor(channel, section(data, first, first + length), variable.attrs)
            traces.append(Trace({channel: sensor}, rate, int(stamps[first])))
    name = text(dataset.attrs.get("station", dataset.attrs.get("name"))) or Site.name
    return _placed(Station(Site(name), join(traces)), dataset.attrs)


def _labelled_sensor(channel: str, data: Sliceable, attrs: Mapping[str, Any]) -> Sensor:
    return replace(
        sensor_in(text(attrs.get("units"))),
        data=data,
        azimuth=None if channel == "hz" else number(attrs.get("azimuth")),
        dipole_length=abs(number(attrs.get("dipole_length")) or 0) or None,
    )


def _placed(station: Station, facts: Mapping[str, Any]) -> Station:
    return apply_hints(
        station, **{key: number(facts.get(key)) for key in ("latitude", "longitude", "elevation")}
    )
