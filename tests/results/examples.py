"""Results with known contents. The files under golden/ hold `example(3)`: never change its numbers."""

from dataclasses import replace

import numpy as np

from mtfast import TransferFunction
from mtfast.model.station import Site
from mtfast.model.transfer_function import PARTS, Quality

NAN = complex(np.nan, np.nan)
FORMATS = ["edi", "xml", "zrr"]


def scatter(seed, *shape):
    """Irregular complex numbers that do not depend on any random generator's version."""
    k = np.arange(1, np.prod(shape) + 1).reshape(shape) + 0.37 * seed
    return np.sin(1.7 * k**2) + 1j * np.cos(0.9 * k**2)


def positive_definite(seed, n, size):
    root = scatter(seed, n, size, size)
    return root @ root.conj().mT / size + 0.3 * np.eye(size)


def example(n=8, separable=False, **changes):
    """A 3-D earth with every part. `separable` errors have EMTF's form, N ⊗ S."""
    period = 7.3 * 2.7 ** np.arange(n)
    size = np.sqrt(500 / period)[:, None, None]
    z = size * (np.exp(0.25j * np.pi) * np.array([[0.2, 1], [-1.8, -0.1]]) + 0.1 * scatter(1, n, 2, 2))
    signal = positive_definite(2, n, 2)
    kron = np.einsum("nik,njl->nijkl", positive_definite(3, n, 2), signal).reshape(n, 4, 4)
    counts = 1000 // np.arange(1, n + 1)
    quality = Quality(
        np.linspace(0.99, 0.8, n), counts, counts // 9, counts // 20, counts // 50, counts // 99
    )
    tf = TransferFunction(
        site=Site("S01", -28.50111, 134.47621, 219.5, 5.25),
        period=period,
        rotation=np.zeros(n),
        flags=np.array([""] * (n - 1) + ["few windows; low coherency"]),
        z=z,
        z_cov=(0.02 * size) ** 2 * (kron if separable else positive_definite(4, n, 4)),
        tipper=np.array([0.25, -0.1j]) + 0.05 * scatter(5, n, 2),
        tipper_cov=1e-4 * (signal if separable else positive_definite(6, n, 2)),
        interstation=np.eye(2) + 0.03 * scatter(7, n, 2, 2),
        interstation_cov=1e-4 * positive_definite(8, n, 4),
        quasi_impedance=1.02 * z,
        quasi_impedance_cov=(0.03 * size) ** 2 * positive_definite(9, n, 4),
        quality=dict.fromkeys(("ex", "ey", "hz"), quality),
        warnings=("a period of 437 s is missing in ex",),
        provenance={
            "version": "0.1.0",
            "method": "remote",
            "start": "2024-05-10T00:00:00",
            "end": "2024-05-24T00:00:00",
            "remotes": ["BOU"],
            "inputs": {"S01": ["S01/day 1.TXT"], "BOU": ["magnetics/bou.sec.gz"]},
            "settings": {"robust": True, "min_period": 5.0, "taper": "hann"},
        },
    )
    return replace(tf, **changes)


def only(tf, *kept):
    return replace(tf, **{key: None for name in PARTS if name not in kept for key in (name, f"{name}_cov")})


def without_row(tf, row):
    z, cov = tf.z.copy(), tf.z_cov.copy()
    z[:, row] = cov[:, 2 * row : 2 * row + 2] = cov[:, :, 2 * row : 2 * row + 2] = NAN
    return replace(tf, z=z, z_cov=cov)


def failed(tf, where):
    changes = {key: getattr(tf, key).copy() for name in PARTS for key in (name, f"{name}_cov")}
    for array in changes.values():
        array[where] = NAN
    flags = tf.flags.copy()
    flags[where] = "no data"
    return replace(tf, flags=flags, **changes)


def assert_close(found, expected, tolerance):
    """Equal to a share of each period's largest element, with NaN in the same places."""
    if expected is None:
        assert found is None
        return
    assert found.shape == expected.shape
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    found, expected = (np.nan_to_num(array).reshape(len(array), -1) for array in (found, expected))
    assert (abs(found - expected) <= tolerance * abs(expected).max(axis=1, keepdims=True)).all()
