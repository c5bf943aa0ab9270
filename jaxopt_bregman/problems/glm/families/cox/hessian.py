"""The Hessian of the partial likelihood: over the risk sets, their deaths times a covariance."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .....convex.losses import LossHessian
from .....numerics.algebra import dot, ratio
from .....numerics.matrices.rough import rough_gram
from .risk_sets import RiskSets

_BLOCK = 128  # Rows. A block's running sums are a product with a triangle of this size.


class CoxHessian(LossHessian):
    """diag(expected events) − Σ deaths·p·pᵀ, with p the shares of the `risks` in a risk set.

    `diagonal` is the first term, which bounds the true diagonal. The other arrays are by position.
    """

    sets: RiskSets
    risks: Array
    totals: Array
    deaths: Array

    is_diagonal: ClassVar[bool] = False

    def means(self, v: Array) -> Array:
        """At the end of each risk set, the mean of a vector that is given by position."""
        return ratio(self.sets.sums(self.risks * v), self.totals)

    def times(self, v: Array) -> Array:
        sets = self.sets
        own = sets.sorted(v)
        if sets.starts is not None:  # What is constant in each stratum then gives exactly zero.
            own -= own[sets.starts]
        means = self.risks * sets.accumulated(ratio(self.deaths, self.totals) * self.means(own))
        return self.diagonal * own[sets.places] - means[sets.places]

    def gram(self, matrix: Array, centre: Array, squares: Array | None) -> Array:
        sets, (rows, width) = self.sets, matrix.shape
        size = min(rows, _BLOCK)

        def squared(block: Array) -> Array:
            return dot(block.T, block) if squares is None else rough_gram(block, squares)

        def add(carry: tuple[Array, Array, Array], own: tuple) -> tuple[tuple, None]:
            (gram, before, stratum), (order, starts, risks, totals, deaths, expected) = carry, own
            block = matrix[order] - (
                centre[None] if sets.starts is None else matrix[sets.order[starts]]
            )
            counted = (starts[:, None] == starts[None]) & np.tri(size, dtype=bool)
            sums = dot(jnp.where(counted, risks[None], 0), block)
            sums += jnp.where((starts == stratum)[:, None], before[None], 0)
            means = ratio(sums, totals[:, None])
            gram += squared(block * jnp.sqrt(expected)[:, None])
            return (gram - squared(means * jnp.sqrt(deaths)[:, None]), sums[-1], starts[-1]), None

        starts = jnp.zeros_like(sets.order) if sets.starts is None else sets.starts
        vectors = (
            sets.order,
            starts,
            self.risks,
            self.totals,
            self.deaths,
            self.diagonal[sets.order],
        )
        blocks = tuple(jnp.pad(x, (0, -rows % size)).reshape(-1, size) for x in vectors)
        blank = jnp.zeros((width, width), matrix.dtype)
        return jax.lax.scan(add, (blank, blank[0], jnp.int32(0)), blocks)[0][0]
