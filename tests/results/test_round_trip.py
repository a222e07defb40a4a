import csv
import json
import re
from dataclasses import astuple, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from results.examples import FORMATS, assert_close, example, failed, only, without_row

from mtfast import MtfastError, MtfastWarning, __version__, process, read_tf, synth
from mtfast.model.flags import Flag, Reason
from mtfast.model.station import Site
from mtfast.model.transfer_function import PARTS

pytestmark = pytest.mark.filterwarnings("error")
GOLDEN = Path(__file__).parent / "golden"
FILE_NAMES = {"S01": ["day 1.TXT"], "BOU": ["bou.sec.gz"]}
RESULTS = {
    "whole": lambda tf: tf,
    "rotated": lambda tf: tf.rotate(-33.3),
    "to strike": lambda tf: tf.rotate("strike"),
    "no hz": lambda tf: only(tf, "z"),
    "no E": lambda tf: only(tf, "tipper", "interstation").rotate(20),
    "ex only": lambda tf: without_row(tf, 1),
    "ey only, turned": lambda tf: without_row(tf.rotate(20), 0),
    "one period failed": lambda tf: failed(tf, 2),
    "all failed": lambda tf: failed(tf, slice(None)),
    "a period twice": lambda tf: replace(tf, period=tf.period[[0, 1, 1, 3, 4, 5, 6, 7]]),
    "no errors": lambda tf: replace(tf, z_cov=None, tipper_cov=None),
}


def assert_same(found, tf, suffix, inputs=FILE_NAMES):
    names, tolerance = (("z", "tipper"), 3e-4) if suffix == "zrr" else (PARTS, 1e-6)
    for name in names:
        for key in (name, f"{name}_err"):
            assert_close(getattr(found, key), getattr(tf, key), tolerance)
        if (cov := getattr(tf, f"{name}_cov")) is not None:
            assert_close(*map(np.nan_to_num, (getattr(found, f"{name}_cov"), cov)), tolerance)
    for key in ("period", "rotation", "flags"):
        np.testing.assert_array_equal(getattr(found, key), getattr(tf, key))
    assert (found.provenance, found.warnings) == (tf.provenance | {"inputs": inputs}, tf.warnings)
    assert found.reasons == tf.reasons or suffix == "zrr"
    assert astuple(found.site) == pytest.approx(astuple(tf.site), abs=2e-8)
    np.testing.assert_allclose(astuple(found.quality["ey"]), astuple(tf.quality["ey"]))


def through(tf, path):
    tf.write(path)
    return read_tf(path)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("kind", RESULTS)
def test_results_come_back(tmp_path, suffix, kind):
    tf = RESULTS[kind](example(separable=suffix == "zrr"))
    assert_same(through(tf, tmp_path / f"a.{suffix}"), tf, suffix)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(("version", "inputs"), [(1, example().provenance["inputs"]), (2, FILE_NAMES)])
def test_stored_files_still_open(suffix, version, inputs):
    tf = example(3, separable=suffix == "zrr").rotate([10, 20, 30])
    assert_same(read_tf(GOLDEN / f"record{version}.{suffix}"), tf, suffix, inputs)


@pytest.mark.parametrize("suffix", FORMATS)
def test_reasons_and_trust_come_back(tmp_path, suffix):
    tf = example(3)
    reasons = (
        (Flag(Reason.LARGE_ERROR, ("ex", "ey", "hz")),),  # the same text as the next
        (Flag(Reason.LARGE_ERROR, ("ex", "ey", "hz", "hx", "hy")),),
        (Flag(Reason.BRIDGED, ("ex", "hy")), Flag("my own; doubt", ("hz",))),
    )
    quality = dict.fromkeys(("ex", "ey", "hz", "hx", "hy"), tf.quality["ex"])
    tf = replace(tf, flags=np.empty(0, str), reasons=reasons, quality=quality)
    found = through(tf, tmp_path / f"a.{suffix}")
    assert found.reasons == reasons and found.reasons[0][0].reason is Reason.LARGE_ERROR
    for part in ("z", "tipper") if suffix == "zrr" else ("z", "tipper", "interstation"):
        np.testing.assert_array_equal(getattr(found.trusted, part), getattr(tf.trusted, part))


def test_the_record_is_the_smaller_part_of_an_edi(tmp_path):
    made = synth.generate(n_samples=2**15)
    for remote, share in ((None, 0.3), (made.remote, 0.5)):
        process(made.local, remote).write(tmp_path / "a.edi")
        text = (tmp_path / "a.edi").read_text()
        assert sum(map(len, re.findall(r">!mtfast .*\n", text))) < share * len(text)


def test_inputs_go_by_station_whoever_wrote_the_file(tmp_path):
    path, text = tmp_path / "a.xml", (GOLDEN / "record1.xml").read_text()
    path.write_text(re.sub(r'"inputs": \{.*?\}', '"inputs": ["S01.edi"]', text))
    assert read_tf(path).provenance["inputs"] == {"S01": ["S01.edi"]}
    path.write_text(re.sub(r"(?s)<MtfastRecord>.*</MtfastRecord>", "", text))
    assert read_tf(path).provenance["inputs"] == {"S01": [str(path)]}


