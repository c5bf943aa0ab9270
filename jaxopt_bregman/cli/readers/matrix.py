"""A table as a matrix, with the labels of its rows and columns if it has any."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .cells import is_missing, is_name, is_number, is_quantity, number
from .layout import is_total
from .table import Table

_YEARS = range(1500, 2500)


class Labelled(NamedTuple):
    """An array, dense or sparse.

    Attributes:
        colour: Whether the last axis holds the colours of an image.
        depth: The type of the pixels, if this is an image.
    """

    values: Any
    rows: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    colour: bool = False
    depth: np.dtype | None = None


def as_matrix(table: Table, columns: Sequence[str] | None = None) -> Labelled:
    """The numbers of all columns but that of the labels, or of the named `columns`."""
    source = table.source
    if source.header or (source.header is None and (columns or _has_header(table))):
        table = table.with_header()
    label = _label_column(table) if source.labels is None else 0 if source.labels else None
    if label is not None and source.labels is None and not columns:
        source.note(f"{source}: column {table.places[label]} is taken as the labels of the rows.")
    others = [k for k in range(len(table.places)) if k != label]
    chosen = list(map(table.find, columns)) if columns else others
    if not chosen:
        raise ValueError(f"{source} has no column of numbers beside its labels.")
    names = None if table.names is None else [table.names[k] for k in chosen]
    rows = None if label is None else table.row_names(label)
    if names and not columns and len(names) > 1:
        margins = rows is not None and rows[-1] == names[-1] == "All"  # As pandas names them.
        if total := "All" if margins else next(filter(is_total, names), None):
            raise ValueError(
                f"{source}: the column {total!r} looks like a sum of the others. Remove it and any "
                "row like it, or say which to read with columns = […] and rows = [first, last]."
            )
    return Labelled(np.stack([table.numbers(k, finite=False) for k in chosen], axis=1), rows, names)


def _has_header(table: Table) -> bool:
    """Not if the first row could be numbers with a fault, which must be reported."""
    row, (corner, *rest) = table.rows[0]
    doubt = (
        f"{', '.join([corner, *rest][:4])}… may be numbers, or the names of the columns. "
        "Set header = true or false."
    )
    if not rest and is_name(corner) and is_quantity(corner):
        table.refuse(0, 0, f"{corner!r} is not a number. If it is a name, set header = true.")
    words = sum(map(is_name, rest or [corner]))
    mostly_words = 2 * words > len(rest) + is_number(corner)
    if mostly_words or (words and is_name(corner) and not _starts_with_labels(table)):
        return len(table.rows) > 1 or not any(map(is_number, rest))
    if not corner and (_starts_with_labels(table) or _counts(table.column(0)[1:])):
        return True
    labelled = is_name(corner)
    cells = rest if labelled else [corner, *rest]
    if len(table.rows) > 1 and _looks_like_names(cells, labelled):
        raise ValueError(f"{table.source}, row {row} is ambiguous: {doubt}")
    if len(table.rows) > 1 and (cells == ["0", "1"] or (labelled and len(cells) > 1)):
        table.source.note(f"{table.source}, row {row} is read as data, but {doubt}")
    return False


def _looks_like_names(cells: list[str], labelled: bool) -> bool:
    """Years in order, the 0, 1, 2, … that pandas writes, or even steps beside a name."""
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = list(map(int, cells))
    years = all(x in _YEARS for x in numbers) and numbers == sorted(set(numbers))
    steps = {b - a for a, b in itertools.pairwise(numbers)}
    even = len(cells) > 2 and len(steps) == 1 and min(steps) > 0
    return years or (even and (labelled or numbers[:2] == [0, 1]))


def _counts(cells: list[str]) -> bool:
    values = [number(cell, ".") for cell in cells]
    return len(cells) > 1 and any(values == list(range(k, k + len(cells))) for k in (0, 1))


def _starts_with_labels(table: Table) -> bool:
    below = table.column(0)[1:]
    return 2 * sum(map(is_name, below)) > len(below)


def _label_column(table: Table) -> int | None:
    """The first if it has no name or mostly words, or else the only one that has nothing else."""
    if len(table.places) < 2:
        return None
    cells = [cell for cell in table.column(0) if not is_missing(cell)]
    if (table.names and not table.names[0]) or 2 * sum(map(is_name, cells)) > len(cells):
        return 0
    words = [k for k, cell in enumerate(table.rows[0].cells) if is_name(cell) and table.is_text(k)]
    return (
        words[0] if len(words) == 1 and len(set(table.column(words[0]))) == len(cells) > 1 else None
    )
