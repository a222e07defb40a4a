import errno
import os

import pytest

from mtfast import MtfastError
from mtfast.base.output import FileKind

write_text = FileKind("a trial", own=b"old").write


@pytest.mark.parametrize(
    ("name", "cause"), [("absent/a.edi", "folder .*absent does not exist"), (".", "is a folder")]
)
def test_bad_places(tmp_path, name, cause):
    with pytest.raises(MtfastError, match=cause):
        write_text(tmp_path / name, "text")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), MtfastError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure, raised):
    def fail(_):
        raise failure

    path = tmp_path / "a.edi"
    write_text(path, "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised) as caught:
        write_text(path, "new")
    assert raised is KeyboardInterrupt or str(caught.value) == f"cannot write {path}: No space left on device"
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_modes_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o640)
    mode = real.stat().st_mode
    link.symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode == mode
