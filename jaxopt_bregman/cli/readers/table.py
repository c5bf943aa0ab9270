"""A table from a file, whose cells become numbers or labels only when they are asked for."""

import contextlib
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from . import cells as reading
from .cells import UNSAVED, Row, Typed, folded, is_missing, is_name, is_number, is_quantity
from .delimited import read_delimited
from .layout import locate
from .names import finder, listed
from .source import Source
from .workbook import read_workbook

WORKBOOKS = "xlsx", "xlsm"
TABLES = "csv", "tsv", "tab", "txt", "dat", *WORKBOOKS

_PLAIN = re.compile(r"[0-9.eE+-]*")
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_FLAGS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of cells, with the `names` of their columns if the file has a header.

    Attributes:
        places: The number of each column in the file.
        delimiter: None for a workbook.
    """

    source: Source
    rows: list[Row]
    places: list[int]
    delimiter: str | None
    names: list[str] | None = None

    @classmethod
    def read(cls, source: Source) -> "Table":
        """All of the table's rows. The first may be a header."""
        rows, delimiter = (
            (read_workbook(source), None) if source.kind in WORKBOOKS else read_delimited(source)
        )
        return cls(source, *locate(source, rows), delimiter)

    def with_header(self) -> "Table":
        """The first row as names. Only the first column, of row labels, may lack one."""
        (number, names), rows = self.rows[0], self.rows[1:]
        if not rows:
            raise ValueError(f"{self.source} has a header in row {number}, but no data.")
        names = [" ".join(name.split()) for name in (names[0].removeprefix("# "), *names[1:])]
        for k, name in enumerate(names[1:], 1):
            if not name:
                row = next(row for row in rows if row.cells[k])
                raise ValueError(
                    f"{self.source}, row {row.number}, column {self.places[k]}: {row.cells[k]!r} "
                    f"has no name above it in row {number}. If that row is not the header, set "
                    "rows = [first, last]."
                )
        if len(set(names)) < len(names):
            twice = listed(sorted({name for name in names if names.count(name) > 1}))
            raise ValueError(f"{self.source}, row {number}: more than one column is named {twice}.")
        return dataclasses.replace(self, rows=rows, names=names)

    @functools.cached_property
    def find(self) -> Callable[[str], int]:
        """From the name of a column to its position."""
        return finder(self.names or [], "column", str(self.source))

    def column(self, k: int) -> list[str]:
        """The cells of a column."""
        return [row.cells[k] for row in self.rows]

    def refuse(self, row: int, k: int, cause: str) -> NoReturn:
        """Raise for a cell, by the row and column at which the user will find it."""
        name = f" ({self.names[k]!r})" if self.names and self.names[k] else ""
        place = f"row {self.rows[row].number}, column {self.places[k]}{name}"
        raise ValueError(f"{self.source}, {place}: {cause}")

    @functools.cached_property
    def _decimal(self) -> str | None:
        cells = itertools.chain.from_iterable(row.cells for row in self.rows)
        return self.source.decimal or reading.evident_decimal(cells)

    def numbers(self, k: int, *, finite: bool = True) -> np.ndarray:
        """A column of numbers."""
        cells = self.column(k)
        text = "".join(cells)
        if _PLAIN.fullmatch(text) and ("." not in text or self._decimal == "."):
            with contextlib.suppress(ValueError):
                values = np.array(cells, float)
                if np.isfinite(values).all():
                    return values
        values = np.array([self._number(row, k, cell, finite) for row, cell in enumerate(cells)])
        if self._decimal and not (self.source.decimal or reading.evident_decimal(cells)):
            self._question_thousands(k, cells)
        return values

    def _question_thousands(self, k: int, cells: list[str]) -> None:
        """Only other columns speak for that reading, and they may hold codes such as 1.2."""
        mark = "," if self._decimal == "." else "."
        row = next((r for r, x in enumerate(cells) if mark in x and not isinstance(x, Typed)), None)
        if row is None:
            return
        if self.delimiter == ";" and mark == ",":
            cause = "other columns have points, but semicolons suggest decimal commas."
            self.refuse(row, k, f'{cells[row]!r} is ambiguous: {cause} Set decimal = "." or ",".')
        self.source.note(
            f"{self.source}, column {self.places[k]}: the mark in {cells[row]!r} is taken to set "
            "off thousands, since other columns have the other one."
        )

    def _number(self, row: int, k: int, cell: str, finite: bool) -> float:
        value = reading.number(cell, self._decimal or ".")
        if value is None:
            self.refuse(row, k, self._why_no_number(cell))
        # Where commas or tabs part the cells, a lone point is a decimal point.
        doubtful = "," in cell or self.delimiter in (";", None)
        if self._decimal is None and doubtful and value != reading.number(cell, ","):
            self.refuse(
                row,
                k,
                f"{cell!r} is ambiguous: its mark may set off decimals or thousands, and no other "
                'cell tells. Set decimal = "." or ",".',
            )
        if finite and not math.isfinite(value):
            self.refuse(row, k, f"{cell!r} is not finite.")
        return value

    def _why_no_number(self, cell: str) -> str:
        if cell == UNSAVED:
            return "the formula has no saved value. Open the workbook in a spreadsheet and save it."
        if is_missing(cell):
            return f"{cell!r} marks a missing value." if cell else "the cell is empty."
        if is_number(cell):
            return f"{cell!r} does not fit the file's decimal mark, which is {self._decimal!r}."
        return f"{cell[:60]!r} is not a number."

    def is_text(self, k: int) -> bool:
        """Whether a column holds words, and nothing that could be a number with some fault."""
        distinct = [cell for cell in dict.fromkeys(self.column(k)) if not is_missing(cell)]
        return bool(distinct) and all(is_name(x) and not is_quantity(x) for x in distinct)

    def labels(self, k: int, *, declared: bool = False, any_case: bool = False) -> list[str]:
        """A column of labels. Only one that is `declared` to hold them can have a label "NA".

        Labels that differ only in case are an error, unless the user has said what they mean, or
        the caller takes `any_case` and matches them itself. So are declared codes such as 250 and
        250.0.
        """
        cells = self.column(k)
        names = {cell: " ".join(cell.split()) for cell in dict.fromkeys(cells)}
        spellings: dict[str, str] = {}
        numerals: dict[str, str] = {}
        for cell, name in names.items():
            if cell in ("", UNSAVED) or (is_missing(cell) and not declared):
                self.refuse(cells.index(cell), k, self._why_no_number(cell))
            bare = whole[1] if (whole := _WHOLE.fullmatch(name)) else name
            if declared and (first := numerals.setdefault(bare, name)) != name:
                self._require_ruling(k, cell, first, "trailing zeros")
            if not (declared and self.source.ignore_case is False):
                names[cell] = name = bare
            first = name if any_case else spellings.setdefault(name.casefold(), name)
            if first != name and name.casefold() not in _FLAGS:
                self._require_ruling(k, cell, first, "case")
            if self.source.ignore_case is not False:
                names[cell] = first
        return [names[cell] for cell in cells]

    def _require_ruling(self, k: int, cell: str, other: str, what: str) -> None:
        if self.source.ignore_case is None:
            cause = f"{cell!r} and {other!r} differ only in {what}. Set ignore_case = true if they "
            self.refuse(self.column(k).index(cell), k, cause + "are one label, or else to false.")

    def flags(self, k: int) -> np.ndarray:
        """A column of yes and no."""
        labels = [folded(label) for label in self.labels(k)]
        for row, label in enumerate(labels):
            if label not in _FLAGS:
                self.refuse(row, k, f"{label!r} is none of 1, 0, true, false, yes and no.")
        return np.array([_FLAGS[label] for label in labels])

    def row_names(self, k: int) -> Sequence[str]:
        """A column that says which row is which."""
        names = [" ".join(cell.split()) for cell in self.column(k)]
        if "" in names:
            self.refuse(names.index(""), k, "the cell is empty.")
        return names
