"""Sums over risk sets whose risks span more than the range of a float.

Each position holds its numbers in a unit near the largest risk of its own risk set: the stratum's
largest, times exp(−step·depth) for a whole depth. A term from one level deeper counts exp(−step) of
itself. Those from further down are far below rounding, and are left out.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.running import carried_sums
from .risk_sets import RiskSets


class Levels(NamedTuple):
    """By position: the depth, and the start of the stratum or None."""

    depths: Array
    starts: Array | None

    @classmethod
    def of(cls, sets: RiskSets, eta: Array) -> tuple[Self, Array]:
        """For predictors by position. Also returns those, as logarithms in each one's own unit."""
        fixed, step = jax.lax.stop_gradient(eta), _step(eta)
        top = sets.largest(fixed)
        depths = jnp.where(
            top > -jnp.inf, jnp.floor((top - sets.maxima(fixed)[sets.ends]) / step), 0
        )
        return cls(depths, sets.starts), jnp.where(sets.at_risk, (eta - top) + step * depths, 0)

    def sums(self, values: Array) -> Array:
        """At the end of each risk set, the sum over it."""
        return carried_sums(values, self, carry)

    def accumulated(self, values: Array) -> Array:
        """The transpose of `sums`: for each position, the sum over the risk sets that hold it."""
        return carried_sums(values[::-1], jax.tree.map(jnp.flip, self), carry)[::-1]


def carry(values: Array, own: Levels, other: Levels) -> Array:
    """What values count for at another position."""
    apart = jnp.abs(own.depths - other.depths)
    values = jnp.where(
        apart == 0, values, jnp.where(apart == 1, math.exp(-_step(values)) * values, 0)
    )
    return values if own.starts is None else jnp.where(own.starts == other.starts, values, 0)


def _step(like: Array) -> int:
    """Two of them stay within the range: 34 in float32, and 283 in float64."""
    return int(-0.4 * math.log(jnp.finfo(like.dtype).tiny))
