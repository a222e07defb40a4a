"""A station: a site, the runs recorded there, and the sensors of each run."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtfast.base.checks import positive
from mtfast.base.errors import MtfastError, MtfastWarning, prefixed
from mtfast.base.times import NS, Time, duration_ns, interval_ns, iso, to_datetime64, to_ns
from mtfast.base.units import Unit, parse_unit
from mtfast.model.channel import Sliceable, as_sliceable
from mtfast.model.clock import Clock
from mtfast.model.response import Response, unit_mismatch, without_gain

CHANNELS = ("ex", "ey", "hx", "hy", "hz")
NOMINAL_AZIMUTH = {"ex": 0.0, "ey": 90.0, "hx": 0.0, "hy": 90.0}
GRID_TOLERANCE = 1e-3  # of a sample: stamps are rounded when they are written
SAME_RATE = 0.01  # rates this close are one nominal rate, as two clocks or two fits give it
MAX_SAMPLES_AT_ONCE = 2**31  # 16 GB: more is a span given by mistake


def channel_name(name: object) -> str:
    """One of CHANNELS, from any letter case and with B for H."""
    plain = str(name).strip().lower().replace("b", "h")
    if plain not in CHANNELS:
        raise MtfastError(f"{name!r} is not a channel: the names are {', '.join(CHANNELS)}")
    return plain


@dataclass(frozen=True)
class Site:
    """Where a station stood. None is unknown.

    Attributes
    ----------
    name : str
        The station's name in results and messages.
    latitude, longitude : float or None
        Degrees north and east.
    elevation : float or None
        Metres.
    declination : float or None
        Degrees east from geographic to magnetic north. It is a record only: each sensor has its own azimuth.

    Examples
    --------
    >>> import mtfast
    >>> mtfast.Station.from_arrays({"hx": [1.0]}, 1, "2024-05-10", name="S01", longitude=254.5).site
    Site(name='S01', latitude=None, longitude=-105.5, elevation=None, declination=None)
    """

    name: str = "station"
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    declination: float | None = None


class _Conversion(NamedTuple):
    gain: float
    problem: str | None  # what stands in the way of field units
    response: Response | None


@dataclass(frozen=True, eq=False)
class Sensor:
    """One channel of one run: its stored numbers, and the way from them to the field.

    A reader states what its file says, and scales nothing itself; hints then replace these fields.
    `data[a:b] * gain`, divided in the frequency domain by `response(hertz)`, is the field along `azimuth`.
    """

    data: Sliceable
    _: KW_ONLY
    azimuth: float | None = None  # degrees from geographic north; None is the nominal axis, frame unknown
    bearing: float | None = None  # degrees from magnetic north, where that is what the file gives
    unit: str | None = None  # of the stored numbers; None is mV/km or nT
    dipole_length: float | None = None  # metres; divides voltages, and nothing else
    instrument: Response | None = None  # the whole declared chain, gains included
    stamp_delay: float = 0.0  # seconds by which the run's grid is later than this channel's own stamps
    electric: bool = False  # set by the run, from the channel's name
    fault: str | None = None  # why the file's calibration is unusable, until a hint replaces it
    clock: Clock = ()  # what the hints add to this channel's stamps, beyond the run's start; the pass resamples it
    run_names: tuple[str, ...] = ()  # what its files call the runs that it comes from, if they name them
    _worked_out: ClassVar[_Conversion | None] = None  # each sensor has its own, but it is no field

    def __post_init__(self) -> None:
        # An attribute that first appears later, as a cached_property's does, costs 0.5 kB in each of 40 000 sensors.
        object.__setattr__(self, "_worked_out", None)

    @property
    def gain(self) -> float:
        """Every factor that does not depend on frequency. 1 where there is no way to field units."""
        return self._conversion.gain

    @property
    def response(self) -> Response | None:
        """What `gain` leaves to be divided out. NaN at frequencies where it is not known."""
        return self._conversion.response

    @property
    def calibrated(self) -> bool:
        """Whether the stored numbers can be brought to mV/km or nT."""
        return self._conversion.problem is None

    def require_calibrated(self, label: str) -> None:
        """Refuse numbers that cannot be brought to mV/km or nT. `label` names the station and channel."""
        if problem := self._conversion.problem:
            raise MtfastError(f"{label} {problem}")

    def describe(self) -> str:
        """One line: the stored unit, then each thing that is divided out, then the direction."""
        parts = [self._stored_unit]
        if self.instrument is not None:
            source = f" from {self.instrument.units_in}" if self.instrument.units_in else ""
            parts.append(f"response{source}: {self.instrument}")
        if self.stamp_delay:
            parts.append(f"sampled {-self.stamp_delay:+g} s off the run's grid")
        for _, seconds, rate in self.clock:
            parts.append(f"clock offset {seconds:+g} s, drift {1e6 * rate / (1 - rate):+g} ppm")
        if self.uses_dipole_length:
            parts.append(f"dipole {self.dipole_length:g} m")
        if self.azimuth is not None:
            parts.append(f"azimuth {self.azimuth:g}°")
        if problem := self._conversion.problem:
            parts.append(f"NOT CALIBRATED: it {problem}")
        return "; ".join(parts)

    @property
    def uses_dipole_length(self) -> bool:
        return self.electric and self.dipole_length is not None and self._input.kind == "voltage"

    @property
    def _field_unit(self) -> str:
        return "mV/km" if self.electric else "nT"

    @property
    def _stored_unit(self) -> str:
        """Numbers that still hold a response are in no unit of the field, whatever their file calls them."""
        if self.unit is None:
            return "unit not stated" if self.instrument or self.fault else f"taken as {self._field_unit}"
        labelled = self.instrument and parse_unit(self.unit).kind in ("electric", "magnetic")
        return f"labelled {self.unit}, before calibration" if labelled else self.unit

    @property
    def _input_name(self) -> str:
        """The unit of the numbers once the instrument is divided out."""
        return (self.instrument and self.instrument.units_in) or self.unit or self._field_unit

    @property
    def _input(self) -> Unit:
        return parse_unit(self._input_name)

    @property
    def _conversion(self) -> _Conversion:
        if self._worked_out:
            return self._worked_out
        chain = (
            Response(self.instrument or 1.0, delay=self.stamp_delay) if self.stamp_delay else self.instrument
        )
        found = _Conversion(*self._gain_and_problem(), None if chain is None else without_gain(chain))
        object.__setattr__(self, "_worked_out", found)
        return found

    def _gain_and_problem(self) -> tuple[float, str | None]:
        if self.fault:
            return 1.0, self.fault
        if (
            self.instrument
            and self.unit
            and (problem := unit_mismatch(self.instrument, self.unit, self._field_unit))
        ):
            return 1.0, problem
        (kind, size), name, chain = self._input, self._input_name, self.instrument
        divisor = chain.gain if chain else 1.0
        if kind == ("electric" if self.electric else "magnetic"):
            return size / divisor, None
        if kind in ("electric", "magnetic"):
            return 1.0, f"is in {name}, which cannot be turned into {self._field_unit}"
        if self.electric and kind == "voltage":
            if self.dipole_length is None:
                return 1.0, f"is in {name} and has no dipole length: give dipole_lengths, in metres"
            return size * 1000 / self.dipole_length / divisor, None
        if chain is None:
            return 1.0, f"is in {name} and has no response: give responses, or units if it is calibrated"
        if chain.units_in:
            return (
                1.0,
                f"has a response that starts from {name}, not from the field: give all of it in responses",
            )
        if self.electric and self.dipole_length is not None:
            return 1.0, (
                f"is in {name} with a dipole length, which its response may or may not include: "
                'give the response units_in, such as "mV" or "mV/km"'
            )
        return 1 / divisor, None


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Evenly spaced samples of one or more channels: sample k lies at start + k / sample_rate.

    Attributes
    ----------
    sensors : mapping of str to Sensor
        Per channel, the stored numbers with their unit, azimuth and response.
    sample_rate : float
        Hz.
    start_ns : int
        The first sample's time, in nanoseconds since 1970-01-01 UTC.
    n_samples : int
        Of each channel, gaps included.
    sources : tuple of str
        The files that the run comes from, hint files included.
    notes : list of str
        What was assumed or left out. Reading may add to them, and they become warnings of a result.

    Examples
    --------
    >>> import mtfast
    >>> (run,) = mtfast.Station.from_arrays({"hx": [1, 2, 3, 4]}, 2, "2024-05-10").runs
    >>> run
    <Run: hx, 4 samples at 2 Hz, 2024-05-10T00:00:00 to 2024-05-10T00:00:02>
    """

    sensors: Mapping[str, Sensor]
    sample_rate: float
    start_ns: int
    n_samples: int
    sources: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        sensors = {
            name: sensor if sensor.electric == (name[0] == "e") else replace(sensor, electric=name[0] == "e")
            for name, sensor in self.sensors.items()
        }
        object.__setattr__(self, "sensors", sensors)
        if max(abs(self.start_ns), self.end_ns) >= 2**63:
            raise MtfastError(
                f"{', '.join(self.sources) or 'the record'}: {self.n_samples} samples at "
                f"{self.sample_rate:g} Hz from this start lie outside the years 1678 to 2261"
            )

    @property
    def channels(self) -> tuple[str, ...]:
        """Those of ex, ey, hx, hy and hz that the run holds, in that order."""
        return tuple(name for name in CHANNELS if name in self.sensors)

    @property
    def end_ns(self) -> int:
        """`end`, in nanoseconds since 1970-01-01 UTC."""
        return self.start_ns + duration_ns(self.n_samples, self.sample_rate)

    @property
    def start(self) -> np.datetime64:
        """The first sample's time, UTC."""
        return to_datetime64(self.start_ns)

    @property
    def end(self) -> np.datetime64:
        """One interval after the last sample, UTC."""
        return to_datetime64(self.end_ns)

    def samples(
        self, channel: str, start: Time | None = None, end: Time | None = None
    ) -> NDArray[np.float64]:
        """One channel of this run, also where the runs of its station share no grid.

        Parameters
        ----------
        channel : str
            ex, ey, hx, hy or hz.
        start, end : str, datetime or numpy.datetime64, optional
            UTC, unless they carry a zone; `end` is exclusive. By default, the whole record.

        Returns
        -------
        numpy.ndarray
            E in mV/km or B in nT, along the sensor's axis, with NaN where there are no data. Units, dipole
            length and gains are applied; the part of a response that depends on frequency is still in them,
            so an induction coil's samples are not yet nT.

        Examples
        --------
        >>> import mtfast
        >>> (run,) = mtfast.Station.from_arrays({"hx": [1, 2, 3]}, 1, "2024-05-10").runs
        >>> run.samples("hx", end="2024-05-10T00:00:02")
        array([1., 2.])
        """
        return _samples([self], "the run", channel, start, end)

    def __repr__(self) -> str:
        return (
            f"<Run: {' '.join(self.channels)}, {self.n_samples} samples at {self.sample_rate:.10g} Hz, "
            f"{iso(self.start_ns)} to {iso(self.end_ns)}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Station:
    """The record of one site. Get one from `mtfast.read`, a `from_*` method or `concat`.

    Parameters
    ----------
    site : Site
        Name and position.
    runs : tuple of Run
        They are put in order of time, and those that overlap are merged or refused, as in `concat`. So no
        two of `station.runs` hold the same channel at the same time and rate.

    Examples
    --------
    >>> Station.from_arrays({"hx": np.zeros(60), "hy": np.zeros(60)}, 1, "2024-05-10", name="S01")
    <Station S01: hx hy at 1 Hz, 2024-05-10T00:00:00 to 2024-05-10T00:01:00, 1 run>
    """

    site: Site
    runs: tuple[Run, ...]

    def __post_init__(self) -> None:
        runs = sorted(dict.fromkeys(self.runs), key=lambda run: run.start_ns)
        if any(overlapping_runs(runs)):
            from mtfast.model.traces import merge_overlaps

            with prefixed(self.name):
                runs = merge_overlaps(runs)
        object.__setattr__(self, "runs", tuple(runs))

    @classmethod
    def from_arrays(
        cls, channels: Mapping[str, Any], sample_rate: float, start: Time, **site_hints: Any
    ) -> "Station":
        """A station of one run, from arrays. Nothing is read, and only lists are copied.

        Parameters
        ----------
        channels : mapping of str to array_like
            1-D arrays of one length, or anything sliceable, under the names ex, ey, hx, hy and hz. NaN and
            masked values are gaps. E is in mV/km and B in nT, unless the hints say otherwise.
        sample_rate : float
            Hz.
        start : str, datetime or numpy.datetime64
            The first sample's time: UTC, unless it carries a zone.
        **site_hints
            `name`, `latitude`, `longitude`, `elevation`, `declination`, `clock_offset`, `clock_drift`, `units`,
            `azimuths`, `dipole_lengths` and `responses`, as in `mtfast.read`.

        Returns
        -------
        Station

        Examples
        --------
        >>> station = Station.from_arrays(
        ...     {"ex": [0.5, 1.0]}, 1, "2024-05-10", units={"ex": "mV"}, dipole_lengths={"ex": 50}
        ... )
        >>> station.samples("ex")
        array([10., 20.])
        """
        from mtfast.model.hints import apply_hints

        if not hasattr(channels, "keys") or not list(channels.keys()):
            raise MtfastError(f"channels must map one or more of {', '.join(CHANNELS)} to arrays")
        sensors: dict[str, Sensor] = {}
        for key in list(channels.keys()):
            if (name := channel_name(key)) in sensors:
                raise MtfastError(f"channel {name} is given twice")
            sensors[name] = Sensor(as_sliceable(channels[key], f"channel {name}"))
        lengths = {name: len(sensor.data) for name, sensor in sensors.items()}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} {length}" for name, length in lengths.items())
            raise MtfastError(f"the channels differ in length ({listed}): fill what is missing with NaN")
        run = Run(sensors, positive(sample_rate, "sample_rate"), to_ns(start), max(lengths.values()))
        return apply_hints(cls(Site(), (run,)), **site_hints)

    @classmethod
    def from_obspy(
        cls,
        stream: Any,
        *,
        station: str | None = None,
        channels: Mapping[str, str] | None = None,
        **site_hints: Any,
    ) -> "Station":
        """A station from ObsPy traces, with no copy.

        A response attached to a trace is used, less what ObsPy's log says it has removed. With none, integers
        are counts and floats are mV/km or nT.

        Parameters
        ----------
        stream : obspy.Stream, obspy.Trace or list of traces
            With SEED codes such as LFN, LFE, LFZ, LQN and LQE. Traces that overlap must agree.
        station : str, optional
            Picks one of several stations.
        channels : mapping of str to str, optional
            The codes of channels that do not have the usual ones, as in ``{"hx": "H"}``.
        **site_hints
            `name`, `latitude`, `longitude`, `elevation`, `declination`, `clock_offset`, `clock_drift`, `units`,
            `azimuths`, `dipole_lengths` and `responses`, as in `mtfast.read`.

        Returns
        -------
        Station

        Examples
        --------
        >>> station = Station.from_obspy(obspy.read("S01.mseed"), declination=11.5)  # doctest: +SKIP
        """
        from mtfast.model.hints import apply_hints
        from mtfast.records.objects import from_obspy

        return apply_hints(from_obspy(stream, station, channels, site_hints), **site_hints)

    @classmethod
    def from_xarray(
        cls, dataset: Any, *, channels: Mapping[str, str] | None = None, **site_hints: Any
    ) -> "Station":
        """A station from an xarray Dataset. No sample is read.

        Parameters
        ----------
        dataset : xarray.Dataset
            One variable per channel, along a datetime coordinate (UTC) that is even but for missing rows. A
            variable's `units`, `azimuth` or `measurement_azimuth` (degrees) and `dipole_length` (metres)
            attributes are used, and the dataset's `station`, `latitude`, `longitude` and `elevation`.
        channels : mapping of str to str, optional
            The variables of channels that do not have the usual names, as in ``{"ex": "north"}``.
        **site_hints
            `name`, `latitude`, `longitude`, `elevation`, `declination`, `clock_offset`, `clock_drift`, `units`,
            `azimuths`, `dipole_lengths` and `responses`, as in `mtfast.read`.

        Returns
        -------
        Station

        Examples
        --------
        >>> station = Station.from_xarray(xarray.open_dataset("S01.nc"), name="S01")  # doctest: +SKIP
        """
        from mtfast.model.hints import apply_hints
        from mtfast.records.objects import from_xarray

        return apply_hints(from_xarray(dataset, channels, site_hints), **site_hints)

    @classmethod
    def concat(cls, stations: Iterable["Station"]) -> "Station":
        """Several records of one site as one station.

        Runs of one rate that hold a channel at the same time are compared there, in field units. If they agree
        they become one run, in which each fills the other's gaps. Nothing else is read.

        Parameters
        ----------
        stations : iterable of Station
            In any order. Name and position come from the first that has them. Positions over 1.1 km apart
            get a warning.

        Returns
        -------
        Station

        Raises
        ------
        MtfastError
            If runs overlap and differ in their values, azimuths, responses or sample times.

        Examples
        --------
        >>> first = Station.from_arrays({"hx": [1, 2, None]}, 1, "2024-05-10T00:00:00")
        >>> second = Station.from_arrays({"hx": [2, 3, 4]}, 1, "2024-05-10T00:00:01")
        >>> Station.concat([first, second]).samples("hx")
        array([1., 2., 3., 4.])
        """
        from mtfast.model.positions import other_positions

        parts = list(stations) if isinstance(stations, Iterable) else []
        if not parts or not all(isinstance(part, Station) for part in parts):
            raise MtfastError("concat needs a list of one or more stations")
        station = combined(parts)
        for note in other_positions(station.site, (part.site for part in parts)):
            warnings.warn(note, MtfastWarning, stacklevel=2)
        return station

    @property
    def name(self) -> str:
        """The name of the site."""
        return self.site.name

    @property
    def channels(self) -> tuple[str, ...]:
        """Those of ex, ey, hx, hy and hz that any run holds, in that order."""
        return tuple(name for name in CHANNELS if any(name in run.sensors for run in self.runs))

    @property
    def sample_rate(self) -> float:
        """In Hz. Refused if the runs differ in rate."""
        rates = {interval_ns(run.sample_rate): run.sample_rate for run in self._recorded}
        if len(rates) > 1:
            listed = ", ".join(f"{rate:.10g}" for rate in sorted(rates.values()))
            raise MtfastError(
                f"{self.name} has runs at several rates ({listed} Hz): ask each of station.runs"
            )
        return self._recorded[0].sample_rate

    @property
    def start(self) -> np.datetime64:
        """The first sample's time, UTC."""
        return to_datetime64(min(run.start_ns for run in self._recorded))

    @property
    def end(self) -> np.datetime64:
        """One interval after the last sample, UTC."""
        return to_datetime64(max(run.end_ns for run in self._recorded))

    def samples(
        self, channel: str, start: Time | None = None, end: Time | None = None
    ) -> NDArray[np.float64]:
        """One channel on an even grid. Refused if the runs differ in rate or lie off each other's grid.

        Parameters
        ----------
        channel : str
            ex, ey, hx, hy or hz.
        start, end : str, datetime or numpy.datetime64, optional
            UTC, unless they carry a zone; `end` is exclusive. By default, the whole record.

        Returns
        -------
        numpy.ndarray
            E in mV/km or B in nT, along the sensor's axis, with NaN where there are no data. Units, dipole
            length and gains are applied; the part of a response that depends on frequency is still in them,
            so an induction coil's samples are not yet nT.

        Examples
        --------
        >>> station = Station.from_arrays({"hx": [1, None, 3]}, 1, "2024-05-10", units={"hx": "uT"})
        >>> station.samples("hx", start="2024-05-10T00:00:01")
        array([  nan, 3000.])
        """
        _ = self.sample_rate  # refuses mixed rates
        return _samples(self._recorded, self.name, channel, start, end)

    @property
    def _recorded(self) -> Sequence[Run]:
        """The runs with samples, if there are any: the stamps and rate of an empty run mean little."""
        if not self.runs:
            raise MtfastError(f"{self.name} has no runs")
        return [run for run in self.runs if run.n_samples] or self.runs

    def _repr_html_(self) -> str:
        from mtfast.plots.displays import station_html

        return station_html(self)

    def __repr__(self) -> str:
        if not self.runs:
            return f"<Station {self.name}: no runs>"
        rates = ", ".join(f"{rate:.10g}" for rate in sorted({run.sample_rate for run in self._recorded}))
        count = f"{len(self.runs)} run{'s' * (len(self.runs) > 1)}"
        return (
            f"<Station {self.name}: {' '.join(self.channels)} at {rates} Hz, "
            f"{iso(to_ns(self.start))} to {iso(to_ns(self.end))}, {count}>"
        )


