"""The tables of the manual and the README are the saved measurements. Nothing is timed here."""

import pytest

from benchmarks import headlines, pages, records
from benchmarks.harness import Table


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_was_saved(page):
    text = page.read_text(encoding="utf-8")
    assert pages.SLOT.search(text) and pages.filled(text) == text, "Run python -m benchmarks.pages"


def test_every_saved_table_is_shown():
    slots = {x[1:] for x in pages.SLOT.findall(pages.PAGES[1].read_text(encoding="utf-8"))}
    for file in records.RESULTS.glob("*.json"):
        for k in range(len(records.load(file.stem).tables)):
            assert (file.stem, str(k + 1) if k else "") in slots


def test_a_headline_counts_the_fastest_peer_that_finished(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "RESULTS", tmp_path)
    rows = [
        ["2 ms", "1 ms (0.50x)", "8 ms (4.0x)", "0.2 ms (0.10x)"],
        ["1 s", "> 2 s (> 2.0x)", "30 s (30x)", ""],
    ]
    records.save("own", records.Record("", "", [Table("", ["ours", "a", "b", "old"], rows)]))
    assert headlines.ratios(headlines.Headline("", "own", "", ours=("old",))) == [0.5, 30]
    assert [list(map(records.as_text, row)) for row in records.load("own").tables[0].rows] == rows
