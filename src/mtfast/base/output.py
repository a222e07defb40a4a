"""Output files are written whole or not at all."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from mtfast.base.errors import MtfastError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written. Call it before long work, so that the work is not lost."""
    target = Path(os.path.expanduser(path))
    if os.path.isdir(target):
        problem = "it is a folder"
    elif not os.path.isdir(target.parent):
        problem = f"the folder {target.parent} does not exist"
    elif os.path.exists(target):
        problem = "" if os.access(target, os.W_OK) else "it is read-only"
    else:
        problem = "" if os.access(target.parent, os.W_OK) else f"the folder {target.parent} is read-only"
    if problem:
        raise MtfastError(f"cannot write {os.fspath(path)}: {problem}")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 with the line ends that `text` has."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_bytes(path: PathLike, content: bytes) -> None:
    """Put `content` at `path` in one step. After any failure, a file that was there is unchanged."""
    check_writable(path)
    target = Path(os.path.expanduser(path))
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # a pipe or a device must not be replaced
        else:
            _replace(Path(os.path.realpath(target)), content)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise MtfastError(f"cannot write {os.fspath(path)}: {cause}") from error


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".mtfast-{uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):  # a new file, or a file system without modes
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
