"""A station that several tasks need is parsed once, into a scratch file of raw samples that all of them read."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.model.channel import LazyChannel
from mtfast.model.station import Station
from mtfast.survey.pools import Share

_STEP = 2**16  # samples


@dataclass(frozen=True, eq=False)
class _Samples:
    """Read, not mapped, so that they never count towards a process's memory."""

    path: Path
    first: int
    faults: list[tuple[int, str]] = field(default_factory=list)  # steps that could not be parsed, and why

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        for at, message in self.faults:
            if at < stop and start < at + _STEP:
                raise MtfastError(message)
        return np.fromfile(self.path, np.float64, stop - start, offset=8 * (self.first + start))


def staged(station: Station, path: Path, share: Share) -> Station:
    """The same station, reading from `path`. A part that cannot be parsed fails only the tasks that need it."""
    runs, first = [], 0
    with path.open("xb") as file:
        for run in station.runs:
            size = run.n_samples
            copies = {name: _Samples(path, first + k * size) for k, name in enumerate(run.sensors)}
            first += size * len(copies)
            for start in range(0, size, _STEP):
                share.checkpoint()
                for name, copy in copies.items():
                    try:
                        values = run.sensors[name].data[start : min(start + _STEP, size)]
                    except MtfastError as error:
                        copy.faults.append((start, str(error)))
                        continue
                    try:
                        file.seek(8 * (copy.first + start))
                        file.write(np.ascontiguousarray(values, np.float64).data)
                    except OSError as error:
                        raise MtfastError(
                            f"cannot keep {station.name} in {path.parent}: {error.strerror}"
                        ) from error
            sensors = {n: replace(run.sensors[n], data=LazyChannel(copies[n].read, size)) for n in copies}
            runs.append(replace(run, sensors=sensors))
    return replace(station, runs=tuple(runs))
