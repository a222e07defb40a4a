"""Instrument responses: what lies between the field and the stored numbers."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtfast.base.checks import finite, positive
from mtfast.base.errors import MtfastError
from mtfast.base.units import parse_unit
from mtfast.model.response_table import Table, make_table

Hertz = NDArray[np.float64]
Values = NDArray[np.complex128]
Stage = Callable[[Hertz], Values]
_KEYS = ("gain", "zeros", "poles", "normalization", "table", "delay", "fir", "fir_rate", "units_in")


@dataclass(frozen=True)
class PolesZeros:
    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    normalization: float

    def __call__(self, hertz: Hertz) -> Values:
        s = 2j * np.pi * hertz[:, None]
        ratio: Values = np.prod(s - np.array(self.zeros), axis=1) / np.prod(s - np.array(self.poles), axis=1)
        return self.normalization * ratio

    def __str__(self) -> str:
        return f"poles and zeros ({len(self.poles)} and {len(self.zeros)})"


@dataclass(frozen=True)
class Delay:
    seconds: float

    def __call__(self, hertz: Hertz) -> Values:
        values: Values = np.exp(-2j * np.pi * self.seconds * hertz)
        return values

    def __str__(self) -> str:
        return f"delay {self.seconds:g} s"


@dataclass(frozen=True)
class Fir:
    taps: tuple[float, ...]
    rate: float

    def __call__(self, hertz: Hertz) -> Values:
        return np.asarray(np.polyval(self.taps[::-1], np.exp(-2j * np.pi * hertz / self.rate)))

    def __str__(self) -> str:
        return f"FIR ({len(self.taps)} taps at {self.rate:g} Hz)"


@dataclass(frozen=True)
class Function:
    function: Callable[[Hertz], ArrayLike] = field(hash=False)

    def __call__(self, hertz: Hertz) -> Values:
        try:
            return np.broadcast_to(np.asarray(self.function(hertz.copy()), np.complex128), hertz.shape)
        except (TypeError, ValueError) as error:
            raise MtfastError(
                f"the response {self} must take an array of frequencies and give one number for each: {error}"
            ) from error

    def __str__(self) -> str:
        return f"function {getattr(self.function, '__name__', type(self.function).__name__)}"


@dataclass(frozen=True, init=False, repr=False)
class Response:
    """An instrument's response: stored numbers per unit of input, by which spectra are divided.

    It is the product of everything given, with the time factor exp(+iωt) and s = 2πif.

    Parameters
    ----------
    *parts
        Each is a Response, a gain, the path of a table, a function of an array of frequencies in Hz, a
        mapping of the keywords below, or a list of these.
    gain : float
        A constant, such as mV per nT.
    zeros, poles : sequence of complex, or of [real, imaginary]
        In rad/s. They give normalization × Π(s − zero) / Π(s − pole).
    normalization : float
        The factor of that product.
    table : path or array_like, optional
        A text file, or rows, of frequency (Hz), amplitude and phase (degrees). A file's heading may give
        another order or other units. NaN outside its range.
    delay : float
        Seconds by which the record lags the field: exp(−s × delay).
    fir : array_like, optional
        The taps of a causal filter: Σ tapₖ exp(−s k / fir_rate).
    fir_rate : float, optional
        The rate at which that filter runs, in Hz.
    units_in : str, optional
        The unit of the input, such as "mV" for a logger that does not know its dipole's length. By default
        it is the field, in mV/km or nT.

    Examples
    --------
    >>> coil = Response(gain=140, zeros=[0], poles=[-2 * np.pi], units_in="nT")  # a corner at 1 Hz
    >>> coil([1.0]).round()
    array([70.+70.j])
    """

    gain: float
    units_in: str | None
    _stages: tuple[Stage, ...]

    def __init__(
        self,
        *parts: Any,
        gain: float = 1.0,
        zeros: Sequence[Any] = (),
        poles: Sequence[Any] = (),
        normalization: float = 1.0,
        table: Any = None,
        delay: float = 0.0,
        fir: ArrayLike | None = None,
        fir_rate: float | None = None,
        units_in: str | None = None,
    ) -> None:
        gain = finite(gain, "gain")
        stages: list[Stage] = []
        for part in map(_plain, parts):
            if callable(part) and not isinstance(part, Response):
                stages.append(Function(part))
                continue
            link = _link(part)
            gain *= link.gain
            stages += link._stages
            units_in = units_in or link.units_in
        roots = PolesZeros(
            _roots(zeros, "zeros"), _roots(poles, "poles"), finite(normalization, "normalization")
        )
        if roots.zeros or roots.poles:
            stages.append(roots)
        else:
            gain *= roots.normalization
        if table is not None:
            stages.append(make_table(table))
        if fir is not None or fir_rate is not None:
            stages.append(Fir(_taps(fir), positive(fir_rate, "fir_rate")))
        if seconds := finite(delay, "delay"):
            stages.append(Delay(seconds))
        if gain == 0 or roots.normalization == 0:
            raise MtfastError("a response cannot have a gain of zero")
        if units_in is not None:
            parse_unit(str(units_in))
        vars(self).update(gain=gain, units_in=units_in, _stages=tuple(stages))

    def __call__(self, hertz: ArrayLike) -> Values:
        """The response at some frequencies.

        Parameters
        ----------
        hertz : array_like
            Frequencies in Hz.

        Returns
        -------
        numpy.ndarray
            Complex stored numbers per unit of input, in the shape of `hertz`.

        Examples
        --------
        >>> Response(gain=100.0, delay=0.25)([1.0]).round()
        array([0.-100.j])
        """
        frequencies = np.asarray(hertz, dtype=np.float64)
        values = np.full(frequencies.size, self.gain, dtype=np.complex128)
        for stage in self._stages:
            values *= stage(frequencies.ravel())
        return values.reshape(frequencies.shape)

    def __str__(self) -> str:
        gain = [f"gain {self.gain:.7g}"] if self.gain != 1 or not self._stages else []
        return ", ".join(gain + [str(stage) for stage in self._stages])

    def __repr__(self) -> str:
        return f"<Response{f' from {self.units_in}' if self.units_in else ''}: {self}>"

    @cached_property
    def _without_gain(self) -> "Response | None":
        """Kept, as thousands of bursts share a response."""
        if not self._stages:
            return None
        rest = Response()
        vars(rest).update(_stages=self._stages)
        return rest


def without_gain(response: Response) -> Response | None:
    """The part that depends on frequency, if there is one."""
    return response._without_gain


def unit_mismatch(response: Response, stored: str, field_unit: str) -> str | None:
    """What is wrong if a table that is the whole response is headed V/nT, say, for numbers stored in mV."""
    stages = [stage for stage in response._stages if not isinstance(stage, Delay)]
    table = stages[0] if len(stages) == 1 else None
    if not isinstance(table, Table) or not table.ratio or abs(response.gain) != 1:
        return None
    needed = stored, response.units_in or field_unit
    out, into, stored_out, stored_into = map(parse_unit, (*table.ratio, *needed))
    factor = out.size / into.size * stored_into.size / stored_out.size
    if (out.kind, into.kind) != (stored_out.kind, stored_into.kind) or math.isclose(factor, 1):
        return None
    return (
        f"needs a response in {'/'.join(needed)}, but {table.name} is headed {'/'.join(table.ratio)}: "
        f'give it as ["{table.name}", {factor:.7g}], or correct the units'
    )


def anchor_tables(spec: Any, folder: Path) -> Any:
    """One channel's response as plain data, with the paths of its tables taken relative to `folder`."""
    spec = _plain(spec)
    if isinstance(spec, str):
        return str(folder / Path(spec).expanduser())
    if isinstance(spec, list):
        return [anchor_tables(part, folder) for part in spec]
    if isinstance(spec, Mapping) and isinstance(spec.get("table"), str):
        return {**spec, "table": str(folder / Path(spec["table"]).expanduser())}
    return spec


