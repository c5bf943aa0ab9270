"""One weight for all members of a household (Lemaître and Dufour, 1987).

The unknowns are the households' weights. Each one's column of constraints is the sum of its
members' columns, and its divergence counts once for each member.
"""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np


class Households(NamedTuple):
    """`codes` numbers the household of each row. It is None if every row has its own weight."""

    codes: np.ndarray | None = None
    names: list[Hashable] | None = None

    @property
    def sizes(self) -> np.ndarray:
        assert self.codes is not None
        return np.bincount(self.codes)

    def summed(self, values: Any) -> Any:
        """Over each household, along the last axis of an array or of a sparse matrix."""
        if self.codes is None:
            return values
        if not hasattr(values, "tocsc"):
            return np.apply_along_axis(functools.partial(np.bincount, self.codes), -1, values)
        count = len(self.codes)
        members = type(values)((np.ones(count), (np.arange(count), self.codes)))
        return values @ members

    def averaged(self, values: np.ndarray) -> np.ndarray:
        return values if self.codes is None else self.summed(values) / self.sizes

    def tightest(self, name: str, limit: Any, choose: np.ufunc) -> Any:
        """The limit for each household, from one for all rows or one for each."""
        if self.codes is None or np.ndim(limit) == 0:
            return limit
        limit = self.per_row(name, limit)
        result = self.of_one_member(limit)
        choose.at(result, self.codes, limit)
        return result

    def per_row(self, name: str, values: Any) -> np.ndarray:
        """An argument that is one number, or has one for each row."""
        assert self.codes is not None
        if np.shape(values) not in ((), self.codes.shape):
            raise ValueError(
                f"{name} must be one number or one for each row, {len(self.codes)}, but has shape "
                f"{np.shape(values)}."
            )
        return np.broadcast_to(np.asarray(values, float), self.codes.shape)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From each household to its members, along the last axis."""
        return values if self.codes is None else values[..., self.codes]

    def of_one_member(self, values: np.ndarray) -> np.ndarray:
        if self.codes is None:
            return values
        result = np.empty(len(self.sizes), values.dtype)
        result[self.codes] = values
        return result

    def common(self, key: Hashable, values: np.ndarray) -> np.ndarray:
        """What a column holds for each household. Its members must agree."""
        own = self.of_one_member(values)
        differing = np.flatnonzero(self.spread(own) != values)
        if differing.size and self.codes is not None and self.names is not None:
            raise ValueError(
                f"{key!r} must be the same for all members of a household, but differs within "
                f"the household {self.names[self.codes[differing[0]]]!r}."
            )
        return own

    def parts(self, key: Hashable, values: np.ndarray) -> np.ndarray:
        """Each member's part in a column that describes its household."""
        if self.codes is None:
            raise ValueError("household_totals needs household, the column that tells them apart.")
        self.common(key, values)
        return self.spread(1 / self.sizes)
