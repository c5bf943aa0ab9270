"""Control flow that stays cheap under vmap.

A `cond` or `switch` on a batched value runs every branch. Deciding on one value shared by the
whole batch keeps it a real branch.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

T = TypeVar("T")


@custom_vmap
def batch_max(value: Array) -> Array:
    """The largest `value` over all enclosing vmaps; `value` itself where there is none."""
    return value


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: Any, value: Array) -> tuple[Array, bool]:
    largest = jnp.max(value, axis=0) if size else jnp.zeros(value.shape[1:], value.dtype)
    return batch_max(largest), False


@custom_vmap
def batch_union(mask: Array, data: Any) -> Array:
    """The entries that are true anywhere in the enclosing vmaps that share `data`."""
    return mask


@batch_union.def_vmap
def _batch_union_rule(size: int, batched: Any, mask: Array, data: Any) -> tuple[Array, bool]:
    if any(jax.tree.leaves(batched[1])):
        return mask, batched[0]
    return batch_union(jnp.any(mask, axis=0), data), False


@custom_vmap
def _wanted(condition: Array) -> Array:
    """`condition`, given that it holds somewhere in the batch. Outside vmap that is a constant."""
    return jnp.ones_like(condition)


@_wanted.def_vmap
def _wanted_rule(size: int, batched: Any, condition: Array) -> tuple[Array, bool]:
    return condition, batched[0]


def by_total_size(
    small: Callable[..., Array], large: Callable[..., Array], size: int, most: int
) -> Callable[..., Array]:
    """`small` if `size` times the elements of all enclosing vmaps is at most `most`, else `large`.

    Both take arrays and compute the same one. Their arguments must not be differentiated.
    """
    if size > most:
        return large
    chosen = custom_vmap(small)

    @chosen.def_vmap
    def rule(count: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        axes = [0 if is_batched else None for is_batched in batched]
        both = jax.vmap(small, axes), jax.vmap(large, axes)
        return by_total_size(*both, count * size, most)(*arrays), True

    return chosen


def select(condition: Array, on_true: T, on_false: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), on_true, on_false)


def when(condition: Array, compute: Callable[[], T], otherwise: T) -> T:
    """`compute()` if `condition`, skipping the work unless some element of the batch needs it."""

    def computed() -> T:
        return select(_wanted(condition), compute(), otherwise)

    return jax.lax.cond(batch_max(condition), computed, lambda: otherwise)
