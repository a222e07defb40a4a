"""Text as people save it: the one place where bytes become characters."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from mtfast.base.errors import MtfastError

MAX_LINE_BYTES = 2**16
MAX_DOCUMENT_BYTES = 2**26
PADDING = "\x00\x1a"  # what a power cut or DOS leaves at the end of a file

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def wide_encoding(head: bytes) -> str | None:
    """The name of a UTF-16 or UTF-32 encoding, from its mark or from where the zero bytes fall."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"(?:[^\0]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){4}", head) else None


def is_unicode(data: bytes) -> bool:
    """False for a legacy code page, whose letters beyond ASCII can only be guessed."""
    try:
        data.decode(wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        return False
    return True


def decode(data: bytes) -> str:
    """Text with \\n for every line end, and no mark or padding. Legacy text is read as Windows-1252."""
    encoding = wide_encoding(data) or ("utf-8" if is_unicode(data) else "cp1252")
    return re.sub(r"\r*\n|\r", "\n", data.decode(encoding, "replace").lstrip("\ufeff").rstrip(PADDING))


def one_line(text: object, mark: str = " ") -> str:
    """With `mark` for each control character, which a name from a file could hold. A line end is a space."""
    return "".join(c if c.isprintable() else " " if c.isspace() else mark for c in str(text))


def read_bytes(path: Path, limit: int = MAX_DOCUMENT_BYTES, kind: str = "") -> bytes:
    """The whole of a small file. `kind` names it in a refusal, as in "response table"."""
    label = f"the {kind} {path}" if kind else path
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise MtfastError(f"cannot read {label}: {error.strerror or error}") from error
    if len(data) > limit:
        raise MtfastError(f"{label} is larger than the limit of {limit >> 20} MB for a file of its kind")
    return data


def read_text(path: Path, limit: int = MAX_DOCUMENT_BYTES, kind: str = "") -> str:
    """The whole of a small file, decoded."""
    return decode(read_bytes(path, limit, kind))


def listed(items: Sequence[str]) -> str:
    """Such as "ex, ey and hz"."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
