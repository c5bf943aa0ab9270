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


def _is_out_of_order(grid: Array) -> bool:
    """False for a traced grid, whose values are not known."""
    with jax.ensure_compile_time_eval():
        rises = concrete(jnp.all(grid[1:] > grid[:-1]))
    return rises is not None and not rises


def interpolate(grid: Array, values: Array, points: Any, beyond: float | None) -> Array:
    """Each row of `values` at `points`. Beyond the grid it is `beyond`, or else the last value."""
    if grid.ndim != 1 or _is_out_of_order(grid):
        raise ValueError("grid must be one-dimensional and increasing to interpolate on it.")
    points = as_float("points", points, grid.dtype)
    rows = values.reshape(-1, len(grid))
    result = jax.vmap(lambda row: jnp.interp(points, grid, row, beyond, beyond))(rows)
    return result.reshape(values.shape[:-1] + points.shape)
