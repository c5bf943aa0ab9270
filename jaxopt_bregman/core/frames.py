"""Reading the named columns of a table of covariates, and printing a table."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from .dlpack import imported


def columns_of(data: Any, read: Callable[[Any], Any] = np.asarray) -> dict[Hashable, np.ndarray]:
    """The columns of a data frame, a mapping or a matrix, whose columns are named 0, 1, …

    `read` makes an array of each column, or of the matrix.
    """
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        names = list(data if isinstance(data, Mapping) else data.columns)
        if len(set(names)) < len(names):
            raise ValueError(f"data must have distinct column names, but has {names}.")
        columns = {name: read(imported(data[name])) for name in names}
    else:
        matrix = read(imported(data))
        if matrix.ndim != 2:
            raise ValueError(f"data must be a table or a matrix, but has shape {matrix.shape}.")
        columns = dict(enumerate(matrix.T))
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        raise ValueError(f"data must have non-empty columns of one length, but has {shapes}.")
    return columns


def is_frame(data: Any) -> bool:
    """Whether it is a data frame of pandas or polars, or a mapping from names to columns."""
    if isinstance(data, Mapping):
        return not hasattr(data, "shape")  # SciPy's dictionary of keys is a mapping too.
    return hasattr(data, "columns") and hasattr(data, "dtypes")


def declared_levels(column: Any) -> list[Hashable] | None:
    """The categories of a column whose dtype is categorical, in their order. Otherwise None."""
    dtype = getattr(column, "dtype", None)
    if type(dtype).__name__ == "Categorical":  # In polars it shares its levels with other columns.
        return sorted(column.drop_nulls().unique().to_list())
    return dtype.categories.to_list() if hasattr(dtype, "categories") else None  # type: ignore[union-attr]


def level_order(label: Any) -> tuple[bool, Any]:
    """The key that sorts numbers by size, and then everything else as text."""
    return (False, label) if isinstance(label, int | float) else (True, str(label))


def holds_text(column: np.ndarray) -> bool:
    """Whether any entry is a string."""
    return column.dtype.kind in "OSU" and any(isinstance(x, str | bytes) for x in column)


def index_of(values: Any, axis: int = 0) -> Any:
    """The labels of a pandas object along an axis, as an order for `in_order`. Otherwise None."""
    return values.axes[axis] if hasattr(values, "reindex") and axis < values.ndim else None


def in_order(name: str, values: Any, order: Any, axis: int = 0) -> Any:
    """A pandas object with its `axis` in the order of the labels `order`, if both have labels."""
    own = index_of(values, axis)
    if order is None or own is None or len(own) != len(order) or own.equals(order):
        return values
    if own.is_unique and order.is_unique and order.isin(own).all():
        return values.reindex(order, axis=axis)
    if any(list(index) == list(range(len(index))) for index in (own, order)):
        return values  # One of the two was never given labels.
    raise ValueError(
        f"{name} has the labels {list(own[:5])}…, which are not those of the data, "
        f"{list(order[:5])}…. To match them by position, pass a NumPy array."
    )


def labels_along(values: Any) -> tuple[Hashable, ...] | None:
    """The columns of a frame or the index of a pandas Series, unless they repeat or only count."""
    found = getattr(values, "columns", None) if is_frame(values) else None
    found = values.index if found is None and hasattr(values, "iloc") else found
    own = () if found is None else tuple(found)
    return None if len(set(own)) < len(own) or own == tuple(range(len(own))) else own


def by_labels(values: Any, order: tuple[Hashable, ...] | None) -> Any:
    """A frame or a Series in this `order`, if it has just these `labels_along`."""
    own = labels_along(values)
    if order is None or own is None or own == order or set(own) != set(order):
        return values
    return values[list(order)] if is_frame(values) else values.loc[list(order)]


def numeric(
    name: Hashable,
    column: np.ndarray,
    remedy: str = "List it in `categorical`, or drop it.",
    allow_infinite: bool = False,
    copy: bool = True,
) -> np.ndarray:
    """A continuous covariate as finite numbers."""
    if holds_text(column) or column.dtype.kind in "mMc":
        raise ValueError(f"Column {name!r} is not numeric. {remedy}")
    if column.dtype.kind == "O":
        labels(name, column)
    try:
        values = column.astype(float, copy=copy)
    except TypeError:
        raise ValueError(f"Column {name!r} is not numeric. {remedy}") from None
    _refuse(name, np.isnan(values) if allow_infinite else ~np.isfinite(values))
    return values


def labels(name: Hashable, column: np.ndarray) -> list[Hashable]:
    """A categorical covariate as labels, none of them missing."""
    values = column.tolist()
    if not all(isinstance(x, Hashable) for x in values[:1]):
        raise ValueError(f"Column {name!r} holds neither numbers nor labels. Drop it.")
    if any(map(_missing, set(values))):
        _refuse(name, is_missing(column))
    return values


def is_missing(column: np.ndarray) -> np.ndarray:
    """Which entries are None, NaN or pandas' NA."""
    if column.dtype.kind in "biuf":
        return np.isnan(column)
    return np.fromiter(map(_missing, column.tolist()), bool, len(column))


def _missing(label: Any) -> bool:
    same = label == label  # NaN differs from itself, and pandas' NA will not say whether it does.
    return label is None or not isinstance(same, bool | np.bool_) or not same


def coded(values: list[Hashable]) -> tuple[dict[Hashable, int], np.ndarray]:
    """The distinct labels, numbered in the order in which they occur, and each entry's number."""
    levels = {level: code for code, level in enumerate(dict.fromkeys(values))}
    return levels, np.fromiter(map(levels.__getitem__, values), np.intp, len(values))


def aligned(cells: list[list[str]]) -> list[str]:
    """The lines of a table, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in cells
    ]


def _refuse(name: Hashable, bad: np.ndarray) -> None:
    if bad.any():
        raise ValueError(
            f"Column {name!r} is missing or infinite in row {np.argmax(bad)}, and in "
            f"{bad.sum()} of its {len(bad)} rows in all. Drop those rows, or fill them in."
        )
