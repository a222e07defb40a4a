"""Sounding curves: resistivity, phase and tipper, or the inter-station tensor where there is no Z."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.output import PathLike
from mtfast.model.tensor import Real
from mtfast.model.transfer_function import TransferFunction, parts
from mtfast.plots import base

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osDPX"


@dataclass(frozen=True)
class _Panel:
    """One row of the figure. It shows two elements of a part, each with its one-sigma error."""

    part: str
    view: str
    title: str
    elements: dict[str, tuple[int, int]]
    least_span: float
    height: float = 1.0


_OFF_DIAGONAL, _DIAGONAL = {"xy": (0, 1), "yx": (1, 0)}, {"xx": (0, 0), "yy": (1, 1)}
_TIPPER = {"Tx": (0, 0), "Ty": (0, 1)}
_PANELS = (
    _Panel("z", "rho", "Apparent resistivity (Ωm)", _OFF_DIAGONAL, 2, height=2.2),
    _Panel("z", "phase", "Phase (°); yx + 180°", _OFF_DIAGONAL, 90, height=1.4),
    _Panel("interstation", "abs", "Inter-station |K|", _DIAGONAL, 0.2),
    _Panel("interstation", "angle", "Phase of K (°)", _DIAGONAL, 10),
    _Panel("interstation", "abs", "Off-diagonal |K|", _OFF_DIAGONAL, 0.2),
    _Panel("tipper", "real", "Tipper, real", _TIPPER, 0.4),
    _Panel("tipper", "imag", "Tipper, imaginary", _TIPPER, 0.4),
)


def plot_sounding(
    results: Sequence[TransferFunction], path: PathLike | None = None, labels: Sequence[str] | None = None
) -> "Figure":
    """One result has both elements in each panel. Several are overlaid by colour, one element a column."""
    shown = {name for tf in results for name in parts(tf) if name != "interstation" or tf.z is None}
    panels = [panel for panel in _PANELS if panel.part in shown]
    if not panels or not all(len(tf.period) for tf in results):
        raise MtfastError("there is nothing to plot: a result is empty")
    heights, columns = [panel.height for panel in panels], min(len(results), 2)
    figure = base.new_figure(2.5 + 4.3 * columns, 1.6 + 1.35 * sum(heights))
    grid = figure.subplots(
        len(panels), columns, sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )
    base.period_axis(grid[0, 0], np.concatenate([tf.period for tf in results]))
    hollow = [_draw(row, panel, results) for row, panel in zip(grid, panels, strict=True)]
    for axes in grid[-1]:
        axes.set_xlabel("Period (s)")
    figure.align_ylabels(grid[:, 0])
    _caption(figure, results, labels or [tf.site.name for tf in results])
    base.footnote(figure, base.KEY.format("Hollow: flagged. " * any(hollow)))
    return base.save(figure, path)


def trusted_in(tf: TransferFunction, part: str) -> NDArray[np.bool_]:
    """`tf.trusted` for one part, over [period, output, input] as `parts` has it."""
    return np.reshape(getattr(tf.trusted, part), (len(tf.period), -1, 2))


def _curve(tf: TransferFunction, panel: _Panel, index: tuple[int, int]) -> tuple[Real, Any]:
    part = parts(tf)[panel.part]
    value, sigma = part.values[:, *index], np.sqrt(part.variances[:, *index] / 2)
    with np.errstate(all="ignore"):
        if panel.view == "rho":
            # Squaring the ends of |Z| ± σ keeps a large bar meaningful on a logarithmic axis.
            low, high = (0.2 * tf.period * np.maximum(abs(value) + k * sigma, 0) ** 2 for k in (-1, 1))
            rho = 0.2 * tf.period * abs(value) ** 2
            return rho, (rho - low, high - rho)
        if panel.view in ("phase", "angle"):
            angle = np.angle(value, deg=True) + (180 if index == (1, 0) else 0)
            centre = 45 if panel.view == "phase" else 0
            angle = (angle - centre + 180) % 360 + centre - 180
            if panel.view == "phase" and (np.abs(angle - centre) > 135).sum() > np.isfinite(angle).sum() / 2:
                angle = (angle + 315) % 360 - 315  # a reversed dipole: keep the curve in one piece
            return angle, np.degrees(sigma / abs(value))
    return getattr(np, panel.view)(value), sigma


def _draw(row: Sequence["Axes"], panel: _Panel, results: Sequence[TransferFunction]) -> bool:
    """Returns whether any value is flagged."""
    curves = [
        (k, e, tf.period, trusted_in(tf, panel.part)[:, *index], *_curve(tf, panel, index))
        for k, tf in enumerate(results)
        if panel.part in parts(tf)
        for e, index in enumerate(panel.elements.values())
    ]
    _scale(row[0], panel, [(values, trusted) for *_, trusted, values, _ in curves])
    for k, e, period, trusted, values, error in curves:
        look = k if len(row) > 1 else e
        colour, marker = base.colour(look), _MARKERS[look % len(_MARKERS)]
        base.points(row[e % len(row)], period, values, error, colour=colour, marker=marker, hollow=~trusted)
    for axes in row:
        base.style(axes, panel.title if axes is row[0] else "")
    if len(row) > 1:
        for axes, name in zip(row, panel.elements, strict=True):
            axes.text(0.015, 0.97, name, transform=axes.transAxes, va="top", fontweight="bold")
    elif panel.view not in ("phase", "angle", "imag"):
        names = list(panel.elements)
        base.legend(row[0], names, _MARKERS, ncols=2, fontsize="small", handletextpad=0, columnspacing=0.5)
    return any((np.isfinite(values) & ~trusted).any() for *_, trusted, values, _ in curves)


def _scale(axes: "Axes", panel: _Panel, curves: list[tuple[Real, Any]]) -> None:
    """Each curve gets room for its trusted values, or for all of them where few are trusted."""
    chosen = [
        values[trusted] if np.isfinite(values[trusted]).sum() >= 3 else values for values, trusted in curves
    ]
    if panel.view == "rho":
        chosen = [np.log10(values[values > 0]) for values in chosen]
    tolerance = 0.4 * panel.least_span
    ends = [end for values in chosen if np.isfinite(values).any() for end in base.extent(values, tolerance)]
    if panel.view == "phase":
        low, high = 15 * np.floor((min([4, *ends]) - 4) / 15), 15 * np.ceil((max([86, *ends]) + 4) / 15)
        step = 15 if high - low <= 135 else 45 if high - low <= 315 else 90
        axes.set_yticks(np.arange(np.ceil(low / step) * step, high + 1, step))
        axes.set_ylim(low, high)
    elif panel.view == "rho":
        axes.set_yscale("log")
        axes.set_ylim(*10.0 ** np.clip(base.limits(ends or [2], panel.least_span), -100, 100))
    else:
        ideal = float(panel.view == "abs" and panel.elements is _DIAGONAL)  # what a layered earth gives
        axes.set_ylim(*base.limits([*ends, ideal], panel.least_span))


def _caption(figure: "Figure", results: Sequence[TransferFunction], labels: Sequence[str]) -> None:
    names = [base.literal(label, 50) + _axes_note(tf) for label, tf in zip(labels, results, strict=True)]
    if len(results) == 1:
        method = results[0].provenance.get("method")
        figure.suptitle(names[0] + (f"  ·  {base.literal(method, 20)} estimate" if method else ""))
    else:
        columns = max(1, min(4, 110 // (max(map(len, names)) + 6)))
        base.legend(figure, names, _MARKERS, loc="outside upper center", ncols=columns, frameon=False)


def _axes_note(tf: TransferFunction) -> str:
    if (tf.rotation != tf.rotation[0]).any():
        return " (axes vary with period)"
    return f" (x at {tf.rotation[0]:.4g}°)" if tf.rotation[0] else ""
