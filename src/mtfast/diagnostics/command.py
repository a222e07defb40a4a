"""Command lines that act on a report: the user's own files and options, with those that a finding names."""

import os
import shlex
import subprocess
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.base.notes import Option
from mtfast.base.times import NS, iso, to_ns
from mtfast.model.station import Station, channel_name

Options = Mapping[str, Any]  # by name, without the dashes


@dataclass(frozen=True)
class Given:
    """A station as it was named on the command line."""

    files: Sequence[str]
    options: Options
    # As `mtfast.read` with these options, to learn what the files and their hint file hold.
    read: Callable[..., Station] = field(compare=False)

    def has_times(self) -> bool:
        """Files that hold their own times refuse the hint `start`. It dates the others, and cannot cut them."""
        try:
            self.read(start=self.options.get("start", "2000-01-01"))
        except MtfastError:
            return True
        return False

    def clock_offset(self) -> float | None:
        """The offset in force, which one more option would replace. None if it differs between channels."""
        moved, unmoved = self._whole(), self._whole(clock_offset=0)
        if any(term.seconds for run in moved.runs for one in run.sensors.values() for term in one.clock):
            return None
        return (to_ns(moved.start) - to_ns(unmoved.start)) / NS

    def has_drift(self) -> bool:
        runs = self._whole().runs
        return any(term.rate for run in runs for one in run.sensors.values() for term in one.clock)

    def _whole(self, **hints: Any) -> Station:
        return self.read(**({"start": None} if self.has_times() else {}), **hints)


@dataclass(frozen=True)
class Command:
    """What `check` was given. The local station comes first, and its options include the settings."""

    given: Mapping[str, Given]
    worded: Callable[[str], str] = str  # puts a finding's `notch=False` as it is typed

    def line(self, verb: str, remotes: Sequence[str], *more: str, shown: Callable[[str], str] = str) -> str:
        """Quoted for this system's shell. Every word passes through `shown`."""
        local = next(iter(self.given.values()))
        options = dict(local.options)
        if not remotes and options.get("method") == "remote":  # none can serve, and the report did without
            del options["method"]
        line = ["mtfast", verb, *local.files, *_words(options, "--")]
        for name in remotes:
            line += ["--remote", *self.given[name].files, *_words(self.given[name].options, "--remote-")]
        line = [shown(word) for word in (*line, *more)]
        return subprocess.list2cmdline(line) if os.name == "nt" else shlex.join(line)

    def paths(self) -> Iterator[str]:
        """Every word that may name a file."""
        for given in self.given.values():
            yield from given.files
            yield from (str(given.options.get(name)) for name in ("hint_file", "band_file"))
            yield from map(str, given.options.get("responses", {}).values())

    def following(self, options: Iterable[Option], station: Station) -> "Command":
        """With those of the options that can be given. `station` is the local one."""
        local, given = next(iter(self.given)), dict(self.given)
        for option, value, name in options:
            own = given[name or local]
            old = own.options.get(option)
            if option == "clock_offset":
                offset = own.clock_offset()  # as it was read, so the same advice twice counts once
                value = None if offset is None else round(offset + value, 9)
            elif option == "clock_drift":
                value = None if own.has_drift() else value  # it would replace what it was measured on
            elif option == "start" and not own.has_times():
                option, value = "exclude", (iso(to_ns(station.start)), value)
            elif isinstance(value, Mapping):
                value = {channel: each for channel, each in value.items() if channel in station.channels}
                kept = {channel_name(channel): each for channel, each in (old or {}).items()}
                value = None if _overrides(option, value, station) else kept | value
            if option == "exclude":
                value = list(dict.fromkeys((*own.options.get(option, ()), value)))
            if value is not None:
                given[name or local] = replace(own, options={**own.options, option: value})
        return replace(self, given=given)


def _overrides(option: str, channels: Iterable[str], station: Station) -> bool:
    """Whether it would replace a calibration in force, on top of which the fault was measured."""
    sensors = [run.sensors[name] for run in station.runs for name in channels if name in run.sensors]
    if option == "units":
        return any(one.instrument or one.gain != 1 for one in sensors)
    return option == "responses" and any(one.instrument for one in sensors)


def _words(options: Options, prefix: str) -> Iterator[str]:
    for name, value in options.items():
        option = name.replace("_", "-")
        if isinstance(value, bool):
            yield prefix + (option if value else "month-first" if name == "day_first" else f"no-{option}")
            continue
        for text in map(_text, value if name == "exclude" else [value]):
            yield from [f"{prefix}{option}={text}"] if text.startswith("-") else [prefix + option, text]


def _text(value: Any) -> str:
    """The inverse of the parsers in `cli/values.py`."""
    if isinstance(value, Mapping):
        return ",".join(f"{channel}={_text(each)}" for channel, each in value.items())
    if isinstance(value, list | tuple):
        return ("/" if isinstance(value, tuple) else ",").join(value)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
