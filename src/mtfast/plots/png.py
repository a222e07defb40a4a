"""PNG files of plots. Pillow tries five filters on every row, which takes a quarter of a survey's drawing."""

import struct
import zlib

import numpy as np

_UP = 2  # the filter that subtracts the row above, and so leaves zeros nearly everywhere in a plot
_RGBA = 6
_EFFORT = 3  # zlib's level: the next takes nearly twice as long, for files a fifth smaller
_INCHES_IN_A_METRE = 39.3701


def encode(pixels: bytes, width: int, height: int, dpi: int, creator: bytes) -> bytes:
    """From rows of red, green, blue and alpha bytes, as the PNG specification (ISO/IEC 15948) lays them out."""
    image = np.frombuffer(pixels, np.uint8).reshape(height, 4 * width)
    rows = np.empty((height, 1 + 4 * width), np.uint8)
    rows[:, 0], rows[0, 1:] = _UP, image[0]
    np.subtract(image[1:], image[:-1], out=rows[1:, 1:])
    density = round(dpi * _INCHES_IN_A_METRE)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, _RGBA, 0, 0, 0),
        b"tEXt" + b"Creator\0" + creator,
        b"pHYs" + struct.pack(">IIB", density, density, 1),
        b"IDAT" + zlib.compress(rows.data, _EFFORT),
        b"IEND",
    )
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
