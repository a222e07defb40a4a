"""No input, and no file that is not mtfast's own, is lost to a command or a call that writes."""

import os
import shutil
import threading
from pathlib import Path

import pytest
from results.examples import example

import mtfast
from mtfast import MtfastError, MtfastWarning, read_tf, synth
from mtfast.cli import main

pytestmark = pytest.mark.filterwarnings("error")
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")
GOLDEN = Path(__file__).parent / "golden"
RECORD = "time,ex,ey,hx,hy\n2024-01-01T00:00:00Z,1,2,3,4\n"
COIL = "frequency,amplitude,phase\n1e-5,1,0\n10,1,0\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example().write("a.edi")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refusal(capsys, words):
    before = contents()
    assert main(words.split()) == 2
    assert contents() == before
    return capsys.readouterr().err


def test_convert_takes_no_second_result_for_its_output(capsys):
    example(3).write("b.edi")
    assert "-o b.edi" in refusal(capsys, "convert a.edi b.edi")
    assert main(["convert", "a.edi", "-o", "b.edi"]) == 0
    assert len(read_tf("b.edi").period) == 8


def test_convert_to_another_format_can_be_run_again(capsys):
    for _ in range(2):
        assert main(["convert", "a.edi", "b.xml"]) == 0
    Path("b.xml").write_text(Path("b.xml").read_text().replace("mtfast", "other"))
    assert "-o b.xml" in refusal(capsys, "convert a.edi b.xml")


@posix
@pytest.mark.parametrize("spelling", ["a.edi", "sub/../a.edi", "~/a.edi", "soft.edi", "hard.edi"])
def test_a_result_does_not_replace_the_file_that_it_was_read_from(capsys, monkeypatch, spelling):
    monkeypatch.setenv("HOME", os.getcwd())
    os.mkdir("sub")
    os.symlink("a.edi", "soft.edi")
    os.link("a.edi", "hard.edi")
    assert f"{spelling}: it is one of the records or results being read" in refusal(
        capsys, f"convert a.edi -o first.xml -o {spelling}"
    )
    with pytest.raises(MtfastError, match="being read"):
        read_tf("a.edi").rotate(10).write(spelling)


def test_the_file_that_was_read_is_known_from_another_folder():
    tf = read_tf("a.edi")
    os.mkdir("sub")
    os.chdir("sub")
    tf.write("a.edi")
    tf.write("a.edi")
    with pytest.raises(MtfastError, match="being read"):
        tf.write("../a.edi")


@pytest.mark.parametrize(
    "words",
    [
        "process absent -o raw2.csv",
        "process absent --responses hx=coil.csv -o coil.csv",
        "process absent --plot photo.png",
        "timelapse absent -o raw2.csv",
        "timelapse absent -o result.csv",
        "check absent -o notes.html",
        "check absent --plot noise=photo.png",
        "convert a.edi -o raw2.csv",
        "plot a.edi -o photo.png",
    ],
)
def test_commands_refuse_before_any_work(capsys, words):
    pytest.importorskip("matplotlib")
    example().write("result.csv")
    Path("raw2.csv").write_text(RECORD)
    Path("coil.csv").write_text(COIL)
    Path("notes.html").write_text("<!doctype html><h1>Field notes</h1>")
    pytest.importorskip("PIL.Image").new("RGB", (4, 4)).save("photo.png")
    said = refusal(capsys, words)
    assert f"{words.replace('=', ' ').split()[-1]}: it exists, and is not" in said and "another name" in said


def test_synth_keeps_a_table_named_like_its_own(capsys):
    Path("truth.csv").write_text(COIL)
    assert "truth.csv: it exists" in refusal(capsys, "synth . --days 0.01")


@pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")
def test_calls_refuse_other_files_and_replace_their_own():
    pytest.importorskip("matplotlib")
    record = synth.generate(n_samples=3000, sample_rate=0.02)
    lapse, report = mtfast.time_lapse(record.local, every="day"), mtfast.check(record.local)
    writers = {"a.csv": example().write, "b.csv": lapse.write, "a.html": report.write, "a.png": lapse.plot}
    for name, write in writers.items():
        Path(name).write_text(RECORD)
        with pytest.raises(MtfastError, match=f"{name}: it exists"):
            write(name)
        assert Path(name).read_text() == RECORD
        Path(name).write_text("")  # as from mkstemp
        write(name)
        write(name)
    assert {path.name for path in contents()} == {"a.edi", *writers}


@pytest.mark.parametrize("suffix", ["edi", "xml", "zrr"])
def test_results_of_the_first_release_are_replaced(suffix):
    name = shutil.copyfile(GOLDEN / f"record1.{suffix}", f"old.{suffix}")
    for periods in (5, 6):
        example(periods).write(name)
        assert len(read_tf(name).period) == periods
    assert len(contents()) == 2


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg", "eps", "jpg", "tif", "webp"])
def test_plots_of_every_format_replace_their_own_and_no_photograph(suffix):
    pytest.importorskip("matplotlib")
    from mtfast.plots import base

    for _ in range(2):
        base.save(base.new_figure(1, 1), f"plot.{suffix}")
    assert len(contents()) == 2
    if suffix in ("png", "pdf", "eps", "jpg", "tif"):
        pytest.importorskip("PIL.Image").new("RGB", (4, 4)).save(f"photo.{suffix}")
        with pytest.raises(MtfastError, match="not a plot"):
            example().plot(f"photo.{suffix}")


@pytest.mark.parametrize(
    ("suffix", "edit"),
    [("edi", ("mtfast", "other")), ("xml", ("<Copyright />", "<Copyright><Citation /></Copyright>"))],
)
def test_a_result_with_the_work_of_others_is_kept_under_another_name(suffix, edit):
    theirs = (GOLDEN / f"record1.{suffix}").read_text().replace(*edit)
    for kept in (f"b.{suffix}.old", f"b.{suffix}.2.old"):
        Path(f"b.{suffix}").write_text(theirs + kept)
        with pytest.warns(MtfastWarning, match=f"kept as .*{kept}"):
            example().write(f"b.{suffix}")
        assert Path(kept).read_text() == theirs + kept
    assert len(read_tf(f"b.{suffix}").period) == 8


@posix
def test_a_pipe_is_written_to():
    os.mkfifo("pipe.edi")
    got = []
    reader = threading.Thread(target=lambda: got.append(Path("pipe.edi").read_text()), daemon=True)
    reader.start()
    assert main(["convert", "a.edi", "pipe.edi"]) == 0
    reader.join()
    assert got[0].endswith(">END\n")


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg", "eps", "jpg", "tif", "webp"])
def test_a_figure_that_the_user_saved_with_matplotlib_is_kept(suffix):
    pytest.importorskip("matplotlib")
    from mtfast.plots import base

    base.new_figure(2, 1).savefig(path := Path(f"a.{suffix}"), dpi=150)
    theirs = path.read_bytes()
    with pytest.warns(MtfastWarning, match="kept as"):
        base.save(base.new_figure(1, 1), path)
    assert Path(f"{path}.old").read_bytes() == theirs
