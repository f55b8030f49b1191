"""The harness writes what it measured, and the manual has a place for each table."""

import pickle

import pytest

from benchmarks import harness, pages
from benchmarks.catalogue import TABLES
from benchmarks.measures.waiting import first_and_second

PAGE = "Before.\n\n<!-- benchmark: jobs -->\nOld.\n<!-- end -->\n\nAfter.\n"


@pytest.mark.slow
def test_a_failed_case_leaves_the_page_and_is_all_that_a_resumed_run_repeats(tmp_path, monkeypatch):
    for name in ("OPENBLAS_NUM_THREADS", "HOLOJAX_CACHE"):
        monkeypatch.setenv(name, "to be restored")
    monkeypatch.setattr(harness, "commit", lambda: "abc1234")
    page, log, needed = (tmp_path / name for name in ("page.md", "log", "needed"))
    page.write_text(PAGE)
    jobs = {
        "good": ["-c", f"open({str(log)!r}, 'a').write('x')"],
        "bad": ["-c", f"open({str(needed)!r})"],
    }
    table = harness.Table(first_and_second, jobs, page=page)
    assert not harness.run("jobs", table, tmp_path) and page.read_text() == PAGE
    needed.touch()
    assert harness.run("jobs", table, tmp_path, resume=True) and log.read_text() == "xx"
    text = page.read_text()
    assert text.startswith("Before.") and text.endswith("After.\n") and "Old." not in text
    assert "| good |" in text and "| bad |" in text and "Commit abc1234 on" in text
    monkeypatch.setattr(harness, "commit", lambda: "def5678")
    assert harness.run("jobs", table, tmp_path, resume=True) and log.read_text() == "xxxx"


def test_a_table_fills_its_own_empty_place_and_no_other(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- benchmark: first -->\n<!-- end -->\n" + PAGE)
    pages.write(page, "first", "New.")
    assert page.read_text() == "<!-- benchmark: first -->\n\nNew.\n\n<!-- end -->\n" + PAGE


def test_a_cell_has_two_digits_and_no_negative_zero():
    cells = [pages.cell(x) for x in (1649.0, 0.1849, 9.96, 2.0, 1024, "19.25")]
    assert cells == ["1,600", "0.18", "10", "2.0", "1,024", "19.25"]
    assert [pages.percent(x) for x in (-1e-9, -0.0123)] == ["0.00%", "-1.23%"]


@pytest.mark.parametrize("name", [name for name, table in TABLES.items() if table.page])
def test_the_manual_has_each_table_with_its_commit_and_every_case(name):
    table = TABLES[name]
    text = pages.read(table.page, name)
    assert "*Commit " in text and "uncommitted" not in text
    assert len(pickle.loads(pickle.dumps(table.cases))) == len(table.cases)
    if table.show is pages.markdown and len(table.cases) > 1:
        assert [case for case in table.cases if f"| {case} |" not in text] == []
