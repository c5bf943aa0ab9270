"""Growing the matrix of a linear model to a standard shape, in NumPy.

The new columns are zero. The new rows, to which the model gives no weight, repeat the first. Unlike
rows of zeros, they leave each column its range and keep every dependence between the columns.
"""

from typing import Any

import numpy as np

from ...core.padding import grown, standard_length, standard_shape
from .queries import SMALL, Matrix
from .sparse import SparseMatrix

_ROWS, _COLUMNS = 64, 8  # No standard shape has fewer entries than this one.
_DENSE = 2**16  # Up to so many entries, zeros included, a sparse matrix is no faster.


def standard_matrix(matrix: Matrix) -> Any:
    """A dense matrix of a standard shape that starts with this one. None if that is too large."""
    sparse, shape = isinstance(matrix, SparseMatrix), _shape_for(*matrix.shape)
    if shape is None or (sparse and matrix.shape[0] * matrix.shape[1] > _DENSE):
        return None
    if not sparse and shape == matrix.shape:
        return matrix
    dense = _dense(matrix) if sparse else np.asarray(matrix)
    return grown(dense, shape, grown(dense[0], shape[1:]))


def with_rows(array: Any, rows: int) -> np.ndarray:
    """With its first row repeated, until it has so many."""
    array = np.asarray(array)
    return grown(array, (rows, *array.shape[1:]), array[0])


def grown_grid(grid: Any, length: int, new_length: int, fill: float) -> np.ndarray | None:
    """A path's vectors of this `length`, lengthened. None for a grid of any other shape."""
    return grown(grid, (new_length,), fill) if grid.shape[1:] == (length,) else None


def _shape_for(rows: int, columns: int) -> tuple[int, ...] | None:
    entries = _ROWS * _COLUMNS
    least_rows = min(_ROWS, entries // standard_length(columns, 1))
    least_columns = min(_COLUMNS, entries // standard_length(rows, 1))
    shape = standard_shape((rows, columns), (least_rows, least_columns))
    if shape is not None and rows * columns <= SMALL < shape[0] * shape[1]:
        return SMALL // columns, columns  # A larger matrix would no longer be centred.
    return shape


def _dense(matrix: SparseMatrix) -> np.ndarray:
    lines, (rows, columns) = matrix.rows, matrix.shape
    places = columns * np.asarray(lines.owners)[:, None] + np.asarray(lines.places)
    entries = np.bincount(places.ravel(), np.asarray(lines.values).ravel(), rows * columns)
    return entries.reshape(rows, columns).astype(matrix.dtype)
