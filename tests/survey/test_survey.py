import csv
import json
import os
import subprocess
import sys
import time
from collections import Counter
from html.parser import HTMLParser
from urllib.parse import unquote

import numpy as np
import pytest

import mtfast
from mtfast import synth
from mtfast.cli import main
from mtfast.records.text import lazy
from mtfast.survey import runner
from mtfast.survey.folder import Folder, Outline, State

pytestmark = pytest.mark.usefixtures("no_drawing")
DONE = {"RM1": "reference", "S1": "unchanged", "S2": "unchanged", "S3": "unchanged"}


def redone(field):
    return sorted(name for name, status in field.statuses().items() if status == "processed")


def summary(field):
    with (field.out / "summary.csv").open(newline="", encoding="utf-8") as file:
        return {row["station"]: row for row in csv.DictReader(file)}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links |= {
            url for key, url in attributes if key in ("href", "src") and not url.startswith("data:")
        }

    def handle_data(self, data):
        self.text += data


def test_each_station_gets_what_process_gives_it(field):
    field.write("max_period = 50\nazimuths = {ex = 10, ey = 100}")
    reports = field.run(workers=2)
    remote = mtfast.read(field.folder / "RM1")
    for name, hints, settings in (
        ("S1", {}, {}),
        ("S3", {"azimuths": {"ex": 10, "ey": 100}}, {"max_period": 50}),
    ):
        expected = mtfast.process(mtfast.read(field.folder / name, **hints), remote, **settings)
        tf = mtfast.read_tf(field.out / f"{name}.edi")
        assert (tf.site.name, reports[name].remotes) == (name, ("RM1",))
        np.testing.assert_allclose(tf.z, expected.z, rtol=1e-6)
    assert np.median(mtfast.read_tf(reports["S2"].edi).rho[:, 0, 1]) == pytest.approx(200, rel=0.05)
    row = summary(field)["S1"]
    assert (row["status"], row["remotes"], row["start"]) == ("done", "RM1", "2024-01-01T00:00:00")
    assert 0.1 < float(row["z_error_percent"]) < 5
    assert (
        "Not on the map, for lack of a latitude and longitude: S1, S2, S3"
        in Page(field.out / "index.html").text
    )


def test_a_fault_in_hz_is_listed_but_does_not_count_against_z(field):
    record = synth.generate(n_samples=6000, earth=synth.Earth((100.0,)), seed=3)
    record.arrays["LOC"]["hz"][:] = np.random.default_rng(0).normal(0, 300, 6000)
    field.add("NOISY", record.local)
    field.write(stations=("RM1", "S1", "NOISY"))
    field.run()
    sound, noisy = summary(field)["S1"], summary(field)["NOISY"]
    assert "large error (hz)" in noisy["flags"]
    assert all(
        noisy[key] == sound[key] for key in ("flagged", "shortest_period", "longest_period", "quality")
    )


def test_a_shared_remote_is_parsed_once(field, monkeypatch):
    parsed, load = Counter(), lazy._parse

    def counted(block, notes):
        parsed[block.table.file.path.parent.name] += 1
        return load(block, notes)

    monkeypatch.setattr(lazy, "_parse", counted)
    field.write('remote = ["S1", "RM1"]')  # S1 is both a station and a remote
    assert field.run()["S3"].remotes == ("S1", "RM1")
    assert parsed == {"RM1": 1, "S1": 1, "S2": 1, "S3": 1}


def test_scratch_files_go_after_their_last_use(field, monkeypatch):
    monkeypatch.setattr(runner, "_STAGED_AT_ONCE", 1)
    pairs = "".join(
        f'[stations.R{k}]\nfiles = "RM1"\nremote = []\n[stations.L{k}]\nfiles = "S1"\nremote = "R{k}"\n'
        for k in range(10)
    )
    field.write(pairs, "max_period = 10", ())
    held = []
    found = field.statuses(progress=lambda _: held.append(len(list(field.out.rglob("*.f8")))))
    assert Counter(found.values()) == {"processed": 10, "reference": 10}
    assert 1 <= max(held) <= 5
    assert not list(field.out.rglob("scratch*"))


