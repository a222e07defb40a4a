"""Finding the table in a text file: its delimiter, its header, its first rows and its decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from mtfast.io.records import cells
from mtfast.io.records.rows import TOP_ROWS, is_comment, split
from mtfast.io.records.text_file import MAX_HEADER_LINES, Line, TextFile
from mtfast.model.errors import MtfastError

_NUMERIC = re.compile(r"[-+−(\"' ]*[.,]?\d[-+\d.,:/ '’\"TtZzEeDd]*|[\"' ]*nan[\"' ]*", re.IGNORECASE)
_RESULT = re.compile(r"\s*(>\s*HEAD|<\?xml|<EM_TF|.*MEASUREMENT COORDINATES|>STATION|#BIRRP)", re.IGNORECASE)
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


@dataclass(frozen=True)
class Dialect:
    file: TextFile
    delimiter: str | None
    width: int
    header: list[Line]
    top: list[Line]

    @property
    def rows(self) -> list[list[str]]:
        """The cells of those first rows that are whole."""
        rows = ([cells.plain(cell) for cell in split(line.text, self.delimiter)] for line in self.top)
        return [row for row in rows if len(row) == self.width and any(row)]

    def point(self, columns: Iterable[int], decimal: str | None) -> str:
        """The decimal mark, unless every value could as well be a count of thousands."""
        if decimal is not None:
            return decimal
        rows, columns = self.rows, list(columns)
        values = [row[k] for row in rows for k in columns if cells.is_number(row[k])]
        commas = [value for value in values if value.rfind(",") > value.rfind(".")]
        points = [value for value in values if value.rfind(".") > value.rfind(",")]
        if len(commas) <= len(points):
            return "."
        if all(_THOUSANDS[","].fullmatch(value) for value in commas) and (self.delimiter != ";" or points):
            raise MtfastError(
                f"{self.file}: the comma in {commas[0]} may mark decimals or thousands; if decimals, give the hint "
                "decimal=','"
            )
        return ","


def _looks_like_data(text: str) -> bool:
    words = [word for word in re.split(r"[;\t|, ]", text) if word.strip('"')]
    return not is_comment(text) and 2 * sum(bool(_NUMERIC.fullmatch(word)) for word in words) > len(words)


def find_dialect(file: TextFile, one_column: bool = False) -> Dialect | None:
    """None if the file holds no table of numbers."""
    lines, body = [], list[Line]()
    for line in islice(file.head(), MAX_HEADER_LINES):
        lines.append(line)
        if _looks_like_data(line.text):
            body.append(line)
        elif not body and _RESULT.match(line.text):
            return None
        if len(body) >= TOP_ROWS:
            break
    if not body:
        return None
    delimiter = None if one_column else _delimiter([line.text for line in body[len(body) // 4 :]])
    try:
        widths = [len(split(line.text, delimiter)) for line in body]
    except csv.Error:
        return None
    width = Counter(widths).most_common(1)[0][0]
    first = lines.index(body[widths.index(width)])
    if [cells.plain(cell) for cell in split(lines[first].text, delimiter) if cell] == list(
        map(str, range(width))
    ):
        first += width > 1  # the heading that pandas gives to columns with no names
    # A row with gaps or damage may come before the first whole one. Titles begin with a letter.
    while (
        first and re.match(r"\s*[-+\",;]*\.?\d\S*[\s,;]", lines[first - 1].text) and _same_shape(lines, first)
    ):
        first -= 1
    top = [line for line in lines[first:] if not is_comment(line.text) and re.search(r"[^\s,;|]", line.text)]
    if not top or 2 * widths.count(width) < len(top) - 1:
        return None
    return Dialect(file, delimiter, width, lines[:first], top)


def _same_shape(lines: Sequence[Line], first: int) -> bool:
    before, row = (re.split(r"[;\t|,]| +", lines[k].text.strip()) for k in (first - 1, first))
    return 2 * len(before) > len(row) and [cell for cell in before if cell] != list(
        map(str, range(len(before)))
    )


def _delimiter(texts: Sequence[str]) -> str | None:
    def usual(test: Iterable[object]) -> bool:
        return 2 * sum(map(bool, test)) > len(texts)

    for mark in ";|\t":
        if usual(mark in text.strip() for text in texts):
            spaced = usual(re.search(r"\.\d+ +-?\d+\.|\d  +-?\d", text) for text in texts)
            return None if mark == "\t" and spaced else mark
    decimal_commas = usual(re.search(r"\s-?\d+,\d+(\s|$)", text.strip()) for text in texts)
    return "," if usual("," in text for text in texts) and not decimal_commas else None
