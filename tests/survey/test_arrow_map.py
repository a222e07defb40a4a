from dataclasses import replace

import numpy as np
import pytest

from mtfast import synth
from mtfast.plots.arrow_map import Mark, plot_arrow_map
from mtfast.survey.report import StationReport, make_row


def test_arrows_are_geographic_and_leave_out_periods_flagged_for_hz():
    earth = synth.Earth(tipper=(0.3, -0.1))
    tf = synth.generate(n_samples=64, earth=earth).truth([8, 11, 100, 1000, 5000]).rotate(40)
    tf = replace(tf, flags=np.array(["", "", "large error (ex, ey)", "large error (hz)", ""]))
    arrows = make_row(StationReport("A", "processed"), tf=tf).arrows
    assert sorted(arrows) == [1, 2]
    assert arrows[1] == pytest.approx((-0.1 + 0.3j, 0))


def test_the_map_spans_the_date_line_and_a_far_remote_does_not_shrink_it():
    pytest.importorskip("matplotlib")
    arrows = {2: (0.1 + 0.2j, -0.05 + 0j)}
    marks = [Mark(f"S{k}", -17, (179.7 + 0.2 * k + 180) % 360 - 180, arrows) for k in range(4)]
    figure = plot_arrow_map([*marks, Mark("FAR", 20, -158, arrows)])
    (axes,) = figure.axes
    assert 179 < axes.get_xlim()[0] < axes.get_xlim()[1] < 181
    real = axes.collections[0]
    assert (real.U.tolist(), real.V.tolist()) == ([0.1] * 4, [0.2] * 4)
    assert "Far off the map: FAR" in figure.get_supxlabel()
