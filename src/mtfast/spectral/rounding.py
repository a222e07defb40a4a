"""The noise that a digitiser's step adds to B."""

from typing import NamedTuple

import numpy as np

from mtfast.model.response import Response
from mtfast.model.station import Station

_SEEN = 2048  # samples: the smallest change among so many is the step, if that is large enough to matter


class Rounding(NamedTuple):
    density: float  # one-sided and white, in nT²/Hz before the response is divided out
    response: Response | None


def rounding_of(station: Station) -> list[Rounding]:
    """Of hx and hy, in the longest run. A step q adds a variance of q² / 12."""
    runs = [run for run in station.runs if {"hx", "hy"} <= run.sensors.keys()]
    found = []
    for run in sorted(runs, key=lambda run: run.n_samples)[-1:]:
        for sensor in (run.sensors["hx"], run.sensors["hy"]):
            with np.errstate(all="ignore"):
                changes = abs(np.diff(np.asarray(sensor.data[: min(_SEEN, run.n_samples)], float)))
            # A channel that hardly changes is stuck or missing there, and shows no step.
            if (changes := changes[(changes > 0) & np.isfinite(changes)]).size > 2:
                step = min(float(changes.min()), 1e6) * sensor.gain
                found.append(Rounding(step**2 / 12 / (run.sample_rate / 2), sensor.response))
    return found
