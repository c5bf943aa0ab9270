"""The order in which each risk set is a run of samples from the start of its stratum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.running import running_maxima


class RiskSets(NamedTuple):
    """Samples by stratum, and from the latest time back. Those without weight come last.

    Attributes:
        order: The sample at each position. `places` is its inverse.
        ends: For each position, the last with the same stratum and time: the end of its risk set.
        starts: For each position, the first of its stratum. None if there are no strata.
        at_risk: Whether a position has a weight, and is in the risk set of some event.
    """

    order: Array
    places: Array
    ends: Array
    starts: Array | None
    at_risk: Array

    @classmethod
    def of(cls, y: Array, weights: Array | None, strata: Array | None) -> "RiskSets":
        """For the columns (time, event). This is the one sort."""
        used = jnp.ones(len(y), bool) if weights is None else weights > 0
        numbers = jnp.arange(len(y), dtype=jnp.int32)
        keys = [*([] if strata is None else [strata]), jnp.where(used, -y[:, 0], jnp.inf)]
        *keys, order = jax.lax.sort((*keys, numbers), num_keys=len(keys))
        last = jnp.any(jnp.stack([key != jnp.roll(key, -1) for key in keys]), axis=0)
        ends = jax.lax.cummin(jnp.where(last, numbers, len(y) - 1), reverse=True)
        starts = None
        if strata is not None:
            starts = jax.lax.cummax(jnp.where(keys[0] != jnp.roll(keys[0], 1), numbers, 0))
        events = (
            jnp.zeros_like(numbers).at[ends].max((used & (y[:, 1] > 0))[order].astype(ends.dtype))
        )
        later = running_maxima(
            events[::-1].astype(y.dtype), None if starts is None else starts[::-1]
        )
        at_risk = used[order] & (later[::-1] > 0)
        return cls(order, jnp.zeros_like(order).at[order].set(numbers), ends, starts, at_risk)

    def sorted(self, values: Array) -> Array:
        """By position, with zeros for the samples that are never at risk."""
        return jnp.where(self.at_risk, values[self.order], 0)

    def maxima(self, values: Array) -> Array:
        """At the end of each risk set, the maximum over it."""
        return running_maxima(jnp.where(self.at_risk, values, -jnp.inf), self.starts)

    def largest(self, values: Array) -> Array:
        """For each position, the maximum over its stratum."""
        values = jnp.where(self.at_risk, values, -jnp.inf)
        if self.starts is None:
            return jnp.broadcast_to(jnp.max(values), values.shape)
        return jax.ops.segment_max(values, self.starts, len(values))[self.starts]