def combined(parts: Sequence[Station]) -> Station:
    """All their runs, and each fact of the site from the first that has it."""
    facts: dict[str, Any] = {}
    for fact in fields(Site):
        values = (getattr(part.site, fact.name) for part in parts)
        facts[fact.name] = next((value for value in values if value != fact.default), fact.default)
    return Station(Site(**facts), tuple(run for part in parts for run in part.runs))


def run_names(run: Run) -> tuple[str, ...]:
    """What its files call it. Runs that were joined have the names of all."""
    return tuple(dict.fromkeys(name for sensor in run.sensors.values() for name in sensor.run_names))


def calibrated_part(station: Station, channels: Iterable[str] = CHANNELS) -> tuple[Station, list[str]]:
    """Without the runs of a channel that cannot be calibrated, if others can; and a note for each such run."""
    usable = {n for run in station.runs if run.n_samples for n, s in run.sensors.items() if s.calibrated}
    usable.intersection_update(channels)
    runs, notes = [], []
    for number, run in enumerate(station.runs, 1):
        if bad := [
            n for n in run.channels if n in usable and not run.sensors[n].calibrated and run.n_samples
        ]:
            notes.append(
                f"{station.name}: run {', '.join(run_names(run)) or number}, from {iso(run.start_ns)}, is used "
                f"without {', '.join(bad)}: there {bad[0]} {run.sensors[bad[0]]._conversion.problem}"
            )
            run = replace(run, sensors={n: s for n, s in run.sensors.items() if n not in bad})
        runs += [run] * bool(run.sensors)
    return replace(station, runs=tuple(runs)) if notes else station, notes


