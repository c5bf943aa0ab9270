"""A zero-sum game between two players on simplices, each rewarded for entropy.

Both minimise: a player with the strategy p and the temperature T, whose actions have the expected
costs c, pays ⟨c, p⟩ + T·Σ p log p.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ...core.certificate import resolvable
from ...core.control_flow import when
from ...numerics.algebra import dot, inner, ratio
from ...numerics.matrices.queries import Matrix, extremes, is_plain, may_copy, origin_of


class Pair(NamedTuple):
    """Something that each player has."""

    row: Array
    column: Array


class ZeroSumGame(eqx.Module):
    """The row player receives `level` + `payoff`, and the column player pays it.

    `scale` is the yardstick of the gap.
    """

    payoff: Matrix
    temperatures: Pair
    level: Array
    scale: Array

    @classmethod
    def of(cls, payoff: Matrix, temperatures: Pair) -> "ZeroSumGame":
        """A constant in the payoffs changes no play, and is taken out where that is cheap."""
        level = jnp.zeros((), payoff.dtype)
        if may_copy(payoff):
            level = origin_of(payoff.ravel())
            payoff -= level
        heat = sum(t * (1 + math.log(n)) for t, n in zip(temperatures, payoff.shape, strict=True))
        least = resolvable(jnp.finfo(payoff.dtype).eps * heat)
        scale = jax.lax.stop_gradient(jnp.maximum(_typical_difference(payoff), least))
        return cls(payoff, temperatures, level, scale)

    def costs(self, strategies: Pair) -> Pair:
        """What each action costs against the opponent's strategy."""
        return Pair(-dot(self.payoff, strategies.column), dot(strategies.row, self.payoff))

    def half_range(self) -> Array:
        """Half the spread of the payoffs: the operator norm on differences of strategies."""
        least, most = extremes(self.payoff)
        return most / 2 - least / 2


def _typical_difference(payoff: Matrix) -> Array:
    """The geometric mean of differences within a row and a column, which outliers hardly move."""

    def whole() -> Array:
        least, most = extremes(payoff)
        return jnp.where(most > least, most / 2 - least / 2, jnp.abs(most))

    if not is_plain(payoff):
        return whole()
    payoff = jax.lax.stop_gradient(payoff)
    lines = payoff[len(payoff) // 2], payoff[:, 0]
    differences = jnp.concatenate([jnp.abs(x - jnp.roll(x, len(x) // 2)) for x in lines])
    # Ties count as a small share of the narrower line, of which their common entry is left out.
    ranges = jnp.stack([jnp.ptp(lines[0][min(1, len(lines[0]) - 1) :]), jnp.ptp(lines[1])])
    tie = jnp.min(jnp.where(ranges > 0, ranges, jnp.max(differences))) / 30
    mean = jnp.exp(jnp.mean(jnp.log(jnp.maximum(differences, tie))))
    typical = jnp.minimum(mean, jnp.max(differences) / 2)
    # A pass over a large matrix is made only if these lines are constant.
    few = payoff.size <= 2**12
    return jnp.where(typical > 0, typical, whole()) if few else when(~(typical > 0), whole, typical)


def log_reply(p: Array, cost: Array, temperature: Array) -> Array:
    """The logarithm of the best reply to `cost`, with its normalisation taken from p.

    Near an equilibrium this is accurate for an action however rare. Without a temperature it is −∞.
    """
    level = jnp.sum(p * cost + temperature * xlogy(p, p))
    return ratio(level - cost, temperature, -jnp.inf)


def reduced_cost(p: Array, cost: Array, temperature: Array) -> Array:
    """The marginal cost of each action above the average: zero on the support at an equilibrium."""
    marginal = cost + temperature * jnp.log(jnp.maximum(p, jnp.finfo(p.dtype).tiny))
    return marginal - inner(p, marginal)
