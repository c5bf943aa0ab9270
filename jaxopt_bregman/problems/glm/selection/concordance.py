"""How well scores rank samples: the area under the ROC curve, and the C of Harrell et al. (1982).

Each is the weighted share of the comparable pairs that are in the right order, a tie counting half.
It is NaN if there is no such pair. Neither forms the pairs.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.algebra import inner, ratio
from ....numerics.running import running_sums


def area_under_curve(scores: Array, positives: Array, negatives: Array) -> Array:
    """For each sample's weight as a positive and as a negative."""
    scores, positives, negatives = jax.lax.sort((scores, positives, negatives))
    numbers, below = (
        jnp.arange(len(scores), dtype=jnp.int32),
        jnp.cumsum(jnp.pad(negatives, (1, 0))),
    )
    first = jax.lax.cummax(jnp.where(scores != jnp.roll(scores, 1), numbers, 0))
    end = jnp.where(scores != jnp.roll(scores, -1), numbers + 1, len(scores))
    right = inner(positives, below[first] + below[jax.lax.cummin(end, reverse=True)]) / 2
    return ratio(right, jnp.sum(positives) * below[-1], jnp.nan)


def concordance(scores: Array, y: Array, weights: Array, strata: Array | None) -> Array:
    """An event is compared with those of its stratum who are known to outlive it."""
    strata = jnp.zeros(len(y), jnp.int32) if strata is None else strata
    # Survivors come first, and a censoring counts as later than an event at the same time.
    lateness = _ranks(~strata, -y[:, 0], y[:, 1])

    def pairs(ranks: Array) -> Array:
        # Tied events, and earlier strata, then never have a lower rank before a higher one.
        _, ranks, own, events = jax.lax.sort((lateness, -ranks, weights, y[:, 1]), num_keys=2)
        return _rising_pairs(-ranks, own, own * events)

    perfect = _ranks(strata, -y[:, 0], y[:, 1])
    right, wrong, every = jax.lax.map(
        pairs, jnp.stack([_ranks(strata, scores), _ranks(strata, -scores), perfect])
    )
    return (1 + ratio(right - wrong, every, jnp.nan)) / 2


def _ranks(*keys: Array) -> Array:
    """The place of each sample among the distinct tuples of keys."""
    numbers = jnp.arange(len(keys[0]), dtype=jnp.int32)
    *ordered, order = jax.lax.sort((*keys, numbers), num_keys=len(keys))
    steps = jnp.any(jnp.stack([key != jnp.roll(key, 1) for key in ordered]), axis=0) & (numbers > 0)
    return jnp.zeros_like(order).at[order].set(jnp.cumsum(steps, dtype=jnp.int32))


def _rising_pairs(ranks: Array, earlier: Array, later: Array) -> Array:
    """Σ earlier[j]·later[i] over j < i with ranks[j] < ranks[i].

    A pair is counted at the highest bit in which its ranks differ. After a stable partition by
    each higher bit, the samples that agree in those are adjacent, and still in their order.
    """

    def visit(now: Any, bit: Array) -> tuple[Any, Array]:
        ranks, earlier, later = now
        high = (ranks >> bit) & 1
        before = running_sums(jnp.where(high == 0, earlier, 0), ranks >> (bit + 1))
        ones, numbers = jnp.cumsum(high, dtype=jnp.int32), jnp.arange(len(ranks), dtype=jnp.int32)
        places = jnp.where(high == 0, numbers - ones, len(ranks) - ones[-1] + ones - 1)
        moved = tuple(jnp.zeros_like(x).at[places].set(x) for x in now)
        return moved, jnp.sum(jnp.where(high == 1, later * before, 0))

    bits = jnp.arange(len(ranks).bit_length(), dtype=jnp.int32)[::-1]
    return jnp.sum(jax.lax.scan(visit, (ranks, earlier, later), bits)[1])