def test_a_second_run_does_only_what_changed(field):
    assert redone(field) == ["S1", "S2", "S3"]
    before = summary(field)
    assert field.statuses() == DONE
    assert summary(field) == before
    field.write("memory = 64  # no effect on the numbers")
    assert redone(field) == []
    field.write("max_period = 50")
    assert redone(field) == ["S3"]
    os.utime(next((field.folder / "S2").iterdir()), (0, 0))
    assert redone(field) == ["S2"]
    (field.out / "S1.png").unlink()
    (field.out / "S2.edi").write_text("damaged")
    assert redone(field) == ["S1", "S2"]
    os.utime(next((field.folder / "RM1").iterdir()), (0, 0))
    assert redone(field) == ["S1", "S2", "S3"]


def test_hint_files_and_their_tables_count_as_inputs(field):
    field.write(stations=("RM1", "S1"))
    field.run()
    table = field.folder / "gain.txt"
    (field.folder / "S1" / "mtfast.toml").write_text('responses = {ex = "../gain.txt"}')
    for gain in (2, 10):
        table.write_text(f"frequency amplitude phase\n1e-5 {gain} 0\n10 {gain} 0\n")
        assert redone(field) == ["S1"]
        rho = mtfast.read_tf(field.out / "S1.edi").rho[:, 0, 1]
        assert np.median(rho) == pytest.approx(100 / gain**2, rel=0.05)


def test_state_of_the_first_version_opens_and_any_other_is_done_again(field):
    field.run()
    states = field.out / ".mtfast"
    (states / "S1.json").write_text(
        json.dumps(json.loads((states / "S1.json").read_text()) | {"mtfast_state": 99})
    )
    (states / "S2.json").write_text("[1, 2")
    assert redone(field) == ["S1", "S2"]
    (states / "A.json").write_text(
        '{"mtfast_state": 1, "inputs": "a", "job": "b", "has_result": true, "outline": '
        '{"start_ns": 1, "end_ns": 2, "latitude": 3.5, "longitude": null, "channels": ["hx"]}}'
    )
    assert Folder.at(field.out).state("A") == State("a", "b", Outline(1, 2, 3.5, None, ("hx",)), True)


def test_a_failure_stops_no_other_station_and_leaves_no_stale_result(field, capsys):
    field.run()
    record = next((field.folder / "S2").iterdir())
    good = record.read_bytes()
    record.write_bytes(b"\x01\x02 not a record")
    field.write('[stations.S4]\nfiles = "S1"\nremote = "S2"\n[stations.S5]\nfiles = "S1"')
    command = ["survey", str(field.path), "-o", str(field.out), "--workers", "1"]
    assert main(command) == 1
    assert "1 reference, 2 unchanged, 2 failed, 1 processed" in capsys.readouterr().out
    assert sorted(path.name for path in field.out.glob("*.edi")) == ["S1.edi", "S3.edi", "S5.edi"]
    assert summary(field)["S4"]["error"].startswith("its remote S2 failed: ")
    assert "holds no samples" in Page(field.out / "index.html").text
    record.write_bytes(good)
    assert main(command) == 0


def test_a_bad_day_of_the_remote_fails_only_the_stations_that_need_it(field):
    late = synth.generate(n_samples=6000, start="2024-03-01", seed=4)
    field.add("LATE", late.local)
    field.add("R", late.remote)
    field.add("R", synth.generate(n_samples=6000, seed=3).remote)
    day = field.folder / "R" / "R_20240301.csv"
    lines = day.read_text().splitlines()
    lines[3000] = lines[3000].replace(".", "x")
    day.write_text("\n".join(lines) + "\n")
    field.write(defaults='remote = "R"', stations=("R", "S1", "LATE"))
    with pytest.warns(mtfast.MtfastWarning, match="LATE failed: .*R_20240301.csv, line 3001"):
        assert field.statuses() == {"R": "reference", "S1": "processed", "LATE": "failed"}


