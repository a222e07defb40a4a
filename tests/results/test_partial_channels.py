"""From a record that lacks channels to a file and a plot, with no invented zeros."""

import numpy as np
import pytest
from results.examples import FORMATS, assert_close

import mtfast

pytestmark = pytest.mark.filterwarnings("ignore::mtfast.MtfastWarning")


@pytest.mark.parametrize(
    ("absent", "dead"), [(("ex", "ey"), None), (("hz",), None), (("ey",), None), ((), "ex"), ((), "hz")]
)
def test_process_write_read_and_plot(tmp_path, absent, dead):
    pytest.importorskip("matplotlib")
    hx, hy, *noise = np.random.default_rng(0).normal(size=(5, 4096))
    outputs = {
        "ex": 2 * hy + 0.1 * noise[0],
        "ey": -3 * hx + 0.1 * noise[1],
        "hz": 0.2 * hx + 0.01 * noise[2],
    }
    kept = {
        name: np.full(4096, 7.0) if name == dead else x for name, x in outputs.items() if name not in absent
    }
    tf = mtfast.process(mtfast.Station.from_arrays({"hx": hx, "hy": hy, **kept}, 1, "2024-01-01"))
    for suffix in FORMATS:
        tf.write(tmp_path / f"a.{suffix}")
        back = mtfast.read_tf(tmp_path / f"a.{suffix}")
        assert_close(back.z, tf.z, 1e-4)
        assert_close(back.tipper, tf.tipper, 1e-4)
        for name, part, index, true in (
            ("ex", back.z, (0, 0, 1), 2),
            ("ey", back.z, (0, 1, 0), -3),
            ("hz", back.tipper, (0, 0), 0.2),
        ):
            if name in kept and name != dead:
                assert part[index] == pytest.approx(true, rel=0.03)
            else:
                assert part is None or np.isnan(part[index])
    assert any(len(line.get_xdata()) for line in back.plot().axes[0].lines)
