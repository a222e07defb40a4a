"""What the user may set about the pass from samples to Fourier coefficients, and about the estimate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from mtfast.base.checks import check_number
from mtfast.base.errors import MtfastError
from mtfast.base.times import Time, to_ns
from mtfast.model.station import CHANNELS

METHODS = ("standard", "admittance", "crosspower", "remote")
SCHEMES = ("default", "schmucker", "gamble")
TAPERS = ("hann", "hamming", "cosine", "boxcar")
Spans = Sequence[tuple[Time, Time]]


def setting(default: Any, help: str, choices: tuple[str, ...] | None = None) -> Any:
    return field(default=default, metadata={"help": help, "choices": choices})


def check_fields(settings: Any) -> None:
    """Refuse a value outside a setting's choices, and a switch that is not True or False."""
    for name, declared in settings.__dataclass_fields__.items():
        value, choices = getattr(settings, name), declared.metadata["choices"]
        if value is None and declared.default is None:
            continue
        if choices and value not in choices:
            raise MtfastError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        if declared.type in (bool, bool | None) and value not in (True, False):
            raise MtfastError(f"{name} must be True or False, not {value!r}")
        if value is None:
            raise MtfastError(f"{name} cannot be None")


def spans_ns(spans: Spans) -> list[tuple[int, int]]:
    """Pairs of times as nanoseconds."""
    if isinstance(spans, str) or not hasattr(spans, "__len__"):
        raise MtfastError(f"exclude must be a list of (start, end) pairs, not {spans!r}")
    pairs = []
    for span in spans:
        if isinstance(span, str) or not hasattr(span, "__len__") or len(span) != 2:
            raise MtfastError(f"exclude must be a list of (start, end) pairs, but holds {span!r}")
        pairs.append((to_ns(span[0]), to_ns(span[1])))
        if pairs[-1][0] >= pairs[-1][1]:
            raise MtfastError(f"the excluded span from {span[0]} to {span[1]} does not end after it starts")
    return pairs


@dataclass(frozen=True, kw_only=True)
class SpectralSettings:
    """None leaves a choice to the scheme or to the data."""

    scheme: str = setting("default", "a preset of windows and bands", SCHEMES)
    window: int | None = setting(
        None, "samples in a window, a multiple of 16 (default 64, or 128 where there are many)"
    )
    overlap: float | None = setting(None, "fraction by which windows overlap (default 0.5)")
    taper: str | None = setting(None, "window shape (default hann)", TAPERS)
    prewhiten: bool | None = setting(None, "transform first differences (default on)")
    bands_per_decade: float | None = setting(None, "periods per decade (default 6.6)")
    band_file: str | PathLike[str] | None = setting(None, "an EMTF band file, for 128-sample windows")
    min_period: float | None = setting(None, "shortest period, in seconds")
    max_period: float | None = setting(None, "longest period, in seconds")
    grid_rate: float | None = setting(None, "rate in Hz at which stations are brought together")
    repair: bool | None = setting(None, "repair spikes and steps (default: as robust)")
    bridge: bool = setting(True, "bridge short gaps")
    exclude: Spans = setting((), "spans of time to leave out, each a start and an end")
    saturation: float | Mapping[str, float] | None = setting(
        None, "magnitude from which samples count as missing: one number for ex and ey, or one per channel"
    )
    memory: float = setting(128.0, "megabytes of coefficients to hold before spilling to disk")
    chunk: int = setting(131072, "samples read at a time")

    def __post_init__(self) -> None:
        check_fields(self)
        check_number("window", self.window, 64, 2**20, whole=True)
        if self.window is not None and self.window % 16:
            raise MtfastError(f"window must be a multiple of 16, not {self.window}")
        check_number("overlap", self.overlap, 0, 0.875)
        check_number("bands_per_decade", self.bands_per_decade, 1, 50)
        for name in ("min_period", "max_period", "grid_rate"):
            check_number(name, getattr(self, name), 1e-12, 1e12)
        if (self.min_period or 0) > (self.max_period or math.inf):
            raise MtfastError(f"min_period ({self.min_period}) is above max_period ({self.max_period})")
        chosen = [self.scheme != "default", self.bands_per_decade is not None, self.band_file is not None]
        if sum(chosen) > 1:
            raise MtfastError(
                "scheme, bands_per_decade and band_file each set the bands: give only one of them"
            )
        check_number("memory", self.memory, 0)
        check_number("chunk", self.chunk, 1, whole=True)
        spans_ns(self.exclude)
        for channel, level in self.saturation_levels.items():
            if channel not in CHANNELS:
                raise MtfastError(f"saturation names {channel!r}, which is none of {', '.join(CHANNELS)}")
            check_number(f"saturation of {channel}", level, 1e-30)

    @property
    def saturation_levels(self) -> Mapping[str, float]:
        if self.saturation is None or isinstance(self.saturation, Mapping):
            return self.saturation or {}
        return {"ex": self.saturation, "ey": self.saturation}


@dataclass(frozen=True, kw_only=True)
class EstimateSettings:
    method: str | None = setting(None, "estimator (default: remote with a remote, else standard)", METHODS)
    robust: bool = setting(True, "weight windows by their residuals; off is plain least squares")
    high_breakdown: bool = setting(True, "start from the best-fitting quarter of the windows")
    bounded_influence: bool = setting(True, "cap the leverage of any one window")
    magnetic_weights: bool = setting(True, "weight windows by how well local and remote fields agree")
    local_reference: bool = setting(
        True, "let local B stand in during a remote's noisy spells, where that is safe"
    )
    slope: bool = setting(True, "allow for the change of the transfer function across a band")
    reference: str = setting("h", "the remote's field to refer to", ("h", "e"))
    errors: str = setting(
        "jackknife", "jackknife, or Gamble's scatter of interleaved blocks", ("jackknife", "blocks")
    )
    min_coherence: float = setting(0.0, "drop stretches where local B explains less of an output's power")
    exclude: Spans = setting((), "spans of time to leave out, each a start and an end")
    pool: bool = setting(True, "pool a period that occurs on two levels")

    def __post_init__(self) -> None:
        check_fields(self)
        check_number("min_coherence", self.min_coherence, 0, 1)
        spans_ns(self.exclude)
