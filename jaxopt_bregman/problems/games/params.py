"""The answer to a game."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from .game import Both, ZeroSumGame, log_reply


class GameParams(NamedTuple):
    """Both mixed strategies, and their logarithms, which stay accurate where they underflow.

    An action that is never played has the most negative float as its logarithm, so that a count of
    zero times it is zero.
    """

    row: Float[Array, " m"]
    column: Float[Array, " n"]
    log_row: Float[Array, " m"]
    log_column: Float[Array, " n"]


def with_logarithms(game: ZeroSumGame, strategies: Both, costs: Both) -> GameParams:
    """Complete two strategies. Where one has underflowed, the best reply gives its logarithm."""

    def logarithm(p: Array, cost: Array, temperature: Array) -> Array:
        info = jnp.finfo(p.dtype)
        reply = jnp.clip(log_reply(p, cost, temperature), info.min, jnp.log(info.tiny))
        return jnp.where(p > 0, jnp.log(p), reply)

    logarithms = game.each(logarithm, strategies, costs, game.temperatures)
    return GameParams(*game.apart(strategies), *game.apart(logarithms))
