"""Packed text is known by its first bytes, however it was packed."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
from numpy.testing import assert_array_equal
from text.files import csv, numbers, save, table

import mtfast

VALUES = numbers(50)
TEXT = csv(VALUES).encode()


def zipped(data, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr("a.csv", data)
    return buffer.getvalue()


PACKED = {
    **{f"bzip2 -{level}": bz2.compress(TEXT, level) for level in range(1, 10)},
    "bzip2 after an empty stream": bz2.compress(b"", 3) + bz2.compress(TEXT),
    "gzip in two members": gzip.compress(TEXT[:300], 1) + gzip.compress(TEXT[300:]),
    "xz with no check": lzma.compress(TEXT, check=lzma.CHECK_NONE),
    "zip of bzip2": zipped(TEXT, zipfile.ZIP_BZIP2),
    "zip with a mark of splitting": b"PK\x07\x08" + zipped(TEXT),
    "zip that was not split after all": b"PK00" + zipped(TEXT),
    "a title that begins as bzip2 does": b"BZh9 survey\n" + TEXT,
}


@pytest.mark.parametrize("form", PACKED)
def test_every_form_gives_the_same_samples(tmp_path, form):
    assert_array_equal(table(mtfast.read(save(tmp_path / "a.dat", PACKED[form]))), VALUES)
