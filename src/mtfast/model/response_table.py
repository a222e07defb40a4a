"""A measured response: amplitude and phase at listed frequencies."""

import os
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtfast.base.errors import MtfastError
from mtfast.base.text import read_text

MAX_TABLE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Table:
    """Interpolated linearly in log frequency, log amplitude and phase. NaN outside its range."""

    hertz: tuple[float, ...]
    amplitude: tuple[float, ...]
    degrees: tuple[float, ...]
    name: str = field(default="", compare=False)

    def __call__(self, hertz: NDArray[np.float64]) -> NDArray[np.complex128]:
        known = np.log(self.hertz)
        with np.errstate(divide="ignore", invalid="ignore"):
            wanted = np.log(hertz)
            values = np.log(self.amplitude) + 1j * np.unwrap(np.radians(self.degrees))
            inside = (wanted >= known[0] - 1e-9) & (wanted <= known[-1] + 1e-9)
            return np.where(inside, np.exp(np.interp(wanted, known, values)), np.nan)

    def __str__(self) -> str:
        name = f" {self.name}" if self.name else ""
        return f"table{name} ({self.hertz[0]:.3g} to {self.hertz[-1]:.3g} Hz)"


def make_table(source: Any) -> Table:
    """From a text file, or from rows of frequency in Hz, amplitude and phase in degrees."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return _checked(_read_rows(path), f"response table {path}", path.name)
    return _checked(source, "response table", "")


def _checked(source: Any, label: str, name: str) -> Table:
    try:
        rows = np.array(source, dtype=np.float64)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 3 or np.count_nonzero(rows[:, 0]) < 2:
        raise MtfastError(f"{label}: needs two or more rows of frequency (Hz), amplitude and phase (degrees)")
    rows = np.unique(rows[rows[:, 0] != 0], axis=0)  # 0 Hz has no place on a logarithmic axis
    if not np.isfinite(rows).all() or (rows[:, :2] <= 0).any():
        raise MtfastError(f"{label}: all values must be finite, and frequencies and amplitudes above zero")
    repeated = rows[1:, 0][np.diff(rows[:, 0]) == 0]
    if repeated.size:
        raise MtfastError(f"{label}: gives two different responses at {repeated[0]:g} Hz")
    hertz, amplitude, degrees = map(tuple, rows.T.tolist())
    return Table(hertz, amplitude, degrees, name)


def _read_rows(path: Path) -> list[list[float]]:
    rows: list[list[float]] = []
    heading = ""
    for number, line in enumerate(read_text(path, MAX_TABLE_BYTES, "response table").splitlines(), 1):
        text = unicodedata.normalize("NFKC", re.split("[#%!]", line)[0]).replace("−", "-").strip()
        row = _numbers(text)
        if len(row) == 3:
            rows.append(row)
        elif not rows and len(row) < 2 and not _is_damaged_row(line):
            heading = line.lower() if line.strip("#%!-= \t") else heading
        elif text.strip(",; "):
            raise MtfastError(
                f"{path}, line {number}: expected frequency, amplitude and phase, not {text[:60]!r}"
            )
    # Other conventions look the same in the numbers, so a heading that names one must not be passed over.
    if other := re.search(r"(?<![a-z])(periods?|m?rad(ians?)?|db|imag(inary)?)(?![a-z])|\*\s*hz", heading):
        raise MtfastError(
            f"{path}: the heading says {other[0]!r}, but the columns of a response table are "
            "frequency (Hz), amplitude and phase (degrees)"
        )
    return rows


def _is_damaged_row(line: str) -> bool:
    """Two decimal numbers and a bad cell: to pass that over as a title would lose an end of the table."""
    cells = re.split(r"[,;\s]+", line.strip())
    decimals = sum(bool(re.fullmatch(r"[-+]?\d+\.\d+([eE][-+]?\d+)?", cell)) for cell in cells)
    return len(cells) == 3 and decimals == 2 and not line.lstrip().startswith(("#", "%", "!"))


def _numbers(text: str) -> list[float]:
    """The numbers of a row, or none if it holds anything else."""
    spaced = re.split(r"[;\s]+", text.strip(";"))
    if len(spaced) == 3 and not any(cell.endswith(",") for cell in spaced):
        cells = [cell.replace(",", ".") for cell in spaced]
    else:
        cells = re.split(r"[,;\s]+", text.strip(",;"))
    try:
        return [float(cell.strip('"').lower().replace("d", "e")) for cell in cells]
    except ValueError:
        return []
