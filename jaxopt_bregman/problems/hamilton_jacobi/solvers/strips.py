"""Many steps of a stencil on one strip of an array at a time, which then stays in the cache.

A step carries information one row further. So a strip with a margin of `reach` rows can take as
many steps alone, and its interior is exactly what the whole array would have had.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.matrices.queries import is_plain
from ....numerics.tuning import tuning

T = TypeVar("T")

_WORTHWHILE = 2  # A smaller array, in strips, gains less than its margins cost.


def in_strips(steps: Callable[[Any, T], T], data: Any, state: T, *, like: Array, reach: int) -> T:
    """`steps(data, state)`, in strips if `like` is a large array on one CPU.

    Each array in `data` and `state` is one number, or has a row for each row of `like` or for each
    gap between them. Single numbers in `state` must not depend on the arrays.
    """
    height, margin = len(like), reach + 2  # One row more for the gaps, on either side.
    strip = tuning().strip_bytes or like.nbytes
    inner = max(strip * height // like.nbytes - 2 * margin, 2 * margin)
    large = like.nbytes > _WORTHWHILE * strip and height > inner + 2 * margin
    if not (large and is_plain(like)):
        return steps(data, state)
    count = -(-height // inner)
    inner = -(-height // count)
    window = inner + 2 * margin

    def visit(index: Array, result: T) -> T:
        first = jnp.minimum(index * inner, height - inner)
        start = jnp.clip(first - margin, 0, height - window)

        def cut(x: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(x, start, window + len(x) - height) if x.ndim else x

        def paste(whole: Array, strip: Array) -> Array:
            if not whole.ndim:
                return strip
            at = jnp.minimum(first, len(whole) - inner)
            interior = jax.lax.dynamic_slice_in_dim(strip, at - start, inner)
            return jax.lax.dynamic_update_slice_in_dim(whole, interior, at, 0)

        return jax.tree.map(paste, result, steps(*jax.tree.map(cut, (data, state))))

    blank = jax.tree.map(jnp.zeros_like, state)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(count), visit, blank)
