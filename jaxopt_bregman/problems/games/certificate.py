"""The duality gap of a game: what the two players would gain together by replying optimally.

For a player with the strategy p and the temperature T, whose actions have the costs c, that gain is

    ⟨c, p⟩ + T·Σ p log p + T·log Σ exp(−c/T),    which at T = 0 is ⟨c, p⟩ − min c.

The value of the game lies between the results of the two replies, and so does that of the pair.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ...core.certificate import Finding
from ...numerics.algebra import inner, ratio
from ...numerics.matrices.queries import is_plain
from .game import Both, Pair, ZeroSumGame


class _Sums(NamedTuple):
    """Over one player's actions, whose regrets are r = c − min c."""

    cost: Array  # ⟨c, p⟩.
    size: Array  # ⟨|c|, p⟩.
    regret: Array  # ⟨r, p⟩.
    order: Array  # Σ p log p.
    partition: Array  # Σ exp(−r/T).


def examine(game: ZeroSumGame, strategies: Both, costs: Both) -> Finding:
    """Certify two strategies, whose actions have the given costs."""
    each, heat = game.each, game.temperatures
    regrets = each(lambda c, own: c - jnp.min(own), costs, game.masked(costs, jnp.inf))
    replies = game.masked(each(lambda regret, t: jnp.exp(-ratio(regret, t)), regrets, heat))
    row, column = (_Sums(*own) for own in each(_summed, strategies, costs, regrets, replies))

    value, gap = column.cost, jnp.zeros((), game.payoff.dtype)
    terms = jnp.maximum(column.size, _stake(game, game.apart(strategies)))
    for sign, own, t in zip((-1, 1), (row, column), heat, strict=True):
        value += sign * t * own.order
        gap += own.regret + t * (own.order + jnp.log(own.partition))
        terms += t * (1 - own.order)
    # In a fair game the value is far smaller than the terms whose rounding it carries. As a
    # power of two, this noise ties among the last iterates, and leaves the choice to the gap.
    noise = jnp.where(terms > 0, 2 * jnp.spacing(terms), 0)
    return Finding.of(game.level + value, jnp.maximum(gap, 0), scale=game.scale, noise=noise)


def _summed(p: Array, cost: Array, regret: Array, reply: Array) -> Array:
    """The `_Sums`, as one reduction and so in a fifth of the kernels."""
    return jnp.sum(jnp.stack([p * cost, p * jnp.abs(cost), p * regret, xlogy(p, p), reply]), axis=1)


def _stake(game: ZeroSumGame, strategies: Pair) -> Array | float:
    """The mean size of the payoffs that the likeliest row meets, where that row is at hand."""
    if not is_plain(game.payoff):
        return 0.0
    return inner(jnp.abs(game.payoff[jnp.argmax(strategies.row)]), strategies.column)
