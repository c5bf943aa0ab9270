"""A zero-sum game between two players on simplices, each rewarded for entropy.

Both minimise: a player with the strategy p and the temperature T, whose actions have the expected
costs c, pays ⟨c, p⟩ + T·Σ p log p.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ...core.certificate import resolvable
from ...core.control_flow import when
from ...numerics.algebra import dot, inner, ratio
from ...numerics.matrices.queries import Matrix, extremes, is_plain, may_copy, origin_of
from .units import line_difference


class Pair(NamedTuple):
    """Something that each player has."""

    row: Array
    column: Array


Both: TypeAlias = Any
"""A `Pair`, or the same in the form that a game's `joined` gives it."""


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
        logs = Pair(*map(math.log, payoff.shape))  # type: ignore[arg-type]
        scale = gap_scale(_typical_difference(payoff), temperatures, logs)
        return cls(payoff, temperatures, level, scale)

    @property
    def sizes(self) -> Pair:
        """How many actions each player has."""
        return Pair(*self.payoff.shape)

    @property
    def playable(self) -> Both | None:
        """Which entries of a strategy stand for actions. None if all do."""
        return None

    def masked(self, x: Both, fill: float = 0.0) -> Both:
        """With `fill` in the entries that are not `playable`."""
        return x

    def uniform(self) -> Both:
        """The strategies that favour no action."""
        return Pair(*(jnp.full(n, 1 / n, self.payoff.dtype) for n in self.payoff.shape))

    def each(self, function: Callable[..., Array], *parts: Both) -> Both:
        """Apply `function` to what each player has of the `parts`."""
        return jax.tree.map(function, *parts)

    def joined(self, x: Both) -> Both:
        """In the form in which this game holds what both players have."""
        return x

    def apart(self, x: Both) -> Pair:
        """The reverse of `joined`, for vectors."""
        return x

    def costs(self, strategies: Both) -> Pair:
        """What each action costs against the opponent's strategy."""
        row, column = self.apart(strategies)
        return Pair(-dot(self.payoff, column), dot(row, self.payoff))

    def half_range(self) -> Array:
        """Half the spread of the payoffs: the operator norm on differences of strategies."""
        least, most = extremes(self.payoff)
        return most / 2 - least / 2


def gap_scale(difference: Array, temperatures: Pair, log_sizes: Pair) -> Array:
    """A typical `difference` of payoffs, unless the rounding of the entropies needs more."""
    heat = sum(t * (1 + log) for t, log in zip(temperatures, log_sizes, strict=True))
    least = resolvable(jnp.finfo(difference.dtype).eps * heat)
    return jax.lax.stop_gradient(jnp.maximum(difference, least))


def _typical_difference(payoff: Matrix) -> Array:
    """That within two lines, or else that of the whole matrix."""

    def whole() -> Array:
        least, most = extremes(payoff)
        return jnp.where(most > least, most / 2 - least / 2, jnp.abs(most))

    if not is_plain(payoff):
        return whole()
    payoff = jax.lax.stop_gradient(payoff)
    typical = line_difference(payoff)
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
