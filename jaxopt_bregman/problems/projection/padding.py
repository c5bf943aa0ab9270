"""Growing the x of a projection by entries that nothing depends on.

A new entry has a column of zeros in A, or lies in a new slice of a table whose margin is zero. It
stays at its reference, where it adds nothing to the value. The problem's `Extent` keeps it out of
means, samples and bounds on rounding.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from ...core.padding import grown, standard_shape, with_fields
from ...numerics.matrices.queries import is_plain
from .divergences import KL, Alpha, BoundedLogit, ItakuraSaito, LogKL, SquaredEuclidean
from .extent import Extent
from .host import longer
from .layout import Layout

_LEAST_COLUMNS, _LEAST_SLICES = 64, 8
# A table of many short axes would grow many times over. It may, up to so many cells.
_MAX_GROWTH, _FEW_CELLS = 2.25, 2**14
# The reference of a new entry. Under least squares it is the mean, which is part of the scale.
_REFERENCES: dict[type, Callable[[np.ndarray], float]] = {
    KL: lambda r: 0,
    LogKL: lambda r: -np.inf,
    BoundedLogit: lambda r: 0,
    Alpha: lambda r: 1,
    ItakuraSaito: lambda r: 1,
    SquaredEuclidean: lambda r: r.mean(dtype=float),
}


def grown_columns(problem: Any) -> dict[str, Any] | None:
    """The fields that change when a `BregmanProjection` grows, or None if it cannot."""
    A, divergence = problem.A, problem.divergence
    if type(divergence) not in _REFERENCES or not is_plain(A):
        return None
    standard = standard_shape(A.shape, (1, _LEAST_COLUMNS))
    if standard is None:
        return None
    reference, shape = np.asarray(problem.reference), standard[1:]
    if isinstance(divergence, LogKL) and _may_overflow(reference, shape):
        return None
    with np.errstate(all="ignore"):
        fill = _REFERENCES[type(divergence)](reference)

    def per_column(values: Array, fill: float) -> np.ndarray:
        return grown(np.broadcast_to(values, reference.shape), shape, fill)

    bounds = problem.bounds
    if bounds is not None:
        bounds = per_column(bounds[0], -np.inf), per_column(bounds[1], np.inf)
    if divergence.weights is not None:
        divergence = with_fields(divergence, weights=per_column(divergence.weights, 1))
    return {
        "reference": longer(problem.reference, shape, fill),
        "A": longer(A, (len(A), *shape)),
        "bounds": bounds,
        "divergence": divergence,
        "names": None,  # They are static, and only the caller's problem words a message.
        "extent": Extent.of(reference.shape, A.dtype),
    }


def grown_slices(problem: Any, layout: Layout) -> dict[str, Any] | None:
    """The same for a `MatrixScaling`. An axis that no margin keeps cannot have an empty slice."""
    table = problem.table
    standard = standard_shape(table.shape, [_LEAST_SLICES] * table.ndim)
    if standard is None:
        return None
    kept = {axis for axes in layout.axes.values() for axis in axes}
    shape = tuple(standard[k] if k in kept and n > 1 else n for k, n in enumerate(table.shape))
    if math.prod(shape) > max(_FEW_CELLS, _MAX_GROWTH * table.size):
        return None
    if problem.log and _may_overflow(np.asarray(table), shape):
        return None
    return {
        "table": longer(table, shape, -np.inf if problem.log else 0),
        "margins": {
            key: longer(problem.margins[key], tuple(shape[axis] for axis in axes))
            for key, axes in layout.axes.items()
        },
        "extent": Extent.of(table.shape, table.dtype),
    }


def _may_overflow(logs: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether `LogKL` could refuse them, since its limit falls with the number of entries."""
    return not logs.max() < math.log(float(np.finfo(logs.dtype).max) / (8 * math.prod(shape)))
