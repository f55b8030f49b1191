"""Measures each case of a table in a fresh process, which has no compiled program."""

import hashlib
import json
import multiprocessing
import os
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import machine, pages
from benchmarks.machine import Row

_MEASURED = ("holojax", "gallery", "pyproject.toml")
_UNCOMMITTED = " with uncommitted changes"


class Table(NamedTuple):
    """Some cases, and how to measure one.

    Attributes:
        measure: from a case's name and the case to its rows. Both must be picklable.
        cases: by name.
        is_timed: then the cases run one at a time. Otherwise each core takes one.
        show: from all the rows to Markdown.
        page: the manual's page that has the table. Without one it is run only if asked for.
    """

    measure: Callable[[str, Any], list[Row]]
    cases: Mapping[str, Any]
    is_timed: bool = True
    show: Callable[[list[Row]], str] = pages.markdown
    page: Path | None = machine.ROOT / "docs" / "performance.md"


def commit() -> str:
    """The last that changed what is measured."""

    def git(line: str) -> str:
        words = ["git", *line.split(), "--", *_MEASURED]
        return subprocess.run(
            words, cwd=machine.ROOT, capture_output=True, text=True
        ).stdout.strip()

    return (git("log -1 --format=%h") or "unknown") + _UNCOMMITTED * bool(git("status --porcelain"))


def _afresh(table: Table, case: str) -> list[Row]:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.catalogue"])
    with ProcessPoolExecutor(1, context, machine.start_jax) as pool:
        return pool.submit(table.measure, case, table.cases[case]).result()


def run(name: str, table: Table, folder: Path, *, resume: bool = False) -> bool:
    """Print the table, and write it into its page. If a case fails, the page stays as it was.

    Each case's rows are saved in `folder`. `resume` uses those of this commit and machine.
    """
    os.environ.update(OPENBLAS_NUM_THREADS="1", HOLOJAX_CACHE="off")
    stamp = f"*Commit {commit()} on {machine.description()}.*"
    folder.mkdir(parents=True, exist_ok=True)
    if table.page:
        pages.read(table.page, name)  # so as to fail before the work

    def rows_of(case: str) -> list[Row] | None:
        saved = folder / f"{name}-{hashlib.sha256((case + stamp).encode()).hexdigest()[:12]}.json"
        if not (resume and saved.exists() and _UNCOMMITTED not in stamp):
            try:
                seconds, rows = machine.timed(_afresh, table, case)
            except Exception:
                print(f"{name}: {case} failed\n{traceback.format_exc()}", file=sys.stderr)
                return None
            saved.write_text(json.dumps(rows, default=lambda x: x.item()), "utf-8")
            print(f"{name}: {case} took {seconds:.0f} s", file=sys.stderr)
        return json.loads(saved.read_text("utf-8"))

    with ThreadPoolExecutor(1 if table.is_timed else len(machine.CORES)) as threads:
        found = list(threads.map(rows_of, table.cases))
    if None in found:
        return False
    text = f"{table.show([row for rows in found for row in rows])}\n\n{stamp}"
    print(f"\n{name}\n\n{text}\n", flush=True)
    if table.page:
        pages.write(table.page, name, text)
    return True
