"""The gap of a rate (Blahut, 1972).

For any output distribution q and multiplier s >= 0, with K = exp(−s·distortion) and Z = K·q,

    −Σ source·log Z − s·budget − log max (source/Z)·K  <=  rate  <=  I(source, channel),

where the right side is the mutual information of any channel within the budget.
"""

import jax.numpy as jnp
from jax import Array

from ....core.certificate import Finding
from ....numerics.algebra import Real, dot
from ..distributions import row_sums, safe_log


def blahut_bound(source: Array, ratios: Array, normalisers: Array, price: Array) -> Array:
    """The left side, from K/Z, Z and s·budget."""
    return -dot(source, jnp.log(normalisers)) - price - jnp.log(jnp.max(dot(source, ratios)))


def certify_channel(
    source: Array, channel: Array, lower: Array, infeasibility: Real, noise: Array
) -> Finding:
    """For a channel within the budget, which is `infeasibility` away from the one given."""
    logs = safe_log(channel) - safe_log(dot(source, channel))[None]
    rate = jnp.maximum(dot(source, row_sums(channel * logs)), 0)
    gap = jnp.maximum(rate - jnp.maximum(lower, 0), 0)
    return Finding.of(rate, gap, infeasibility, noise=noise + 8 * jnp.finfo(rate.dtype).eps)
