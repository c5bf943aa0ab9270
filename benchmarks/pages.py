"""Write the saved measurements into the manual and the README, and draw the chart.

A line `<!-- benchmark: NAME -->`, or `NAME 2` for its second table, is followed by that table.
"""

import collections
import re

from .harness import ROOT, Table
from .headlines import chart, summary
from .records import RESULTS, as_text, load

PAGES = ROOT / "README.md", ROOT / "docs/benchmarks.md"
SLOT = re.compile(r"(?m)^(<!-- benchmark: ([\w-]+)(?: (\d+))? -->\n)(?:\n(?:\|.*\n)+)?")


def _table(name: str, number: int) -> Table | None:
    if name in _SPECIAL:
        return _SPECIAL[name]()
    tables = load(name).tables if (RESULTS / f"{name}.json").exists() else []
    if number > len(tables):
        return None
    title, header, rows = tables[number - 1]
    return Table(title, header, [list(map(as_text, row)) for row in rows])


def _origins() -> Table:
    runs = collections.defaultdict(list)
    for name in sorted(file.stem for file in RESULTS.glob("*.json")):
        runs[load(name)[:2]].append(f"`{name}`")
    rows = [[", ".join(names), *origin] for origin, names in runs.items()]
    return Table("", ["benchmarks", "code", "machine"], rows)


_SPECIAL = {"summary": summary, "origins": _origins}


def filled(page: str) -> str:
    """With the saved table in each slot."""

    def slot(found: re.Match[str]) -> str:
        table = _table(found[2], int(found[3] or 1))
        return found[1] + ("" if table is None else f"\n{table.markdown()}\n")

    return SLOT.sub(slot, page)


def write() -> None:
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
    (ROOT / "docs/images/speed.png").write_bytes(chart())


if __name__ == "__main__":
    write()
