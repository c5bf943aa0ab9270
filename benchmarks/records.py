"""Measurements as data: a JSON file in `results/` for each benchmark.

A cell is text, or a time with any ratio to ours: {"seconds": 0.31, "ratio": 3.2}. One that has
"unfinished" was stopped before it was accurate, and is a lower bound.
"""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .harness import Table, Timing, times

RESULTS = Path(__file__).with_name("results")

_TIME = re.compile(r"(> )?([\d.e+]+) (m?s)(?: \((?:> )?([\d.]+)x\))?")


class Record(NamedTuple):
    """The `tables` of one run, with the `code` that ran and the `machine` that it ran on."""

    code: str
    machine: str
    tables: Sequence[Table]


def as_data(cell: Any) -> Any:
    """To the three digits that a timing supports."""
    if not (found := _TIME.fullmatch(str(cell))):
        return str(cell)
    unfinished, number, unit, ratio = found.groups()
    data = {"seconds": float(f"{float(number) / (1e3 if unit == 'ms' else 1):.3g}")}
    return (
        data
        | ({"ratio": float(ratio)} if ratio else {})
        | ({"unfinished": True} if unfinished else {})
    )


def as_text(cell: Any) -> str:
    """The inverse of `as_data`."""
    if isinstance(cell, str):
        return cell
    timing = Timing(cell["seconds"], "unfinished" not in cell)
    bound = "" if timing.accurate else "> "
    return f"{timing} ({bound}{times(cell['ratio'])})" if "ratio" in cell else str(timing)


def save(name: str, record: Record, folder: Path | None = None) -> None:
    """With a line for each row, so that a new run makes a readable diff."""

    def line(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    tables = ",\n".join(
        f' {{"title": {line(title)},\n  "header": {line(header)},\n  "rows": [\n   '
        + ",\n   ".join(line(list(map(as_data, row))) for row in rows)
        + "]}"
        for title, header, rows in record.tables
    )
    head = f'{{"code": {line(record.code)},\n"machine": {line(record.machine)},\n'
    folder = folder or RESULTS
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.json").write_text(f'{head}"tables": [\n{tables}]}}\n', encoding="utf-8")


def load(name: str, folder: Path | None = None) -> Record:
    """Its cells are data."""
    saved = json.loads(((folder or RESULTS) / f"{name}.json").read_text(encoding="utf-8"))
    return Record(saved["code"], saved["machine"], [Table(**table) for table in saved["tables"]])
