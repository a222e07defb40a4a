"""Error and coverage on synthetic, half-real and real records: python -m benchmarks.accuracy

basic      The scenes that make up "all", beside Razorback and Aurora.
field      Noise as it is in the field, with and without the remote.
clocks     A logger whose clock drifts or jumps.
faults     Instruments that fail during the record, with and without the remote.
half-real  An observatory's B over a known earth, with another observatory as the remote.
real       Real stations alone, against their remote-reference or published results.
trust      Wrong periods that have no flag, in every scene; flags and warnings on sound records.

half-real and real need the public records, in the folder that MTFAST_DATA names.

The error is the rms of |Z - Z_true| / |Z_true| (Frobenius norms) over each program's own periods in a row's
range, flagged or not, and over the records. Coverage is the share of the unflagged impedance elements within
1.73 standard errors of the truth, which should be 95 %. A period that a peer fails is left out; one that mtfast
fails is not. A peer's column has, in each row, whichever of its set-ups gives the smaller error.
"""

import argparse

from benchmarks import basic_scenes, clocks, faults, field_noise, half_real, real_stations, trust
from benchmarks.processes import PEERS
from benchmarks.records import BASIC_SCENES, DRAWS, public_records
from benchmarks.scores import overall

TABLES = {
    "basic": BASIC_SCENES,
    "field": field_noise.ROWS,
    "clocks": clocks.ROWS,
    "faults": faults.ROWS,
    "half-real": half_real.PAIRS,
    "real": real_stations.STATIONS,
    "trust": trust.ROWS,
}


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add, rows = parser.add_argument, [row for table in TABLES.values() for row in table]
    add("--tables", nargs="+", choices=TABLES, default=TABLES, help="only these tables")
    add(
        "--rows",
        "--scenes",
        nargs="+",
        choices=rows,
        default=rows,
        metavar="ROW",
        help="only these: %(choices)s",
    )
    add("--draws", "--records", type=int, help=f"records in each row (default: {DRAWS}; basic has at most 3)")
    add("--seed-offset", type=int, default=0, help="added to the seeds, for fresh records")
    add("--setups", action="store_true", help="in basic, also list every set-up, with its median error")
    only = parser.add_mutually_exclusive_group().add_argument
    only("--no-peers", action="store_true", help="mtfast alone")
    only("--only-peers", action="store_true", help="the peers alone in basic, which fills their cache")
    only("--peers-everywhere", action="store_true", help="also in field and half-real, which is slow")
    args = parser.parse_args()
    if (args.draws is not None and args.draws < 1) or args.seed_offset < 0:
        parser.error("--draws must be 1 or more, and --seed-offset 0 or more")
    tables = ["basic"] if args.only_peers else args.tables
    args.chosen = {table: rows for table in tables if (rows := [r for r in TABLES[table] if r in args.rows])}
    if not args.chosen:
        parser.error("none of these rows is in these tables")
    return args


def main():
    args, results = arguments(), []
    seeds = range(args.seed_offset, args.seed_offset + (args.draws or DRAWS))
    for table, rows in args.chosen.items():
        scores = []
        if table == "basic":
            peers = () if args.no_peers else PEERS
            options = {"only_peers": args.only_peers, "setups": args.setups}
            scores = basic_scenes.report(rows, args.draws, args.seed_offset, peers, **options)
        elif table == "clocks":
            scores = clocks.report(rows, seeds)
        elif table == "trust":
            trust.report(rows, seeds)
        elif table == "faults":
            scores = faults.report(rows, seeds)
        elif table != "field" and not public_records():
            print(f"Skipped {table}: MTFAST_DATA names no folder. See docs/accuracy.md#getting-the-records")
        elif table == "real":
            real_stations.report(rows)
        else:
            module = field_noise if table == "field" else half_real
            scores = module.report(rows, seeds, PEERS if args.peers_everywhere else ())
        print(f"\nCoverage in this table: {overall(scores)}\n" if scores else "", flush=True)
        results += scores
    if results:
        print(f"Coverage over all rows with a known truth: {overall(results)}")


if __name__ == "__main__":
    main()
