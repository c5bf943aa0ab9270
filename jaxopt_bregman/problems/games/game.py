"""A zero-sum game between two players on simplices, each rewarded for entropy.

Both minimise: a player with the strategy p and the temperature T, whose actions have the expected
costs c, pays ⟨c, p⟩ + T·Σ p log p.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ...numerics.algebra import dot, inner, ratio
from ...numerics.matrices.queries import Matrix, extremes


class Pair(NamedTuple):
    """Something that each player has."""

    row: Array
    column: Array


class ZeroSumGame(eqx.Module):
    """The row player receives `payoff`, and the column player pays it."""

    payoff: Matrix
    temperatures: Pair

    def costs(self, strategies: Pair) -> Pair:
        """What each action costs against the opponent's strategy."""
        return Pair(-dot(self.payoff, strategies.column), dot(strategies.row, self.payoff))

    def half_range(self) -> Array:
        """Half the spread of the payoffs: the operator norm on differences of strategies."""
        least, most = extremes(self.payoff)
        return most / 2 - least / 2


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
