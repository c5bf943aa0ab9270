"""The two answers that an interior point offers: itself, and itself without its unused actions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .....core.certificate import Finding
from .....core.control_flow import select
from ...game import Both, ZeroSumGame, log_reply, reduced_cost
from .steps import PathState

# The answer without its unused actions is preferred unless its gap is this many times larger.
_PREFERENCE = 100


class Answer(NamedTuple):
    """Examined strategies."""

    strategies: Both
    costs: Both
    finding: Finding


def shown(game: ZeroSumGame, state: PathState) -> tuple[Both, Both]:
    """The strategies and costs of the iterate, or before any step those of a warm start."""
    own = state.strategies, state.costs
    if state.start is None:
        return own
    return select(state.steps == 0, (state.start, game.joined(game.costs(state.start))), own)


def sharpened(game: ZeroSumGame, state: PathState, p: Both, costs: Both) -> tuple[Both, Both]:
    """The same, once the actions that only the barrier keeps alive have their true probability.

    That may be exactly zero.
    """

    def sharpen(p: Array, cost: Array, temperature: Array) -> Array:
        unused = p * state.scale < reduced_cost(p, cost, temperature)
        return jnp.where(unused, jnp.exp(log_reply(p, cost, temperature)), p)

    p = game.masked(game.each(sharpen, p, costs, game.temperatures))
    p = game.each(lambda p: p / jnp.sum(p), p)
    return p, game.joined(game.costs(p))


def is_near(answer: Answer, tol: Array) -> Array:
    """Whether it is close enough to an equilibrium to show which actions are unused."""
    error = answer.finding.certificate.error
    return error <= jnp.maximum(tol, jnp.finfo(error.dtype).eps ** 0.5)


def preferred(plain: Answer, sharp: Answer, tol: Array) -> Answer:
    """The one to give."""
    limit = jnp.maximum(tol, _PREFERENCE * plain.finding.certificate.error)
    return select(sharp.finding.certificate.error <= limit, sharp, plain)
