"""Logarithmic axes that are quick to draw. Unlike its neighbours, this module imports Matplotlib at once.

Matplotlib makes five artists of every tick, and four panels of five decades have some two hundred minor ticks.
Where these have no labels, one line draws all their marks and another their grid.
"""

from typing import Any, Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT, TICKRIGHT, TICKUP
from matplotlib.ticker import LogLocator

from mtfast.plots.base import MINOR_GRID

_LABELLED = 99  # Matplotlib may label minor ticks where the ends of an axis are less than two decades apart


def log_axis(axes: Axes, name: Literal["x", "y"]) -> None:
    axes.set(**{f"{name}scale": "log"})
    getattr(axes, f"{name}axis").set_minor_locator(_Labelled(subs="auto"))
    axes.add_artist(_Unlabelled(axes, name))


class _Labelled(LogLocator):
    def __call__(self) -> Any:
        return super().__call__() if _is_short(self.axis) else np.empty(0)


class _Unlabelled(Artist):
    """It finds its ticks when it is drawn, and so follows a zoom."""

    zorder = 0.4  # just below the major grid

    def __init__(self, axes: Axes, name: str) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._axis, self._order = getattr(axes, f"{name}axis"), 1 if name == "x" else -1
        style: Any = rcParams
        marks: Any = (TICKDOWN, TICKUP) if name == "x" else (TICKLEFT, TICKRIGHT)
        across = getattr(axes, f"get_{name}axis_transform")()
        self._grid = Line2D([], [], transform=across, marker="", **MINOR_GRID)
        self._marks = Line2D(
            [],
            [],
            transform=across,
            linestyle="",
            marker=marks[style[f"{name}tick.direction"] == "in"],
            color=style[f"{name}tick.color"],
            markersize=style[f"{name}tick.minor.size"],
            markeredgewidth=style[f"{name}tick.minor.width"],
        )

    def draw(self, renderer: RendererBase) -> None:
        locator = self._axis.get_minor_locator()
        if not isinstance(locator, _Labelled) or _is_short(self._axis):
            return
        low, high = sorted(self._axis.get_view_interval())
        ticks = np.asarray(locator.tick_values(low, high))
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        self._grid.set_data((ticks.repeat(3), np.tile([0, 1, np.nan], len(ticks)))[:: self._order])
        self._marks.set_data((ticks, np.zeros(len(ticks)))[:: self._order])
        if self._axis.get_tick_params("minor").get("gridOn"):
            self._grid.draw(renderer)
        self._marks.draw(renderer)


def _is_short(axis: Any) -> bool:
    low, high = sorted(axis.get_view_interval())
    return bool(high < _LABELLED * low)
