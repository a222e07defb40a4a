"""Result files from other programs, checked against each other and against what they say of themselves."""

import re

import numpy as np
import pytest
from results.examples import assert_close

from mtfast import read_tf

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")


def test_every_file_reads_with_phases_in_the_right_quadrants(shared_data):
    paths = [*shared_data.glob("results/*/*"), *shared_data.glob("*/*.edi")]
    assert len(paths) >= 16
    for path in paths:
        tf = read_tf(path)
        assert (np.diff(tf.period) >= 0).all() and len(tf.period) > 20
        if tf.z is not None:
            assert 20 < np.nanmedian(tf.phase[:, 0, 1]) < 60, path
            assert -165 < np.nanmedian(tf.phase[:, 1, 0]) < -120, path


@pytest.mark.parametrize("suffix", ["edi", "xml"])
@pytest.mark.parametrize(
    ("z_file", "angle", "published"),
    [
        ("aurora/CAS04_NVR08.zmm", -13.17, "aurora/USMTArray.CAS04.2020"),
        ("spud/CAF002.zrr", -18.3, "spud/CAFE-MT.CAF02.2010"),
    ],
)
def test_z_files_match_their_published_conversions(shared_data, z_file, angle, published, suffix):
    turned = read_tf(shared_data / "results" / z_file).rotate(angle)
    other = read_tf(shared_data / "results" / f"{published}.{suffix}")
    np.testing.assert_allclose(turned.rotation, other.rotation, atol=1e-9)
    # A period can occur twice, in either order.
    rows = abs(other.z[:, None] - turned.z).sum(axis=(2, 3)).argmin(axis=1)
    assert sorted(rows) == list(range(len(turned.period)))
    keys = ["period", "z", "tipper", "z_err", "tipper_err"] + ["z_cov", "tipper_cov"] * (suffix == "xml")
    for key in keys:
        assert_close(getattr(turned, key)[rows], getattr(other, key), 1e-5)


def test_written_correlations_are_emtf_s_own(shared_data, tmp_path):
    """Variances hide a wrong conjugate, so compare the complex terms as the files print them."""

    def correlations(path):
        found = []
        for block in path.read_text().split("Inverse Coherent Signal Power Matrix")[1:]:
            numbers = np.array(re.findall(r"-?\d\.\d+E[-+]\d\d", block)[:18], dtype=float).view(complex)
            found.append(
                [numbers[k] / np.sqrt(numbers[i] * numbers[j]) for k, i, j in ((1, 0, 2), (7, 5, 8))]
            )
        return np.array(found)

    source = shared_data / "results/aurora/CAS04_NVR08.zmm"
    text = source.read_text().replace("13.17", " 0.00")
    (tmp_path / "source.zmm").write_text(text)
    read_tf(tmp_path / "source.zmm").write(tmp_path / "ours.zmm")
    np.testing.assert_allclose(correlations(tmp_path / "ours.zmm"), correlations(source), atol=2e-4)


def test_sense_of_the_signal_covariance(shared_data):
    """EMTF's file against the record it came from: cov(Tx, Ty) goes with [(H Hᴴ)⁻¹] at row y, column x."""
    folder = shared_data / "emtf-synthetic"
    spectrum = np.fft.rfft(np.diff(np.loadtxt(folder / "test1.asc", usecols=(0, 1)), axis=0), axis=0)
    frequency = np.fft.rfftfreq(39_999)
    expected = []
    for level, *edges in re.findall(
        r"level +(\d+).*from +(\d+) to +(\d+)", (folder / "test1.zss").read_text()
    ):
        low, high = (np.array(edges, dtype=float) + np.array([-0.5, 0.5])) / (128 * 4 ** (int(level) - 1))
        h = spectrum[(frequency > low) & (frequency < high)].T
        inverse = np.linalg.inv(h @ h.conj().T)
        expected.append(inverse[1, 0] / inverse[0, 0])
    cov = read_tf(folder / "test1.zss").tipper_cov
    assert np.corrcoef((cov[:, 0, 1] / cov[:, 0, 0]).imag, np.imag(expected))[0, 1] > 0.4


def test_birrp_impedances_give_birrp_s_resistivities(shared_data):
    path = shared_data / "hartland/EHADBHAD_s.j"
    lines = [line.strip() for line in path.read_text().split("\n")]
    # Beyond its first 19 periods (10 000 s), the file's own ZXY and RXY blocks contradict each other.
    own = np.loadtxt(lines[lines.index("RXY") + 2 :][:19], usecols=(0, 1, 2))
    tf = read_tf(path)
    np.testing.assert_allclose(np.c_[tf.period, tf.rho[:, 0, 1], tf.phase[:, 0, 1]][:19], own, rtol=1e-5)
    assert tf.site.latitude is None and np.isfinite(tf.tipper).all()


def test_missing_values_are_not_zeros(shared_data):
    folder = shared_data / "results"
    assert np.isnan(read_tf(folder / "mt-metadata/tf_edi_cgg.edi").z[0]).tolist() == [[1, 0], [0, 0]]
    assert np.isnan(read_tf(folder / "mt-metadata/tf_edi_no_error.edi").tipper_err).all()
    assert read_tf(folder / "spud/INTERMAGNET.KAK.2000-2011.xml").tipper is None
    assert read_tf(folder / "mt-metadata/tf_zss_tipper.zss").z is None
