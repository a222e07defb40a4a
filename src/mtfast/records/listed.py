"""A file as it was when it was listed, so that no reader gives new samples under old metadata."""

import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from io import FileIO
from pathlib import Path

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS

_END_BYTES = 2**12  # enough for a header and the first samples
_CLOCK_STEP_NS = 2 * NS  # FAT's, the coarsest: a file that is younger may change and keep its time


@dataclass(frozen=True, slots=True)
class Listed:
    """Take it with `Listed.now(path)` before reading the header, and fetch samples `with listed.unchanged():`.

    A file may grow, as a logger's does, or be touched or copied, if it keeps both ends of what it held.
    """

    path: str  # absolute. A Path takes five times the room, and a month may have 60 000 files
    size: int
    stamp: int | None  # of its status, if that shows any change
    ends: int  # a checksum

    @staticmethod
    def now(path: Path) -> "Listed":
        try:
            status, name = os.stat(path), str(path.absolute())
            if time.time_ns() - status.st_mtime_ns > _CLOCK_STEP_NS:
                return _settled(name, status.st_size, _stamp(status))
            return Listed(name, status.st_size, None, _ends(name, status.st_size))
        except OSError as error:
            raise unreadable(path, error) from error

    def check(self) -> None:
        try:
            if _stamp(status := os.stat(self.path)) == self.stamp:
                return
            if status.st_size >= self.size and _ends(self.path, self.size) == self.ends:
                return
        except OSError as error:
            raise unreadable(self.path, error) from error
        raise changed(self.path)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Checks afterwards, to see a change during the reading; and after a failure, of which it may be the cause."""
        try:
            yield
        except Exception:
            self.check()
            raise
        self.check()


@lru_cache(maxsize=1024)  # a file is listed to find its format, and again for each of its channels and bursts
def _settled(path: str, size: int, stamp: int) -> Listed:
    return Listed(path, size, stamp, _ends(path, size))


def _stamp(status: os.stat_result) -> int:
    """A hash of whole numbers is the same in every process."""
    return hash((status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns))


def changed(path: Path | str) -> MtfastError:
    return MtfastError(f"{path}: has changed since it was listed; read it again")


def _ends(path: str, size: int) -> int:
    count = min(size, _END_BYTES)
    with FileIO(path) as file:
        head = file.read(count)
        file.seek(size - count)
        return zlib.crc32(head + file.read(count))


def unreadable(path: Path | str, error: OSError) -> MtfastError:
    return MtfastError(f"cannot read {path}: {error.strerror or error}")
