"""Write a synthetic record whose answer is known.

FOLDER gets LOC/ (the local station), RM1/, RM2/, ... (the remotes) and truth.csv:

  mtfast synth trial --days 7 --scene railway --scene e_spikes=2
  mtfast process trial/LOC --remote trial/RM1 -o trial/LOC.edi
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mtfast.base.errors import MtfastError
from mtfast.base.times import to_ns
from mtfast.cli.values import REPEATED, rate
from mtfast.model.station import CHANNELS
from mtfast.synth import EARTHS, SCENES, generate
from mtfast.synth.files import FORMATS, check_format, write_station


def _with_number(what: str, default: str = "") -> Callable[[str], tuple[str, float]]:
    """An argparse `type` for TEXT=NUMBER."""

    def parse(text: str) -> tuple[str, float]:
        name, equals, number = text.partition("=")
        try:
            return name, float(number if equals else default)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not {what}") from None

    return parse


_scene = _with_number("a scene such as railway or railway=0.5", "1")
_change = _with_number("a change such as 2024-07-01=1.1")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="where the files go; it is made if need be")
    add("--days", type=float, default=2.0, help="length of the record (default: 2)")
    add("--sample-rate", type=rate, default=1.0, metavar="HZ", help="10, or 1/60 (default: 1)")
    add("--start", default="2024-01-01", metavar="TIME", help="ISO 8601, UTC (default: %(default)s)")
    add("--earth", choices=EARTHS, default="layered", help="the last two are 2-D (default: %(default)s)")
    scenes = f"noise to add; repeat it to combine: {', '.join(SCENES)}"
    add("--scene", **REPEATED, type=_scene, metavar="NAME[=STRENGTH]", help=scenes)
    add("--noise", type=float, default=1.0, metavar="STRENGTH", help="sensor noise; 0 for none (default: 1)")
    add("--impulses", type=float, default=0.0, metavar="N", help="natural sudden impulses a day")
    add("--change", type=_change, metavar="TIME=FACTOR", help="multiply the resistivities from a time on")
    add("--remotes", type=int, default=1, metavar="N", help="number of remote stations (default: 1)")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same record (default: 0)")
    add("--format", choices=FORMATS, default="csv", help="of the local station; iaga2002 holds no E")
    add("--remote-format", choices=FORMATS, help="of the remotes (default: as --format)")
    add("--gzip", action="store_true", help="compress text files")


def run(args: argparse.Namespace) -> None:
    from mtfast.results import RESULT

    remote_format = args.remote_format or args.format
    formats = {"LOC": args.format} | {f"RM{k + 1}": remote_format for k in range(args.remotes)}
    truths = {"truth.csv": None} | ({"truth-after.csv": args.change[0]} if args.change else {})
    for name in formats:
        # Files left from another record would be read as part of this one.
        if any((args.folder / name).glob("*")):
            raise MtfastError(f"{args.folder / name} is not empty: remove it, or name another folder")
    for file in truths if args.folder.is_dir() else ():
        RESULT.check(args.folder / file)
    record = generate(
        args.days,
        sample_rate=args.sample_rate,
        start=args.start,
        earth=args.earth,
        scene=dict(args.scene),
        noise=args.noise,
        impulses=args.impulses,
        remotes=args.remotes,
        remote_channels=CHANNELS if remote_format == "lemi424" else ("hx", "hy", "hz"),
        change=args.change,
        seed=args.seed,
    )
    for name in formats.values():
        check_format(name, args.sample_rate, to_ns(args.start))
    for station in (record.local, *record.remotes):
        write_station(station, args.folder / station.name, formats[station.name], compress=args.gzip)

    octaves = np.arange(1.5, np.log2(max(record.local.runs[0].n_samples, 64)) - 2, 0.25)
    for file, time in truths.items():
        record.truth(2**octaves / args.sample_rate, time).write(args.folder / file)
    print(f"{args.folder}: {', '.join([*record.arrays, *truths])}")
