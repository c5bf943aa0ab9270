"""Weighted totals and means, also by group, and the record that holds them."""

import dataclasses
import statistics
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ....core.frames import aligned, holds_text, is_missing, numeric
from .columns import Frame, Groups, grouped


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """A `value` with its `standard_error`, or an array of each with an entry for each of `groups`.

    `estimate[group]` is that of one group.
    """

    value: Any
    standard_error: Any
    groups: tuple[Hashable, ...] | None = None

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The ends of the confidence interval, by the normal distribution."""
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, but is {level!r}.")
        half = statistics.NormalDist().inv_cdf((1 + level) / 2) * self.standard_error
        return self.value - half, self.value + half

    def __getitem__(self, group: Hashable) -> "Estimate":
        if group not in (self.groups or ()):
            raise KeyError(f"{group!r} is not among the groups {self.groups or ()}.")
        place = (self.groups or ()).index(group)
        return Estimate(float(self.value[place]), float(self.standard_error[place]))

    __iter__ = None  # Or Python would try the groups 0, 1, …

    def __repr__(self) -> str:
        if self.groups is None:
            return f"Estimate(value={self.value:.7g}, standard_error={self.standard_error:.5g})"
        rows = zip(self.groups, self.value, self.standard_error, strict=True)
        cells = [[str(group), f"{value:.7g}", f"{error:.5g}"] for group, value, error in rows]
        return "\n".join(aligned([["", "value", "standard error"], *cells]))


def estimate_of(values: Any, variances: Any, groups: list[Hashable] | None) -> Estimate:
    """Without groups, the one value and its error are plain numbers."""
    errors = np.sqrt(variances)
    if groups is None:
        return Estimate(float(values[0]), float(errors[0]))
    return Estimate(np.asarray(values), errors, tuple(groups))


class Statistic(NamedTuple):
    """The total or the mean of `values` in each of some `cells`, among the rows that are `known`.

    Attributes:
        domains: The group of each row, whose weights are what a mean is divided by.
        cells: The same, unless the column has categories. Each group then has a cell for each.
        width: The cells of one group.
        groups: The label of each cell.
    """

    values: np.ndarray
    known: np.ndarray
    domains: np.ndarray
    cells: np.ndarray
    width: int
    groups: list[Hashable] | None
    is_mean: bool

    @classmethod
    def of(
        cls, frame: Frame, column: Any, by: Any, skip_missing: bool, is_mean: bool
    ) -> "Statistic":
        """From the arguments of `Calibration.mean`."""
        name, given, declared = frame.read("column", column)
        known = ~is_missing(given)
        if not known.any() or not (skip_missing or known.all()):
            raise ValueError(
                f"Column {name!r} is missing in {np.sum(~known)} of its {len(known)} rows, first "
                f"in row {np.argmin(known)}. To use only the others, pass skip_missing=True."
            )
        given = given[np.where(known, np.arange(len(known)), np.argmax(known))]
        whole = Groups([None], np.zeros(len(known), np.intp))
        groups, domains = whole if by is None else frame.groups("by", by)
        if declared is None and not holds_text(given):
            values = known * numeric(name, given, "Convert it to numbers or to labels.")
            return cls(values, known, domains, domains, 1, None if by is None else groups, is_mean)
        levels, codes = grouped(name, given, declared)
        cells: list = levels if by is None else [(group, x) for group in groups for x in levels]
        width = len(levels)
        return cls(1.0 * known, known, domains, width * domains + codes, width, cells, is_mean)

    @property
    def size(self) -> int:
        return 1 if self.groups is None else len(self.groups)

    def under(self, weights: np.ndarray) -> np.ndarray:
        """Its values. A mean over no weight is NaN."""
        if self.groups is None:  # Ten times faster than counting into bins.
            totals = (weights @ self.values)[None]
        else:
            totals = np.bincount(self.cells, weights * self.values, self.size)
        with np.errstate(divide="ignore", invalid="ignore"):
            return totals / self._masses(weights) if self.is_mean else totals

    def gradients(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        """That of each value in the weights."""
        means, masses = self.under(weights), self._masses(weights)
        for cell in range(self.size):
            own = np.where(self.cells == cell, self.values, 0)
            if self.is_mean:
                own -= means[cell] * (self.known & (self.domains == cell // self.width))
                own /= masses[cell] or np.nan
            yield own

    def _masses(self, weights: np.ndarray) -> np.ndarray:
        if self.groups is None:
            return np.sum(weights, where=self.known)[None]
        return np.bincount(self.domains, weights * self.known).repeat(self.width)
