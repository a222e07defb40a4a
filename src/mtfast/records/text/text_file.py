"""A text file, plain or packed, as bytes that can be read from any offset."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from mtfast.base.errors import MtfastError
from mtfast.base.text import MAX_LINE_BYTES, PADDING, decode, wide_encoding
from mtfast.records.listed import Listed
from mtfast.records.names import stem
from mtfast.records.reading import bytes_at

MAX_HEADER_LINES = 1000
MAX_EXPANSION = 200  # times the size of the archive
FREE_EXPANSION_BYTES = 2**26
SPOOL_MEMORY_BYTES = 2**24
_PIECE_BYTES = 2**20
_USUAL_HEAD_BYTES = 2**13  # hold most headers with their first rows
# A zip file begins with a member, with the end of an empty directory, or with a mark of splitting.
_ZIP = (b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08", b"PK00PK")
_PACKERS: dict[re.Pattern[bytes], Any] = {  # by the pattern of the first bytes
    re.compile(rb"\x1f\x8b"): gzip.open,
    re.compile(
        rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"
    ): bz2.open,  # the level, then a block or the end of the stream
    re.compile(rb"\xfd7zXZ\x00"): lzma.open,
}
# zipfile raises RuntimeError for a password or an unknown method, and ValueError for a broken directory.
_FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_LINE = re.compile(rb"[^\r\n]+")
_CONTROL = re.compile(rb"[\x00-\x08]")


class Line(NamedTuple):
    offset: int
    text: str


def split_lines(data: bytes, offset: int = 0) -> Iterator[Line]:
    """The lines that are not blank."""
    for match in _LINE.finditer(data):
        raw = match[0]
        if (text := raw.decode() if raw.isascii() else decode(raw)).strip(PADDING + " \t"):
            yield Line(offset + match.start(), text.strip(PADDING))


class Spool:
    """Keeps text so that it is unpacked once: in memory at first, then in a nameless temporary file."""

    def __init__(self) -> None:
        self.size = 0
        self._memory = bytearray()
        self._file: IO[bytes] | None = None
        self._seeking = threading.Lock()

    def append(self, data: bytes) -> None:
        if self._file is None and self.size + len(data) <= SPOOL_MEMORY_BYTES:
            self._memory += data
        else:
            try:
                if self._file is None:
                    self._file = tempfile.TemporaryFile()  # noqa: SIM115
                    weakref.finalize(self, self._file.close)
                    data, self._memory, self.size = bytes(self._memory) + data, bytearray(), 0
                self._file.seek(self.size)
                self._file.write(data)
                self._file.flush()
            except OSError as error:
                raise MtfastError(f"cannot unpack into the temporary folder (see TMPDIR): {error}") from error
        self.size += len(data)

    def read(self, offset: int, count: int) -> bytes:
        if self._file is None:
            return bytes(memoryview(self._memory)[offset : offset + count])
        if hasattr(os, "pread"):  # forked processes share the file's position
            return os.pread(self._file.fileno(), count, offset)
        with self._seeking:
            self._file.seek(offset)
            return self._file.read(count)


@dataclass(eq=False)
class TextFile:
    """Offsets count bytes of the unpacked text, with UTF-16 and UTF-32 turned into UTF-8."""

    path: Path
    member: str | None = None

    def __post_init__(self) -> None:
        self._listed = Listed.now(self.path)
        self._absolute = self._listed.path
        self._spooled: tuple[Spool, int] | None = None
        with self._faults(), open(self._absolute, "rb", buffering=0) as file:
            self._magic = file.read(10)
            self._stored_size = self.size = file.seek(0, os.SEEK_END)
        self._packer = next((pack for magic, pack in _PACKERS.items() if magic.match(self._magic)), None)
        self.seekable = not (self.member or self._packer or wide_encoding(self._magic))

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    def __getstate__(self) -> dict[str, Any]:
        """Another process unpacks the text for itself."""
        return vars(self) | {"_spooled": None}

    @property
    def stem(self) -> str:
        return stem(self.member or self.path.name)

    def first_bytes(self, count: int) -> bytes:
        """Of a packed file, no more than these are unpacked."""
        return next(self._pieces(count), b"")

    def lines(self) -> Iterator[Line]:
        """All the lines that are not blank, in flat memory."""
        offset, rest = 0, b""
        for piece in self._pieces(_PIECE_BYTES):
            self.check_line_lengths(data := rest + piece, offset)
            yield from split_lines(data[: (whole := _whole_lines(data))], offset)
            rest = data[whole:].lstrip(b"\0")
            offset += len(data) - len(rest)
        yield from split_lines(rest, offset)

    def head(self) -> Iterator[Line]:
        """The lines near the top; none if the file is not text."""
        data = self.first_bytes(_USUAL_HEAD_BYTES)
        if len(_CONTROL.findall(data[:1024].strip(b"\0"))) > 16:
            return
        yield from split_lines(data[: (done := _whole_lines(data))])
        data = self.first_bytes(2 * MAX_LINE_BYTES)
        if len(data) >= MAX_LINE_BYTES // 2:
            self.check_line_lengths(data, 0)
            data = data[: _whole_lines(data)]
        yield from split_lines(data[done:], done)

    def check_line_lengths(self, data: bytes, offset: int) -> None:
        at, size = 0, len(data.rstrip(b"\0"))
        while at + MAX_LINE_BYTES < size:
            stop = at + MAX_LINE_BYTES + 1
            if (end := data.rfind(b"\n", at, stop)) < 0 and (end := data.rfind(b"\r", at, stop)) < 0:
                raise MtfastError(f"{self.place(offset + at)} is over the limit of {MAX_LINE_BYTES} bytes")
            at = end + 1

    def declared_size(self) -> int | None:
        """The unpacked size that a .gz or .zip file states, if it is small enough to unpack whole."""
        size = None
        with self._faults(), open(self._absolute, "rb") as file:
            if self.member:
                size = zipfile.ZipFile(file).getinfo(self.member).file_size
            elif self._packer is gzip.open:
                file.seek(-4, os.SEEK_END)
                size = int.from_bytes(file.read(4), "little")
        return size if size and self._stored_size < size <= SPOOL_MEMORY_BYTES else None

    def unpack(self, spool: Spool) -> None:
        """Make `size` true and `read` quick."""
        if not self.seekable and self._spooled is None:
            begin = spool.size
            for piece in self._pieces(_PIECE_BYTES):
                spool.append(piece)
            self._spooled, self.size = (spool, begin), spool.size - begin

    def read(self, begin: int, end: int | None) -> bytes:
        """An `end` of None reads a packed file to its end, and keeps nothing."""
        if end is None:
            text = io.BytesIO()  # grows in place, where a join would hold the text twice
            for piece in self._pieces(2 * MAX_LINE_BYTES):
                text.write(piece[begin:])
                begin = max(0, begin - len(piece))
            return text.getvalue()
        if not self.seekable and self._spooled is None:
            self.unpack(Spool())
        count = min(end, self.size) - begin
        if self._spooled:
            return self._spooled[0].read(self._spooled[1] + begin, count)
        with self._listed.unchanged(), self._faults(), open(self._absolute, "rb", buffering=0) as file:
            data = bytes_at(file, begin, count)
        if len(data) < count:
            raise MtfastError(f"{self} has become shorter since it was opened: read it again")
        return data

    def place(self, offset: int) -> str:
        """The file and the line of a byte, for a message."""
        feeds = returns = 0
        for piece in self._pieces(_PIECE_BYTES):
            feeds, returns = feeds + piece.count(b"\n", 0, offset), returns + piece.count(b"\r", 0, offset)
            if (offset := offset - len(piece)) <= 0:
                break
        return f"{self}, line {(feeds or returns) + 1}"

    def _pieces(self, size: int) -> Iterator[bytes]:
        with self._listed.unchanged(), self._faults(), ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(open(self._absolute, "rb"))
            if self.member:
                file = stack.enter_context(zipfile.ZipFile(file).open(self.member))
            elif self._packer:
                file = stack.enter_context(self._packer(file))
            piece = file.read(size)
            wide = wide_encoding(piece)
            decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
            total = 0
            while piece:
                if self.member or self._packer:
                    _check_expansion(self.path, total := total + len(piece), self._stored_size)
                yield decoder.decode(piece).encode() if decoder else piece
                piece = file.read(size)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except _FAULTS as error:
            raise MtfastError(f"cannot read {self}: {getattr(error, 'strerror', None) or error}") from error


def _whole_lines(data: bytes) -> int:
    """The number of bytes up to the last line end."""
    feed = data.rfind(b"\n") + 1
    return data.rfind(b"\r", feed) + 1 or feed


def _check_expansion(path: Path, unpacked: int, packed: int) -> None:
    if unpacked > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise MtfastError(
            f"{path} expands to over {MAX_EXPANSION} times its size: unpack it yourself if it is sound"
        )


def text_files(paths: Iterable[Path]) -> Iterator[TextFile]:
    """Each file, or each member of a .zip file."""
    for path in paths:
        whole = TextFile(path)
        if not whole._magic.startswith(_ZIP):
            yield whole
            continue
        with whole._faults(), zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
        _check_expansion(path, sum(member.file_size for member in members), whole.size)
        names = sorted({member.filename for member in members})
        yield from (TextFile(path, name) for name in names if not Path(name).name.startswith("."))
