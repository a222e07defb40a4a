"""One channel a file, one value a line: the Earth Data Logger's text, and the input of BIRRP."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mtfast.base.errors import MtfastError
from mtfast.base.times import Time, to_ns
from mtfast.model.station import Sensor, Site, Station, channel_name
from mtfast.records import names
from mtfast.records.metadata import Channels, channel_aliases, sensor_in
from mtfast.records.text import headings, timing
from mtfast.records.text.dialect import Dialect, find_dialect
from mtfast.records.text.lazy import text_runs
from mtfast.records.text.rows import Layout, Table
from mtfast.records.text.text_file import TextFile, text_files

_CHANNEL = "e[xy]|[bh][xyz]"
# The channel is the suffix, a word of the name, or the end of the stem.
_PLACES = (rf"\.({_CHANNEL})(?=$|\.)", rf"(?<![a-z])({_CHANNEL})(?![a-z])", rf"({_CHANNEL})(?=$|\.)")


def recognises(path: Path) -> bool:
    return any(_open(file) for file in text_files([path]))


def read(
    paths: list[Path],
    *,
    station: str | None = None,
    channels: Channels = None,
    sample_rate: float | None = None,
    start: Time | None = None,
    decimal: str | None = None,
    missing: Sequence[float] = (),
    skip_bad_lines: bool = False,
) -> Station:
    """`channels` lists the channels to read, or renames them as in {"ex": "ey", "ey": "ex"}."""
    stations = list(filter(None, map(_open, text_files(paths))))
    if not stations:
        raise MtfastError(f"{names.label(paths)}: no file of one column has a channel in its name")
    name, members = names.choose(stations, station, names.label(paths))
    aliases = channel_aliases(None if headings.is_order(channels) else channels)
    wanted = set(map(channel_name, channels or ())) if headings.is_order(channels) else None
    tables = []
    for source, dialect in members:
        if (channel := aliases.get(source)) and channel in (wanted or [channel]):
            layout = Layout(1, (0,), point=dialect.point([0], decimal))
            table = Table(dialect.file, layout, dialect.header, dialect.top, {channel: _sensor(dialect)})
            table.missing, table.skip_bad_lines = tuple(missing), skip_bad_lines
            tables.append(table)
    if not tables or (wanted or set()).difference(*(table.sensors for table in tables)):
        held = ", ".join(sorted({source for source, _ in members}))
        raise MtfastError(
            f"{names.label(paths)}: the files hold {held}, and not all that the channels hint lists"
        )
    blocks = timing.unstamped_blocks(tables, sample_rate, None if start is None else to_ns(start))
    runs = text_runs(tables, blocks, names.label(paths))
    for run in runs:
        counts = Counter[str]()
        for block in blocks:
            if run.start_ns <= block.first_ns < run.end_ns:
                counts.update(dict.fromkeys(block.table.sensors, block.count))
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{channel} {count}" for channel, count in counts.items())
            fault = f"the channels differ in length ({listed})"
            run.notes.append(f"{run.sources[0]}: {fault}; they are taken to begin together")
    return Station(Site(name or names.folder_name([table.file.path for table in tables])), runs)


def _open(file: TextFile) -> tuple[str, tuple[str, Dialect]] | None:
    """The station and the channel in a file's name, if it has them and holds one column."""
    name = Path(file.member or file.path).name
    match = next(filter(None, (re.search(place, name, re.IGNORECASE) for place in _PLACES)), None)
    if match is None or (dialect := find_dialect(file, one_column=True)) is None or dialect.width != 1:
        return None
    if any(re.search(r"[;:]|\..*,|,.*[,.]", row[0]) for row in dialect.rows):
        return None
    rest = file.stem[: match.start()] + file.stem[match.end() :]
    return names.station_name(rest), (match[1].lower(), dialect)


def _sensor(dialect: Dialect) -> Sensor:
    file = dialect.file
    if names.logger_time(file) and re.search(_PLACES[0], str(file), re.IGNORECASE):
        return Sensor((), unit="uV")
    return sensor_in(next((unit for _, unit in headings.titles(dialect)), ""))
