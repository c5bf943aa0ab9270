"""A long vector folded into lanes, along which running sums and maxima go side by side.

Entry k stands in row k mod rows of column k div rows. A scan then steps through about √length rows
of as many lanes, and once across the lanes. On a CPU that is many times faster than `jnp.cumsum`.

An accelerator would launch kernels for each of those steps. There the vector stays one row, and is
scanned in parallel, in a number of steps that grows as the logarithm of its length.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .tuning import tuning


def folded(vector: Array) -> Array:
    """With zeros after its end."""
    rows = 1 if tuning().parallel_scan else max(math.isqrt(len(vector)) // 4, 1)
    return jnp.pad(vector, (0, -len(vector) % rows)).reshape(-1, rows).T


def unfolded(lanes: Array, length: int) -> Array:
    """The reverse of `folded`."""
    return lanes.T.ravel()[:length]


def positions(like: Array) -> Array:
    """The index that each entry has in the vector."""
    row, lane = (jax.lax.broadcasted_iota(jnp.int32, like.shape, axis) for axis in (0, 1))
    return lane * len(like) + row


def preceding(lanes: Array) -> Array:
    """For each entry the one before, and for the first the last."""
    return jnp.concatenate([jnp.roll(lanes[-1:], 1, axis=1), lanes[:-1]])


def following(lanes: Array) -> Array:
    """For each entry the one after, and for the last the first."""
    return jnp.concatenate([lanes[1:], jnp.roll(lanes[:1], -1, axis=1)])


def scanned(
    join: Callable[[Array, Array], Array], values: PyTree, starts: Array, *, reverse: bool = False
) -> PyTree:
    """The cumulative `join`, afresh at each of the `starts`, of which the first entry is one."""

    def joined(earlier: PyTree, later: PyTree, afresh: Array) -> PyTree:
        return jax.tree.map(lambda a, b: jnp.where(afresh, b, join(a, b)), earlier, later)

    def combined(earlier: tuple[PyTree, Array], later: tuple[PyTree, Array]) -> Any:
        return joined(earlier[0], *later), earlier[1] | later[1]

    if tuning().parallel_scan and len(starts) == 1:
        return jax.lax.associative_scan(combined, (values, starts), reverse, axis=1)[0]

    def down(carry: Any, row: Any) -> tuple[Any, Any]:
        (so_far, started, is_first), (own, start) = carry, row
        result = joined(so_far, own, start | is_first), started | start
        return (*result, jnp.bool_(False)), result

    def across(so_far: PyTree, lane: Any) -> tuple[PyTree, PyTree]:
        return joined(so_far, *lane), so_far

    blank = jax.tree.map(lambda x: jnp.zeros_like(x[0]), (values, starts))
    ends, within = jax.lax.scan(down, (*blank, jnp.bool_(True)), (values, starts), reverse=reverse)
    nothing = jax.tree.map(lambda x: x[0], blank[0])
    carried = jax.lax.scan(across, nothing, ends[:2], reverse=reverse)[1]
    return joined(jax.tree.map(lambda x: x[None], carried), *within)


def spread(values: PyTree, starts: Array, *, reverse: bool = False) -> PyTree:
    """For each entry, the value at the last of the `starts`."""
    return scanned(lambda earlier, _: earlier, values, starts, reverse=reverse)
