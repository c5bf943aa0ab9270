"""A pass over a matrix that is never formed, a few rows at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...numerics.tuning import block_length, tuning

_LEAST_ROWS = 8


def over_blocks(
    visit: Callable[[Array, PyTree], tuple[PyTree, PyTree]],
    weights: Array,
    rows: PyTree,
    width: int,
    smallest: bool = False,
) -> tuple[PyTree, PyTree]:
    """`visit(weights, rows)`, which gives results for each row and sums over the rows.

    Args:
        visit: It sees the same few rows of `weights` and of each array in `rows`. A row of zero
            weight must add nothing to its sums.
        weights: One for each row.
        rows: Arrays with one leading axis.
        width: How many numbers `visit` holds for each row. Zero asks for one block.
        smallest: Whether it takes minima over the rows in place of sums.

    A derivative forms each block again, so it needs no more memory.
    """
    count, size = len(weights), max(_LEAST_ROWS, tuning().cost_block // max(width, 1))
    if count <= 2 * size or not width:
        return visit(weights, rows)
    size = block_length(count, size)
    visit = jax.checkpoint(jax.jit(visit), prevent_cse=False)

    def visited(first: Array) -> tuple[Array, tuple[PyTree, PyTree]]:
        # The last block is moved up to fit, and the rows that it shares with another count zero.
        start = jnp.minimum(first, count - size)
        own, parts = jax.tree.map(
            lambda x: jax.lax.dynamic_slice_in_dim(x, start, size), (weights, rows)
        )
        fresh = start + jnp.arange(size, dtype=start.dtype) >= first
        return start, visit(jnp.where(fresh, own, 0), parts)

    def add(so_far: tuple[PyTree, PyTree], first: Array) -> tuple[tuple[PyTree, PyTree], None]:
        start, (each, total) = visited(first)
        each = jax.tree.map(
            lambda whole, x: jax.lax.dynamic_update_slice_in_dim(whole, x, start, 0),
            so_far[0],
            each,
        )
        return (each, jax.tree.map(jnp.minimum if smallest else jnp.add, so_far[1], total)), None

    each, total = jax.eval_shape(visited, jnp.int32(0))[1]
    blank = (
        jax.tree.map(lambda x: jnp.zeros((count, *x.shape[1:]), x.dtype), each),
        jax.tree.map(lambda x: jnp.full(x.shape, jnp.inf if smallest else 0, x.dtype), total),
    )
    # Backwards, so that the results for the shared rows are overwritten with the right ones.
    return jax.lax.scan(add, blank, jnp.arange(0, count, size, dtype=jnp.int32), reverse=True)[0]
