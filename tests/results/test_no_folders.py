"""What mtfast writes names the user's files, and none of the user's folders."""

import re

import pytest

import mtfast
from mtfast import synth
from mtfast.base.paths import without_folders
from mtfast.synth.files import write_station

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")


@pytest.fixture
def local(tmp_path):
    folder = tmp_path / "secret client" / "LOC"
    write_station(synth.generate(n_samples=3000).local, folder, "csv")
    (folder / "empty day.csv").touch()  # a warning names it
    return mtfast.read(folder)


def test_results(tmp_path, local):
    (bands := tmp_path / "secret bands" / "bands.cfg").parent.mkdir()
    bands.write_text("2\n1 20 25\n1 10 15\n")
    tf = mtfast.process(local, band_file=bands)
    texts = []
    for suffix in ("edi", "xml", "zss", "csv"):
        tf.write(path := tmp_path / f"a.{suffix}")
        texts.append(re.sub(r"\n  NOTE\d+=", " ", path.read_text()))
    texts.append(str(tf.to_xarray().attrs) if pytest.importorskip("xarray") else "")
    for text in texts:
        assert "secret" not in text and tmp_path.name not in text
        assert all(name in text for name in ("LOC_20240101.csv", "bands.cfg", "empty day.csv"))
    assert "secret client" in tf.provenance["inputs"]["LOC"][0] and "secret client" in " ".join(tf.warnings)
    back = mtfast.read_tf(tmp_path / "a.edi")
    assert back.provenance["inputs"] == {"LOC": ["LOC_20240101.csv"]} and "secret" not in str(back.warnings)


def test_pages(tmp_path, local):
    pytest.importorskip("matplotlib")
    mtfast.check(local, max_period=20).write(tmp_path / "a.html")
    survey = tmp_path / "secret client" / "survey.toml"
    survey.write_text('[stations.A]\nfiles = "LOC/empty day.csv"')
    assert "secret" in mtfast.process_survey(survey, tmp_path)["A"].error
    for name in ("a.html", "index.html", "summary.csv"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert "secret" not in text and "empty day.csv" in text


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("/home/me/other/a.csv, line 3: bad", "a.csv, line 3: bad"),
        (r"(with the hints of C:\My Data\S 01\mtfast.toml)", "(with the hints of mtfast.toml)"),
        (r"\\server\share\a.csv and ../up/b.csv and ~/mt/c.csv", "a.csv and b.csv and c.csv"),
        ("field/RM1/a.sec is empty", "a.sec is empty"),
        ("[mV/km]/[nT], mV/km/nT, 1 / 60, 2024-01-01/2024-01-02 and https://a.org/b/c", None),
    ],
)
def test_paths_in_sentences(text, kept):
    assert without_folders(text, [r"C:\My Data\S 01\a.csv", "field/LOC/a.csv"]) == (kept or text)
