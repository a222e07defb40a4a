"""The one gate through which files are written: whole or not at all, and never over a user's work.

What is at the path already decides, and it is judged from its content:

- nothing, an empty file, a pipe or a device: written;
- mtfast's own earlier output of the same kind: replaced;
- a file of that kind from another program: kept under another name, with a warning;
- an input, or anything else: refused. Records, response tables, and hint, band and survey files are of no
  kind that mtfast replaces, so they are safe even where the caller does not know that they were read.
"""

import os
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from uuid import uuid4

from mtfast.base.errors import MtfastError, MtfastWarning, require

PathLike = str | os.PathLike[str]
_JUDGED_BYTES = 2**24  # an EDI and a PDF name their maker near the end; a record need not be read to its end
_NEVER = rb"(?!)"


@dataclass(frozen=True)
class FileKind:
    """One kind of file that mtfast writes. The patterns are searched for in a file that is in the way."""

    name: str  # as in "it is not a plot that mtfast wrote"
    suffixes: tuple[str, ...] = ()  # none: any name will do
    own: bytes = _NEVER  # finds mtfast's own output, of any release
    foreign: bytes = _NEVER  # finds the same kind of file from elsewhere
    has_figures: bool = False

    def check(self, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
        """Refuse what `write` would refuse. Call it before long work, so that the work is not lost."""
        with naming_faults(path):
            self._must_keep(Path(os.path.expanduser(path)), inputs)

    def write(self, path: PathLike, content: str | bytes, inputs: Iterable[PathLike] = ()) -> None:
        """Put `content` at `path` in one step; text as UTF-8. After a failure, what was there is unchanged."""
        data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
        with naming_faults(path):
            target = Path(os.path.expanduser(path))
            must_keep = self._must_keep(target, inputs)
            if target.exists() and not target.is_file():
                target.write_bytes(data)  # a pipe or a device must not be replaced
                return
            target = Path(os.path.realpath(target))
            with _draft(target, data) as draft:
                kept = set_aside(target) if must_keep else None
                draft.replace(target)
        if kept:
            note = f"{os.fspath(path)} is not known to be mtfast's own work, so it is kept as {kept}"
            warnings.warn(note, MtfastWarning, stacklevel=4)

    def is_own(self, path: Path) -> bool:
        return bool(re.search(self.own, _read_start(path)))

    def _must_keep(self, target: Path, inputs: Iterable[PathLike]) -> bool:
        """Whether another program's file is in the way. Raises the reason if nothing may be written."""
        if self.suffixes and target.suffix.lower() not in self.suffixes:
            listed = "one of " + ", ".join(self.suffixes) if self.suffixes[2:] else " or ".join(self.suffixes)
            raise MtfastError(f"the name of {self.name} must end in {listed}")
        if self.has_figures:
            require("matplotlib", "mtfast[plot]")
        _check_place(target)
        if not target.is_file():
            return False
        if file_identity(target) in map(file_identity, inputs):
            raise MtfastError("it is one of the records or results being read. Give the output another name")
        if not (content := _read_start(target)).strip() or re.search(self.own, content):
            return False
        if re.search(self.foreign, content):
            return True
        raise MtfastError(
            f"it exists, and is not {self.name} that mtfast wrote. "
            "Give the output another name, or remove that file if it is no longer wanted"
        )


@contextmanager
def naming_faults(path: PathLike) -> Iterator[None]:
    """Name the file in whatever stops it from being written."""
    try:
        yield
    except (MtfastError, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise MtfastError(f"cannot write {os.fspath(path)}: {cause}") from error


def set_aside(path: Path) -> Path:
    """Rename a file to the first free name among NAME.old, NAME.2.old, ..., which no *.edi matches."""
    names = (Path(f"{path}.old" if number == 1 else f"{path}.{number}.old") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def file_identity(path: PathLike) -> tuple[int, int] | None:
    """The same for every spelling of a path and every link to its file; None if there is no such file."""
    try:
        facts = os.stat(os.path.expanduser(path))
    except (OSError, ValueError):
        return None
    return facts.st_dev, facts.st_ino


def _read_start(path: Path) -> bytes:
    """As much of a file as is needed to tell its kind."""
    with path.open("rb") as file:
        return file.read(_JUDGED_BYTES)


def _check_place(target: Path) -> None:
    if os.path.isdir(target):
        raise MtfastError("it is a folder")
    if not os.path.isdir(target.parent):
        raise MtfastError(f"the folder {target.parent} does not exist")
    exists = os.path.exists(target)
    if not os.access(target if exists else target.parent, os.W_OK):
        raise MtfastError("it is read-only" if exists else f"the folder {target.parent} is read-only")


@contextmanager
def _draft(target: Path, data: bytes) -> Iterator[Path]:
    """The data, safely on disk beside the target and with its mode."""
    draft = target.with_name(f".mtfast-{uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):  # a new file, or a file system without modes
            shutil.copymode(target, draft)
        yield draft
    finally:
        draft.unlink(missing_ok=True)
