import csv
import json
import re
from dataclasses import astuple, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from results.examples import FORMATS, assert_close, example, failed, only, without_row

from mtfast import MtfastError, MtfastWarning, __version__, read_tf
from mtfast.model.station import Site
from mtfast.model.transfer_function import PARTS

pytestmark = pytest.mark.filterwarnings("error")
GOLDEN = Path(__file__).parent / "golden"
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


def assert_same(found, tf, suffix):
    names, tolerance = (("z", "tipper"), 3e-4) if suffix == "zrr" else (PARTS, 1e-6)
    for name in names:
        for key in (name, f"{name}_err"):
            assert_close(getattr(found, key), getattr(tf, key), tolerance)
        if (cov := getattr(tf, f"{name}_cov")) is not None:
            assert_close(*map(np.nan_to_num, (getattr(found, f"{name}_cov"), cov)), tolerance)
    for key in ("period", "rotation", "flags"):
        np.testing.assert_array_equal(getattr(found, key), getattr(tf, key))
    assert (found.provenance, found.warnings) == (tf.provenance, tf.warnings)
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
def test_stored_files_still_open(suffix):
    tf = example(3, separable=suffix == "zrr").rotate([10, 20, 30])
    assert_same(read_tf(GOLDEN / f"record1.{suffix}"), tf, suffix)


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
    tf = example(separable=True, site=site, warnings=(text,), provenance={"inputs": [text, "\udcff"]})
    path = tmp_path / f"a.{suffix}"
    assert_same(through(tf, path), tf, suffix)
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
    assert "nan" not in text.lower() and "1.0000000E+32" in text
    info = text[: text.index(">=DEFINEMEAS")]
    assert all(fact in info for fact in (__version__, "S01/day 1.TXT", "taper: hann", "437 s", " LONG="))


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
        ('"mtfast_record": 1', '"mtfast_record": 2', "newer mtfast"),
        ('"quality": {', '"quality": [', "damaged"),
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
    assert json.loads(rows[0]["record"])["history"] == tf.provenance and ";" not in rows[0]["record"]


def test_unknown_suffix(tmp_path):
    with pytest.raises(MtfastError, match=r"must end in one of .*\.edi"):
        example().write(tmp_path / "a.j")
    assert not list(tmp_path.iterdir())
