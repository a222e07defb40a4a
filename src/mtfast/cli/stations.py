"""Station arguments that commands share: the files of the local station and of each remote, with hints."""

import argparse
import re
from collections.abc import Callable
from typing import Any

import mtfast
from mtfast.model.station import Station

_SOURCE_HELP = "files, a folder or a quoted glob"


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _per_channel(text: str) -> dict[str, str]:
    """Split ex=1,ey=2. A comma inside braces or brackets belongs to the value."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "{[") - (character in "}]")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    pairs = [re.fullmatch(r"\s*(\w+)\s*=\s*(\S.*?)\s*", item) for item in items]
    values = {pair[1]: pair[2] for pair in pairs if pair}
    if len(values) < len(items):
        raise argparse.ArgumentTypeError(f"{text!r} must give each channel once, as in ex=50,ey=48.5")
    return values


def _per_channel_numbers(text: str) -> dict[str, float]:
    try:
        return {channel: float(value) for channel, value in _per_channel(text).items()}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} must give numbers, as in ex=50,ey=48.5") from None


def rate(text: str) -> float:
    """A number, or a ratio such as 1/60."""
    above, slash, below = text.partition("/")
    try:
        return float(above) / float(below if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate in Hz such as 10 or 1/60") from None


# The hints of `mtfast.read`: how each is parsed, its placeholder and its help.
_HINTS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "station": (str, "NAME", "which station to take from files that hold several"),
    "channels": (_names, "LIST", "what the columns or files hold, in order: hx,hy,hz,ex,ey"),
    "sample_rate": (rate, "HZ", "samples a second: 10, or 1/60"),
    "start": (str, "TIME", "time of the first sample: ISO 8601, UTC"),
    "name": (str, "NAME", "the station's name in the results"),
    "latitude": (float, "DEG", "degrees north"),
    "longitude": (float, "DEG", "degrees east"),
    "elevation": (float, "M", "metres"),
    "declination": (float, "DEG", "degrees east, for sensors laid out by compass"),
    "clock_offset": (float, "S", "seconds added to the stamps"),
    "units": (_per_channel, "MAP", "units of the stored numbers: ex=mV,ey=mV"),
    "azimuths": (_per_channel_numbers, "MAP", "degrees from geographic north: ex=10,ey=100"),
    "dipole_lengths": (_per_channel_numbers, "MAP", "metres: ex=50,ey=48.5"),
    "responses": (_per_channel, "MAP", "a gain, a table or TOML: 'hx=140,hy=coil.txt,ex={delay=0.2}'"),
}


class _Remote(argparse.Action):
    """Starts a remote, with the hints that were given before the first one."""

    def __call__(self, parser: Any, args: argparse.Namespace, files: Any, option: str | None = None) -> None:
        args.remotes = [*args.remotes, (files, dict(args.remote_hints))]


class _Hint(argparse.Action):
    """Files a hint under the local station, the latest remote, or all the remotes to come."""

    def __call__(self, parser: Any, args: argparse.Namespace, value: Any, option: str | None = None) -> None:
        if self.dest == "remote_hints" and args.remotes:
            hints = args.remotes[-1][1]
        else:
            hints = dict(getattr(args, self.dest))
            setattr(args, self.dest, hints)
        if isinstance(value, dict):
            value = hints.get(self.const, {}) | value
        hints[self.const] = value


def add_local(parser: argparse.ArgumentParser, metavar: str = "LOCAL") -> None:
    """The positional files of one station, and its hints."""
    parser.add_argument("local", nargs="+", metavar=metavar, help=f"one station: {_SOURCE_HELP}")
    _add_hints(parser.add_argument_group("hints, for what the files do not say"), "--", "hints")


def add_remotes(parser: argparse.ArgumentParser) -> None:
    """A repeatable --remote, and every hint again as --remote-HINT."""
    group = parser.add_argument_group(
        "remote stations",
        "Every hint has a twin for remotes, such as --remote-sample-rate. It belongs to the\n"
        "--remote before it, or to all remotes when it comes before the first.",
    )
    group.add_argument(
        "-r",
        "--remote",
        action=_Remote,
        nargs="+",
        dest="remotes",
        default=[],
        metavar="REMOTE",
        help=f"one remote: {_SOURCE_HELP}; repeat the option for more",
    )
    _add_hints(group, "--remote-", "remote_hints")


def _add_hints(group: "argparse._ArgumentGroup", prefix: str, dest: str) -> None:
    for hint, (parse, metavar, text) in _HINTS.items():
        group.add_argument(
            prefix + hint.replace("_", "-"),
            action=_Hint,
            dest=dest,
            const=hint,
            default={},
            type=parse,
            metavar=metavar,
            help=text if dest == "hints" else argparse.SUPPRESS,
        )


def read_local(args: argparse.Namespace) -> Station:
    return mtfast.read(args.local, **args.hints)


def read_remotes(args: argparse.Namespace) -> list[Station]:
    if args.remote_hints and not args.remotes:
        option = next(iter(args.remote_hints)).replace("_", "-")
        raise mtfast.MtfastError(f"--remote-{option} is given, but no --remote")
    return [mtfast.read(files, **hints) for files, hints in args.remotes]
