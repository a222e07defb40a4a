"""Magnetotelluric transfer functions from long-period and observatory records."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mtfast._version import __version__

if TYPE_CHECKING:
    from mtfast.api import estimate as estimate
    from mtfast.api import process as process
    from mtfast.api import spectra as spectra
    from mtfast.diagnose import band_discrepancy as band_discrepancy
    from mtfast.diagnose import canonical_coherences as canonical_coherences
    from mtfast.diagnose import check as check
    from mtfast.diagnose import compare_estimators as compare_estimators
    from mtfast.diagnose import noise_analysis as noise_analysis
    from mtfast.diagnose import rank_remotes as rank_remotes
    from mtfast.io.records.registry import register_reader as register_reader
    from mtfast.io.records.sources import read as read
    from mtfast.io.results import read_tf as read_tf
    from mtfast.model.errors import MtfastError as MtfastError
    from mtfast.model.errors import MtfastWarning as MtfastWarning
    from mtfast.model.lapse import TimeLapse as TimeLapse
    from mtfast.model.response import Response as Response
    from mtfast.model.station import Station as Station
    from mtfast.model.transfer_function import TransferFunction as TransferFunction
    from mtfast.spectral.store import Spectra as Spectra
    from mtfast.survey.report import StationReport as StationReport
    from mtfast.survey.runner import process_survey as process_survey
    from mtfast.survey.slices import time_lapse as time_lapse

# Public names load on first use, so that importing the package costs nothing.
_HOMES = {
    "process": "mtfast.api",
    "spectra": "mtfast.api",
    "estimate": "mtfast.api",
    "Spectra": "mtfast.spectral.store",
    "band_discrepancy": "mtfast.diagnose",
    "canonical_coherences": "mtfast.diagnose",
    "check": "mtfast.diagnose",
    "compare_estimators": "mtfast.diagnose",
    "noise_analysis": "mtfast.diagnose",
    "rank_remotes": "mtfast.diagnose",
    "read": "mtfast.io.records.sources",
    "register_reader": "mtfast.io.records.registry",
    "MtfastError": "mtfast.model.errors",
    "MtfastWarning": "mtfast.model.errors",
    "Response": "mtfast.model.response",
    "Station": "mtfast.model.station",
    "TransferFunction": "mtfast.model.transfer_function",
    "read_tf": "mtfast.io.results",
    "process_survey": "mtfast.survey.runner",
    "StationReport": "mtfast.survey.report",
    "time_lapse": "mtfast.survey.slices",
    "TimeLapse": "mtfast.model.lapse",
}

__all__ = ["__version__"]
__all__ += list(_HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'mtfast' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
