"""Reading the named columns of a table of covariates."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np


def columns_of(data: Any) -> dict[Hashable, np.ndarray]:
    """The columns of a data frame, a mapping or a matrix, whose columns are named 0, 1, …"""
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        names = list(data if isinstance(data, Mapping) else data.columns)
        if len(set(names)) < len(names):
            raise ValueError(f"data must have distinct column names, but has {names}.")
        columns = {name: np.asarray(data[name]) for name in names}
    else:
        matrix = np.asarray(data)
        if matrix.ndim != 2:
            raise ValueError(f"data must be a table or a matrix, but has shape {matrix.shape}.")
        columns = dict(enumerate(matrix.T))
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        raise ValueError(f"data must have non-empty columns of one length, but has {shapes}.")
    return columns


def holds_text(column: np.ndarray) -> bool:
    """Whether any entry is a string."""
    return column.dtype.kind in "OSU" and any(isinstance(x, str | bytes) for x in column)


def numeric(
    name: Hashable, column: np.ndarray, remedy: str = "List it in `categorical`, or drop it."
) -> np.ndarray:
    """A continuous covariate as finite numbers."""
    if holds_text(column) or column.dtype.kind in "mMc":
        raise ValueError(f"Column {name!r} is not numeric. {remedy}")
    if column.dtype.kind == "O":
        labels(name, column)
    values = column.astype(float)
    _refuse(name, ~np.isfinite(values))
    return values


def labels(name: Hashable, column: np.ndarray) -> list[Hashable]:
    """A categorical covariate as labels, none of them missing."""

    def missing(label: Any) -> bool:
        # NaN differs from itself, and pandas' NA will not say whether it does.
        same = label == label
        return label is None or not isinstance(same, bool | np.bool_) or not same

    values = column.tolist()
    _refuse(name, np.array([missing(label) for label in values]))
    return values


def _refuse(name: Hashable, bad: np.ndarray) -> None:
    if bad.any():
        raise ValueError(f"Column {name!r} is missing or infinite in row {np.argmax(bad)}.")
