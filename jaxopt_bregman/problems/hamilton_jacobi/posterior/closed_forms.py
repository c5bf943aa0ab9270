"""The posterior under l1·|u| + l2·u²/2 (Langlois, 2022, Examples 1 and 2).

The quadratic term only rescales x and t. The rest is two Gaussians of variance t·ε, each cut off at
zero. The thesis prints the ratio of their masses upside down.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .result import Posterior

# From this cut on the direct formulas cancel, and so many terms of the fraction reach rounding.
_FAR, _TERMS = 3.0, 60


class _Tail(NamedTuple):
    """A standard normal z, given z > a."""

    log_mills: Array  # log P(z > a) + a²/2.
    log_mass: Array  # log P(z > a), where a is not `far`.
    excess: Array  # The mean of z − a.
    variance: Array
    far: Array


def elastic_net(x: Array, t: Array, epsilon: Array, l1: Array, l2: Array) -> Posterior:
    """For weights that broadcast to x."""
    damping = 1 + t * l2
    quadratic = l2 * x * x / (2 * damping) + epsilon * jnp.log1p(t * l2) / 2
    x, t = x / damping, t / damping
    sigma = jnp.sqrt(t * epsilon)
    right, left = _tail((t * l1 - x) / sigma), _tail((t * l1 + x) / sigma)
    odds = right.log_mills - left.log_mills
    p, q = jax.nn.sigmoid(odds), jax.nn.sigmoid(-odds)
    mean = sigma * (p * right.excess - q * left.excess)
    apart = (p * (right.excess + left.excess)) * (q * (right.excess + left.excess))
    variance = t * epsilon * (p * right.variance + q * left.variance + apart)

    def through(tail: _Tail, x: Array, odds: Array) -> Array:
        """S_ε. Either side gives it, but only the heavier one without cancelling."""
        near = l1 * (x - t * l1 / 2) - epsilon * tail.log_mass
        far = x * x / (2 * t) - epsilon * tail.log_mills
        return jnp.where(tail.far, far, near) + epsilon * jax.nn.log_sigmoid(odds)

    value = jnp.where(odds > 0, through(right, x, odds), through(left, -x, -odds))
    return Posterior(mean, variance, jnp.zeros_like(mean), jnp.sum(quadratic + value))


def _tail(a: Array) -> _Tail:
    far = a > _FAR
    low, high = jnp.where(far, _FAR, a), jnp.where(far, a, _FAR)
    log_mass = jnp.log(jax.lax.erfc(low / math.sqrt(2)) / 2)
    hazard = jnp.exp(-low * low / 2 - log_mass) / math.sqrt(2 * math.pi)

    # Laplace's continued fraction: the hazard is a + 1/(a + 2/(a + 3/(a + …))).
    counts = jnp.arange(_TERMS, 1, -1, dtype=a.dtype)
    rest, _ = jax.lax.scan(lambda r, k: (k / (high + r), None), jnp.zeros_like(a), counts, unroll=4)
    excess = 1 / (high + rest)
    return _Tail(
        jnp.where(far, -jnp.log(math.sqrt(2 * math.pi) * (high + excess)), log_mass + low**2 / 2),
        log_mass,
        jnp.where(far, excess, hazard - low),
        jnp.where(far, excess * (rest - excess), 1 - hazard * (hazard - low)),
        far,
    )
