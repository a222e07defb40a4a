"""One channel of one run: its stored numbers, and the way from them to the field."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.units import Unit, parse_unit
from mtfast.model.response import Response, without_gain

CHANNELS = ("ex", "ey", "hx", "hy", "hz")
NOMINAL_AZIMUTH = {"ex": 0.0, "ey": 90.0, "hx": 0.0, "hy": 90.0}


def channel_name(name: object) -> str:
    """One of CHANNELS, from any letter case and with B for H."""
    plain = str(name).strip().lower().replace("b", "h")
    if plain not in CHANNELS:
        raise MtfastError(f"{name!r} is not a channel: the names are {', '.join(CHANNELS)}")
    return plain


class Sliceable(Protocol):
    """One channel's stored numbers. Slices lie inside the data, and may be taken from several threads."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: slice, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Sensor:
    """A reader states what its file says, and scales nothing itself; hints then replace these fields.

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

    @property
    def gain(self) -> float:
        """Every factor that does not depend on frequency. 1 where there is no way to field units."""
        return self._calibration[0]

    @cached_property
    def response(self) -> Response | None:
        """What `gain` leaves to be divided out. NaN at frequencies where it is not known."""
        if self.instrument is None and not self.stamp_delay:
            return None
        return without_gain(Response(self.instrument or 1.0, delay=self.stamp_delay))

    def require_calibrated(self, label: str) -> None:
        """Refuse numbers that cannot be brought to mV/km or nT. `label` names the station and channel."""
        if problem := self._calibration[1]:
            raise MtfastError(f"{label} {problem}")

    def describe(self) -> str:
        """One line: the stored unit, then each thing that is divided out, then the direction."""
        parts = [self.unit or self._field_unit]
        if self.instrument is not None:
            source = f" from {self.instrument.units_in}" if self.instrument.units_in else ""
            parts.append(f"response{source}: {self.instrument}")
        if self.stamp_delay:
            parts.append(f"sampled {-self.stamp_delay:+g} s off the run's grid")
        if self.uses_dipole_length:
            parts.append(f"dipole {self.dipole_length:g} m")
        if self.azimuth is not None:
            parts.append(f"azimuth {self.azimuth:g}°")
        if problem := self._calibration[1]:
            parts.append(f"NOT CALIBRATED: it {problem}")
        return "; ".join(parts)

    @property
    def uses_dipole_length(self) -> bool:
        return self.electric and self.dipole_length is not None and self._input.kind == "voltage"

    @property
    def _field_unit(self) -> str:
        return "mV/km" if self.electric else "nT"

    @property
    def _input_name(self) -> str:
        """The unit of the numbers once the instrument is divided out."""
        return (self.instrument and self.instrument.units_in) or self.unit or self._field_unit

    @property
    def _input(self) -> Unit:
        return parse_unit(self._input_name)

    @cached_property
    def _calibration(self) -> tuple[float, str | None]:
        """The gain, and what stands in the way of field units."""
        if self.fault:
            return 1.0, self.fault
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


@dataclass(frozen=True, eq=False)
class _Slices:
    """Any sliceable object, giving plain arrays with NaN for what is masked."""

    source: Any
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: slice, /) -> NDArray[Any]:
        part = self.source[index]
        if type(part) is np.ndarray:
            return part
        return np.asarray(np.ma.filled(np.ma.asarray(part, dtype=np.float64), np.nan))


def as_sliceable(data: Any, label: str) -> Sliceable:
    """Check a user's array by its shape and type alone. Only lists and tuples are copied."""
    if isinstance(data, list | tuple | range):
        try:
            data = np.array(data, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise MtfastError(f"{label} must hold numbers: {error}") from None
    if isinstance(data, str | bytes | dict) or not hasattr(data, "__getitem__"):
        raise MtfastError(f"{label} must be a 1-D array, not {type(data).__name__}")
    shape: Any = getattr(data, "shape", None)
    if shape is None:
        shape = [len(data)] if hasattr(data, "__len__") else []
    if len(shape) != 1:
        raise MtfastError(f"{label} must be a 1-D array, but its shape is {tuple(shape)}")
    if getattr(getattr(data, "dtype", None), "kind", "f") not in "fiu":
        raise MtfastError(f"{label} must hold real numbers, not {data.dtype}")
    if type(data) in (np.ndarray, np.memmap):
        array: Sliceable = data
        return array
    return _Slices(getattr(data, "iloc", data), int(shape[0]))
