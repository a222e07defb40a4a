"""Estimate per day, week or month of a long record, and say where that changes.

mtfast timelapse bou/ --remote frd/ --every month -o bou.csv --plot bou.png
"""

import argparse

import mtfast
from mtfast.cli.settings import add_settings, given_settings
from mtfast.cli.stations import add_stations, named_files, read_stations
from mtfast.cli.survey import add_cluster
from mtfast.cli.terminal import compile_notice, progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s LOCAL [--remote REMOTE]... [--every SLICE] [-o FILE] [--plot FILE] [options]"
    add = parser.add_argument
    add(
        "--every",
        choices=("day", "week", "month"),
        default="month",
        help="the slices, in UTC (default month)",
    )
    add("-o", "--output", metavar="FILE", help="write a .csv table, a row per slice and period")
    add("--plot", metavar="FILE", help="draw each element against time: .png, .pdf, .svg")
    add(
        "--significance",
        type=float,
        default=0.01,
        metavar="P",
        help="chance of reporting a change where there is none (default 0.01)",
    )
    add_cluster(parser)
    add_stations(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    from mtfast.api.arguments import within
    from mtfast.plots.base import PLOT
    from mtfast.timelapse.result import TABLE

    settings = given_settings(args)
    if args.output:
        TABLE.check(args.output, named_files(args))
    if args.plot:
        PLOT.check(args.plot)
    with compile_notice(), progress_bar() as progress:
        local, remotes, start = read_stations(args)
        local = within(local, start, args.end)
        lapse = mtfast.time_lapse(
            local,
            remotes or None,
            every=args.every,
            significance=args.significance,
            scheduler=args.scheduler,
            workers=args.workers,
            progress=progress,
            **settings,
        )
    if args.output:
        lapse.write(args.output)
    if args.plot:
        lapse.plot(args.plot)
    print(lapse)
