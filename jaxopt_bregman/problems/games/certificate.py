"""The duality gap of a game: what the two players would gain together by replying optimally.

For a player with the strategy p and the temperature T, whose actions have the costs c, that gain is

    ⟨c, p⟩ + T·Σ p log p + T·log Σ exp(−c/T),    which at T = 0 is ⟨c, p⟩ − min c.

The value of the game lies between the results of the two replies, and so does that of the pair.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ...core.certificate import Finding
from ...numerics.algebra import inner, ratio
from ...numerics.matrices.queries import is_plain
from .game import Pair, ZeroSumGame


def examine(game: ZeroSumGame, strategies: Pair, costs: Pair) -> Finding:
    """Certify two strategies, whose actions have the given costs."""
    value, gap = inner(costs.column, strategies.column), jnp.zeros((), game.payoff.dtype)
    terms = jnp.maximum(inner(jnp.abs(costs.column), strategies.column), _stake(game, strategies))
    for sign, p, cost, t in zip((-1, 1), strategies, costs, game.temperatures, strict=True):
        regret, order = cost - jnp.min(cost), jnp.sum(xlogy(p, p))
        value += sign * t * order
        gap += inner(p, regret) + t * (order + jnp.log(jnp.sum(jnp.exp(-ratio(regret, t)))))
        terms += t * (1 - order)
    # In a fair game the value is far smaller than the terms whose rounding it carries. As a
    # power of two, this noise ties among the last iterates, and leaves the choice to the gap.
    noise = jnp.where(terms > 0, 2 * jnp.spacing(terms), 0)
    return Finding.of(game.level + value, jnp.maximum(gap, 0), scale=game.scale, noise=noise)


def _stake(game: ZeroSumGame, strategies: Pair) -> Array | float:
    """The mean size of the payoffs that the likeliest row meets, where that row is at hand."""
    if not is_plain(game.payoff):
        return 0.0
    return inner(jnp.abs(game.payoff[jnp.argmax(strategies.row)]), strategies.column)
