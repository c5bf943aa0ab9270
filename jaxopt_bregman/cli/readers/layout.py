"""Where in a sheet the table is: below its titles, without its empty rows and columns."""

import collections
import itertools

from .cells import Row, folded, is_name, is_number
from .source import Source

_TOTALS = frozenset({"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt"})
_SAMPLE = 200  # Rows that decide which columns the table has.


def is_total(cell: str) -> bool:
    """Whether this heads a row or a column of sums."""
    return len(cell) < 16 and folded(cell).rstrip(": ") in _TOTALS


def locate(source: Source, rows: list[Row]) -> tuple[list[Row], list[int]]:
    """The table's rows, all of one length, and the number of each column in the file."""
    if source.rows is not None:
        rows = rows[source.rows[0] - 1 : source.rows[1]]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise ValueError(f"{source} is empty{'' if source.rows is None else ' in these rows'}.")
    if source.rows is None:
        titles = _count_titles(rows)
        for row in rows[:titles]:
            text = ", ".join(filter(None, row.cells))[:60]
            source.note(f"{source}: row {row.number}, {text!r}, is taken as a title.")
        rows = rows[titles:]
        _refuse_totals(source, rows)
    width = max(len(row.cells) for row in rows)
    source.require(8 * width * len(rows), ", as numbers,")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    used = [k for k in range(width) if any(row.cells[k] for row in rows)]
    if len(used) < width:
        rows = [Row(row.number, [row.cells[k] for k in used]) for row in rows]
    if len(used) == 1:
        _refuse_holes(source, rows)
    return rows, [k + 1 for k in used]


def _count_titles(rows: list[Row]) -> int:
    """The rows above the first full one, as far as they cannot be data with missing cells."""
    sample = rows[:_SAMPLE]
    filled = collections.Counter(k for row in sample for k, cell in enumerate(row.cells) if cell)
    columns = sorted(k for k, count in filled.items() if 2 * count >= len(sample))
    if len(columns) < 2:
        names = len(list(itertools.takewhile(lambda row: is_name(_first(row)), sample)))
        mostly_numbers = 2 * sum(is_number(_first(row)) for row in sample) >= len(sample)
        return max(0, names - 1) if mostly_numbers else 0

    def is_full(row: Row) -> bool:
        return all(k < len(row.cells) and row.cells[k] for k in columns[1:])

    start = next((k for k, row in enumerate(sample) if is_full(row)), 0)
    if _first(rows[start]).startswith("#") and _all_names(rows[min(start + 1, len(rows) - 1)]):
        start += 1  # A comment that happens to have as many commas as the header.
    top = rows[min(start, len(rows) - 1)]

    def is_title(row: Row) -> bool:
        count = sum(map(bool, row.cells))
        if _first(row).startswith("#") and is_name(_first(row)):
            return True
        if _all_names(top):
            return count <= max(2, len(columns) // 2) and (count == 1 or not _is_data(sample, top))
        labelled_vector = len(columns) == 2 and is_name(_first(top))
        return count == 1 and is_name(_first(row)) and not labelled_vector

    return len(list(itertools.takewhile(is_title, rows[: min(start, len(rows) - 1)])))


def _is_data(sample: list[Row], row: Row) -> bool:
    """Whether a row of text repeats a cell below it, as labels do and a header does not."""
    below = [other.cells for other in sample if other.number > row.number]
    return any(a and a == b for cells in below for a, b in zip(row.cells, cells, strict=False))


def _first(row: Row) -> str:
    return next(filter(None, row.cells))


def _all_names(row: Row) -> bool:
    return not any(map(is_number, row.cells))


def _refuse_totals(source: Source, rows: list[Row]) -> None:
    """One that heads any row, or stands anywhere in the last row and in no other."""
    above = rows[1:-1]
    once = [x for x in filter(is_total, rows[-1].cells) if not any(x in r.cells for r in above)]
    for row in rows[1:]:
        if is_total(cell := once[0] if once and row is rows[-1] else _first(row)):
            last = rows[-2 if row is rows[-1] else -1].number
            raise ValueError(
                f"{source}, row {row.number}: {cell!r} looks like a sum of other rows. "
                f"Remove it, or say which rows to read, as in rows = [{rows[0].number}, {last}]."
            )


def _refuse_holes(source: Source, rows: list[Row]) -> None:
    """In a single column, an empty row is also an empty cell."""
    for above, below in itertools.pairwise(rows):
        if below.number > above.number + 1 and not (above is rows[0] and is_name(above.cells[0])):
            raise ValueError(
                f"{source}, row {above.number + 1}: the only column is empty here, which may be a "
                "missing value. Fill it in, or remove the row."
            )
