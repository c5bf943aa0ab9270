"""The columns of a sample, by name or given outright."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ....core.devices import numpy_if_at_hand
from ....core.dlpack import imported
from ....core.frames import (
    coded,
    columns_of,
    declared_levels,
    in_order,
    index_of,
    labels,
    level_order,
)
from ..targets import column_named


class Groups(NamedTuple):
    """Row i has the label `levels[codes[i]]`."""

    levels: list[Hashable]
    codes: np.ndarray


class Frame(NamedTuple):
    """The columns, with any pandas index and the order of any declared categories.

    They are NumPy's arrays, except for large ones on an accelerator. `read` fetches such a one.
    """

    columns: dict[Hashable, np.ndarray]
    labels: Any
    declared: dict[Hashable, list[Hashable]]

    @classmethod
    def of(cls, data: Any) -> "Frame":
        columns, declared = columns_of(data, numpy_if_at_hand), {}
        for name in columns if hasattr(data, "keys") or hasattr(data, "columns") else ():
            if (levels := declared_levels(data[name])) is not None:
                declared[name] = levels
        return cls(columns, index_of(data), declared)

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))

    def read(self, argument: str, given: Any) -> tuple[Hashable, np.ndarray, list[Hashable] | None]:
        """The name, the values and any declared categories of a column, or of one value per row."""
        if isinstance(given, tuple) or np.ndim(given) == 0:
            values = np.asarray(column_named(self.columns, given, argument))
            return given, values, self.declared.get(given)
        values = np.asarray(in_order(argument, imported(given), self.labels))
        if values.shape != (self.length,):
            raise ValueError(
                f"{argument} must name a column or have one entry per row, {self.length}, but has "
                f"shape {values.shape}."
            )
        return argument, values, declared_levels(given)

    def names_several(self, given: Any) -> bool:
        """Whether it is a list of names, and neither one name nor a value for each row."""
        several = isinstance(given, list | tuple) and 0 < len(given) != self.length
        return several and not (isinstance(given, tuple) and given in self.columns)

    def groups(self, argument: str, given: Any) -> Groups:
        """By the labels of a column in their order, or by those of a few columns together."""
        if self.names_several(given):
            parts = [self.groups(argument, name) for name in given]
            cells, codes = np.unique([x.codes for x in parts], axis=1, return_inverse=True)
            names = ([x.levels[k] for k in own] for x, own in zip(parts, cells, strict=True))
            return Groups(list(zip(*names, strict=True)), codes)
        return grouped(*self.read(argument, given))


def grouped(name: Hashable, values: np.ndarray, declared: list[Hashable] | None) -> Groups:
    """The labels that occur, in the `declared` order or else sorted."""
    levels, codes = coded(labels(name, values))
    ranks = {level: rank for rank, level in enumerate(declared or ())}
    order = sorted(levels, key=lambda level: (ranks.get(level, 0), level_order(level)))
    return Groups(order, np.argsort([levels[level] for level in order])[codes])
