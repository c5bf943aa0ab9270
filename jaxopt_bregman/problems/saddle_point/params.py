"""The answer to a saddle problem."""

from typing import Any, NamedTuple

import jax
from jax import Array
from jaxtyping import PyTree

from ...core.arrays import as_shaped


class SaddleParams(NamedTuple):
    """The minimiser x and the maximiser y. In a `SaddlePoint`, y is a subgradient of h at A·x."""

    x: PyTree
    y: PyTree


def as_pair(owner: str, params: Any, spaces: tuple[PyTree, PyTree]) -> SaddleParams:
    """A user's answer, in the shapes and precision of `spaces`."""
    if not isinstance(params, tuple) or len(params) != 2:
        raise ValueError(f"params of a {owner} must be a Solution or a pair (x, y).")

    def convert(path: Any, like: Any, given: Any) -> Array:
        name = jax.tree_util.keystr(path)[1:]
        return as_shaped(name, given, like.shape, like.dtype, "as the problem requires")

    return jax.tree.map_with_path(convert, SaddleParams(*spaces), SaddleParams(*params))
