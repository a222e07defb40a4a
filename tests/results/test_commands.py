import pytest
from results.examples import assert_close, example

from mtfast import read_tf
from mtfast.cli import main


@pytest.fixture(autouse=True)
def result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example().rotate(20).write("a.edi")


@pytest.mark.parametrize(("option", "angle"), [("-5", 15), ("north", 0), ("strike", "strike")])
def test_convert(option, angle):
    assert main(["convert", "a.edi", "b.xml", "-o", "c.edi", "--rotate", option]) == 0
    for name in ("b.xml", "c.edi"):
        assert_close(read_tf(name).z, example().rotate(angle).z, 1e-5)


def test_convert_with_no_output_prints_the_table(capsys):
    assert main(["convert", "a.edi"]) == 0
    assert "rho xy" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("convert a.edi -o b.xml -o c.txt", "must end in"),
        ("convert a.edi -o b.xml --rotate nan", "--rotate takes"),
        ("plot a.edi absent.edi", "absent.edi"),
        ("plot a.edi --label x --label y", "--label"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, words, cause):
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.edi"]


def test_plot(tmp_path):
    pytest.importorskip("matplotlib")
    example().write("b.edi")
    assert main(["plot", "*.edi", "-o", "both.svg"]) == 0
    picture = (tmp_path / "both.svg").read_text(encoding="utf-8")
    assert "a.edi (x at 20°)" in picture and "b.edi" in picture
