"""What every diagnostic works from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mtfast.estimation.estimator import estimate_from_store
from mtfast.estimation.selection import grades_within
from mtfast.kernels.layout import Bytes
from mtfast.model.settings import EstimateSettings
from mtfast.model.station import Station
from mtfast.model.transfer_function import TransferFunction
from mtfast.spectral.store import LevelStore, Store


@dataclass(frozen=True, eq=False)
class Analysis:
    """A local station and its remotes, with their Fourier coefficients and the user's settings.

    No sample may be read if it is `from_spectra`: the caller may have closed the sources since making them.
    """

    store: Store
    stations: Mapping[str, Station]  # the local one first
    settings: EstimateSettings
    workers: int
    from_spectra: bool
    unfit: Mapping[str, str] = field(default_factory=dict)  # the remotes that cannot serve at all, and why

    @property
    def local(self) -> str:
        return next(iter(self.stations))

    @property
    def remotes(self) -> list[str]:
        return [name for name in self.stations if name != self.local and name not in self.unfit]

    @property
    def notes(self) -> tuple[str, ...]:
        """What the readers and the pass had to say about these stations."""
        return tuple(dict.fromkeys(text for name in self.stations for text in self.store.notes.get(name, ())))

    def having(self, **settings: Any) -> "Analysis":
        return replace(self, settings=replace(self.settings, **settings))

    def estimate(self, remotes: Sequence[str], **changes: Any) -> TransferFunction:
        settings = replace(self.settings, **changes)
        return estimate_from_store(self.store, self.local, list(remotes), settings, None, self.workers)

    def gap_grades(self, level: LevelStore) -> Bytes:
        """[row, window], with MISSING for the windows that touch an excluded span."""
        return grades_within(level, None, self.settings.exclude)[1]
