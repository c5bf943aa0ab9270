"""The values along a path, and the problem at each of its points."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .arrays import as_float
from .problem import Problem


def falling_factors(num: int, min_ratio: float, dtype: DTypeLike) -> np.ndarray:
    """`num` factors from one down to `min_ratio`, evenly spaced in logarithm."""
    if not 0 < min_ratio <= 1:
        raise ValueError(f"min_ratio must be in (0, 1], but is {min_ratio}.")
    if num < 1:
        raise ValueError(f"num must be at least 1, but is {num}.")
    return (float(min_ratio) ** np.linspace(0, 1, num)).astype(dtype)


def as_grids(problem: Problem, over: Mapping[str, Any]) -> dict[str, Array]:
    """The argument `over`, checked and in the problem's precision."""
    names = [f.name for f in dataclasses.fields(problem) if not f.metadata.get("static")]
    inside = jax.tree.leaves_with_path(eqx.filter(problem, eqx.is_inexact_array))
    names += [name for path, _ in inside if len(path) > 1 and (name := _dotted(path))]
    if not isinstance(over, Mapping) or not over or not set(over) <= set(names):
        given = list(over) if isinstance(over, Mapping) else type(over).__name__
        raise ValueError(f"over must map some of {names} to their values, but is {given}.")
    grids = {name: as_float(f"over[{name!r}]", over[name], problem.dtype) for name in over}
    lengths = {len(grid) if grid.ndim else 0 for grid in grids.values()}
    if len(lengths) > 1 or 0 in lengths:
        shapes = {name: grid.shape for name, grid in grids.items()}
        raise ValueError(f"over needs arrays with one non-empty leading axis, but has {shapes}.")
    return grids


def length_of(grids: Mapping[str, Array]) -> int:
    """The number of points, which `as_grids` has found to be the same in every grid."""
    return len(next(iter(grids.values())))


def _dotted(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def at_point(problem: Problem, values: Mapping[str, Array]) -> Problem:
    """The problem with new arguments, or new arrays inside them, checked by its constructor."""
    inside = {name: value for name, value in values.items() if "." in name}
    problem = jax.tree.map_with_path(lambda path, x: inside.get(_dotted(path), x), problem)
    return dataclasses.replace(problem, **{k: x for k, x in values.items() if k not in inside})
