"""The columns of a table that explain something, each as numbers or as labels."""

from collections.abc import Collection

import numpy as np

from ..config import Section
from ..readers.cells import is_missing, is_name, number
from ..readers.table import Table

COVARIATE_KEYS = "columns", "ignore", "categorical"

_FEW = 10  # So few rows may well have a label each.


def covariates(own: Section, table: Table, taken: Collection[int]) -> dict[str, np.ndarray]:
    """Those listed in `columns`, or all that are neither `taken` nor ignored."""
    names, note = table.names or [], table.source.note
    declared = {table.find(name) for name in own.texts("categorical", [])}
    if "columns" in own:
        own.without(["ignore"], "beside columns")
        chosen = list(dict.fromkeys(table.find(name) for name in own.texts("columns")))
        if twice := [names[k] for k in chosen if k in taken]:
            raise ValueError(f"{own.at('columns')} lists {twice[0]!r}, which has another role.")
    else:
        left_out = {*taken, *(table.find(name) for name in own.texts("ignore", []))}
        chosen = [k for k, name in enumerate(names) if name and k not in left_out]
        if not names[0]:
            note(f"{table.source}: the first column has no name, and is taken as row labels.")
    if not chosen:
        raise ValueError(f"{table.source} has no column left to serve as a feature.")
    columns = {names[k]: _column(own, table, k, k in declared) for k in chosen}
    for k in chosen:
        if k not in declared and columns[names[k]].dtype == object:
            count = len(set(columns[names[k]]))
            note(f"{table.source}: {names[k]!r} holds text, and is taken as {count} categories.")
    return columns


def _column(own: Section, table: Table, k: int, declared: bool) -> np.ndarray:
    advice = f"Add the column to {own.at('ignore')}, or to {own.at('categorical')}."
    if not declared and not table.is_text(k):
        cells = table.column(k)
        if all(map(is_name, cells)):
            table.refuse(0, k, f"{cells[0]!r} is not a number, nor is any cell below it. {advice}")
        return table.numbers(k)
    labels = table.labels(k, declared=declared)
    if not declared and len(labels) > _FEW and 2 * len(set(labels)) > len(labels):
        table.refuse(0, k, f"most rows have a label of their own, as in an identifier. {advice}")
    return np.array(labels, object)


def classes(table: Table, k: int) -> list[str]:
    """A column of labels that are all numbers or all words. A mix is a fault in one of them."""
    labels = table.labels(k)
    words = [is_name(x) and not is_missing(x) for x in labels]
    if 0 < sum(words) < len(words):
        row = words.index(2 * sum(words) < len(words))
        table.refuse(row, k, f"{labels[row]!r} stands among labels of another kind.")
    return labels


def levels_of(labels: Collection[str]) -> list[str]:
    """The distinct labels: numbers by size, then words by the alphabet."""

    def order(label: str) -> tuple[bool, float, str, str]:
        value = number(label, ".")
        return value is None, value or 0, label.casefold(), label

    return sorted(set(labels), key=order)