@pytest.mark.parametrize(
    ("inputs", "files"), [(None, []), ("my data/a.csv", ["a.csv"]), ({"S01": Path("data/a.csv")}, ["a.csv"])]
)
def test_a_provenance_that_the_caller_filled_in_is_written(tmp_path, inputs, files):
    tf = replace(example(), site=Site("S01"), provenance={"inputs": inputs, "settings": "by hand"})
    tf.write(tmp_path / "a.edi")
    assert read_tf(tmp_path / "a.edi").provenance == {"inputs": {"S01": files}, "settings": "by hand"}


def test_interstation_tensor_alone(tmp_path):
    tf = only(example(), "interstation").rotate(12)
    for suffix in ("edi", "xml"):
        assert_same(through(tf, tmp_path / f"a.{suffix}"), tf, suffix)
    with pytest.raises(MtfastError, match=r"a\.zrr: a Z-file has no place"):
        tf.write(tmp_path / "a.zrr")


def test_z_file_errors_keep_their_stated_bound(tmp_path):
    tf = example()
    found = through(tf, tmp_path / "a.zmm")
    true, kept = (np.concatenate([each.z_err, each.tipper_err[:, None]], axis=1) for each in (tf, found))
    ratio = (true[..., 0] / true[..., 1]) ** 2
    bound = (ratio.max(axis=1) / ratio.min(axis=1)) ** (1 / 8)
    np.testing.assert_allclose(np.maximum(kept / true, true / kept).max(axis=(1, 2)), bound, rtol=1e-4)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    "site",
    [
        Site("SA_01-b & <x>", -0.5, -0.25, 0.0, -3.0),
        Site("SA_01-b & <x>", 34.9999999, 179.99999999),
        Site('Tromsø "period" >END\n>!x! 柿岡 \x01 \\ ]]> --', 0.0, 0.0),
        Site("nowhere"),
    ],
)
def test_names_and_positions(tmp_path, suffix, site):
    text = site.name * 9
    inputs = {site.name: [text.replace("\\", ""), "\udcff"]}
    tf = example(separable=True, site=site, warnings=(text,), provenance={"inputs": inputs})
    path = tmp_path / f"a.{suffix}"
    assert_same(through(tf, path), tf, suffix, inputs)
    written = path.read_text(encoding="utf-8")
    if suffix == "edi":
        assert written.isascii() and max(map(len, written.split("\n"))) <= 128
        assert written.count(">END") == 1 and ":60" not in written
    if suffix == "xml":
        assert ElementTree.parse(path).findtext("Site/Name")[:6] == site.name[:6]


def test_edi_layout(tmp_path):
    path = tmp_path / "A.EDI"
    failed(without_row(example(), 1), 2).write(path)
    text = path.read_text()
    titles = re.findall(r"^>([^!\s]+)", text, re.MULTILINE)
    assert " ".join(titles) == (
        "HEAD INFO =DEFINEMEAS HMEAS HMEAS HMEAS EMEAS =MTSECT FREQ ZROT ZXXR ZXXI ZXX.VAR ZXYR ZXYI ZXY.VAR "
        "TROT TXR.EXP TXI.EXP TXVAR.EXP TYR.EXP TYI.EXP TYVAR.EXP END"
    )
    assert "nan" not in text[: text.index(">!")].lower() and "1.0000000E+32" in text
    info = text[: text.index(">=DEFINEMEAS")]
    assert all(fact in info for fact in (__version__, "S01: day 1.TXT", "taper: hann", "437 s", " LONG="))


def test_edits_to_standard_fields_rule(tmp_path):
    path, tf = tmp_path / "a.edi", example()
    tf.write(path)
    text = path.read_text()
    variance = tf.z_err[0, 0, 1] ** 2
    path.write_text(text.replace(f"{variance:.7E}", f"{4 * variance:.7E}").replace('ID="S01"', 'ID="T9"'))
    found = read_tf(path)
    assert found.site.name == "T9"
    np.testing.assert_allclose(found.z_cov[0, 1], tf.z_cov[0, 1] * [2, 4, 2, 2], rtol=1e-6)

    for old, new, doubt in [
        (f"{1 / 7.3:.7E}", "0.2", "periods or axes were changed"),
        ('"mtfast_record": 2', '"mtfast_record": 3', "newer mtfast"),
        ('"packed": "', '"packed": "x', "damaged"),
    ]:
        path.write_text(text.replace(old, new))
        with pytest.warns(MtfastWarning, match=doubt):
            found = read_tf(path)
        assert found.interstation is None and doubt in found.warnings[-1]
        assert_close(found.z, tf.z, 1e-6)


def test_csv(tmp_path):
    tf = failed(example(site=Site("=SUM(A1);@x"), flags=np.array(["-1+1; =2"] * 8)), 1)
    tf.write(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert (rows[0]["station"], rows[0]["flags"]) == ("'=SUM(A1);'@x", "'-1+1;' =2")
    assert float(rows[2]["z_yx_real"]) == pytest.approx(tf.z[2, 1, 0].real, rel=1e-9)
    assert float(rows[2]["interstation_xy_err"]) == pytest.approx(tf.interstation_err[2, 0, 1], rel=1e-9)
    assert rows[1]["rho_xy"] == "" and len(rows) == 8
    assert json.loads(rows[0]["record"])["history"] == tf.provenance | {"inputs": FILE_NAMES}
    assert ";" not in rows[0]["record"]


def test_unknown_suffix(tmp_path):
    with pytest.raises(MtfastError, match=r"must end in one of .*\.edi"):
        example().write(tmp_path / "a.j")
    assert not list(tmp_path.iterdir())
