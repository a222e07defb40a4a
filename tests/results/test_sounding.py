import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from results.examples import example, failed, only, without_row

from mtfast import MtfastError
from mtfast.model.station import Site
from mtfast.plots.sounding import Sounding, panels_for, plot_sounding

matplotlib = pytest.importorskip("matplotlib")
pytestmark = pytest.mark.filterwarnings("error")


def pixels(figure):
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba(), int)


def test_curves_flags_and_limits():
    tf = example()
    tf.z_cov[3] *= 1e12
    tf.z[-1] *= 1e6
    rho, phase, *_ = tf.plot().axes
    filled, hollow, beyond = rho.lines[:3]
    np.testing.assert_allclose(filled.get_ydata(), tf.rho[:-1, 0, 1])
    assert not len(hollow.get_xdata()) and beyond.get_marker() == "^"
    assert rho.get_ylim()[0] > 5 and rho.get_ylim()[1] < 5000
    assert phase.lines[1].get_markerfacecolor() == "white"
    np.testing.assert_allclose(phase.lines[1].get_xydata(), [[tf.period[-1], tf.phase[-1, 0, 1]]])


@pytest.mark.parametrize(
    ("tf", "panels"),
    [
        (only(example(), "z"), 2),
        (only(example(), "tipper", "interstation"), 5),
        (without_row(example(), 0), 4),
        (failed(example(), slice(None)), 4),
    ],
)
def test_partial_results(tmp_path, tf, panels):
    assert len(tf.plot(tmp_path / "a.svg").axes) == panels
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


@pytest.mark.parametrize(("channel", "hollow"), [("hz", [0, 0, 1, 1]), ("ex", [1, 0, 0, 0]), ("hx", [0] * 4)])
def test_only_the_curve_concerned_is_hollow(channel, hollow):
    figure = example(flags=np.array([f"large error ({channel})"] + [""] * 7), quality={}).plot()
    rho, _, tipper, _ = figure.axes
    lines = [line for line in (*rho.lines, *tipper.lines) if line.get_markerfacecolor() == "white"]
    assert [len(line.get_xdata()) for line in lines] == hollow  # xy, yx, Tx and Ty
    assert ("Hollow" in figure.get_supxlabel()) == any(hollow)


def test_overlay_keeps_names_as_text(tmp_path):
    results = [example(site=Site(r"$\nosuch{$")), only(example(site=Site("_b")), "tipper").rotate(5)]
    figure = plot_sounding(results, tmp_path / "a.png")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [r"\$\nosuch{\$", "_b (x at 5°)"]


def test_minor_ticks_are_drawn_as_matplotlib_would_after_a_zoom_too():
    figure = only(example(), "z").plot()
    figure.set_layout_engine(None)
    rho, phase = figure.axes
    rho.set(xlim=(3, 2000), ylim=(4e4, 7))
    ours = pixels(figure)
    assert not len(phase.get_xticks(minor=True))
    for axis in (rho.xaxis, rho.yaxis):
        axis.set_minor_locator(matplotlib.ticker.LogLocator(subs="auto"))
    assert (abs(ours - pixels(figure)) > 8).mean() < 1e-3  # where a minor line crosses a major one


def test_a_short_range_of_periods_has_labels_between_the_decades():
    figure = only(example(2, period=np.array([20.0, 50.0])), "z").plot()
    assert sum(bool(label.get_text()) for label in figure.axes[-1].get_xticklabels(minor=True)) >= 3


@pytest.mark.parametrize(("font", "scale"), [(10, 2e4), (12, 1)])
def test_the_fixed_margins_hold_every_label(font, scale):
    tf = example(tipper=scale * example().tipper, period=np.geomspace(1, 7200, 8))  # 10⁴ s is on the edge
    tf = replace(tf, site=Site("Lower Wombat Creek, west of the old homestead, 2024")).rotate(20)
    with matplotlib.rc_context({"font.size": font}):
        figure = Sounding(panels_for([tf])).show([tf])
        drawn = pixels(figure)
    assert (drawn[[0, -1]] == 255).all() and (drawn[:, [0, -1]] == 255).all()
    for axes in figure.axes:
        edge = min(label.get_window_extent().x0 for label in axes.get_yticklabels())
        assert axes.yaxis.label.get_window_extent().x1 < edge


def test_unknown_suffix(tmp_path):
    with pytest.raises(MtfastError, match=r"\.png"):
        example().plot(tmp_path / "a.edi")


def test_neither_pyplot_nor_numba_is_loaded(tmp_path):
    example().write(tmp_path / "a.edi")
    code = "import mtfast, sys; mtfast.read_tf(sys.argv[1]).plot(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.edi"], text=True).split()
    assert "matplotlib" in loaded and not {"matplotlib.pyplot", "numba"} & set(loaded)
