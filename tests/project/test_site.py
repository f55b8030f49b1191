"""The check that `make docs` runs on the built site."""

import runpy

from tests.support.paths import ROOT

faults = runpy.run_path(str(ROOT / "docs" / "check_site.py"))["faults"]


def test_broken_links_and_remote_assets_are_faults(tmp_path):
    (tmp_path / "b.html").write_text('<h1 id="here"></h1><a href="#here"></a>')
    good = '<a href="b.html#here"></a><a href="https://example.org/"></a>'
    (tmp_path / "a.html").write_text(good)
    assert list(faults(tmp_path)) == []
    bad = '<a href="b.html#gone"></a><img src="c.png"><script src="//example.org/x.js"></script>'
    (tmp_path / "a.html").write_text(good + bad)
    assert list(faults(tmp_path)) == [
        "a.html: no anchor for b.html#gone",
        "a.html: no file for c.png",
        "a.html: needs the network for //example.org/x.js",
    ]
