"""The Hessian of the partial likelihood: over the risk sets, their deaths times a covariance."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from .....convex.losses import LossHessian
from .....numerics.algebra import dot, ratio
from .....numerics.matrices.rough import rough_gram
from .levels import Levels, carry
from .risk_sets import RiskSets

_BLOCK = 128  # Rows. A block's running sums are a product with a triangle of this size.


class CoxHessian(LossHessian):
    """diag(expected events) − Σ deaths·p·pᵀ, with p the shares of the `risks` in a risk set.

    `diagonal` is the first term, which bounds the true diagonal. The other arrays are by position.
    """

    sets: RiskSets
    levels: Levels
    risks: Array
    totals: Array
    deaths: Array

    is_diagonal: ClassVar[bool] = False

    def means(self, v: Array) -> Array:
        """At the end of each risk set, the mean of a vector that is given by position."""
        return ratio(self.levels.sums(self.risks * v), self.totals)

    def times(self, v: Array) -> Array:
        sets = self.sets
        own = sets.sorted(v)
        if sets.starts is not None:  # What is constant in each stratum then gives exactly zero.
            own -= own[sets.starts]
        means = self.risks * self.levels.accumulated(
            ratio(self.deaths, self.totals) * self.means(own)
        )
        return self.diagonal * own[sets.places] - means[sets.places]

    def gram(self, matrix: Array, centre: Array, squares: Array | None) -> Array:
        sets, (rows, width) = self.sets, matrix.shape
        size = min(rows, _BLOCK)

        def squared(block: Array) -> Array:
            return dot(block.T, block) if squares is None else rough_gram(block, squares)

        def add(last: tuple[Array, Array, Levels], own: tuple) -> tuple[tuple, None]:
            (gram, before, end), (order, levels, risks, totals, deaths, expected) = last, own
            starts = levels.starts
            block = matrix[order] - (centre[None] if starts is None else matrix[sets.order[starts]])
            row, column = (
                jax.tree.map(lambda x, k=k: jnp.expand_dims(x, k), levels) for k in (0, 1)
            )
            sums = dot(jnp.tril(carry(risks[None], row, column)), block)
            sums += carry(before[None], end, column)
            means = ratio(sums, totals[:, None])
            gram += squared(block * jnp.sqrt(expected)[:, None])
            gram -= squared(means * jnp.sqrt(deaths)[:, None])
            return (gram, sums[-1], jax.tree.map(lambda x: x[-1], levels)), None

        vectors = (
            sets.order,
            self.levels,
            self.risks,
            self.totals,
            self.deaths,
            self.diagonal[sets.order],
        )
        blocks = jax.tree.map(lambda x: jnp.pad(x, (0, -rows % size)).reshape(-1, size), vectors)
        blank, first = (
            jnp.zeros((width, width), matrix.dtype),
            jax.tree.map(lambda x: x[0], self.levels),
        )
        return jax.lax.scan(add, (blank, blank[0], first), blocks)[0][0]
