"""Tables in fixed columns, of random layouts and with random damage."""

from datetime import timedelta
from unittest.mock import patch

from text import files

from mtfast.kernels.parse import ODD
from mtfast.records.text import alignment
from mtfast.records.text.rows import Layout, _grammar, parse_plain

STAMPS = ["", "%Y-%m-%d %H:%M:%S", "%Y %m %d %H %M %S", "%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S.%f"]


def table(rng):
    """Its lines, and their layout."""
    delimiter, point = rng.choice(
        [(None, "."), (None, "."), (None, ","), (",", "."), (";", ","), ("\t", ".")]
    )
    stamp, step, end = (
        rng.choice(STAMPS),
        rng.choice([0.1, 1, 1, 7, 60, 97]),
        rng.choice(["\n", "\r\n", "\r", " \n"]),
    )
    forms = []
    for _ in range(rng.randint(1, 6)):
        digits, decimals = rng.randint(1, 8), rng.choice([0, 1, 2, 3, 3, 7, 8])
        forms.append(
            (f"{rng.choice(['', '', '0'])}{digits + decimals + rng.randint(2, 4)}.{decimals}f", digits)
        )
    words = rng.choice([[], ["N"], ["ok1", "12"]])
    lines = []
    for row in range(rng.randint(4, 50)):
        cells = [f"{rng.uniform(-1, 1) * 10 ** rng.randint(-2, digits):{form}}" for form, digits in forms]
        time = [f"{files.START + timedelta(seconds=90 + row * step):{stamp}}"] * bool(stamp)
        lines.append(
            (delimiter or " ").join(time + [cell.replace(".", point) for cell in cells] + words) + end
        )
    first = bool(stamp) if delimiter else len(stamp.split())
    columns = rng.sample(range(first, first + len(forms)), rng.randint(1, len(forms)))
    width = first + len(forms) + len(words)
    return lines, Layout(width, tuple(columns), tuple(range(first)), None, delimiter, point, day_first=True)


def compare_with_unaligned(rng):
    """The kernel gives the same bits with an alignment as with none. Returns whether there was one."""
    lines, layout = table(rng)
    data = bytearray("".join(lines).encode())
    for _ in range(rng.choice([0, 1, 3, 10])):  # most of the damage keeps the width of its row
        at, junk = rng.randrange(len(data)), rng.choice(b'0123456789   --\t\r\n,;:/.+eZ"#\0\xb0')
        data[at : at + rng.choice([1] * 8 + [0, 2])] = [junk]
    return compare(bytes(data), layout, lines[1])


def compare(data, layout, line):
    """With the alignment of `line`, and with none. Returns whether it has one."""
    roles = tuple(_grammar(layout, layout.columns, "")[1].tolist())
    results, found = [], alignment.alignment(line.encode(), roles, layout.delimiter, layout.point)
    for given in (alignment.UNALIGNED, found):
        with patch.object(alignment, "alignment", lambda *_, given=given: given):
            offsets, stamps, values = parse_plain(data + b"\n", layout, line.rstrip("\r\n"))
        results.append((offsets.tobytes(), stamps.tobytes(), values[:, stamps != ODD].tobytes()))
    same = results[0] == results[1]
    assert same, data[:10000]
    return found is not alignment.UNALIGNED
