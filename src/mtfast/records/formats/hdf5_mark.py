"""HDF5 marks a file that a writer has open, or never closed, and then turns readers away.

The mark is one byte of the superblock. It is hidden from the library in memory; the file is not touched.
"""

import struct
from io import FileIO
from pathlib import Path
from typing import Any

_VERSION, _ADDRESS_SIZE, _MARK = 8, 9, 11  # places in the superblock
_WORD = 0xFFFFFFFF


def is_marked(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_MARK + 1)
    return len(head) > _MARK and head[_VERSION] == 3 and head[_MARK] != 0


class Unmarked(FileIO):
    """A marked file, read as if its writer had closed it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        head = bytearray(self.read(_MARK + 1))
        head += self.read(4 * head[_ADDRESS_SIZE])
        head[_MARK] = 0
        self._superblock = bytes(head) + _lookup3(bytes(head)).to_bytes(4, "little")

    def readinto(self, buffer: Any, /) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        if patch := self._superblock[start : start + count]:
            memoryview(buffer).cast("B")[: len(patch)] = patch
        return count


def _lookup3(data: bytes) -> int:
    """Bob Jenkins's hash, with which HDF5 checks its metadata."""

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> (32 - bits)) & _WORD

    a = b = c = (0xDEADBEEF + len(data)) & _WORD
    for start in range(0, len(data), 12):
        x, y, z = struct.unpack("<3I", data[start : start + 12].ljust(12, b"\0"))
        a, b, c = (a + x) & _WORD, (b + y) & _WORD, (c + z) & _WORD
        if start + 12 < len(data):
            for bits in (4, 6, 8, 16, 19, 4):
                a, b, c = b, (c + b) & _WORD, ((a - c) & _WORD) ^ rotated(c, bits)
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, ((c ^ b) - rotated(b, bits)) & _WORD, a
    return b
