"""The settings, as plain data. `api/arguments.py` checks what users pass, and builds these from it.

A new setting takes a field and a typed keyword here, an entry in the docstring of `process`, and a row in
docs/reference.md. The command line, survey files and provenance follow from the field, and
tests/api/test_settings.py holds the four places in step.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from math import inf
from os import PathLike
from typing import Any, Literal, TypedDict, get_args

from mtfast.base.times import Span, Time

Method = Literal["standard", "admittance", "crosspower", "remote", "contrast"]
SchemeName = Literal["default", "schmucker", "gamble"]
TaperName = Literal["hann", "hamming", "cosine", "boxcar"]
ReferenceField = Literal["h", "e"]
ErrorMethod = Literal["jackknife", "blocks"]
_POSITIVE = 1e-12, 1e12  # any period or rate that an instrument could have


def setting(default: Any, help: str, choices: Any = None, limits: tuple[float, float] | None = None) -> Any:
    """A field with its help for the command line, and the `Literal` or the range that its value must lie in."""
    return field(default=default, metadata={"help": help, "choices": get_args(choices), "limits": limits})


@dataclass(frozen=True, kw_only=True)
class SpectralSettings:
    """Of the pass from samples to Fourier coefficients. None leaves a choice to the scheme or to the data.

    `exclude` is in nanoseconds. `saturation` keeps the form that the user gave, for the provenance; the pass
    takes each station's levels from its `StationInput`.
    """

    scheme: str = setting("default", "a preset of windows and bands", SchemeName)
    window: int | None = setting(
        None, "samples in a window, a multiple of 16 (default 64, or 128 if many)", limits=(64, 2**20)
    )
    overlap: float | None = setting(None, "fraction by which windows overlap (default 0.5)", None, (0, 0.875))
    taper: str | None = setting(None, "window shape (default hann)", TaperName)
    prewhiten: bool | None = setting(None, "transform first differences (default on)")
    bands_per_decade: float | None = setting(None, "periods per decade (default 6.6)", limits=(1, 50))
    band_file: str | PathLike[str] | None = setting(None, "an EMTF band file, for 128-sample windows")
    min_period: float | None = setting(None, "shortest period, in seconds", limits=_POSITIVE)
    max_period: float | None = setting(None, "longest period, in seconds", limits=_POSITIVE)
    grid_rate: float | None = setting(None, "rate in Hz to bring the stations to", limits=_POSITIVE)
    repair: bool | None = setting(None, "repair spikes and steps (default: as robust)")
    notch: bool | None = setting(None, "take out periodic interference and tides (default: as robust)")
    align: bool | None = setting(None, "correct clocks that drift or jump (default: as robust)")
    bridge: bool = setting(True, "bridge short gaps")
    exclude: tuple[Span, ...] = setting((), "use no window that touches this span of time")
    saturation: float | Mapping[str, float] | None = setting(
        None, "magnitude from which samples count as missing: one number for ex and ey, or one per channel"
    )
    memory: float = setting(128.0, "megabytes of coefficients to hold before using the disk", limits=(0, inf))
    chunk: int = setting(131072, "samples read at a time", limits=(1, inf))


@dataclass(frozen=True, kw_only=True)
class EstimateSettings:
    """Of the estimate from Fourier coefficients. `exclude` is in nanoseconds, and adds to that of the pass."""

    method: str | None = setting(
        None, "estimator (default: per period, the best mix of those that apply)", Method
    )
    robust: bool = setting(True, "weight windows by their residuals; off is plain least squares")
    high_breakdown: bool = setting(True, "start from the best-fitting quarter of the windows")
    bounded_influence: bool = setting(True, "cap the leverage of any one window")
    magnetic_weights: bool = setting(True, "weight windows by how well local and remote fields agree")
    local_reference: bool = setting(
        True, "with a remote and no method named, lean on local B where it is clean"
    )
    bursts: bool = setting(True, "keep bursts of signal in a band that is mostly noise, and let them lead")
    one_state: bool = setting(True, "where a channel dies, changes gain or turns, use only one of its states")
    quiet_hours: bool = setting(True, "where cultural noise comes in spells, use only the time between")
    slope: bool = setting(True, "allow for the change of the transfer function across a band")
    reference: str = setting("h", "the remote's field to refer to", ReferenceField)
    errors: str = setting("jackknife", "jackknife, or Gamble's scatter of interleaved blocks", ErrorMethod)
    min_coherence: float = setting(
        0.0, "drop stretches where local B explains less of an output's power", limits=(0, 1)
    )
    exclude: tuple[Span, ...] = setting((), "use no window that touches this span of time")
    pool: bool = setting(True, "pool a period that occurs on two levels")


FIELDS = {field.name: field for kind in (EstimateSettings, SpectralSettings) for field in fields(kind)}


# The same settings as users pass them, for editors and type checkers.


class SpectraKeywords(TypedDict, total=False):
    scheme: SchemeName
    window: int | None
    overlap: float | None
    taper: TaperName | None
    prewhiten: bool | None
    bands_per_decade: float | None
    band_file: str | PathLike[str] | None
    min_period: float | None
    max_period: float | None
    grid_rate: float | None
    repair: bool | None
    notch: bool | None
    align: bool | None
    bridge: bool
    exclude: Sequence[Sequence[Time]]
    saturation: float | Mapping[str, float] | None
    memory: float
    chunk: int


class EstimateKeywords(TypedDict, total=False):
    """`method` and `robust` are in the signatures themselves."""

    high_breakdown: bool
    bounded_influence: bool
    magnetic_weights: bool
    local_reference: bool
    bursts: bool
    one_state: bool
    quiet_hours: bool
    slope: bool
    reference: ReferenceField
    errors: ErrorMethod
    min_coherence: float
    exclude: Sequence[Sequence[Time]]
    pool: bool


class ProcessKeywords(SpectraKeywords, EstimateKeywords, total=False):
    pass


class DiagnosticKeywords(ProcessKeywords, total=False):
    """Of the diagnostics that make estimates."""

    method: Method | str | None
    robust: bool
    progress: Callable[[float], None] | None


class UnweightedKeywords(SpectraKeywords, total=False):
    """Of the diagnostics that work on unweighted cross-powers."""

    slope: bool
    progress: Callable[[float], None] | None
