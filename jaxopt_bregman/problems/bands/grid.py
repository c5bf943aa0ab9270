"""One-dimensional grids."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...core.arrays import as_float, concrete


def spacing(grid: Array) -> Array:
    """The width of the cell around each point. An end point's cell is symmetric too."""
    gaps = jnp.diff(grid)
    return (jnp.concatenate([gaps[:1], gaps]) + jnp.concatenate([gaps, gaps[-1:]])) / 2


def interpolate(grid: Array, values: Array, points: Any, beyond: float | None) -> Array:
    """Each row of `values` at `points`. Beyond the grid it is `beyond`, or else the last value."""
    known = concrete(grid)
    if grid.ndim != 1 or (known is not None and not (known[1:] > known[:-1]).all()):
        raise ValueError("grid must be one-dimensional and increasing to interpolate on it.")
    points = as_float("points", points, grid.dtype)
    rows = values.reshape(-1, len(grid))
    result = jax.vmap(lambda row: jnp.interp(points, grid, row, beyond, beyond))(rows)
    return result.reshape(values.shape[:-1] + points.shape)
