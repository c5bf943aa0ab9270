"""Choosing the working set: the support, and the columns whose gradient pulls hardest."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.penalties import ElasticNet
from ...numerics.algebra import count, ratio, sums
from .columns import tier_of

# Where columns differ in cost, as the words of a text do, newcomers get this share of a full pass.
_NEWCOMERS_SHARE = 1 / 10


def pulls(penalty: ElasticNet, coef: Array, gradient: Array) -> Array:
    """Each gradient over its threshold, so that a column violates its condition above one.

    It is infinite for the columns that must be kept. Float32 is plenty for a ranking, and `top_k`
    is over ten times faster in it.
    """
    kept = (penalty.lengths(coef) != 0) | ~penalty.kinked
    threshold = (penalty.l1 + penalty.ball_price(jnp.where(kept, gradient, 0))) * penalty.weights
    pull = penalty.dual_lengths(penalty.unblocked(gradient))
    if penalty.radius is not None:  # A ball has no price until it has a support.
        weights = jnp.asarray(penalty.weights)
        threshold = jnp.maximum(threshold, 1e-6 * jnp.max(ratio(pull, weights)) * weights)
    pull = jnp.minimum(ratio(pull, jnp.asarray(threshold)), 1e30)
    return jnp.where(kept, jnp.inf, pull).astype(jnp.float32)


def choose(
    pull: Array, sizes: Sequence[int], newcomers: int, shares: Array | None = None
) -> tuple[Array, Array]:
    """Fill one of `sizes` with the columns that `pull` hardest. Also tells how many got in."""
    width = len(pull)
    if list(sizes) == [width]:
        return jnp.ones(width, bool), jnp.int32(width)
    support, needed = sums(*(x.astype(jnp.int32) for x in (pull == jnp.inf, pull > 1)))
    # About half of the violators end up in the support.
    joining = jnp.minimum((needed - support + 1) // 2, jnp.maximum(newcomers, support // 4) + 1)
    size = jnp.asarray(sizes, jnp.int32)[tier_of(support + joining + support // 32, sizes)]
    top, best = jax.lax.top_k(pull, max(k for k in sizes if k < width))
    admitted = jnp.arange(len(best), dtype=jnp.int32) < size
    if shares is not None:  # Then an empty place costs nothing, and the size need not be filled.
        admitted &= jnp.arange(len(best), dtype=jnp.int32) < 2 * (support + joining)
        costs = jnp.where(top == jnp.inf, 0, shares[best])
        admitted &= jnp.cumsum(costs) - costs < _NEWCOMERS_SHARE
    chosen = jnp.zeros(width, bool).at[best].set(admitted) | (size == width)
    return chosen, jnp.where(size == width, width, count(admitted))
