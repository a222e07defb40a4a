"""Checks of what users pass to the public functions."""

from collections.abc import Iterable
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.model.settings import EstimateSettings, SpectralSettings
from mtfast.model.station import Station

SPECTRAL = frozenset(field.name for field in fields(SpectralSettings))
ESTIMATE = frozenset(field.name for field in fields(EstimateSettings))


def spectral_settings(given: dict[str, Any], robust: bool) -> SpectralSettings:
    settings = SpectralSettings(**given)
    return replace(settings, repair=bool(robust)) if settings.repair is None else settings


def as_stations(given: Station | Iterable[Station], argument: str) -> list[Station]:
    stations = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for station in stations:
        if not isinstance(station, Station):
            raise MtfastError(
                f"{argument} takes stations, from mtfast.read or Station.from_arrays, not {type(station).__name__}"
            )
    return [station for station in stations if isinstance(station, Station)]


def check_names(given: Iterable[str], known: frozenset[str], function: str) -> None:
    for name in given:
        if name not in known:
            other = "spectra" if name in SPECTRAL else "estimate" if name in ESTIMATE else None
            close = get_close_matches(name, known, 1)
            hint = f": it belongs to {other}" if other else f": did you mean {close[0]}?" if close else ""
            raise MtfastError(f"{function} has no setting {name!r}{hint}")
