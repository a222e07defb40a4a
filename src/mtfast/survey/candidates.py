"""The few stations worth ranking as a remote, so that ranking costs no more per station in a large survey."""

from collections.abc import Mapping

import numpy as np

from mtfast.survey.folder import Outline
from mtfast.survey.survey_file import Entry

MOST = 5
_FAIR_OVERLAP = 0.8  # of the longest


class Candidates:
    def __init__(self, outlines: Mapping[str, Outline]) -> None:
        self._outlines, self._names = outlines, np.array(list(outlines), object)
        known = list(outlines.values())
        self._start, self._end = np.array([(o.start_ns, o.end_ns) for o in known], float).reshape(-1, 2).T
        self._places = np.array([_direction(o) for o in known]).reshape(-1, 3)
        self._has = {c: np.array([c in o.channels for o in known], bool) for c in ("ex", "ey", "hx", "hy")}

    def shortlist(self, entry: Entry) -> tuple[str, ...]:
        """Among those that overlap well: the two nearest observatories, the two farthest stations, the nearest.

        Far stations share the least noise, and near ones the most signal. Shorter overlaps fill what is left.
        """
        local = self._outlines[entry.name]
        overlap = np.minimum(self._end, float(local.end_ns)) - np.maximum(self._start, float(local.start_ns))
        usable = (overlap > 0) & (self._names != entry.name)
        for channel in entry.reference_channels:
            usable &= self._has[channel]
        if not usable.any():
            return ()
        distance = np.linalg.norm(self._places - _direction(local), axis=1)
        fair = np.flatnonzero(usable & (overlap >= _FAIR_OVERLAP * overlap[usable].max()))
        fair = fair[np.argsort(distance[fair], kind="stable")]  # unknown distances come last
        observatories = fair[~(self._has["ex"] | self._has["ey"])[fair]]
        by_overlap = np.flatnonzero(usable)[np.argsort(-overlap[usable], kind="stable")]
        order = [*observatories[:2], *fair[::-1][:2], *fair[:MOST], *by_overlap[: 2 * MOST]]
        return tuple(self._names[sorted(list(dict.fromkeys(order))[:MOST])])


def _direction(outline: Outline) -> tuple[float, float, float]:
    north, east = np.radians(np.array([outline.latitude, outline.longitude], float))
    return np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
