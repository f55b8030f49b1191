"""Measure the manual's tables, and write each into its page with the commit and the machine."""

import argparse

from benchmarks import harness, machine, pages
from benchmarks.catalogue import TABLES


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by default all but tuning: {', '.join(TABLES)}")
    parser.add_argument("--resume", action="store_true", help="keep this commit's finished cases")
    parser.add_argument("--stale", action="store_true", help="only name those of another commit")
    args = parser.parse_args()
    if unknown := [name for name in args.tables if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]}; choose from {', '.join(TABLES)}")
    chosen = {name: TABLES[name] for name in args.tables or TABLES}
    shown = {name: table for name, table in chosen.items() if table.page}
    if args.stale:
        now = f"Commit {harness.commit()} on"
        stale = [name for name, table in shown.items() if now not in pages.read(table.page, name)]
        parser.exit(bool(stale), "".join(f"{name}\n" for name in stale))
    folder = machine.RESULTS / "benchmarks"
    failed = [
        name
        for name, table in (chosen if args.tables else shown).items()
        if not harness.run(name, table, folder, resume=args.resume)
    ]
    if failed:
        parser.exit(1, f"not written: {' '.join(failed)}; --resume runs just the failed cases\n")


if __name__ == "__main__":
    main()
