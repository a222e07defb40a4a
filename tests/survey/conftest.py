from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import mtfast
from mtfast import synth
from mtfast.survey.plotters import Plotters
from mtfast.synth.files import write_station


@pytest.fixture
def field(tmp_path):
    """A survey folder whose name would pass for a pattern, with RM1 and S1 to S3 over 100, 200 and 300 Ωm."""
    pytest.importorskip("matplotlib")
    folder = tmp_path / "field [2024]"
    for number in (1, 2, 3):
        record = synth.generate(n_samples=6000, earth=synth.Earth((100.0 * number,)), seed=3)
        write_station(record.local, folder / f"S{number}", "csv")
    write_station(record.remote, folder / "RM1", "iaga2002", compress=True)
    path, out = folder / "survey.toml", tmp_path / "out"

    def write(more="", defaults='remote = "RM1"', stations=("RM1", "S1", "S2", "S3")):
        tables = "".join(f'[stations.{name}]\nfiles = "{name}/*"\n' for name in stations)
        path.write_text(f"[defaults]\n{defaults}\n{tables}{more}\n", encoding="utf-8")

    def add(name, station):
        write_station(replace(station, site=replace(station.site, name=name)), folder / name, "csv")

    def run(**options):
        return mtfast.process_survey(path, out, **({"workers": 1} | options))

    def statuses(**options):
        return {name: report.status for name, report in run(**options).items()}

    write()
    return SimpleNamespace(
        folder=folder, path=path, out=out, write=write, add=add, run=run, statuses=statuses
    )


@pytest.fixture
def no_drawing(monkeypatch):
    """A sounding plot takes many times as long as these stations' estimates."""

    def sounding(_, tf, path):
        Path(path).write_text(tf.site.name, encoding="utf-8")

    monkeypatch.setattr(Plotters, "sounding", sounding)
