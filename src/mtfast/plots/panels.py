"""What the diagnostic plots share: panels over period, and a legend that takes any name."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mtfast.base.errors import require
from mtfast.plots import base

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def colour(index: int) -> str:
    return base.COLOURS[index % len(base.COLOURS)]


def period_panels(
    title: str, period: ArrayLike, rows: int, columns: int, note: str = "", **shared: Any
) -> tuple["Figure", Any]:
    figure = base.new_figure(min(2.6 + 4.2 * columns, 12), 1.1 + 2.3 * rows + 0.8 * (rows == 1))
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False, **shared)
    base.period_axis(grid[0, 0], period)
    grid[0, 0].set_xticks([], minor=True)  # they would take most of the time to draw
    if np.max(period) < 100 * np.min(period):
        grid[0, 0].xaxis.set_major_locator(
            require("matplotlib.ticker", "mtfast[plot]").LogLocator(subs=(1, 2, 5))
        )
    grid[0, 0].xaxis.set_major_formatter("{x:g}")
    for axes in grid.flat:
        base.style(axes, xlabel="Period (s)" if axes in grid[-1] else "")
    figure.suptitle(base.literal(title, 100))
    if note:
        figure.supxlabel(note, fontsize="small", color="0.4")
    return figure, grid


def curve(axes: "Axes", period: Any, values: Any, shade: str, solid: Any = True, **style: Any) -> None:
    """A line with markers, which are hollow where `solid` is False."""
    solid = np.broadcast_to(solid, np.shape(values))
    axes.plot(period, values, color=shade, linewidth=1, **style)
    for chosen, face in ((solid, shade), (~solid, "white")):
        axes.plot(period[chosen], values[chosen], "o", color=shade, markerfacecolor=face, markersize=3.5)


def legend(axes: "Axes", colours: Mapping[str, str]) -> None:
    """In a row above a panel."""
    line = require("matplotlib.lines", "mtfast[plot]").Line2D
    keys = [line([], [], color=shade, linewidth=2.5) for shade in colours.values()]
    made = axes.legend(
        keys,
        [" "] * len(keys),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, min(5, 56 // (min(max(map(len, colours), default=0), 30) + 5))),
        fontsize="small",
        frameon=False,
        borderaxespad=0,
        handlelength=1,
        columnspacing=1,
    )
    for text, name in zip(made.get_texts(), colours, strict=True):
        text.set_text(
            base.literal(name, 30)
        )  # given as a label, a name that starts with "_" would be left out
