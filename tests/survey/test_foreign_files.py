"""A survey replaces only what it wrote itself, and nobody has changed since."""

import os
import shutil
import warnings

import pytest

import mtfast
from mtfast import MtfastError, MtfastWarning

pytestmark = pytest.mark.usefixtures("no_drawing")
FILES = ("S1.edi", "S1.png", "summary.csv", "index.html")


@pytest.fixture(autouse=True)
def one_station(field):
    field.write(stations=("RM1", "S1"))


def run(field):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MtfastWarning)
        return field.run(), " ".join(str(warning.message) for warning in caught)


def change_a_setting(field, period=50):
    field.write(f"max_period = {period}", stations=("RM1", "S1"))


def edit(path):
    path.write_bytes(content := path.read_bytes() + b"\n ")
    return content


def test_files_that_were_there_before_are_kept(field):
    field.out.mkdir()
    for name in (*FILES, "S1.edi.old", "RM1.edi"):
        (field.out / name).write_text(f"my {name}")
    reports, said = run(field)
    kept = dict(zip(FILES, ("S1.edi.2.old", "S1.png.old", "summary.csv.old", "index.html.old"), strict=True))
    page = (field.out / "index.html").read_text(encoding="utf-8")
    for name, now in kept.items():
        assert (field.out / now).read_text() == f"my {name}"
        assert f"kept as {now}" in said and f"kept as {now}" in page
    for name in ("S1.edi.old", "RM1.edi"):
        assert (field.out / name).read_text() == f"my {name}"
    assert "S1.edi.2.old" in reports["S1"].warnings[0] and "RM1.edi" in reports["RM1"].warnings[0]
    assert mtfast.read_tf(reports["S1"].edi).warnings == ()


@pytest.mark.parametrize("name", FILES)
def test_an_edited_file_is_kept_and_no_other(field, name):
    field.run()
    edited = edit(field.out / name)
    change_a_setting(field)
    assert f"kept as {name}.old" in run(field)[1]
    change_a_setting(field, 60)
    assert run(field)[1] == ""
    assert {path.name: path.read_bytes() for path in field.out.glob("*.old")} == {f"{name}.old": edited}


def test_an_edited_result_stays_while_nothing_changes_and_when_its_station_fails(field):
    field.run()
    table, edited = (field.out / "summary.csv").read_text(), edit(field.out / "S1.edi")
    report = run(field)[0]["S1"]
    assert report.status == "unchanged" and "left in place" in report.warnings[0]
    grades = (text.splitlines()[2].split(",")[2] for text in (table, (field.out / "summary.csv").read_text()))
    assert len(set(grades)) == 1
    shutil.rmtree(field.folder / "S1")
    report = run(field)[0]["S1"]
    assert report.status == "failed" and "left in place" in report.warnings[0]
    assert (field.out / "S1.edi").read_bytes() == edited


def test_an_input_in_the_output_folder_is_not_even_renamed(field):
    field.out.mkdir()
    table = field.out / "summary.csv"
    table.write_text("frequency,amplitude,phase\n1e-5,1,0\n10,1,0\n")
    field.write('responses = { ex = "../out/summary.csv" }', stations=("RM1", "S1"))
    with pytest.raises(MtfastError, match=r"summary\.csv: it is an input"):
        field.run()
    assert [path.name for path in field.out.iterdir() if path.is_file()] == ["summary.csv"]


@pytest.mark.parametrize("edited_later", [False, True])
def test_a_folder_of_the_first_release_has_no_checksums(field, edited_later):
    field.run()
    shutil.rmtree(field.out / ".mtfast" / "checksums")
    content, saved = edit(field.out / "S1.edi"), (field.out / ".mtfast" / "S1.json").stat().st_mtime
    os.utime(field.out / "S1.edi", (saved, saved + (60 if edited_later else -1)))
    change_a_setting(field)
    reports, said = run(field)
    assert reports["S1"].status == "processed" and ("S1.edi" in said) == edited_later
    assert (field.out / ("S1.edi.old" if edited_later else ".mtfast/S1.edi.old")).read_bytes() == content
