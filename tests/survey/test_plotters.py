import signal
import sys
from dataclasses import replace

import numpy as np
import pytest
from results.examples import example, failed, only

from mtfast import MtfastError
from mtfast.model.station import Site
from mtfast.plots.arrow_map import Mark
from mtfast.survey.plotters import Plotters

pytest.importorskip("matplotlib")
pytestmark = pytest.mark.filterwarnings("error")


def test_a_reused_figure_shows_nothing_of_the_station_before(tmp_path):
    wild = example(site=Site(r"$\nosuch{$ <b>" + 40 * "W"), period=np.geomspace(1e-3, 1e5, 8)).rotate(20)
    wild.z[-1] *= 1e6
    wild = replace(wild, z=-30 * wild.z, tipper=1e5 * wild.tipper)
    short = example(3, period=np.array([20.0, 30, 50]), flags=np.array([""] * 3), warnings=(), provenance={})
    stations = [wild, short, only(example(), "z"), failed(example(), slice(None)), wild]
    fresh = {}
    with Plotters() as plotters:
        for tf in stations:
            if id(tf) not in fresh:
                tf.plot(tmp_path / "fresh.png")
                fresh[id(tf)] = (tmp_path / "fresh.png").read_bytes()
            plotters.sounding(tf, tmp_path / "reused.png")
            assert (tmp_path / "reused.png").read_bytes() == fresh[id(tf)]
    assert len(set(fresh.values())) == 4


def test_a_child_draws_the_same_and_reports_its_faults(tmp_path, monkeypatch):
    tf, marks = only(example(), "z"), [Mark("S1", 45, 10, {2: (0.2 + 0j, 0.1j)})]
    tf.plot(tmp_path / "here.png")
    (tmp_path / "signal.py").write_text("raise SystemExit('a script of the user was run')")
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])  # as the command has it
    monkeypatch.chdir(tmp_path)
    with Plotters() as plotters:
        plotters.start(1)
        with pytest.raises(MtfastError, match=r"the plot failed: .*absent"):
            plotters.sounding(tf.rotate(30), tmp_path / "here.png" / "absent.png")
        (child,) = plotters._idle
        child.send_signal(signal.SIGINT)  # a parent that goes on after Ctrl-C still needs it
        plotters.sounding(tf, tmp_path / "there.png")
        assert plotters.arrow_map(marks).startswith('<img src="data:image/png;base64,iVBOR')
        child.kill()
        with pytest.raises(MtfastError, match="the process that drew a plot died"):
            plotters.arrow_map(marks)
        assert not plotters._idle
    assert (tmp_path / "there.png").read_bytes() == (tmp_path / "here.png").read_bytes()