def _plain(part: Any) -> Any:
    """Text from a command line is a number, an inline TOML value or else a path."""
    if not isinstance(part, str) or os.path.isfile(part):
        return part
    if part.lstrip().startswith(("{", "[")):
        import tomllib  # slow to import, and seldom needed

        from mtfast.base.toml_paths import misread_path, unparsed_path

        try:
            table = tomllib.loads(f"responses = {part}")
        except tomllib.TOMLDecodeError:
            fault = f"{part!r} is not a TOML value such as {{gain = 100, delay = 0.2}}"
            raise MtfastError(unparsed_path(part) or fault) from None
        if remedy := misread_path(table):
            raise MtfastError(remedy)
        return table["responses"]
    try:
        return float(part)
    except ValueError:
        return part


def _link(part: Any) -> Response:
    if isinstance(part, Response):
        return part
    if isinstance(part, Real):
        return Response(gain=finite(part, "gain"))
    if isinstance(part, str | os.PathLike):
        return Response(table=part)
    if isinstance(part, Mapping):
        if unknown := [key for key in part if key not in _KEYS]:
            raise MtfastError(f"a response has no {unknown[0]!r}; its keys are {', '.join(_KEYS)}")
        return Response(**part)
    if isinstance(part, list | tuple) and part:
        # Rows of a table would otherwise be multiplied together as gains.
        if any(isinstance(link, list | tuple) for link in part):
            raise MtfastError("a chain cannot hold lists; give the rows of a table under the key 'table'")
        return Response(*part)
    raise MtfastError(
        f"a response is a gain, a table's path, a function, a mapping or a list, not {part!r:.60}"
    )


def _roots(values: Any, what: str) -> tuple[complex, ...]:
    def root(value: Any) -> complex:
        if isinstance(value, str):
            return complex(value.replace(" ", "").replace("i", "j"))
        return complex(*value) if np.ndim(value) else complex(value)

    try:
        roots = tuple(map(root, values))
        if not isinstance(values, str) and np.isfinite(roots).all():
            return roots
    except (TypeError, ValueError):
        pass
    raise MtfastError(f"{what} must be a list of numbers or [real, imaginary] pairs, not {values!r:.60}")


def _taps(values: Any) -> tuple[float, ...]:
    listed = isinstance(values, list | tuple | np.ndarray)
    taps = tuple(finite(tap, "each tap of fir") for tap in values) if listed else ()
    if not any(taps):
        raise MtfastError("fir must be a list of taps, not all zero")
    return taps
