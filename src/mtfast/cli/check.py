"""Find what is wrong with a station's records, and which remote to use.

It prints a verdict on the result of `process`, what is left to do, and the commands
that do it. The page opens with the same, and goes on to every plot.

  mtfast check S01/ --remote bou/ --remote S02/ -o report.html
  mtfast check S01/ --remote bou/ --table noise --plot canonical=canonical.png
"""

import argparse
from dataclasses import replace
from functools import partial

import mtfast
from mtfast.cli.settings import add_settings, given_settings
from mtfast.cli.stations import add_stations, read_stations
from mtfast.cli.terminal import compile_notice, progress_bar, with_options
from mtfast.cli.values import REPEATED
from mtfast.plots.sections import SECTIONS

_TABLES = ("result", "remotes", "estimators", "noise", "canonical", "discrepancy")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s LOCAL [--remote REMOTE]... [-o FILE] [--plot NAME=FILE]... [options]"
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write the page: .html")
    add("--plot", **REPEATED, type=_plot, metavar="NAME=FILE", help=f"draw one of: {', '.join(SECTIONS)}")
    add("--table", **REPEATED, choices=_TABLES, metavar="NAME", help=f"print one of: {', '.join(_TABLES)}")
    add("-q", "--quiet", action="store_true", help="do not print the findings")
    add("--workers", type=int, metavar="N", help="threads (default: one per core)")
    add_stations(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    from mtfast.api.arguments import resolve_diagnostic
    from mtfast.api.diagnose import checked
    from mtfast.api.process import finish
    from mtfast.diagnostics.command import Command, Given
    from mtfast.plots.base import PLOT
    from mtfast.plots.report import REPORT

    settings = given_settings(args)
    if args.output:
        REPORT.check(args.output)
    for _, path in args.plot:
        PLOT.check(path)
    with compile_notice(), progress_bar() as progress:
        local, remotes, start = read_stations(args)
        call = resolve_diagnostic(
            "check", (), local, remotes, args.workers, settings | {"progress": progress}
        )
        report = checked(call, start, args.end)
        finish(call.settings, call.notes)
    options = args.hints | ({"end": args.end} if args.end else {}) | settings
    given = [Given(args.local, options, partial(mtfast.read, args.local, **args.hints))]
    given += [Given(files, hints, partial(mtfast.read, files, **hints)) for files, hints in args.remotes]
    report = replace(report, _command=Command(dict(zip(call.stations, given, strict=True)), with_options))
    if args.output:
        report.write(args.output)
    for name, path in args.plot:
        report.plot(name, path)
    if not args.quiet:
        print(report)
    for name in args.table:
        if name in report._absent:
            raise mtfast.MtfastError(f"there is no {name} table: {report._absent[name]}")
        print(getattr(report, "ranking" if name == "remotes" else name))


def _plot(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if name not in SECTIONS or not path:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not NAME=FILE, with a name among {', '.join(SECTIONS)}"
        )
    return name, path
