import io

import matplotlib
import numpy as np
import pytest
from PIL import Image

from mtfast.plots import base


@pytest.mark.parametrize("settings", [{}, {"savefig.bbox": "tight"}, {"savefig.transparent": True}])
@pytest.mark.parametrize("inches", [(2, 1.5), (2.013, 1.14)])
def test_a_png_holds_the_pixels_that_matplotlib_writes(inches, settings):
    figure, theirs = base.new_figure(*inches, "none"), io.BytesIO()
    figure.subplots().imshow(np.random.default_rng(0).random((9, 9)))
    with matplotlib.rc_context(settings):
        ours = Image.open(io.BytesIO(base.render(figure)))
        figure.savefig(theirs, format="png", dpi=150)
    assert np.array_equal(ours, Image.open(theirs))
    assert ours.info["Creator"] == "drawn by mtfast"
    assert ours.info["dpi"] == pytest.approx((150, 150), abs=0.1)