def overlapping_runs(runs: Iterable[Run]) -> Iterator[tuple[Run, Run]]:
    """Of runs in order of time, the pairs of one rate that hold a channel at the same time."""
    unfinished: dict[Run, int] = {}  # with the time of the last sample
    for run in (run for run in runs if run.n_samples):
        unfinished = {earlier: last_ns for earlier, last_ns in unfinished.items() if last_ns >= run.start_ns}
        for earlier in unfinished:
            same_rate = math.isclose(earlier.sample_rate, run.sample_rate, rel_tol=SAME_RATE)
            if same_rate and earlier.sensors.keys() & run.sensors.keys():
                yield earlier, run
        unfinished[run] = run.end_ns - round((1 - GRID_TOLERANCE) * NS / run.sample_rate)


def _samples(
    runs: Sequence[Run], owner: str, channel: str, start: Time | None, end: Time | None
) -> NDArray[np.float64]:
    name = channel_name(channel)
    if not any(name in run.sensors for run in runs):
        raise MtfastError(f"{owner} has no channel {name}")
    start_ns = min(run.start_ns for run in runs) if start is None else to_ns(start)
    end_ns = max(run.end_ns for run in runs) if end is None else to_ns(end)
    if end_ns < start_ns:
        raise MtfastError(f"{owner}: the end, {iso(end_ns)}, lies before the start, {iso(start_ns)}")
    inside = [run for run in runs if run.start_ns < end_ns and run.end_ns > start_ns]
    origin, step = (inside or runs)[0].start_ns, interval_ns(runs[0].sample_rate)
    first, stop = (math.ceil((ns - origin) / step - GRID_TOLERANCE) for ns in (start_ns, end_ns))
    if stop - first > MAX_SAMPLES_AT_ONCE:
        raise MtfastError(f"{owner}: {stop - first} samples are too many at once: give a start and an end")
    values = np.full(stop - first, np.nan)
    for run in (run for run in inside if name in run.sensors):
        position = (run.start_ns - origin) / step
        offset = round(position)
        if abs(position - offset) > GRID_TOLERANCE:
            raise MtfastError(
                f"{owner}: the samples of the run from {iso(run.start_ns)} fall between those of the "
                "run before it: ask each of station.runs"
            )
        sensor = run.sensors[name]
        try:
            sensor.require_calibrated(f"{name} of {owner}")
        except MtfastError as error:
            warnings.warn(f"these are the stored numbers, since {error}", MtfastWarning, stacklevel=3)
        low, high = max(first, offset), min(stop, offset + run.n_samples)
        if low < high:
            stored = np.asarray(sensor.data[low - offset : high - offset], dtype=np.float64)
            target = values[low - first : high - first]
            np.multiply(stored, sensor.gain, out=target, where=np.isfinite(stored))
    return values


def distance_between(one: Site, other: Site) -> float | None:
    """In km along a great circle, by the haversine formula. None if a position is not known."""
    north, east = np.radians(np.array([(s.latitude, s.longitude) for s in (one, other)], float)).T
    half = (
        np.sin((north[1] - north[0]) / 2) ** 2 + np.cos(north).prod() * np.sin((east[1] - east[0]) / 2) ** 2
    )
    return float(2 * 6371 * np.arcsin(np.sqrt(min(half, 1)))) if np.isfinite(half) else None
