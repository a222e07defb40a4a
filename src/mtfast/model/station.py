"""A station: a site, and the runs recorded there."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mtfast.model.clock import Time, interval_ns, to_datetime64, to_ns

CHANNELS = ("ex", "ey", "hx", "hy", "hz")
NOMINAL_AZIMUTH = {"ex": 0.0, "ey": 90.0, "hx": 0.0, "hy": 90.0}


class Sliceable(Protocol):
    """One channel's stored numbers. Slices lie inside the data, and may be taken from several threads."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: slice, /) -> Any: ...


@dataclass(frozen=True)
class Site:
    name: str = "station"
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    declination: float | None = None


@dataclass(frozen=True, eq=False)
class Sensor:
    """One channel of one run.

    `data[a:b] * gain`, divided in the frequency domain by `response(hertz)`, is in mV/km or nT along
    `azimuth` (degrees from geographic north; None is the channel's nominal axis). A response gives NaN
    at frequencies where it is not known.
    """

    data: Sliceable
    gain: float = 1.0
    azimuth: float | None = None
    response: Callable[[NDArray[np.float64]], NDArray[np.complex128]] | None = None


@dataclass(frozen=True, eq=False)
class Run:
    """Evenly spaced samples: sample k lies at start + k / sample_rate.

    `notes` holds what the user must be told about the data. A lazy reader may add to it while it reads.
    """

    sensors: Mapping[str, Sensor]
    sample_rate: float
    start_ns: int
    n_samples: int
    sources: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for name in CHANNELS if name in self.sensors)

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(self.n_samples * interval_ns(self.sample_rate))

    @property
    def start(self) -> np.datetime64:
        return to_datetime64(self.start_ns)

    @property
    def end(self) -> np.datetime64:
        return to_datetime64(self.end_ns)


@dataclass(frozen=True, eq=False)
class Station:
    """The runs of one site, in order of time."""

    site: Site
    runs: tuple[Run, ...]

    @classmethod
    def from_arrays(
        cls, channels: Mapping[str, Sliceable], sample_rate: float, start: Time, **site_hints: Any
    ) -> "Station":
        azimuths = site_hints.pop("azimuths", {})
        sensors = {name: Sensor(data, azimuth=azimuths.get(name)) for name, data in channels.items()}
        length = len(next(iter(channels.values())))
        return cls(Site(**site_hints), (Run(sensors, float(sample_rate), to_ns(start), length),))

    @classmethod
    def concat(cls, stations: Iterable["Station"]) -> "Station":
        parts = list(stations)
        runs = sorted((run for part in parts for run in part.runs), key=lambda run: run.start_ns)
        return cls(parts[0].site, tuple(runs))

    @property
    def name(self) -> str:
        return self.site.name

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for name in CHANNELS if any(name in run.sensors for run in self.runs))
