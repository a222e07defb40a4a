"""Command lines that act on a report: the user's own files and options, with those that a finding names."""

import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mtfast.base.errors import MtfastError
from mtfast.base.times import NS, iso, to_ns
from mtfast.model.station import NOMINAL_AZIMUTH, Station

Options = Mapping[str, Any]  # by name, without the dashes
_OPTION = re.compile(r"(?<![\w-])--([a-z][a-z-]+)[ =]('[^']+'|[^\s;]*?[\d=,][^\s;]*?)(?=[.,;:)]*(?:\s|$))")
_CLOCK = re.compile(r"add (-?[\d.e+]+) s to the clock_offset of ")
_DELAY = re.compile(r"add (\{delay=[^}]+\}) to the responses of ex and ey")
_REVERSED = re.compile(r"\b(e[xy]) or h[xy] may be reversed")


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
        times = {"start": None} if self.has_times() else {}
        moved, unmoved = self.read(**times), self.read(**times, clock_offset=0)
        if any(term.seconds for run in moved.runs for one in run.sensors.values() for term in one.clock):
            return None
        return (to_ns(moved.start) - to_ns(unmoved.start)) / NS


@dataclass(frozen=True)
class Command:
    """What `check` was given. The local station comes first, and its options include the settings."""

    given: Mapping[str, Given]

    def line(self, verb: str, remotes: Sequence[str], *more: str, shown: Callable[[str], str] = str) -> str:
        """Quoted for this system's shell. Every word passes through `shown`."""
        local = next(iter(self.given.values()))
        line = ["mtfast", verb, *local.files, *_words(local.options, "--")]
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

    def following(self, advice: str, stations: Mapping[str, Station]) -> "Command | None":
        """With the options that a finding names, if it names any."""
        local, given = next(iter(self.given)), dict(self.given)
        for name, option, value in _named(advice, self.given, stations[local]):
            if option == "start" and not given[local].has_times():
                option, value = "exclude", (iso(to_ns(stations[local].start)), value)
            old = given[name].options.get(option)
            if isinstance(old, Mapping) and isinstance(value, Mapping):
                value = {**old, **value}
            elif option == "exclude":
                value = [*(old or ()), *[value] * (value not in (old or ()))]
            given[name] = replace(given[name], options={**given[name].options, option: value})
        return None if given == self.given else Command(given)


def _named(advice: str, given: Mapping[str, Given], station: Station) -> Iterator[tuple[str, str, Any]]:
    """The station, the option and its value."""
    local = next(iter(given))
    for option, value in _OPTION.findall(advice):
        value = value.strip("'")
        if re.fullmatch(
            r"\w+=[^,=]+(,\w+=[^,=]+)*", value
        ):  # per channel, so that the user's others are kept
            value = dict(pair.split("=") for pair in value.split(","))
        yield local, option.replace("-", "_"), value
    for found in _CLOCK.finditer(advice):
        for name in sorted((n for n in given if advice.startswith(n, found.end())), key=len)[-1:]:
            if (offset := given[name].clock_offset()) is not None:
                yield name, "clock_offset", round(offset + float(found[1]), 9)
    dipoles = [run.sensors[name] for run in station.runs for name in ("ex", "ey") if name in run.sensors]
    if (delay := _DELAY.search(advice)) and not any(
        one.instrument for one in dipoles
    ):  # which it would replace
        yield local, "responses", {name: delay[1] for name in station.channels if name[0] == "e"}
    for channel in _REVERSED.findall(advice):
        yield local, "azimuths", {channel: (azimuth_of(station, channel) + 180) % 360}


def azimuth_of(station: Station, channel: str) -> float:
    azimuth = next(run.sensors[channel].azimuth for run in station.runs if channel in run.sensors)
    return NOMINAL_AZIMUTH[channel] if azimuth is None else azimuth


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