def test_a_dry_run_shows_the_plan_and_writes_nothing(field, capsys):
    assert main(["survey", str(field.path), "-o", str(field.out), "--dry-run"]) == 0
    assert "S2   planned    remote RM1" in capsys.readouterr().out
    assert not field.out.exists()
    field.run()
    field.write('max_period = 50\n[stations.S4]\nfiles = "absent"')
    stamps = {path: path.stat().st_mtime_ns for path in field.out.rglob("*")}
    assert field.statuses(dry_run=True) == DONE | {"S3": "planned", "S4": "failed"}
    assert stamps == {path: path.stat().st_mtime_ns for path in field.out.rglob("*")}


def test_names_stay_text_in_the_table_the_page_and_the_map(field):
    names = ["=SUM(A1)", "<script>x</script> & $\\frac$", "../up #1"]
    tables = (
        f"[stations.'{name}']\nfiles = 'S1'\nlatitude = -{k}\nlongitude = 179.5"
        for k, name in enumerate(names)
    )
    field.write("\n".join(tables), "max_period = 20", ())
    assert redone(field) == sorted(names)
    assert list(summary(field)) == ["'=SUM(A1)", *names[1:]]
    assert [row["latitude"] for row in summary(field).values()] == ["0", "-1", "-2"]
    page = Page(field.out / "index.html")
    assert "script" not in page.tags
    assert all(name in page.text for name in names)
    files = {path.name for path in field.out.iterdir()} - {".mtfast", "index.html"}
    assert set(map(unquote, page.links)) == files
    assert sorted(path.name for path in field.out.parent.iterdir()) == ["field [2024]", "out"]


def test_two_runs_cannot_share_a_folder(field):
    with Folder.at(field.out).claimed(), pytest.raises(mtfast.MtfastError, match="another survey"):
        field.run()


def test_a_killed_run_leaves_whole_files_and_resumes(field):
    field.write("".join(f'[stations.T{k}]\nfiles = "S1"\n' for k in range(5)))  # enough for child processes
    command = [sys.executable, "-m", "mtfast", "survey", field.path, "-o", field.out, "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as running:
        while running.poll() is None and not list(field.out.glob(".mtfast/S*.json")):
            time.sleep(0.01)
        running.kill()
        assert b"Traceback" not in running.stderr.read()  # returns once its children have ended too
    finished = {path.stem for path in field.out.glob(".mtfast/[ST]*.json")}
    assert 0 < len(finished) < 8
    for path in filter(os.path.isfile, field.out.iterdir()):
        assert path.read_bytes().rstrip().endswith({".edi": b">END", ".png": b"IEND\xaeB`\x82"}[path.suffix])
    found = field.statuses()
    assert {name for name in found if found[name] == "unchanged"} == finished
    assert Counter(found.values())["processed"] == 8 - len(finished)
    assert not list(field.out.rglob("scratch*"))


def test_an_excluded_span_is_held_against_the_stations_that_it_is_given_for(field, no_drawing):
    field.add("S4", synth.generate(n_samples=6000, start="2024-02-01").local)
    february, never = '["2024-02-01T00:10", "2024-02-01T00:20"]', '["2023-01-01", "2023-01-02"]'

    def warned(more="", defaults=""):
        field.write(more, defaults, ("S4", "S1"))
        return [name for name, report in field.run().items() if "exclude matches" in str(report.warnings)]

    assert warned(defaults=f"exclude = [{february}]") == []
    assert mtfast.read_tf(field.out / "S4.edi").quality["ex"].missing[0] > 10
    with pytest.warns(mtfast.MtfastWarning, match="exclude matches nothing at 2024-02-01"):
        assert warned(more=f"exclude = [{february}]") == ["S1"]
    with pytest.warns(mtfast.MtfastWarning, match="exclude matches nothing at 2023-01-01") as caught:
        assert warned(defaults=f"exclude = [{february}, {never}]") == ["S4", "S1"]
    assert len(caught) == 1
